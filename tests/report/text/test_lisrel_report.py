"""The printed matrices and sections, and the files that OU saves."""

import re

import numpy as np
import pytest

import semcore
from semcore import datasets
from semcore.inference.lisrel.measures import lisrel_measures

ALIENATION = datasets.alienation()
NUMBERS = " ".join(map(str, ALIENATION.cov[np.tril_indices(6)]))
MODEL = f"""DA NI=6 NO=932
LA
A67 P67 A71 P71 EDU SEI
CM
{NUMBERS}
MO NY=4 NX=2 NE=2 NK=1 BE=SD PS=DI TE=SY
LE ; Al67 Al71
LK ; Ses
FR LY(2,1) LY(4,2) LX(2,1)
VA 1 LY(1,1) LY(3,2) LX(1,1)
OU ND=4 """


@pytest.fixture(scope="module")
def fit():
    return semcore.fit(MODEL + "ALL")


def printed(text, *titles):
    """The numbers in the block under the last title, looking for each title after the one before."""
    for title in titles:
        text = text[re.search(rf"(?m)^ *{re.escape(title)}$", text).end() :]
    lines = text.split("\n\n")[0].split("\n")[2:]
    return [float(number) for line in lines for number in re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e-\d+)?", line)]


def close(expected):
    return pytest.approx(list(np.ravel(expected)), abs=6e-5)


def test_estimates_have_their_errors_and_t_values_beneath(fit):
    row = fit.estimates.query("lhs == 'Al71' and rhs == 'Al67'").iloc[0]
    assert printed(fit.summary(), "Estimates, (standard errors) and t-values", "BETA") == close(
        [row.est, row.se, row.z]
    )
    assert printed(fit.summary(), "Parameter numbers", "GAMMA") == [5, 6]


def test_derived_matrices_follow_their_formulas(fit):
    text, m = fit.summary(), {name: frame.to_numpy() for name, frame in fit.matrices[0].items()}
    spread = np.linalg.inv(np.eye(2) - m["BE"])
    reduced = spread @ m["GA"]
    eta = reduced @ m["PH"] @ reduced.T + spread @ m["PS"] @ spread.T
    latent = np.block([[eta, reduced @ m["PH"]], [m["PH"] @ reduced.T, m["PH"]]])
    loadings = np.block([[m["LY"], np.zeros((4, 1))], [np.zeros((2, 2)), m["LX"]]])
    sigma = loadings @ latent @ loadings.T + np.diag([*m["TE"].diagonal(), *m["TD"].diagonal()])
    sd = np.sqrt(latent.diagonal())
    assert printed(text, "Reduced form")[::3] == close(reduced)
    assert printed(text, "R-squared for structural equations") == close(1 - m["PS"].diagonal() / eta.diagonal())
    assert printed(text, "Fitted covariances") == close(sigma[np.tril_indices(6)])
    assert printed(text, "Latent with observed variables") == close(latent @ loadings.T)
    weights = latent @ loadings.T @ np.linalg.inv(sigma)
    assert printed(text, "Regression of the latent on the observed variables") == close(weights)
    assert printed(text, "Standardized solution", "LAMBDA-X") == close(m["LX"] * sd[2])
    complete = m["LX"][:, 0] * sd[2] / np.sqrt(sigma.diagonal()[4:])
    assert printed(text, "Completely standardized solution", "LAMBDA-X") == close(complete)
    assert "THETA-EPS" not in text[text.index("Standardized solution") : text.index("Completely")]


def test_effects_and_modification_indices_agree_with_the_tables(fit):
    row = fit.effects().query("kind == 'indirect' and lhs == 'Al71'").iloc[0]
    assert printed(fit.summary(), "Indirect effects of KSI on ETA") == close([row.est, row.se, row.z])
    assert f"index is {fit.modification_indices()['mi'][0]:.2f}, for TE(3,1)" in fit.summary()
    assert "for TE(3,1)" not in semcore.fit(MODEL.replace("OU", "NF TE 3 1\nOU") + "MI").summary()


