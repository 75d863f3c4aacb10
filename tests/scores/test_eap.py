"""EAP and MAP scores, curves and IRT parameters, against brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr

import semcore
from tests.scores.cases import ITEMS, THREE, TWO, close, data, fitted, lsat, moments, value


def generated(traits, per_trait, low, high, seed):
    """Parameters, and rows that include both extremes and one with holes."""
    generator, count = np.random.default_rng(seed), traits * per_trait
    loadings = np.repeat(np.eye(traits), per_trait, axis=0) * generator.uniform(low, high, (count, 1))
    loadings[0, -1] -= 0.2
    cuts = [np.sort(generator.normal(0, 0.8, 1 + j % 3)) for j in range(count)]
    rows = np.array([generator.integers(0, len(own) + 1, 5) for own in cuts], float).T
    rows[0], rows[1], rows[2, ::2] = 0, [len(own) for own in cuts], np.nan
    return rows, loadings, cuts, 0.6 * np.eye(traits) + 0.4


def likelihood(row, loadings, cuts, phi, points):
    found = np.ones(len(points))
    for code, own, loading in zip(row, cuts, loadings):
        if not np.isnan(code):
            edges, sd = np.r_[-np.inf, own, np.inf], np.sqrt(1 - loading @ phi @ loading)
            low, high = ((edges[int(code) + k] - points @ loading) / sd for k in (0, 1))
            found *= ndtr(high) - ndtr(low)
    return found


@pytest.mark.parametrize(
    ("traits", "per_trait", "low", "high", "points"),
    [
        (1, 30, 0.5, 0.9, 501),
        (1, 4, 0.95, 0.99, 501),
        (2, 4, 0.7, 0.95, 101),
        (3, 3, 0.5, 0.9, 37),
        (4, 2, 0.5, 0.8, 17),
    ],
)
def test_eap_agrees_with_brute_force(traits, per_trait, low, high, points):
    rows, loadings, cuts, phi = generated(traits, per_trait, low, high, traits)
    grid = np.array(list(itertools.product(np.linspace(-5.5, 5.5, points), repeat=traits)))
    prior = np.exp(-((grid @ np.linalg.inv(phi)) * grid).sum(axis=1) / 2)
    found = semcore.eap(rows, loadings, cuts, phi, sd=True).to_numpy()
    for row, scores in zip(rows, found):
        weights = prior * likelihood(row, loadings, cuts, phi, grid)
        mean = weights @ grid / weights.sum()
        close(scores, [*mean, *np.sqrt(weights @ (grid - mean) ** 2 / weights.sum())], 0.005)
    close(semcore.eap(rows[3], loadings, cuts, phi).iloc[0], found[3, :traits], 1e-9)


def test_six_traits_agree_with_one_dimensional_sums():
    """Equally correlated traits are independent given their common part."""
    rows, loadings, cuts, phi = generated(6, 3, 0.6, 0.85, 6)
    loadings[0, -1], grid = 0, np.linspace(-7, 7, 141)
    given_common = np.exp(-((grid[:, None] - 0.4**0.5 * grid) ** 2) / 1.2)
    for row, scores in zip(rows, semcore.eap(rows, loadings, cuts, phi).to_numpy()):
        own = [slice(3 * k, 3 * k + 3) for k in range(6)]
        each = np.array(
            [likelihood(row[s], loadings[s, [k]], cuts[s], np.eye(1), grid[:, None]) for k, s in enumerate(own)]
        )
        weights = np.exp(-(grid**2) / 2) * (each @ given_common).prod(axis=0)
        close(scores, ((each * grid) @ given_common / (each @ given_common)) @ weights / weights.sum(), 0.005)


def test_an_item_almost_without_error_in_closed_form():
    """With one item, the score is the loading times the mean of the response beyond its threshold."""
    for cut in np.linspace(-2.5, 2.5, 21):
        expected = 0.9999 * np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi) / ndtr(-cut)
        close(semcore.eap([[1]], [0.9999], [cut])["trait"], expected, 0.005)


def test_many_blocks_of_rows():
    rows, loadings, cuts, phi = generated(2, 15, 0.5, 0.8, 1)
    order = np.random.default_rng(0).integers(0, len(rows), 30_000)
    close(semcore.eap(rows[order], loadings, cuts, phi), semcore.eap(rows, loadings, cuts, phi).iloc[order], 1e-9)


def test_map_is_the_posterior_mode():
    rows, loadings, cuts, phi = generated(2, 4, 0.6, 0.9, 0)
    for row, scores in zip(rows, semcore.eap(rows, loadings, cuts, phi, method="map").to_numpy()):

        def loss(t, row=row):
            return t @ np.linalg.solve(phi, t) / 2 - np.log(likelihood(row, loadings, cuts, phi, t[None])[0])

        close(scores, minimize(loss, np.zeros(2)).x, 1e-4)


def test_the_papers_grid():
    loadings, cuts, grid = np.array([0.5, 0.7, 0.8]), np.array([-0.5, 0.0, 1.0]), np.linspace(-3, 3, 21)[:, None]
    passing = ndtr((grid * loadings - cuts) / np.sqrt(1 - loadings**2))
    weights = np.exp(-(grid[:, 0] ** 2) / 2) * passing[:, 0] * (1 - passing[:, 1]) * passing[:, 2]
    close(semcore.eap([[1, 0, 1]], loadings, cuts, grid=21)["trait"], weights @ grid / weights.sum(), 1e-12)


def test_a_pattern_too_unlikely_for_floating_point():
    cuts, grid = np.tile([-3.0, 3.5], 100), np.linspace(-3, 3, 6001)
    signs = np.tile([-1, 1], 100)
    logs = log_ndtr(signs * (0.998 * grid[:, None] - cuts) / np.sqrt(1 - 0.998**2)).sum(axis=1) - grid**2 / 2
    weights = np.exp(logs - logs.max())
    close(semcore.eap((signs + 1) // 2, np.full(200, 0.998), cuts)["trait"], weights @ grid / weights.sum(), 1e-3)


def test_labelled_parameters_are_matched_by_name():
    frame = pd.DataFrame({"id": [7, 8, 9], "b": [1, 3, None], "a": [True, False, None]}, index=list("zyx"))
    loadings = pd.DataFrame({"F": [0.7, 0.2], "G": [0.0, 0.6]}, ["a", "b"])
    thresholds = pd.DataFrame([[-0.5, 0.8], [0.1, None]], ["b", "a"])
    phi = pd.DataFrame([[1, 0.3], [0.3, 1]], ["G", "F"], ["G", "F"])
    found = semcore.eap(frame, loadings, thresholds, phi, categories={"a": [False, True], "b": [1, 2, 3]})
    assert list(found) == ["F", "G"] and found.index.equals(frame.index)
    close(
        found, semcore.eap([[1, 0], [0, 2], [np.nan] * 2], loadings.to_numpy(), [0.1, [-0.5, 0.8]], phi.to_numpy()), 0
    )
    assert found.loc["x"].isna().all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"responses": [[1, 2]]}, "categories="),
        ({"responses": [[1, 0, 1]]}, "3 columns"),
        ({"loadings": [0.5, 1.2]}, "standardized"),
        ({"loadings": [0.5, np.nan]}, "finite"),
        ({"thresholds": [0.0, [1.0, 0.5]]}, "rise"),
        ({"thresholds": [0.0]}, "thresholds for 1 items"),
        ({"correlations": [[1, 0.2], [0.2, 1]]}, "1 by 1"),
        ({"loadings": [[0.5, 0], [0, 0.5]], "correlations": [[1, 1.2], [1.2, 1]]}, "positive definite"),
        ({"grid": 21, "method": "map"}, "grid="),
        ({"grids": 21}, "Did you mean 'grid'"),
    ],
)
def test_eap_refuses(change, words):
    with pytest.raises(semcore.SemError, match=words):
        semcore.eap(**{"responses": [[1, 0]], "loadings": [0.5, 0.6], "thresholds": [0.0, 0.5]} | change)


def by_rejection(fit, row, items, group=1, size=300_000):
    """Draws of all variables given the row's continuous values, kept if they fall in its categories."""
    mean, cov = moments(fit, group)
    known = [name for name in cov if name in row.dropna() and name not in items]
    rest = [name for name in cov if name not in known]
    slopes = np.linalg.solve(cov.loc[known, known], cov.loc[known, rest]).T
    centre = mean[rest] + slopes @ (row[known].astype(float) - mean[known])
    spread = cov.loc[rest, rest] - slopes @ cov.loc[known, rest].to_numpy()
    draws = pd.DataFrame(np.random.default_rng(0).multivariate_normal(centre, spread, size), columns=rest)
    for name in row[items].dropna().index:
        cuts = fit.estimates.query("op == '|' and lhs == @name and group == @group")["est"]
        draws = draws[np.searchsorted(cuts, draws[name]) + 1 == row[name]]
    return draws


