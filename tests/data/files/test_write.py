"""No result replaces an input, and honest rewriting goes on working."""

import json
import os
import pickle
from pathlib import Path

import pandas as pd
import pytest

import semcore
from semcore import SemError
from semcore.cli import main
from semcore.data.files import write
from semcore.syntax.named_inputs import named_inputs

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning")

ROWS = semcore.datasets.holzinger()[["x1", "x2", "x3", "x9"]].head(60)
MODEL = "F =~ x1 + x2 + x3 + x9"
RELATIONS = "Latent Variables F\nx1 x2 x3 x9 = F\n"
FROM_CSV = f"Raw Data from File d.csv\n{RELATIONS}"
FROM_MATRIX = f"Labels x1 x2 x3 x9\nCovariance Matrix from File s.cov\nSample Size 60\n{RELATIONS}"
PREPARE = "DA NI=4\nRA FI=d.csv\nCO ALL\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    ROWS.to_csv("d.csv", index=False)
    Path("m.md").write_text(MODEL)
    new_process()
    return tmp_path


def new_process():
    write._read.clear()
    write._results.clear()


def files(**texts):
    for name, text in texts.items():
        Path(name.replace("_", ".")).write_text(text)
    return contents()


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def refused(action, *arguments):
    before = contents()
    with pytest.raises(SemError, match="would overwrite"):
        action(*arguments)
    assert contents() == before


@pytest.mark.parametrize("spelling", ["../d.csv", "~/d.csv", "soft", "hard", "up/d.csv"])
def test_every_spelling_of_the_data_is_refused(folder, spelling):
    fit = semcore.fit(MODEL, "d.csv")
    os.mkdir("sub")
    os.chdir("sub")
    os.symlink("../d.csv", "soft")
    os.symlink("..", "up")
    os.link("../d.csv", "hard")
    refused(fit.save, spelling)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "d.csv"), ROWS)


@pytest.mark.parametrize(
    "given",
    [
        lambda: "d.xlsx",
        lambda: ["d.xlsx", ROWS],
        lambda: semcore.read_data("d.xlsx").dropna(),
        lambda: semcore.read_data("d.xlsx", chunk_rows=10),
    ],
)
def test_a_fit_remembers_its_inputs_when_saved_or_pickled(given):
    ROWS.to_excel("d.xlsx", index=False)
    fit = semcore.fit("~/m.md", given())
    fit.save("~/fit.json")
    assert json.loads(Path("fit.json").read_text())["inputs"] == ["d.xlsx", "m.md"]
    os.symlink("m.md", "m.svg")
    os.symlink("m.md", "m.html")
    new_process()
    for one in (fit, pickle.loads(pickle.dumps(fit)), semcore.load("~/fit.json")):
        refused(one.export, "d.xlsx")
        refused(one.export, "m.md")
        refused(one.save, "d.xlsx")
        refused(one.report, "m.html")
        refused(one.diagram().save, "m.svg")


def test_data_that_lost_their_mark_or_were_only_scored_are_safe_too():
    fit = semcore.fit(MODEL, semcore.Moments(semcore.read_data("d.csv").cov(), 60))
    refused(fit.save, "d.csv")
    ROWS.to_excel("new.xlsx", index=False)
    fit = semcore.fit(MODEL, ROWS)
    refused(fit.export, "new.xlsx", fit.scores("new.xlsx"))


def test_a_loaded_fit_may_be_saved_back_but_not_written_up_there():
    semcore.fit(MODEL, ROWS).save("fit.html")
    loaded = semcore.load("fit.html")
    refused(loaded.report, "fit.html")
    loaded.save("fit.html")
    semcore.fit(MODEL, ROWS.head(50)).save("fit.html")
    assert semcore.load("fit.html").measures["ntotal"] == 50


def test_a_script_that_reads_its_own_export_can_run_again():
    for n in (60, 50):
        semcore.fit(MODEL, ROWS).export("out.xlsx", ROWS.head(n))
        second = semcore.fit(MODEL, "out.xlsx")
        assert second.measures["ntotal"] == n
    refused(second.export, "out.xlsx")


