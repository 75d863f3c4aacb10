"""Every header and sentence form of SIMPLIS, and what must not be misread."""

from pathlib import Path

import numpy as np
import pytest

import semcore
from semcore import SemError
from semcore.data.files.system_files import write_dsf, write_psf
from semcore.syntax.detect import language_of
from semcore.syntax.program import Context
from semcore.syntax.simplis import parser as simplis

MATRIX = "4\n1 4\n1 1 4\n1 1 1 4\n"
DATA = f"Observed Variables A B C D\nCovariance Matrix\n{MATRIX}Sample Size 100\n"
MODEL = "Latent Variables F G\nRelationships\nA B = F\nC D = G\n"
TESTS = semcore.datasets.holzinger()


def parse(text, folder=Path(), **context):
    (program,) = simplis.parse(text, Context(folder=folder, **context))
    return program


def states(text, group=1):
    """For each row: its fixed value, "free", or the row that it equals."""
    table, found = parse(text).table, {}
    for r, (row, leader) in enumerate(zip(table.parameters, table.leaders)):
        if row.group == group:
            found[str(row)] = row.value if not row.free else "free" if leader == r else table.describe(leader)
    return found


@pytest.mark.parametrize(
    ("sentence", "expected"),
    [
        ("", {"F ~~ F": 1, "F =~ A": "free", "F ~~ G": "free", "A ~~ A": "free", "A ~~ B": None}),
        ("A = 1*F", {"F =~ A": 1, "F ~~ F": "free"}),
        ("Set the Error Covariance of A and B Equal to Free", {"A ~~ B": "free"}),
        ("A = -0.7 * F + G", {"F =~ A": -0.7, "G =~ A": "free"}),
        ("A - C = G", {"G =~ A": "free", "G =~ B": "free"}),
        ("Paths\nF G -> A D", {"G =~ A": "free", "F =~ D": "free"}),
        ("G = F", {"G =~ C": 1, "G ~~ G": "free", "F ~~ G": None}),
        ("A = CONST; F = CONST", {"A ~ 1": "free", "B ~ 1": 0, "F ~ 1": "free", "G ~ 1": 0}),
        ("Set the Error Variance of A to 0.2", {"A ~~ A": 0.2}),
        ("let error variance of A equal to .2", {"A ~~ A": 0.2}),
        ("Set the Error Variance of A to Zero", {"A ~~ A": 0}),
        ("Set the Error Variance of A to 0\nSet the Error Variances of A - C Free", {"A ~~ A": "free"}),
        ("Set the Error Variances of A and B Equal", {"B ~~ B": "A ~~ A", "C ~~ C": "free"}),
        ("Equal Error Variances: A B C", {"B ~~ B": "A ~~ A", "C ~~ C": "A ~~ A"}),
        ("Set the Error Variance of B Equal to the Error Variance of A", {"B ~~ B": "A ~~ A"}),
        ("Let the Errors of A and C Correlate", {"A ~~ C": "free"}),
        ("Let the errors between A and C be correlated", {"A ~~ C": "free"}),
        ("Set the Error Covariance between A and C Free", {"A ~~ C": "free"}),
        ("Set the Error Covariance of A and C to 0", {"A ~~ C": 0}),
        ("Set the Variance of F to 2", {"F ~~ F": 2, "F =~ A": "free"}),
        ("Set the Covariances of F - G to 0", {"F ~~ G": 0}),
        ("Set the Correlation of F and G to 0.5", {"F ~~ G": 0.5}),
        ("Set the Path from F to A to 0.5", {"F =~ A": 0.5, "F ~~ F": "free"}),
        ("Set the Path from F to C Free", {"F =~ C": "free"}),
        ("Set Path F -> A = Path F -> B", {"F =~ B": "F =~ A"}),
        ("Set the Path from F to A Equal to the Path from G to C", {"G =~ C": "F =~ A"}),
        ("G = F\nSet the Error Variance of G to 0.4", {"G ~~ G": 0.4, "G =~ C": "free"}),
    ],
)
def test_sentences(sentence, expected):
    found = states(DATA + MODEL + sentence)
    assert {name: found.get(name) for name in expected} == expected


def test_a_start_value_leaves_the_path_free():
    (row,) = [row for row in parse(f"{DATA}{MODEL}B = (0.7)*F").table.parameters if str(row) == "F =~ B"]
    assert (row.free, row.value) == (True, 0.7)


