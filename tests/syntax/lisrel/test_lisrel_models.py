"""Models in the matrix language against published figures, closed forms and the same model in lavaan syntax."""

import numpy as np
import pandas as pd
import pytest

import semcore
from semcore import datasets

pytestmark = pytest.mark.filterwarnings("error::semcore.SemWarning")

NINE = "LA\nx1 x2 x3 x4 x5 x6 x7 x8 x9\n"
CFA = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9\n"
MARKED = "LK\nvisual textual speed\nFR LX 2 1 LX 3 1 LX 5 2 LX 6 2 LX 8 3 LX 9 3\nVA 1 LX 1 1 LX 4 2 LX 7 3\n"
PATTERN = "PA LX\n3(1 0 0) 3(0 1 0) 3(0 0 1)\n"


@pytest.fixture(scope="module")
def pupils():
    return datasets.holzinger()


def triangle(matrix):
    return "\n".join(" ".join(f"{value:.17g}" for value in row[: i + 1]) for i, row in enumerate(np.asarray(matrix)))


def lisrel(text, data, **options):
    return semcore.fit(text, data, syntax="lisrel", **options)


def assert_same(fit, other, estimates=True):
    assert fit.measures["df"] == other.measures["df"]
    assert fit.measures["chisq"] == pytest.approx(other.measures["chisq"], abs=1e-5)
    if estimates:
        ours, theirs = (np.sort(f.estimates.query("free")[["est", "se"]].to_numpy(), axis=0) for f in (fit, other))
        np.testing.assert_allclose(ours, theirs, atol=2e-5)


def test_alienation_gives_the_published_chi_squares():
    moments = datasets.alienation()
    text = f"""Stability of alienation
        DA NI=6 NO=932
        CM
        {triangle(moments.cov)}
        MO NY=4 NX=2 NE=2 NK=1 BE=SD PS=DI TE=SY
        FR LY(2,1) LY(4,2) LX(2,1) %s
        VA 1 LY(1,1) LY(3,2) LX(1,1)
        OU"""
    for freed, chisq, df in (("", 71.47, 6), ("TE(3,1) TE(4,2)", 4.73, 4)):
        measures = semcore.fit(text % freed).measures
        assert (round(measures["chisq"], 2), measures["df"]) == (chisq, df)


@pytest.mark.parametrize(
    ("text", "model", "options"),
    [
        ("MO NX=9 NK=3\n" + MARKED, CFA, {}),
        ("MO NX=9 NK=3 PH=ST\n" + PATTERN, CFA, {"std_lv": True}),
        ("MO NX=9 NK=3\n" + PATTERN, CFA, {"std_lv": True}),
        ("MO NX=9 NK=3 PH=DI\n" + MARKED, CFA, {"orthogonal": True}),
        ("MO NX=9 NK=3 TX=FR\n" + MARKED, CFA, {"meanstructure": True}),
        (
            "MO NX=9 NK=3 TD=SY\n" + MARKED + "FR TD 7 8\nEQ LX 5 2 LX 6 2\n",
            CFA.replace("x5 + x6", "a*x5 + a*x6") + "x7 ~~ x8",
            {},
        ),
        ("MO NY=9 NE=3 PS=SY,FR\n" + MARKED.replace("LX", "LY").replace("LK", "LE"), CFA, {}),
        (
            "MO NY=9 NE=3 NK=1 PH=ST\n" + MARKED.replace("LX", "LY").replace("LK", "LE"),
            CFA + "g =~ NA*visual + textual + speed\ng ~~ 1*g",
            {},
        ),
        (
            "MO NX=9 NK=3\n" + MARKED + "CO LX(3,1)=LX(2,1)**2+.4\n",
            CFA.replace("x2 + x3", "a*x2 + b*x3") + "b == a^2 + .4",
            {},
        ),
        ("MO NY=2 NX=3 BE=SD\nFI GA 2 1\n", "x1 ~ x3 + x4 + x5\nx2 ~ x1 + x4 + x5", {}),
        ("MO NY=2 NX=3 FIXED-X PS=SY AL=FR\n", "x1 + x2 ~ x3 + x4 + x5\nx1 ~~ x2", {"meanstructure": True}),
        ("MO NY=3 NX=2 NE=1\nFR LY 2 1 LY 3 1\nVA 1 LY 1 1\n", "f =~ x1 + x2 + x3\nf ~ x4 + x5", {}),
        (
            "MO NY=3 NX=3 NE=1 NK=1\nFR LY 2 LY 3 LX 2 LX 3 TH(1,2)\nVA 1 LY 1 LX 1\n",
            "f =~ x1 + x2 + x3\ng =~ x4 + x5 + x6\nf ~ g\nx4 ~~ x2",
            {},
        ),
    ],
)
def test_the_same_model_in_lavaan_syntax_gives_the_same_fit(pupils, text, model, options):
    assert_same(lisrel(NINE + text, pupils), semcore.fit(model, pupils, convention="lisrel", **options))


