"""PRELIS steps, and the SIMPLIS and LISREL runs that read what they save."""

import pickle

import numpy as np
import pandas as pd
import pytest

import semcore
from semcore import SemError, SemWarning
from semcore.data.files.saved_matrix import lower_triangle, matrix_text
from semcore.data.files.system_files import read_dsf, read_psf
from semcore.data.moments import from_triangle

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning")

TESTS = semcore.datasets.holzinger()[["x1", "x2", "x3", "x4", "x5", "x6"]]
ITEMS = TESTS.apply(lambda column: pd.qcut(column, 4, labels=False) + 1)
START = "Six tests\nDA NI=6\nLA\nx1 - x6\n"
SMALL = "DA NI=3 {}\nLA; A B C\nRA\n1 10 5\n2 20 9\n3 30 7\n4 -1 8\n"
FACTORS = "Latent Variables F G\nx1 = 1*F\nx2 x3 = F\nx4 = 1*G\nx5 x6 = G\n"
IN_LAVAAN = "F =~ x1 + x2 + x3\nG =~ x4 + x5 + x6"
NAN = np.nan


@pytest.fixture
def run(tmp_path):
    TESTS.to_csv(tmp_path / "tests.dat", sep=" ", header=False, index=False)
    ITEMS.to_csv(tmp_path / "items.dat", sep=" ", header=False, index=False)

    def last_result(text, name="job.pr2"):
        (tmp_path / name).write_text(text)
        return semcore.run(tmp_path / name)[-1]

    return last_result


def saved(path):
    lines = [line for line in path.read_text().replace("D", "E").splitlines() if not line.startswith("(")]
    return np.array(" ".join(lines).split(), dtype=float)


@pytest.mark.parametrize(
    ("keywords", "commands", "expected"),
    [
        ("", "NE D = 2*A**2 - b + 1\nSE D", {"D": [-7, -11, -11, 34]}),
        ("MI=-1", "NE D=A-2\nNE E=SQRT(B/10)*0\nSD A - C", {"D": [-1, 0, 1, 2], "E": [0, 0, 0, NAN]}),
        ("", "NE D = A + C\nMI 8,9 3\nSE C D", {"C": [5, NAN, 7, NAN], "D": [6, NAN, 10, NAN]}),
        ("", "RE A C OLD=1-2,3,4 NEW=4,1,3\nSE 1", {"A": [4, 4, 1, 3]}),
        ("", "MI 9 C\nRE C OLD=7-9 NEW=0\nSE C", {"C": [5, NAN, 0, 0]}),
        ("MI=-1", "RE ALL OLD=5 NEW=-1\nSE C", {"C": [NAN, 9, 7, 8]}),
        ("", "SC A > 1 < 4\nSE B", {"B": [20, 30]}),
        ("", "SC CASE = ODD\nSD A B", {"C": [5, 7]}),
        ("", "SD A = 2", {"B": [20], "C": [9]}),
        ("", "NE D = 1\nSE\nD A", {"D": [1, 1, 1, 1], "A": [1, 2, 3, 4]}),
    ],
)
def test_commands_on_variables(run, keywords, commands, expected):
    found = run(f"{SMALL.format(keywords)}{commands}\nOU").data
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected, dtype=float))


def test_a_final_c_continues_a_line_and_a_format_may_stand_in_the_commands(run, tmp_path):
    (tmp_path / "fixed.dat").write_text("1234\n5678\n")
    step = run("DA NI=2 C\nNO=2\nRA FI=FIXED.DAT FO\n(2F2.1)\nLA\nx y\nNE z = x +C\ny\nCL x 1.2=low\nOU")
    assert step.data.z.tolist() == pytest.approx([4.6, 13.4])
    assert "1.2 low: 1" in step.summary()


def test_random_numbers_follow_the_seed(run):
    text = "DA NO=4000\nNE x = NRAND\nNE y = x + NRAND + NRAND\nNE u = URAND\nCO ALL\nOU MA=CM IX={}"
    first, again, other = (run(text.format(seed)) for seed in (7, 7, 8))
    assert first.data.equals(again.data) and not first.data.equals(other.data)
    np.testing.assert_allclose(first.matrix, [[1, 1, 0], [1, 3, 0], [0, 0, 1 / 12]], rtol=0.07, atol=0.02)