def test_variables_may_be_named_like_words_of_the_language():
    data = DATA.replace("Observed Variables A B C D", "Observed Variables\nGroup Means\nMethod Set")
    model = "Latent Variables At Be\nGroup Means = 1*At\nMethod = 1*Be\nSet = Be\nSet the Variances of At Be Equal\n"
    assert states(data + model)["Be ~~ Be"] == "At ~~ At"
    assert parse(f"{data}{model}Method = GLS").options == {"estimator": "GLS"}


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("Method = Unweighted Least Squares", {"estimator": "ULS"}),
        ("Method of Estimation: Two-Stage Least Squares", {"estimator": "TSLS"}),
        ("Iterations = 40", {"max_iterations": 40}),
        ("Options: WP AD=OFF ME=GL", {"estimator": "GLS"}),
        ("Admissibility Check = Off\nWide Print", {}),
        ("LISREL Output:\nSC IT=40\nEnd of Program", {"max_iterations": 40}),
        ("Robust Estimation", {"estimator": "MLM"}),
        ("Robust Estimation\nMethod: Maximum Likelihood", {"estimator": "MLM"}),
    ],
)
def test_options(line, options):
    assert parse(DATA + MODEL + line).options == options


def test_output(tmp_path):
    lines = "Number of Decimals = 4\nPrint Residuals\nLISREL Output: SC\nPath Diagram\nSave Sigma in File my fit.cov"
    output = parse(DATA + MODEL + lines, tmp_path).output
    assert (output.decimals, output.sections, output.matrices, output.diagram) == (4, {"RS", "SC"}, True, True)
    assert output.saves == (("SI", tmp_path / "my fit.cov", 1),)


@pytest.mark.parametrize(
    "title",
    [
        "",
        "Means: a study\nof y = a + b",
        "Correlation Matrix",
        "Equation: wages",
        "Data with NO=100",
        "Raw data from Smith 1999",
        "Model NX=4",
    ],
)
def test_titles(title):
    text = f"{title}\n{DATA}{MODEL}"
    assert language_of(text) == "simplis"
    assert parse(text).title == title


def test_without_a_title_the_first_sentence_is_not_taken_for_one():
    with pytest.raises(SemError, match="line 1: 'G' is not a declared"):
        parse("G = F\nLatent Variables F G\nA B = F\nC D = G", columns=list("ABCD"))
    assert "A ~ B" in map(str, parse("A = B\nRelationships\nC = B", columns=list("ABCD")).table.parameters)


@pytest.mark.parametrize(
    "data",
    [
        "Labels: A B C D\nCovariance Matrix: 4 1 4 1 1 4 1 1 1 4\nSample Size: 100",
        "observed variables\nA B\nC D\ncorrelation matrix\n1 .25 1 2*.25 1 3*.25 1\n"
        "standard deviations\n4*2\nsample size = 100",
        "Observed Variables from File M.LAB\nCovariance Matrix from File 'm.cov'\nSample Size\n100",
        "Sample Size = 100\nObserved Variables A B C D\nCovariance Matrix\n(10F1.0)\n4141141114",
        "System File from File m.dsf",
        "Labels from File all.txt\nCovariance Matrix from File all.txt\nSample Size 100",
    ],
)
def test_every_way_to_give_moments(tmp_path, data):
    (tmp_path / "all.txt").write_text("A B C D\n(10F1.0)\n4141141114")
    (tmp_path / "m.lab").write_text("A B\nC D\n")
    (tmp_path / "m.cov").write_text(MATRIX)
    write_dsf(tmp_path / "m.dsf", [semcore.Moments(MATRIX, 100, names="A B C D")])
    program = parse(f"{data}\n{MODEL}", tmp_path)
    (moments,) = program.source.parts
    assert (moments.cov.tolist(), moments.n, moments.names) == ((3 * np.eye(4) + 1).tolist(), 100, tuple("ABCD"))
    assert not program.notes


@pytest.mark.parametrize("name", ["plain.dat", "headed.dat", "plain.csv", "plain;.csv", "headed.csv", "cases.psf"])
def test_every_way_to_give_raw_data(tmp_path, name):
    cases = TESTS[["x1", "x2", "x3", "x4"]].set_axis(list("ABCD"), axis=1)[:20]
    if name.endswith(".psf"):
        write_psf(tmp_path / name, cases)
    else:
        cases.to_csv(
            tmp_path / name,
            sep=";" if ";" in name else "," if ".csv" in name else " ",
            header="headed" in name,
            index=False,
        )
    labels = "Observed Variables A B C D\n" * ("plain" in name)
    (part,) = parse(f"{labels}Raw Data from File '{name}'\n{MODEL}", tmp_path).source.parts
    np.testing.assert_allclose(part[list("ABCD")], cases)