@pytest.mark.parametrize(
    ("later", "equal"),
    [
        ("MO", []),
        ("MO LX=PS", []),
        ("MO LX=SP PH=SS", []),
        ("MO LX=IN", ["loadings"]),
        ("MO LX=IN TD=IN", ["loadings", "residuals"]),
    ],
)
def test_later_groups(pupils, later, equal):
    fit = lisrel(f"DA NG=2\n{NINE}MO NX=9 NK=3\n{MARKED}OU\nDA\n{later}\nOU", pupils, group="school")
    other = semcore.fit(CFA, pupils, group="school", group_equal=equal, convention="lisrel", meanstructure=False)
    assert_same(fit, other)


def test_a_scale_is_set_only_in_the_groups_that_lack_one(pupils):
    options = {"group": "school", "convention": "lisrel", "meanstructure": False, "std_lv": True}
    for later, equal in (("MO LX=IN", ["loadings"]), ("MO", [])):
        fit = lisrel(f"{NINE}MO NX=9 NK=3\n{PATTERN}OU\n{later}\nOU", pupils, group="school")
        assert_same(fit, semcore.fit(CFA, pupils, group_equal=equal, **options))


def test_an_unscaled_eta_gets_total_variance_one(pupils):
    fit = lisrel(NINE + "MO NY=3 NX=3 NE=1 NK=1 LY=FR LX=FR", pupils)
    matrices = {name: frame.to_numpy() for name, frame in fit.matrices[0].items()}
    assert matrices["PH"].item() == 1
    assert matrices["GA"].item() ** 2 + matrices["PS"].item() == pytest.approx(1)
    assert_same(fit, semcore.fit("f =~ x1+x2+x3\ng =~ x4+x5+x6\nf ~ g", pupils, convention="lisrel"), False)


def test_a_constraint_may_set_the_scale(pupils):
    fit = lisrel(NINE + "MO NX=3 NK=1 LX=FR\nCO LX(1,1) = 3 - LX(2,1) - LX(3,1)", pupils)
    assert fit.measures["df"] == 0
    assert fit.matrices[0]["LX"].to_numpy().sum() == pytest.approx(3)


def test_the_mean_structures_example():
    """Jöreskog and Sörbom's four groups; the chi-square is lavaan's for the corrected table."""
    text = ""
    later = ["MO LX=IN TX=IN KA=FR TD=IN", "MO", "MO"]
    first = f"MO NX=9 NK=3 TX=FR KA=FI\n{PATTERN}FI LX 1 1 LX 4 2 LX 7 3\nVA 1 LX 1 1 LX 4 2 LX 7 3"
    for group, model in zip(datasets.holzinger_groups().values(), [first, *later]):
        means = " ".join(map(str, group.mean))
        text += f"DA NI=9 NO={group.n} NG=4\nCM\n{triangle(group.cov)}\nME\n{means}\n{model}\nOU\n"
    measures = semcore.fit(text).measures
    assert (round(measures["chisq"], 2), measures["df"]) == (230.27, 159)


def test_a_regression_has_the_standard_errors_of_least_squares(pupils):
    fit = lisrel(NINE + "MO NY=1 NX=3 AL=FR", pupils).estimates.query("lhs == 'x1' and op != '~~'")
    design = np.column_stack([pupils[["x2", "x3", "x4"]], np.ones(len(pupils))])
    est, squares = np.linalg.lstsq(design, pupils["x1"], rcond=None)[:2]
    se = np.sqrt(np.linalg.inv(design.T @ design).diagonal() * squares / (len(pupils) - 4))
    np.testing.assert_allclose(fit["est"], est, atol=1e-7)
    np.testing.assert_allclose(fit["se"][:3], se[:3], rtol=1e-6)


def test_additional_parameters(pupils):
    text = NINE + "MO NY=2 NX=1 BE=SD AP=2\nCO PAR(1) = PAR(2) + GA(2,1)\nCO PAR(2) = GA(1,1)*C\n BE(2,1)"
    fit = lisrel(text, pupils)
    rows = fit.estimates.set_index("label")
    a, b = rows.loc["GA(1,1)"], rows.loc["BE(2,1)"]
    assert fit.measures["df"] == 0
    assert rows.loc["PAR(2)", "se"] == pytest.approx(np.hypot(a.est * b.se, b.est * a.se))
    assert rows.loc["PAR(1)", "est"] == pytest.approx(pupils["x2"].cov(pupils["x3"]) / pupils["x3"].var())


