import io

import numpy as np
import pytest

import semcore
from tests.estimators.interaction.interaction_data import BASIC, column, draw, measured

DATA = draw(300, 8)


@pytest.fixture(scope="module")
def fit():
    return semcore.fit(measured("xzm") + "M ~ a*X + Z + b*X:Z\nhigh := a + 1.5*b", DATA)


def test_a_slope_equals_the_defined_parameter(fit):
    slope = fit.simple_slopes(at=1.5)
    np.testing.assert_allclose(slope[["est", "se"]].iloc[0], fit.estimates[["est", "se"]].iloc[-1])
    np.testing.assert_allclose(fit.simple_slopes()["value"], np.array([-1, 0, 1]) * column(fit)["Z~~Z"] ** 0.5)
    assert (
        fit.simple_slopes("Z", at=0)["est"][0] == fit.simple_slopes(moderator="X", at=0)["est"][0] == column(fit)["M~Z"]
    )


def test_an_observed_slope_is_the_main_effect_after_recentring():
    model = "o1 ~ x1 + w + z1 + x1:w + x1:z1"
    slope = semcore.fit(model, DATA).simple_slopes("x1", "w", at=7)
    moved = semcore.fit(model, DATA.assign(w=DATA["w"] - 7, z1=DATA["z1"] - DATA["z1"].mean()))
    assert slope[["est", "se"]].iloc[0].tolist() == pytest.approx([column(moved, c)["o1~x1"] for c in ("est", "se")])


def test_the_slope_of_a_square_is_its_derivative():
    fit = semcore.fit(measured("xq") + "Q ~ X + X:X", DATA, interaction="corrected")
    assert fit.simple_slopes(at=2)["est"][0] == pytest.approx(column(fit)["Q~X"] + 4 * column(fit)["Q~X:X"])


@pytest.mark.parametrize("level", [0.9, 0.99])
def test_the_region_ends_where_the_test_is_just_significant(fit, level):
    regions = fit.johnson_neyman(level=level)
    assert regions["slope"].tolist() == ["negative", "not significant", "positive"]
    np.testing.assert_allclose(fit.simple_slopes(at=regions["upper"][:2])["pvalue"], 1 - level)


def test_regions_of_a_weak_interaction():
    inside = semcore.fit("m1 ~ x1 + w + x1:w", DATA).johnson_neyman()
    assert inside["slope"].tolist() == ["not significant", "positive", "not significant"]
    nowhere = semcore.fit("v1 ~ x1 + w + x1:w", DATA).johnson_neyman(level=0.9999)
    assert nowhere[["lower", "upper", "slope"]].values.tolist() == [[-np.inf, np.inf, "not significant"]]


def test_the_plot_draws_the_regression_lines_and_takes_names_as_text():
    data = DATA.rename(columns={"w": "_$w^$"})
    model = "o1 ~ x1 + `_$w^$` + x1:`_$w^$`"
    figure = semcore.fit(model, data).plot_slopes(at=[3, 8])
    figure.savefig(io.BytesIO(), format="png")
    b = semcore.regress(model, data).estimates["est"]
    for line, w in zip(figure.axes[0].lines, (3, 8), strict=True):
        x, y = line.get_data()
        np.testing.assert_allclose(y, b[0] + b[1] * x + b[2] * w + b[3] * x * w, atol=1e-6)
    assert figure.axes[0].get_legend().get_texts()[0].get_text().startswith("_$w^$ = 3")


def test_mistakes(fit):
    with pytest.raises(semcore.SemError, match="No product fits.*M ~ X:Z.*Did you mean 'X'"):
        fit.simple_slopes("x")
    with pytest.raises(semcore.SemError, match="finite values of Z"):
        fit.simple_slopes(at="high")
    with pytest.raises(semcore.SemError, match="Several products"):
        semcore.fit("o1 ~ x1 + w + z1 + x1:w + x1:z1", DATA).johnson_neyman("x1")
    with pytest.raises(semcore.SemError, match="no product"):
        semcore.fit("o1 ~ x1", DATA).simple_slopes()
    with pytest.raises(semcore.SemError, match="no standard error"):
        semcore.fit(BASIC, DATA, interaction="corrected", se="none").johnson_neyman()


def coded(low, high):
    return DATA.assign(w=np.where(DATA["w"] > 6, high, low))


@pytest.mark.parametrize("codes", [(0, 1), (1, 2), (-1, 1), (-0.5, 0.5), (0.3, 17)])
def test_a_moderator_with_two_values_is_probed_at_them(codes, tmp_path):
    data = coded(*codes)
    fit = semcore.fit("o1 ~ x1 + w + x1:w", data)
    slopes, regions = fit.simple_slopes(), fit.johnson_neyman()
    apart = [np.polyfit(part["x1"], part["o1"], 1)[0] for _, part in data.groupby("w")]
    np.testing.assert_allclose(slopes[["value", "est"]].T, [codes, apart], rtol=1e-6)
    assert regions[["lower", "upper", "slope"]].values.tolist() == [[code, code, "positive"] for code in codes]
    fit.save(tmp_path / "fit.json")
    loaded = semcore.load(tmp_path / "fit.json").simple_slopes()["value"].tolist()
    assert len(loaded) == 3 if codes == (0.3, 17) else loaded == list(codes)


@pytest.mark.parametrize("sd", [1, 1e-5])
def test_moments_that_only_look_binary_are_not_taken_for_it(sd, tmp_path):
    data = DATA.assign(w=sd * (DATA["w"] - DATA["w"].mean()) / DATA["w"].std(ddof=0))
    semcore.fit("o1 ~ x1 + w + x1:w", data).save(tmp_path / "fit.json")
    np.testing.assert_allclose(semcore.load(tmp_path / "fit.json").simple_slopes()["value"], [-sd, 0, sd], atol=1e-9)


def test_two_values_with_a_latent_predictor_and_behind_a_latent_moderator():
    data = coded(1, 2)
    observed = semcore.fit(measured("xo") + "O ~ X + w + X:w", data, interaction="corrected").simple_slopes()
    latent = semcore.fit(measured("xo") + "W =~ w\nO ~ X + W + X:W", data, interaction="corrected").simple_slopes()
    assert observed["value"].tolist() == [1, 2]
    np.testing.assert_allclose(latent["value"], observed["value"] - data["w"].mean(), atol=1e-6)
    np.testing.assert_allclose(latent["est"], observed["est"], rtol=1e-5)


def test_the_plot_stays_at_the_two_values():
    fit = semcore.fit("o1 ~ x1 + w + x1:w", coded(1, 2))
    left, right = fit.plot_slopes().axes
    bars = [[(row.value, row.ci_lower), (row.value, row.ci_upper)] for row in fit.simple_slopes().itertuples()]
    assert len(left.lines) == 2 and right.get_xticks().tolist() == [1, 2]
    np.testing.assert_allclose(right.collections[0].get_segments(), bars)
    assert fit.plot_slopes("w").axes[0].lines[0].get_xdata().tolist() == [1, 2]