def test_reordering_changes_ranges_and_not_the_data():
    program = parse(f"{DATA}Reorder Variables: D B\nLatent Variables F\nD - A = F")
    assert program.table.observed == ("D", "B", "A")
    assert program.source.parts[0].names == tuple("ABCD")


GROUPS = f"Group 1: first\nits title runs on\n{DATA}{MODEL}A = 1*F\n"
GROUPS += f"Group 2: second\nand so does this\nCovariance Matrix\n{MATRIX}"


@pytest.mark.parametrize(
    ("restated", "expected"),
    [
        ("", {"F =~ A": 1, "F =~ B": "F =~ B (group 1)", "G ~~ G": 1, "F ~~ G": "F ~~ G (group 1)"}),
        ("B = F", {"F =~ B": "free", "B ~~ B": "B ~~ B (group 1)"}),
        ("A = 2*F\nSet the Variance of G Free", {"F =~ A": 2, "G ~~ G": "free"}),
        ("Set the Error Variances of A and B Equal", {"A ~~ A": "free", "B ~~ B": "A ~~ A (group 2)"}),
        ("Set Path F -> B = Path F -> A", {"F =~ A": 1, "F =~ B": 1}),
    ],
)
def test_a_later_group_inherits_what_it_does_not_restate(restated, expected):
    found = states(GROUPS + restated, 2)
    assert {name: found[name] for name in expected} == expected


def test_a_later_group_keeps_the_sample_size_and_may_have_its_own_order():
    text = GROUPS.replace("this\n", "this\nObserved Variables A C B D\n") + "A - C = G"
    assert "G =~ A" in states(text, 2) and "G =~ B" not in states(text, 2)
    assert [(part.n, part.names[1]) for part in parse(text).source.parts] == [(100, "B"), (100, "C")]


@pytest.mark.parametrize("data", ["Raw Data from File f", "Covariance Matrix from File f"])
def test_rewind_lets_the_next_group_read_the_same_numbers(tmp_path, data):
    (tmp_path / "f").write_text("4 1\n5 3\n7 2\n" if "Raw" in data else "4\n1 5\n")
    text = f"Group A\nLabels y x\n{data} Rewind\nSample Size 3\ny = x\nGroup B\n{data}"
    first, second = (part.to_numpy() if "Raw" in data else part.cov for part in parse(text, tmp_path).source.parts)
    assert first.tolist() == second.tolist() and first[0].tolist() == [4, 1]


def test_groups_continue_one_file(tmp_path):
    TESTS[["x1", "x2"]][:30].to_csv(tmp_path / "all.dat", sep=" ", header=False, index=False)
    write_dsf(tmp_path / "all.dsf", [semcore.Moments("2 1 2", n, names="y x") for n in (11, 12, 13)])
    raw = "Raw Data from File all.dat"
    program = parse(f"Group A\nLabels y x\n{raw}\nSample Size 12\ny = x\nGroup B\n{raw}", tmp_path)
    assert [part.iloc[0, 0] for part in program.source.parts] == [TESTS.x1[0], TESTS.x1[12]]
    assert "all.dat, line 25 on are not used" in program.notes[0]
    program = parse("Group A\nSystem File from File all.dsf\ny = x\nGroup B", tmp_path)
    assert [part.n for part in program.source.parts] == [11, 12]
    assert "1 more groups" in program.notes[0]