def test_a_free_additional_parameter_reparameterizes(pupils):
    text = NINE + "MO NX=9 NK=3 AP=1\n" + MARKED
    fit = lisrel(text + "CO TD 1 = PAR(1)**2", pupils)
    assert_same(fit, semcore.fit(CFA, pupils, convention="lisrel"), False)
    root = fit.estimates.query("lhs == 'PAR(1)'")["est"].item()
    assert root**2 == pytest.approx(fit.matrices[0]["TD"].iloc[0, 0])


def test_a_bound_holds(pupils):
    with pytest.warns(semcore.SemWarning, match="active"):
        fit = lisrel(NINE + "MO NX=9 NK=3\n" + MARKED + "IR TD(1,1) >0.7 <2", pupils)
    assert fit.matrices[0]["TD"].iloc[0, 0] == pytest.approx(0.7)


def test_measurement_intercepts_in_a_submodel_are_not_structural_ones(pupils):
    fit = lisrel(NINE + "MO NY=2 BE=SD TY=FR", pupils)
    np.testing.assert_allclose(fit.matrices[0]["TY"].to_numpy().ravel(), pupils[["x1", "x2"]].mean(), rtol=1e-6)


def test_a_latent_label_that_is_an_observed_one_is_made_distinct(pupils):
    fit = lisrel(NINE + "MO NX=3 NK=1 LX=FR\nLK\nx1", pupils)
    assert list(fit.matrices[0]["LX"].columns) == ["x1 (ksi)"]


def test_one_group_of_text_is_repeated_for_grouped_data(pupils):
    fit = lisrel(NINE + "MO NX=9 NK=3\n" + MARKED, pupils, group="school")
    assert_same(fit, semcore.fit(CFA, pupils, group="school", convention="lisrel", meanstructure=False))


def test_fifty_four_groups_of_a_split_ballot_design():
    """Each group lacks one of three methods, whose variables are filled in with an identity matrix."""
    generator, text = np.random.default_rng(1), ""
    gamma = np.hstack([np.tile(np.eye(3), (3, 1)) * np.linspace(0.8, 1.2, 9)[:, None], np.repeat(np.eye(3), 3, axis=0)])
    for g in range(1, 55):
        if g % 2:
            phi, errors = np.diag([1, 1, 1, 0.2, 0.3, 0.25]), generator.uniform(0.3, 0.6, 9)
            phi[[1, 2, 2], [0, 0, 1]] = phi[[0, 0, 1], [1, 2, 2]] = generator.uniform(0.2, 0.5, 3)
        asked = np.repeat([1, g % 2, 1 - g % 2], 3)
        cov = np.outer(asked, asked) * (gamma @ phi @ gamma.T) + np.diag(np.where(asked, errors, 1))
        text += f"Group {g}\nData ng=54 ni=9 no={300 + g} ma=cm\ncm\n*\n{triangle(cov)}\n"
        text += "model ny=9 ne=9 nk=6 ly=fu,fi te=sy,fi " + ("ga=in ph=in\n" if g > 1 else "ps=sy,fi ga=fi ph=fi\n")
        for k, seen in enumerate(asked, 1):
            text += f"value 1 ly {k} {k}\nfr te {k} {k}\n" if seen else f"value 1 te {k} {k}\n"
            text += f"free ga {k} {(k - 1) % 3 + 1}\nvalue 1 ga {k} {(k + 11) // 3}\n" * (g == 1)
        text += "value 1 ph 1 1 ph 2 2 ph 3 3\nfr ph 4 4 ph 5 5 ph 6 6\n" * (g == 1)
        shared = ("te {}1 1", "te {}2 2", "te {}3 3", "ph {}2 1", "ph {}3 1", "ph {}3 2")
        ties = "".join(f"equal {one.format(f'{g - 1} ')} {one.format('')}\n" for one in shared)
        text += ("free ph 2 1 ph 3 1 ph 3 2\n" if g % 2 else ties) + "out iter= 300 adm=off\n"
    fit = semcore.fit(text)
    assert fit.measures["df"] == 54 * 45 - (9 + 3 + 27 * 12) == 2094
    assert fit.measures["chisq"] == pytest.approx(0, abs=1e-5)
    np.testing.assert_allclose(fit.matrices[-1]["GA"], gamma, atol=1e-5)
    np.testing.assert_allclose(fit.matrices[-1]["PH"], phi, atol=1e-5)


def test_raw_data_in_the_text_give_intercepts_unasked():
    rows = pd.DataFrame(np.random.default_rng(2).normal(3, 1, (20, 2))).round(3)
    fit = semcore.fit(f"DA NI=2\nRA\n{rows.to_string(header=False, index=False)}\nMO NY=1 NX=1\nOU")
    slope, intercept = np.polyfit(rows[1], rows[0], 1)
    assert fit.matrices[0]["AL"].iloc[0, 0] == pytest.approx(intercept)
    assert fit.matrices[0]["GA"].iloc[0, 0] == pytest.approx(slope)