@pytest.mark.parametrize(
    ("model", "name", "items", "options"),
    [
        (THREE + "\ng =~ visual + textual + speed\ng ~ sex\nx1 ~ ageyr", "mixed", ITEMS[:5], {}),
        (TWO + "\nx1 ~~ x4\nx2 ~~ x3", "ordinal", ITEMS[:6], {"parameterization": "theta"}),
        (TWO + "\nx1 ~~ x6", "mixed", ITEMS[:5], {}),
        ("textual =~ x4 + x5 + x6\nx1 ~ ageyr\ntextual ~ x1", "ordinal", ["x1", *ITEMS[3:6]], {}),
        (TWO, "ordinal", ITEMS[:6], {"group": "school", "group_equal": ("loadings", "thresholds")}),
        (
            "visual =~ x1\nx1 ~~ 0*x1\nvisual ~~ 1*visual\ntextual =~ x4 + x5 + x6",
            "ordinal",
            ["x1", *ITEMS[3:6]],
            {"parameterization": "theta"},
        ),
    ],
)
def test_eap_of_a_fit_agrees_with_rejection_sampling(model, name, items, options):
    fit, person = (
        fitted(model, name, ordered=tuple(items), **options),
        data(name).iloc[[300]].assign(x3=np.nan, x5=np.nan),
    )
    scores = fit.scores(person)
    # Only with centred covariates do the printed thresholds belong to the model's slopes.
    means = data(name)[["sex", "ageyr"]].mean()
    centred = data(name).assign(**(data(name)[means.index] - means))
    reference = semcore.fit(model, centred, ordered=items, **options)
    row = centred.iloc[[300]].assign(x3=np.nan, x5=np.nan).iloc[0]
    draws = by_rejection(reference, row, items, len(fit.groups))[scores.columns]
    draws += (moments(fit, len(fit.groups))[0] - moments(reference, len(fit.groups))[0])[scores.columns]
    allowed = 4 * draws.std().max() / len(draws) ** 0.5
    assert allowed < 0.06
    close(scores.iloc[0], draws.mean(), allowed)
    close(fit.score_errors(person).iloc[0], draws.std(), allowed)
    smooth = "textual" if "0*x1" in model else None  # an item without error cuts its trait's density off
    for trait, curve in fit.posterior(300, smooth, person).groupby("trait"):
        mass = curve["density"] * np.gradient(curve["value"])
        close([mass.sum(), mass @ curve["value"]], [1, scores[trait].item()], 0.005)