def test_a_later_problem_reads_a_finished_file_again(tmp_path):
    (tmp_path / "m.cov").write_text(MATRIX)
    problem = f"Title\nLabels A B C D\nCovariance Matrix from File m.cov\nSample Size 50\n{MODEL}End of Problem\n"
    assert [program.notes for program in simplis.parse(problem * 2 + "Notes.", Context(folder=tmp_path))] == [(), ()]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (DATA + MODEL.replace("Relationships", "Standard Deviatons"), "No sentence names Standard and Deviatons"),
        (DATA.replace("Covariance", "Correlation") + MODEL, "A correlates 4 with itself"),
        ("Labels y x\nRaw Data\n1 2\n2 1\n3 5\nSample Size 4\ny = x", "Sample Size is 4, but the raw data have 3"),
        (DATA.replace(" D\n", " Distance\n") + "A = Distances", "'Distances' is taken to be 'Distance'"),
    ],
)
def test_what_is_doubtful_gets_a_warning(text, note):
    assert note in " ".join(parse(text).notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{DATA}{MODEL}A = f", "line 12: 'f' is not a declared variable. Did you mean 'F'"),
        (f"{DATA}{MODEL}D - A = F", "not a range"),
        (f"{DATA}{MODEL}Set the Errors of A B C Equal", "Error Variances or the Error Covariances"),
        (f"{DATA}{MODEL}Set the Variance of A to 1", "not a parameter"),
        (f"{DATA}{MODEL}Set the Error Variance of F to 1", "has no error"),
        (f"{DATA}{MODEL}Set the Path from F to CONST Free", "No path can lead to CONST"),
        (f"{DATA}{MODEL}A = 1*F\nSet the Correlation of F and G to 0.5", "variance 1"),
        (f"{DATA}{MODEL}Path Diagrm", "Did you mean 'Path Diagram'"),
        (f"{DATA}{MODEL}Print Residuals and more", "Nothing may follow"),
        (f"{DATA}{MODEL}Admissibility Check = Perhaps", "AD"),
        (f"{DATA}{MODEL}Method = Maximum Likelyhood", "Did you mean 'Maximum Likelihood'"),
        (f"{DATA}{MODEL}{DATA}", "named already"),
        (f"{DATA}Sample Size 200\n{MODEL}", "already has a sample size"),
        (DATA.replace("A B C D", "A B C") + "A = B", "more numbers than 3 variables need"),
        (DATA.replace("A B C D", "A B C D E") + "A = B", "15 numbers are needed"),
        (DATA.replace("Sample Size 100", "") + MODEL, "sample size is missing"),
        (GROUPS.replace("and so does this", "Sample Sise 50"), "Did you mean 'Sample Size'"),
        (f"{DATA}{MODEL}Group 2\nA = F", "no data"),
        (f"{DATA}{MODEL}Missing Value Code 9\nMissing Value Code 8", "one number"),
    ],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises(SemError, match=message):
        parse(text)


def test_saving_never_overwrites_an_input(tmp_path):
    write_dsf(tmp_path / "m.dsf", [semcore.Moments(MATRIX, 100, names="A B C D")])
    (tmp_path / "m.spl").write_text(f"System File from File m.dsf\n{MODEL}Save Sigma in File M.DSF")
    with pytest.raises(SemError, match="overwrite an input"):
        semcore.run(tmp_path / "m.spl")


@pytest.mark.parametrize("convention", ["lavaan", "lisrel"])
@pytest.mark.parametrize(
    ("in_simplis", "in_lavaan", "options"),
    [
        ("Latent Variables F G\nx1 - x3 = F\nx4 - x6 = G", "F =~ x1+x2+x3\nG =~ x4+x5+x6", {"std_lv": True}),
        ("x1 x2 = x3 x4\nLet the Errors of x1 and x2 Correlate", "x1 + x2 ~ x3 + x4", {}),
        ("Latent Variables F\nx1 = 1*F\nx2 x3 = F\nF = x4 x7", "F =~ x1+x2+x3\nF ~ x4 + x7", {}),
        (
            "Group 1\nLatent Variables F\nx1 = CONST 1*F\nx2 - x4 = CONST F\n"
            "Group 2\nF = CONST\nSet the Variance of F Free",
            "F =~ x1+x2+x3+x4",
            {"group": "school", "group_equal": ["loadings", "intercepts", "residuals"]},
        ),
    ],
)
def test_one_model_in_two_languages_gives_one_fit(in_simplis, in_lavaan, options, convention):
    first = semcore.fit(in_simplis, TESTS, group=options.get("group"), convention=convention)
    second = semcore.fit(in_lavaan, TESTS, convention=convention, **options)
    assert first.measures[["chisq", "df"]].tolist() == pytest.approx(
        second.measures[["chisq", "df"]].tolist(), abs=1e-5
    )
    for column in ("est", "se"):
        ours, theirs = (np.sort(fit.estimates.query("free > 0")[column]) for fit in (first, second))
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("sentence", ["Let the Errors of x2 and x3 Correlate", "Set the Error Variance of x1 to 0.5"])
def test_a_command_may_end_in_a_full_stop(sentence):
    model, data = "Latent Variables F\nx1 - x4 = F\n", semcore.datasets.holzinger()
    bare, stopped = (semcore.fit(model + sentence + end, data) for end in ("", "."))
    assert stopped.measures["df"] != 2 and stopped.estimates.equals(bare.estimates)
