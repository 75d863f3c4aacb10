"""Figures that lavaan gave for the models of fixtures/lavaan_cases.json."""

import warnings

import numpy as np
import pytest

import semcore
from tests.support import CASES, CFA, LAVAAN, MODELS, by_parameter, key, table


def check_rows(frame, rows, columns):
    found = by_parameter(frame)
    for lhs, op, rhs, group, *figures in rows:
        for column, figure in zip(columns, figures):
            got = found[key(lhs, op, rhs, group)][column]
            assert got == pytest.approx(figure, rel=1e-3, abs=1e-3), (lhs, op, rhs, group, column)


def differs_on_purpose(name, options):
    """docs/migration.md gives the reasons."""
    fiml, estimator = options.get("missing") == "fiml", options.get("estimator", "ML")
    unscaled_p = name == "pvalue" and estimator == "WLSMV"
    return unscaled_p or fiml and (name in ("gfi", "agfi") or name.endswith("_robust") and estimator == "ML")


@pytest.mark.parametrize("number", range(len(CASES["cases"])), ids=lambda k: f"{k}-{CASES['cases'][k]['model']}")
def test_case(number):
    case, figures = CASES["cases"][number], LAVAAN["cases"][number]
    options = case.get("options", {})
    with warnings.catch_warnings():
        warnings.simplefilter("error", semcore.SemWarning)
        if case["model"] == "covarying":  # x3 is left uncorrelated with x1 and x2, as in lavaan
            warnings.filterwarnings("ignore", "A predictor that is named")
        fit = getattr(semcore, case.get("call", "fit"))(
            MODELS[case["model"]], table(case.get("data", "holzinger")), **options
        )
    compared = [
        name for name in fit.measures.index if name in figures["measures"] and not differs_on_purpose(name, options)
    ]
    assert len(compared) >= 18
    for name in compared:
        figure = figures["measures"][name]
        assert fit.measures[name] == pytest.approx(figure, abs=0.001 if abs(figure) < 10 else 0.01), name
    rows = [row for row in figures["estimates"] if not (row[1] == "=~" and row[0] == row[2])]  # lavaan's `F =~ 0`
    assert len(fit.estimates) == len(rows)
    check_rows(fit.estimates, rows, ("est", "se", "std_lv"))
    check_rows(fit.estimates, [[*row[:4], row[7]] for row in rows if row[1:3] != ["~", "x1:x2"]], ("std_all",))
    if "indices" in figures:
        modelled = [row for row in figures["indices"] if row[0] not in ("sex", "ageyr")]  # fixed predictors
        check_rows(fit.modification_indices(), modelled, ("mi", "epc"))
    if "equalities" in figures:
        check_rows(fit.modification_indices(), figures["equalities"], ("mi",))
    if "standardized" in figures:
        check_rows(fit.standardized(), figures["standardized"], ("est", "se"))
    if "residuals" in figures:
        np.testing.assert_allclose(fit.residuals("z"), figures["residuals"][0], atol=1e-3)


@pytest.mark.parametrize("figures", LAVAAN["invariance"], ids=lambda figures: figures["options"].get("estimator", "ML"))
def test_invariance_table(figures):
    found = semcore.invariance(CFA, table(figures["data"]), group="school", **figures["options"])
    assert list(found.index) == ["configural", "metric", "scalar", "strict"]
    for column in ("df", "chisq", "chisq_diff", "pvalue", "cfi", "rmsea"):
        np.testing.assert_allclose(found[column], np.array(figures[column], float), atol=1e-3, err_msg=column)
    np.testing.assert_allclose(found["cfi_diff"][1:], np.diff(figures["cfi"]), atol=1e-4)
    assert found.loc["scalar", "worst"].startswith(("x3 ~ 1", "x7 ~ 1"))


def test_scaled_and_shifted_difference():
    """lavaan's depends on the units, so its figure is for standardized variables."""
    fits = [semcore.fit(CFA + more, table(), estimator="WLSMV") for more in ("", "\nx7 ~~ x8\nvisual =~ x9")]
    assert semcore.compare(*fits)["chisq_diff"].iloc[1] == pytest.approx(LAVAAN["shifted_difference"], abs=1e-3)


def test_mardia():
    """psych divides the covariances by N - 1, and Mardia by N."""
    found, shrink = semcore.fit(CFA, table()).mardia().set_index("test")["coefficient"], 300 / 301
    assert found["skewness"] * shrink**3 == pytest.approx(LAVAAN["mardia"]["skewness"], rel=1e-6)
    assert found["kurtosis"] * shrink**2 == pytest.approx(LAVAAN["mardia"]["kurtosis"], rel=1e-6)


@pytest.mark.parametrize(
    ("model", "defined"),
    [
        (
            "chain",
            {
                ("x6", "specific", "x4"): "via4",
                ("x6", "specific", "x5"): "via5",
                ("x6", "specific", "x4 -> x5"): "via45",
                ("x6", "indirect", ""): "indirect",
                ("x6", "total", ""): "total",
            },
        ),
        ("loop", {("x4", "total", ""): "on_x4", ("x9", "total", ""): "on_x9"}),
    ],
)
def test_effects_equal_lavaans_defined_parameters(model, defined):
    number = next(k for k, case in enumerate(CASES["cases"]) if case["model"] == model)
    figures, text = LAVAAN["cases"][number], "\n".join(line for line in MODELS[model].split("\n") if ":=" not in line)
    fit = semcore.fit(text, table(), **CASES["cases"][number].get("options", {}))
    found = fit.effects(source="x1" if model == "chain" else "x5").set_index(["lhs", "kind", "via"])
    raw, standardized = ({row[0]: row[4:] for row in figures.get(name, [])} for name in ("estimates", "standardized"))
    for effect, name in defined.items():
        assert found.loc[effect, ["est", "se", "std_all"]].tolist() == pytest.approx(
            [*raw[name][:2], raw[name][3]], abs=1e-4
        )
        if standardized:
            assert found.loc[effect, "std_se"] == pytest.approx(standardized[name][1], abs=1e-4)