def test_ordinal_scores_are_the_same_in_both_parameterizations_and_when_loaded(tmp_path):
    delta, theta = (fitted(TWO, "ordinal", ordered=True, std_lv=True, parameterization=p) for p in ("delta", "theta"))
    close(delta.scores(), theta.scores(), 1e-4)
    close(delta.irt_parameters()[["est", "se"]], theta.irt_parameters()[["est", "se"]], 1e-3)
    close(delta.scores(method="sum")["visual"], data("ordinal")[ITEMS[:3]].sum(axis=1), 1e-9)
    delta.save(tmp_path / "fit.json")
    loaded = semcore.load(tmp_path / "fit.json")
    close(loaded.scores(data("ordinal")), delta.scores(), 1e-12)
    close(loaded.irt_parameters()[["est", "se"]], delta.irt_parameters()[["est", "se"]], 1e-8)


def test_irt_parameters_are_the_textbook_transformation_in_any_scaling():
    fit = lsat(std_lv=True)
    loadings, cuts = (fit.estimates.query("op == @op") for op in ("=~", "|"))
    loading, unique = loadings["est"].to_numpy(), 1 - loadings["est"].to_numpy() ** 2
    for other in (fit, lsat(), lsat(parameterization="theta")):
        slopes, difficulties = (
            other.irt_parameters().query("parameter == @p") for p in ("discrimination", "difficulty")
        )
        close(slopes["est"], loading / unique**0.5, 1e-4)
        close(slopes["se"], loadings["se"] / unique**1.5, 1e-4)
        close(difficulties["est"], cuts["est"] / loading, 1e-3)


def test_response_curves():
    fit, grid = lsat(std_lv=True), np.array([-1.0, 0.0, 2.0])
    loading, cut = value(fit, "ability", "=~", "Q3"), value(fit, "Q3", "|", "t1")
    curves = fit.response_curves("Q3", grid=grid)
    close(curves.query("category == 1")["probability"], ndtr((loading * grid - cut) / np.sqrt(1 - loading**2)), 1e-12)
    curves = fitted(TWO, "ordinal", ordered=True, group="school").response_curves()
    sums = curves.groupby(["item", "trait", "group", "value"])["probability"].sum()
    assert len(sums) == 6 * 2 * 121
    close(sums, 1, 1e-12)


def test_the_posterior_of_a_continuous_fit_is_normal():
    fit = fitted()
    mean, sd = fit.scores(method="regression").loc[4, "speed"], fit.score_errors(method="eap").loc[4, "speed"]
    density = fit.posterior(4, "speed", grid=[mean, mean + sd])["density"]
    close(density * sd * np.sqrt(2 * np.pi), [1, np.exp(-0.5)], 1e-9)
    with pytest.raises(semcore.SemError, match="index label"):
        fit.posterior(999)


def test_labels_of_correlations_and_categories_by_position():
    loadings = pd.DataFrame(np.diag([0.8, 0.7, 0.6]), columns=list("ABC"))
    phi = pd.DataFrame([[1, 0.6, 0], [0.6, 1, 0.2], [0, 0.2, 1]], list("ABC"), list("ABC"))
    expected = semcore.eap([[1, 0, 1]], loadings, [0, 0, 0], phi.to_numpy())
    shuffled = phi.loc[list("CAB"), list("CAB")]
    for given in (shuffled.reset_index(drop=True), shuffled.reset_index(drop=True).T):
        found = semcore.eap([[2, 0, 7]], loadings, [0, 0, 0], given, categories=[[1, 2], [0, 1], [5, 7]])
        pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(semcore.SemError, match="name of its own"):
        semcore.eap([[1, 0, 1]], loadings.set_axis(list("AAB"), axis=1), [0, 0, 0])