def test_saved_matrices(run, tmp_path):
    step = run(f"{START}RA=tests.dat\nCO ALL\nOU MA=CM SM=s KM=k AM=a ME=both SD=both RA=raw")
    augmented = TESTS.assign(one=1).to_numpy()
    expected = {"s": TESTS.cov().to_numpy(), "k": TESTS.corr().to_numpy(), "a": augmented.T @ augmented / 301}
    for name, matrix in expected.items():
        np.testing.assert_allclose(from_triangle(saved(tmp_path / name)), matrix, rtol=1e-4)
    np.testing.assert_allclose(saved(tmp_path / "both"), [*TESTS.mean(), *TESTS.std()], rtol=1e-4)
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "raw"), TESTS)
    np.testing.assert_allclose(read_dsf(tmp_path / "job.dsf")[0].cov, TESTS.cov())
    assert pickle.loads(pickle.dumps(step)).summary() == step.summary() and not step.warnings


@pytest.mark.parametrize("kind", ["CM", "KM"])
def test_listwise_and_pairwise_deletion(run, tmp_path, kind):
    holes = TESTS.mask(np.random.default_rng(1).random(TESTS.shape) < 0.1)
    holes.fillna(-9).to_csv(tmp_path / "holes.dat", sep=" ", header=False, index=False)
    for treatment, rows in (("LI", holes.dropna()), ("PA", holes)):
        step = run(f"DA NI=6 MI=-9 TR={treatment}\nRA=holes.dat\nCO ALL\nOU MA={kind}")
        np.testing.assert_allclose(step.matrix, rows.cov() if kind == "CM" else rows.corr())


def test_undeclared_variables_with_few_values_get_polychoric_correlations(run, tmp_path):
    (tmp_path / "table.dat").write_text("0 0\n" * 40 + "0 1\n1 0\n" * 10 + "1 1\n" * 40)
    with pytest.warns(SemWarning, match="taken to be ordinal"):
        step = run("DA NI=2\nRA=table.dat\nOU MA=KM")
    assert step.matrix.iloc[1, 0] == pytest.approx(np.sin(2 * np.pi * (0.4 - 0.25)), abs=1e-6)  # Sheppard's formula
    run("DA NI=2\nRA=table.dat\nCO ALL\nOU RA=table.psf")
    assert run("SY=table.psf\nOU MA=KM").matrix.iloc[1, 0] == pytest.approx(0.6)


def test_regression_in_one_and_two_stages(run):
    step = run(f"{START}RA=tests.dat\nRG x1 ON x2 x3 RES=e\nRG x4 ON x1 WITH x2 x3\nOU")
    z, x = (np.column_stack([np.ones(301), TESTS[names]]) for names in (["x2", "x3"], ["x1"]))
    first = np.linalg.lstsq(z, TESTS.x1, rcond=None)[0]
    second = np.linalg.lstsq(z @ np.linalg.lstsq(z, x, rcond=None)[0], TESTS.x4, rcond=None)[0]
    np.testing.assert_allclose(step.estimates.est, [*first, *second])
    np.testing.assert_allclose(step.data.e, TESTS.x1 - z @ first, atol=1e-10)


def test_a_product_made_by_ne_is_treated_as_one(run):
    step = run(f"{START}RA=tests.dat\nNE p = x2*x3\nNE s = x2 + x4\nRG x1 ON x2 p s\nOU")
    est, sd = step.estimates.est, TESTS.std()
    expected = [est[2] * sd.x2 * sd.x3 / sd.x1, est[3] * (TESTS.x2 + TESTS.x4).std() / sd.x1]
    assert step.estimates.std_all[2:].tolist() == pytest.approx(expected)
    assert "biased toward zero" in step.summary()


