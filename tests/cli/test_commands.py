import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import semcore
from semcore.cli import main
from tests.support import CFA, CFA_CHISQ, table


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table().to_csv("data.csv", index=False)
    (tmp_path / "cfa.txt").write_text(CFA)

    def call(line, model=None):
        if model:
            (tmp_path / "other.txt").write_text(model)
        return main(line.split()), *capsys.readouterr()

    return call


def test_text_json_and_files(run, tmp_path):
    status, out, err = run("run cfa.txt --data data.csv --scores s.csv --report r.html --diagram d.svg --save f.json")
    assert (status, err) == (0, "") and "85.306" in out
    np.testing.assert_allclose(pd.read_csv("s.csv"), semcore.load("f.json").scores(table()))
    assert "<svg" in (tmp_path / "r.html").read_text() and "<svg" in (tmp_path / "d.svg").read_text()
    found = json.loads(run("run cfa.txt --data data.csv --json")[1])[0]
    assert found["measures"]["chisq"] == pytest.approx(CFA_CHISQ) and found["measures"]["chisq_scaled"] is None


def test_options_as_flags(run):
    out = run(
        "run cfa.txt --data data.csv --json --group school --group-equal loadings,intercepts --group-partial x3~1,x7~1"
    )[1]
    assert json.loads(out)[0]["measures"]["chisq"] == pytest.approx(129.42248)  # lavaan


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run absent.txt", "absent.txt"),
        ("run cfa.txt", "no data"),
        ("run cfa.txt --data absent.csv", "absent.csv"),
        ("run cfa.txt --data data.csv --estimator XYZ", "not one of"),
        ("run cfa.txt --data data.csv --scores data.csv", "would overwrite the input"),
        ("run cfa.txt --data data.csv --report nowhere/r.html", "folder that exists"),
        ("run cfa.txt --data data.csv --report out", "ends in one of .html"),
        ("run cfa.txt --data data.csv --scores out --save ./out", "same file"),
        ("run data.csv --data data.csv", "data.csv"),
    ],
)
def test_bad_input_exits_2(run, line, words):
    status, out, err = run(line)
    assert (status, out) == (2, "") and words in err and "Traceback" not in err


def test_no_solution_exits_1_with_the_warning_on_standard_error(run):
    model = "Observed Variables a b c\nCovariance Matrix 1 .5 1 .5 0 1\nSample Size 200"
    model += "\nLatent Variables F\na = 1*F\nb c = F"
    status, out, err = run("run other.txt", model)
    assert status == 1 and out.startswith("WARNING: The fit did NOT converge") and err.startswith("warning:")


def test_one_bad_file_does_not_stop_the_next(run):
    status, out, err = run("run other.txt cfa.txt --data data.csv", "F =~ x1 + xx2")
    assert status == 2 and "other.txt, line 1" in err and "85.306" in out


def test_check(run):
    assert json.loads(run("check cfa.txt --json")[1])[0]["df"] == 24
    status, out, _ = run("check other.txt", "F =~ a + b")
    assert status == 1 and "two indicators" in out


def test_translate_and_sample(run):
    assert "Latent Variables" in run("translate cfa.txt --to simplis")[1]
    found = json.loads(
        run("sample other.txt --data data.csv --draws 40 --warmup 40 --seed 1 --json", "F =~ x4 + x5 + x6")[1]
    )
    assert found[0]["estimates"][0]["est"] == pytest.approx(0.98, abs=0.1)


def test_help_imports_nothing_heavy():
    code = "import sys, semcore.cli\ntry: semcore.cli.main(['--help'])\nfinally: print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("False\n")


def test_redirected_results_are_utf_8_whatever_the_code_page(run, tmp_path, monkeypatch):
    (tmp_path / "greek.txt").write_text("η =~ x1 + x2 + x3\n", encoding="utf-8")
    for line in ("translate greek.txt --to lavaan", "run greek.txt --data data.csv"):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(content := io.BytesIO(), "cp1252"))
        assert main(line.split()) == 0 and "η" in content.getvalue().decode()


def test_a_windowed_program_has_no_streams(run, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    for progress in (None, True):
        assert semcore.fit("x1 ~ x2", table()).bootstrap(20, seed=1, progress=progress).n == 20
    monkeypatch.setattr(sys, "stdout", None)
    assert run("run cfa.txt --data data.csv --save f.json")[0] == 0 and (tmp_path / "f.json").exists()