@pytest.mark.parametrize(
    "line",
    [
        "run a.spl --scores d.csv",
        "run inline.spl a.spl --scores ~/d.csv",
        "run both.spl --scores d.csv",
        "run m.md --data d.csv --missing-codes 9 --scores hard.csv",
        "sample a.spl --scores d.csv",
        "check picture.spl --diagram d.svg",
    ],
)
def test_no_flag_replaces_a_file_that_any_step_reads(line, capsys):
    inline = f"Labels x1 x2 x3 x9\nRaw Data\n{ROWS.to_csv(header=False, index=False)}{RELATIONS}"
    os.link("d.csv", "hard.csv")
    picture = FROM_MATRIX.replace("s.cov", "D.SVG")
    both = f"{inline}End of Problem\n{FROM_CSV}"
    before = files(a_spl=FROM_CSV, inline_spl=inline, both_spl=both, picture_spl=picture, d_svg="1")
    assert main(line.split()) == 2 and contents() == before
    out, err = capsys.readouterr()
    assert "would overwrite" in err and not out


def test_a_numbered_output_and_an_automatic_diagram_spare_inputs(capsys):
    rows = Path("d.csv").read_text()
    text = FROM_CSV.replace("d.csv", "s-2.csv") + "Path Diagram\n"
    before = files(a_spl=text, b_spl=FROM_CSV.replace("d.csv", "a.svg"), a_svg=rows, **{"s-2_csv": rows})
    assert main(["run", "a.spl", "b.spl", "--scores", "s.csv"]) == 2
    assert before.items() <= contents().items() and capsys.readouterr().err.count("would overwrite") == 2


@pytest.mark.parametrize("output", ["RA=later.dat", "SM=later.dat", "SM=notes.txt", "RA=notes.txt", "CM=b.pr2"])
def test_prelis_spares_what_it_could_not_have_saved(output):
    later = ROWS.to_csv(sep=" ", header=False, index=False)
    before = files(
        a_pr2=f"{PREPARE}OU MA=CM {output}", b_pr2="DA NI=4\nRA=later.dat\nOU", later_dat=later, notes_txt="1"
    )
    assert main(["run", "a.pr2", "b.pr2"]) == 2 and contents() == before


def test_a_chain_of_files_runs_again_and_keeps_what_a_later_step_would_have_read():
    files(a_pr2=f"{PREPARE}OU CM=s.cov RA=cases AC=acm", b_spl=FROM_MATRIX)
    assert main(["run", "a.pr2", "b.spl"]) == 0
    first = contents()
    new_process()
    semcore.run("b.spl")
    semcore.run("a.pr2")
    assert main(["run", "a.pr2", "b.spl"]) == 0 and contents() == first
    files(a_pr2=f"{PREPARE}OU KM=s.cov")
    assert main(["run", "a.pr2", "b.spl"]) == 0
    assert contents()["s.cov.bak"] == first["s.cov"] != contents()["s.cov"]


def test_files_of_one_run_may_share_a_scratch_name_but_none_replaces_its_own_input():
    files(a_pr2=f"{PREPARE}OU CM=s.cov", b_spl=FROM_MATRIX, c_pr2=f"{PREPARE}OU KM=s.cov")
    assert main(["run", "a.pr2", "b.spl", "c.pr2", "b.spl"]) == 0 and "s.cov.bak" not in contents()
    files(b_spl=f"{FROM_MATRIX}Save Sigma in File S.COV")
    refused(semcore.run, "b.spl")


def test_prelis_updates_the_system_file_that_it_read_with_a_backup():
    files(a_pr2=f"{PREPARE}OU RA=d.psf", b_pr2="SY=d.psf\nNE z = x1\nOU RA=d.psf")
    semcore.run("a.pr2")
    original = contents()["d.psf"]
    semcore.run("~/b.pr2")
    assert contents()["d.psf.bak"] == original and "z" in semcore.read_data("d.psf")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Into no\nRaw Data from File a Rewind\nSystem File 'b c'\nSave Sigma in File no\nPSFfile ~/d", "a|b c|d"),
        ("Title C\nSY=a.dsf NG=2\nLA FI=b\nCM SY C\nFI=c RE\nMO NX=2\nPA FI=d LX\nOU C\nMA=no", "a.dsf|b|c|d"),
        ("DA NI=2\nLA=a\nRA FI = b FO ! RA=no\nOU MA=CM C\nRA=no", "a|b"),
    ],
)
def test_the_inputs_of_a_text_are_known_beforehand(folder, text, expected):
    found = named_inputs(text, folder)
    assert found >= {folder / name for name in expected.split("|")} and folder / "no" not in found


@pytest.mark.parametrize("path", [None, 3, "a\0.json", "", "nowhere/fit.json"])
def test_a_bad_path_is_named(path):
    for action in (semcore.fit(MODEL, ROWS).save, semcore.load, semcore.run):
        with pytest.raises(SemError):
            action(path)