def test_asymptotic_variances_of_correlations_are_those_of_normal_theory(run, tmp_path):
    run("DA NO=40000\nNE x = NRAND\nNE y = 6*x + 8*NRAND\nCO ALL\nOU MA=KM SV=v")
    assert saved(tmp_path / "v").tolist() == pytest.approx([0, (1 - 0.6**2) ** 2, 0], rel=0.04)


@pytest.mark.parametrize(("method", "estimator"), [("", "WLS"), ("Method = ML", "MLM")])
def test_simplis_reads_asymptotic_covariances(run, method, estimator):
    run(f"{START}RA=tests.dat\nCO ALL\nOU MA=CM AC=job.acm")
    text = f"System File from File job.dsf\nAsymptotic Covariance Matrix from File job.acm\n{FACTORS}{method}"
    fit, expected = run(text, "fit.spl"), semcore.fit(IN_LAVAAN, TESTS, estimator=estimator, convention="lisrel")
    assert fit.measures["chisq"] == pytest.approx(expected.measures["chisq"], rel=1e-6)
    np.testing.assert_allclose(fit.estimates.se[:6], expected.estimates.se[:6], rtol=1e-5)


def test_lisrel_reads_polychoric_correlations_and_their_covariances(run):
    run(f"{START}RA=items.dat\nOR ALL\nOU MA=PM PM=job.pm AC=job.acm")
    model = "MO NX=6 NK=2\nFR LX 2 1 LX 3 1 LX 5 2 LX 6 2\nVA 1 LX 1 1 LX 4 2\nOU"
    fit = run(f"DA NI=6 NO=301 MA=PM\nPM=job.pm\nAC=job.acm\n{model}", "fit.ls8")
    expected = semcore.fit(IN_LAVAAN, ITEMS, ordered=True, estimator="WLS")
    assert fit.converged and fit.measures["df"] == 8
    assert fit.measures["chisq"] == pytest.approx(expected.measures["chisq"], rel=1e-3)
    for column in ("est", "se"):
        np.testing.assert_allclose(fit.estimates[column][:6], expected.estimates[column][:6], rtol=2e-3)


@pytest.mark.parametrize(("divisor", "binary"), [(1, False), (301, False), (1, True), (1e5, False)])
def test_the_scaling_of_another_programs_file_is_worked_out_or_refused(run, tmp_path, divisor, binary):
    centred = (TESTS - TESTS.mean()).to_numpy()
    values = lower_triangle(np.cov([lower_triangle(np.outer(row, row)) for row in centred], rowvar=False, ddof=0))
    content = np.append([1, 2, 3], values).tobytes() if binary else matrix_text(values / divisor, digits=12).encode()
    (tmp_path / "other.acm").write_bytes(content)
    text = f"Labels x1 - x6\nRaw Data from File tests.dat\nAsymptotic Covariance Matrix from File other.acm\n{FACTORS}"
    if divisor > 301:
        with pytest.raises(SemError, match="does not settle it"):
            run(text, "fit.spl")
        return
    with pytest.warns(SemWarning, match="does not say whether"):
        chisq = run(text, "fit.spl").measures["chisq"]
    assert chisq == pytest.approx(semcore.fit(IN_LAVAAN, TESTS, estimator="WLS").measures["chisq"], rel=1e-6)


def test_scores_are_appended_and_replaced(run, tmp_path):
    run(f"{START}RA=tests.dat\nCO ALL\nOU RA=tests.psf")
    original = (tmp_path / "tests.psf").read_bytes()
    run(f"System File from File JOB.DSF\n{FACTORS.replace('1*', '')}PSFfile tests.psf", "fit.spl")
    fit = run(f"Raw Data from File tests.psf\n{FACTORS}G = F\nPSFfile tests.psf", "fit.spl")
    assert list(read_psf(tmp_path / "tests.psf")) == [*TESTS, "F", "G"]
    assert (tmp_path / "tests.psf.bak").read_bytes() == original
    slope = run("SY=tests.psf\nRG G ON F\nOU").estimates.est[1]
    assert slope == pytest.approx(fit.estimates.query("op == '~'").est.item())