def test_lisrel_8_measures(fit):
    found, c2 = lisrel_measures(fit._result), fit.measures["chisq_nt"]
    sd = np.sqrt(ALIENATION.cov.diagonal())
    gap = ALIENATION.cov / np.outer(sd, sd) - np.eye(6)
    base = 931 * np.trace(gap @ gap) / 2
    assert found["Independence chi-square"] == pytest.approx(base)
    assert found["Model CAIC"] == pytest.approx(c2 + 15 * (1 + np.log(932)))
    assert found["NNFI"] == pytest.approx((base / 15 - fit.measures["chisq"] / 6) / (base / 15 - 1))
    assert found["Critical N"] == pytest.approx(16.811894 * 931 / fit.measures["chisq"] + 1)


def test_groups_get_four_standardized_solutions_and_the_published_common_metric():
    first = "MO NX=9 NK=3 TX=FR\nFR LX 2 1 LX 3 1 LX 5 2 LX 6 2 LX 8 3 LX 9 3\nVA 1 LX 1 1 LX 4 2 LX 7 3\nOU SC\n"
    text = first + "MO LX=IN TX=IN KA=FR TD=IN\nOU\n" * 3
    summary = semcore.fit(text, list(datasets.holzinger_groups().values()), syntax="lisrel").summary()
    for metric in ("Within group", "Common metric"):
        for kind in ("", "completely "):
            assert summary.count(f"{metric} {kind}standardized solution") == 4
    loadings = printed(summary, "Common metric standardized solution, group 3", "LAMBDA-X")
    assert loadings == [0.72, 0.42, 0.52, 0.83, 0.78, 0.78, 0.46, 0.55, 0.61]
    assert summary.count("LAMBDA-X equals LAMBDA-X in the following group") == 6


def test_a_path_model_is_standardized_by_ss_and_its_predictors_have_errors():
    pupils = datasets.holzinger()
    text = semcore.fit("LA\nx1 x2\nMO NY=1 NX=1\nOU SS ND=4", pupils, syntax="lisrel").summary()
    assert printed(text, "Standardized solution", "GAMMA") == close(pupils["x1"].corr(pupils["x2"]))
    assert printed(text, "PHI")[2:] == close(np.sqrt(299 / 2))


def test_what_an_estimator_lacks_is_said():
    assert "Not printed: MI, RS" in semcore.fit(MODEL + "ALL ME=TS").summary()


def saved(path):
    return np.array(path.read_text().replace("D", "E").split(), float)


def test_saved_files(tmp_path, fit):
    path = tmp_path / "m.ls8"
    path.write_text(MODEL + "LY=ly TE=ly MA=s PV=pv SV=sv EC=ec\n" + MODEL + "PV=pv")
    for _ in range(2):
        semcore.run(path)
    matrices, free = fit.matrices[0], fit.estimates.query("free")
    expected = [*matrices["LY"].to_numpy().ravel(), *matrices["TE"].to_numpy().diagonal()]
    np.testing.assert_allclose(saved(tmp_path / "ly"), expected, rtol=1e-4)
    np.testing.assert_allclose(saved(tmp_path / "s"), ALIENATION.cov[np.tril_indices(6)], rtol=1e-4)
    np.testing.assert_allclose(saved(tmp_path / "pv"), [*free["est"]] * 2, rtol=1e-4)
    np.testing.assert_allclose(saved(tmp_path / "sv"), free["se"], rtol=1e-4)
    assert len(saved(tmp_path / "ec")) == 15 * 16 // 2


def test_a_saved_sigma_is_fitted_exactly(tmp_path):
    (tmp_path / "m.ls8").write_text(MODEL + "SI=sigma\n" + MODEL.replace(f"CM\n{NUMBERS}", "CM=sigma"))
    assert semcore.run(tmp_path / "m.ls8")[1].measures["chisq"] < 1e-3


def test_inputs_and_other_files_are_never_overwritten(tmp_path):
    path, data, other = tmp_path / "m.ls8", tmp_path / "s.cov", tmp_path / "thesis.txt"
    data.write_text(NUMBERS)
    other.write_text("Chapter 1")
    model = MODEL.replace(f"CM\n{NUMBERS}", "CM=s.cov")
    for name in ("M.LS8", "./s.cov"):
        path.write_text(f"{model}SI={name}")
        with pytest.raises(semcore.SemError, match="overwrite"):
            semcore.run(path)
    path.write_text(model + "SI=thesis.txt")
    with pytest.warns(semcore.SemWarning, match="not a saved matrix"):
        semcore.run(path)
    assert (data.read_text(), other.read_text()) == (NUMBERS, "Chapter 1")