def test_a_fit_to_correlations_scores_no_raw_data(run):
    run(f"{START}RA=tests.dat\nCO ALL\nOU MA=KM RA=tests.psf")
    with pytest.raises(SemError, match="fitted to correlations"):
        run(f"System File from File job.dsf\n{FACTORS}PSFfile tests.psf", "fit.spl")


def test_stacked_steps_add_to_their_files(run, tmp_path):
    run(f"{START.replace('NI=6', 'NI=6 NO=156')}RA=tests.dat\nOU CM=s\n{START}RA=tests.dat\nOU CM=s")
    assert [group.n for group in read_dsf(tmp_path / "job.dsf")] == [156, 145]
    np.testing.assert_allclose(from_triangle(saved(tmp_path / "s")[21:]), TESTS[156:].cov(), rtol=1e-4)


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("RA=items.dat\nOU CM=new", "MA=CM is not supported for ordinal"),
        ("RA=tests.dat\nOU MA=RM", "Spearman"),
        ("RA=tests.dat\nWE x1\nOU", "WE .case weights. is not supported"),
        ("RA=tests.dat\nCO x7\nOU", "line 6: There is no variable 'x7'"),
        ("RA=tests.dat\nNE y = LOG(x1 - 5)\nOU", "no finite value for case 1"),
        ("RA=tests.dat\nNE y = __import__('os')\nOU", "no variable 'os'"),
        ("RA=tests.dat\nRE x1 OLD=1,2 NEW=3\nOU", "one value for each"),
        ("RA=tests.dat\nOU AC=new", "which matrix"),
        ("RA=tests.dat\nOU BS=100", "not supported"),
        ("RA=tests.dat\nOU CM=new RA=TESTS.DAT", "an input of this run"),
        ("RA=tests.dat\nOU CM=job.pr2", "an input of this run"),
        ("RA=tests.dat\nOU CM=new RA=other.psf", "not overwritten"),
        ("RA=tests.dat\nOU RA=new.lsf", "cannot be saved as a .lsf"),
        ("RA=tests.dat", "no OU line"),
        ("OU", "no data"),
        ("RA=tests.dat\nOU\nDA NI=8\nLA x1 - x6\nCO ALL\nRA=tests.dat\nOU", "LA has 6 labels"),
    ],
)
def test_a_refused_step_writes_nothing(run, tmp_path, commands, message):
    (tmp_path / "other.psf").write_bytes(b"of another layout")
    (tmp_path / "job.pr2").write_text(START + commands)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(SemError, match=message):
        run(START + commands)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_older_output_keywords(run, tmp_path):
    step = run(f"{SMALL.format('')}CO ALL\nOU MA=CM SR=again NP=5 PA")
    assert saved(tmp_path / "again")[:3].tolist() == [1, 10, 5]
    assert "1.66667" in step.summary()  # the variance of 1, 2, 3, 4
    assert "AC= saves them" in step.warnings[0]


@pytest.mark.parametrize("size", ["NO=301", "NI=6"])
def test_commands_may_come_before_the_file_that_names_the_variables(run, tmp_path, size):
    TESTS.to_csv(tmp_path / "d.csv", index=False)
    step = run(f"DA {size}\nNE Z=NRAND\nNE x2 = 2*x2\nRA FI=d.csv\nSD Z\nOU")
    pd.testing.assert_frame_equal(step.data, TESTS.assign(x2=2 * TESTS.x2))


@pytest.mark.parametrize(
    ("commands", "notes"),
    [
        ("NE A = A - 2", ["NE gives A a missing code (-1) in 1 of"]),
        ("RE C OLD=5-7 NEW=-1", ["RE gives C a missing code (-1) in 2 of"]),
        ("NE B = B + 1\nRE B OLD=11 NEW=1\nNE D = A - 2", []),
    ],
)
def test_a_result_that_is_a_missing_code_is_noted(run, commands, notes):
    found = run(f"{SMALL.format('MI=-1')}{commands}\nOU").warnings
    assert len(found) == len(notes) and all(map(str.startswith, found, notes))
