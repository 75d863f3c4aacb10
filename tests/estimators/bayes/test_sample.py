"""`sample` as users call it."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import semcore
from semcore import SemError, SemWarning, datasets
from semcore.estimators.bayes.sampler import Sampler

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning")
TWO = "F =~ x1 + x2 + x3\nG =~ x4 + x5 + x6\n"
BRIEF = {"draws": 6, "warmup": 4, "chains": 2, "seed": 1}


def by_name(estimates):
    return estimates.set_index((estimates.lhs + " " + estimates.op + " " + estimates.rhs).str.strip())


def brief(model, data=None, **options):
    return semcore.sample(model, datasets.holzinger() if data is None else data, **BRIEF | options)


@pytest.fixture(scope="module")
def holes():
    """Synthetic rows in odd units, with responses missing at random, an empty row and a missing covariate."""
    rng, n = np.random.default_rng(3), 500
    w, f = rng.normal(40, 10, n), rng.standard_normal(n)
    g = 0.5 * f + 0.03 * w + rng.normal(0, 0.8, n)
    items = np.array([f, -f, f, g, g, g]).T * [0.8, 7, 0.7, 0.008, 0.7, 0.7] + rng.normal(0, 0.6, (n, 6)) * [
        1,
        10,
        1,
        0.01,
        1,
        1,
    ]
    data = pd.DataFrame(items + 3, [f"p{k}" for k in range(n)], [f"x{k}" for k in range(1, 7)]).assign(w=w)
    data["y"] = 2 * g + 0.1 * w + rng.normal(0, 2, n)
    data.loc[data.x1 > 3.5, "x5"] = data.loc[data.x4 < 3.005, "x2"] = data.iloc[7] = data.loc["p9", "w"] = np.nan
    return data


HOLES_MODEL = TWO + "G ~ a*F + w\ny ~ b*G + w\nx3 ~~ x6\nindirect := a*b"


@pytest.fixture(scope="module")
def posterior(holes):
    return semcore.sample(HOLES_MODEL, holes, draws=500, warmup=60, chains=2, seed=1)


def test_linear_model_agrees_with_maximum_likelihood(posterior, holes):
    fit = semcore.fit(HOLES_MODEL, holes, missing="fiml")
    ours = by_name(posterior.estimates).query("free or op == ':='")
    standardized, latent = by_name(fit.standardized("lv")).loc[ours.index], ours.op != "~1"
    assert ((ours.est - standardized.est) / standardized.se)[latent].abs().max() < 0.35
    assert (ours.se / standardized.se)[latent].between(0.85, 1.2).all()
    assert ours.std_all[latent].to_numpy() == pytest.approx(
        by_name(fit.estimates).std_all[ours.index][latent], abs=0.02
    )
    # Here G has mean 0, where the fit gives it intercept 0.
    ml = by_name(fit.estimates).est
    shift = ml["G ~ w"] * holes.w.mean()
    expected = [ml["x1 ~1"], ml["x5 ~1"] + ml["G =~ x5"] * shift, ml["y ~1"] + ml["y ~ G"] * shift]
    chosen = ours.loc[["x1 ~1", "x5 ~1", "y ~1"]]
    assert ((chosen.est - expected) / chosen.se).abs().max() < 0.3


def test_scores_keep_the_rows_and_agree_with_regression_scores(posterior, holes):
    scores, errors = posterior.scores(), posterior.score_errors()
    assert scores.index.equals(holes.index) and list(scores.index[scores.F.isna()]) == ["p7", "p9"]
    theirs = semcore.fit(HOLES_MODEL, holes, missing="fiml").scores(method="regression")
    assert (scores.corrwith(theirs) > 0.995).all()
    # The model takes F and w as uncorrelated, so their covariance in this sample adds to the variance of G.
    slopes = by_name(posterior.estimates).est
    variances = [1, 1 + 2 * slopes["G ~ F"] * slopes["G ~ w"] * scores.F.cov(holes.w)]
    assert (scores.var() + (errors**2).mean()).to_numpy() == pytest.approx(variances, abs=0.02)
    assert errors.F[holes.x2.isna()].mean() > errors.F[holes.x2.notna()].mean() + 0.03
    sets = posterior.plausible_values()
    assert len(sets) == 20 and np.nanstd([(one - scores) / errors for one in sets]) == pytest.approx(1, abs=0.03)
    with pytest.raises(SemError, match="plausible=21"):
        posterior.plausible_values(21)


def test_checks_have_their_expected_values(posterior):
    shares = posterior.r_squared.set_index("variable")
    # Two parallel measurements correlate at their reliability.
    assert shares.predictive["x1"] == pytest.approx(shares.pseudo["x1"] ** 2, abs=0.02)
    assert shares.pseudo["G"] == pytest.approx(1 - by_name(posterior.estimates).est["G ~~ G"])
    assert posterior.measures["correlation_rmse"] < 0.03
    ignoring = semcore.sample(TWO + "F ~~ 0*G", datasets.holzinger(), draws=40, warmup=20, chains=1, seed=1)
    assert ignoring.residuals().loc["x1", "x4"] > 0.1


def test_result_is_picklable_immutable_and_exportable(posterior, monkeypatch):
    assert posterior.converged and posterior.complete
    assert pickle.loads(pickle.dumps(posterior)).summary() == posterior.summary()
    assert "500 read, 498 used, 2 dropped" in posterior.summary()
    draws = posterior.draws
    assert draws["indirect"].to_numpy() == pytest.approx(draws["G ~ F"] * draws["y ~ G"])
    with pytest.raises(AttributeError):
        posterior.converged = False
    with monkeypatch.context() as patch, pytest.raises(SemError, match="pip install"):
        patch.setitem(sys.modules, "arviz", None)
        posterior.to_arviz()
    pytest.importorskip("arviz")
    assert np.array_equal(posterior.to_arviz().posterior["G ~ F"].values.ravel(), draws["G ~ F"])


def test_ordinal_interaction_with_shared_cutpoints_recovers_the_truth():
    rng, n = np.random.default_rng(5), 600
    x, w = rng.standard_normal(n), rng.binomial(1, 0.5, n)
    y = 0.3 * x + 0.6 * x * w + rng.normal(0, np.sqrt(1 - (0.3**2 + 0.9**2) / 2), n)
    underlying = 0.9 * np.array([x, x, x, y, y, y]).T + rng.normal(0, 0.5, (n, 6))
    data = pd.DataFrame(np.digitize(underlying, [-0.8, 0.2, 1]), columns=[f"x{k}" for k in range(1, 7)]).assign(w=w)
    options = {"ordered": True, "draws": 200, "warmup": 50, "chains": 1}
    shared = by_name(brief(TWO + "G ~ F + F:w", data, cutpoints="shared", **options).estimates)
    truth = pd.Series({"G ~ F": 0.3, "G ~ F:w": 0.6, "F =~ x2": 0.9, "x5 ~~ x5": 0.25, "x1 | t1": -0.8, "x6 | t2": 0.2})
    assert ((shared.est - truth) / shared.se)[truth.index].abs().max() < 3 and shared.se[truth.index].max() < 0.1
    assert shared.est["x4 | t3"] == pytest.approx(1) and not shared.free["x4 | t3"]
    own = by_name(brief(TWO + "G ~ F + F:w", data, **options).estimates)
    expected = np.array([0.9, -0.8, 1]) / np.hypot(0.9, 0.5)
    assert own.est[["F =~ x2", "x2 | t1", "x2 | t3"]].to_numpy() == pytest.approx(expected, abs=0.12)


def test_stated_prior_combines_with_the_likelihood_as_normal_theory_says(posterior, holes):
    flat = by_name(posterior.estimates).loc["y ~ G"]
    prior = {"b": (flat.est - 3 * flat.se, flat.se)}
    held = by_name(brief(HOLES_MODEL, holes, priors=prior, draws=250, warmup=30, chains=1).estimates).loc["y ~ G"]
    assert held.est == pytest.approx(flat.est - 1.5 * flat.se, abs=0.3 * flat.se)
    assert held.se == pytest.approx(flat.se / np.sqrt(2), rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_default_priors_do_not_depend_on_units(seed):
    rng, data, model = np.random.default_rng(seed), datasets.holzinger(), TWO + "G ~ F + x7 + F:x7"
    names = [f"x{k}" for k in range(1, 8)]
    moved = (data[names] + np.append(rng.normal(0, 100, 6), 0)) * 10 ** rng.uniform(-5, 5, 7)
    first, second = (brief(model, frame).estimates.query("op != '~1'").std_all for frame in (data, moved))
    assert first.to_numpy() == pytest.approx(second, abs=1e-6)


def test_the_marker_sets_the_sign_of_everything():
    data = datasets.holzinger().assign(x1=lambda frame: -frame.x1)
    options = {"draws": 30, "warmup": 20}
    flipped, kept = (
        brief(TWO + "G ~ F", data, **options),
        brief(TWO.replace("x2", "lower(0)*x2") + "G ~ F", data, **options),
    )
    for found, sign in ((flipped, -1), (kept, 1)):
        assert list(np.sign(by_name(found.estimates).est[["F =~ x1", "F =~ x2", "G ~ F"]])) == [-sign, sign, sign]
        assert sign * found.scores().F.corr(data.x2) > 0.3


def test_simplis_gives_the_draws_of_lavaan_syntax():
    simplis = "Latent Variables: F G\nRelationships\nx1 x2 x3 = F\nx4 x5 x6 = G\nG = F"
    first, second = (by_name(brief(text).estimates).est for text in (TWO + "G ~ F", simplis))
    pd.testing.assert_series_equal(first.sort_index(), second.sort_index())


def test_workers_do_not_change_the_draws():
    with ThreadPoolExecutor(2) as pool:
        threaded = brief(TWO, executor=pool)
    for other in (threaded, brief(TWO, n_jobs=2)):
        assert other.draws.equals(brief(TWO).draws)
    assert not brief(TWO, seed=2).draws.equals(threaded.draws)


def test_interruption_returns_the_draws_so_far(monkeypatch):
    expected, sweep, calls = brief(TWO, draws=96).draws, Sampler.sweep, iter(range(10**6))

    def interrupted(self, state):
        if next(calls) == 230:
            raise KeyboardInterrupt
        sweep(self, state)

    monkeypatch.setattr(Sampler, "sweep", interrupted)
    with pytest.warns(SemWarning, match="INCOMPLETE"):
        partial = brief(TWO, draws=10**6)
    assert not partial.complete and not partial.converged and partial.summary().startswith("WARNING: INCOMPLETE")
    assert partial.draws.equals(expected)
    assert partial.scores().notna().all(axis=None)


def test_what_is_kept_of_a_draw_has_no_place_for_each_person():
    def size(draws):
        return len(pickle.dumps(brief(TWO, draws=draws, chains=1)))

    assert size(80) - size(40) < 40 * 8 * len(datasets.holzinger()) / 4


def test_poor_mixing_and_weak_markers_are_warned_of(capsys):
    data = datasets.holzinger().assign(noise=np.random.default_rng(0).standard_normal(301))
    with pytest.warns(SemWarning) as caught:
        found = brief("F =~ noise + x1 + x2 + x3", data, draws=15, progress=True)
    assert not found.converged and found.warnings == tuple(str(one.message) for one in caught)
    for words in ("NOT converged", "effective sample size", "F =~ noise sets the sign"):
        assert words in " ".join(found.warnings)
    assert "Sampling" in capsys.readouterr().err


def test_conditional_scheme_runs_reciprocal_paths():
    found = brief(TWO + "G ~ F\nF ~ G", scheme="conditional", draws=60, warmup=20)
    estimates = by_name(found.estimates).est
    # With one predictor each, both slopes are the correlation, which is 0.46 by maximum likelihood.
    assert estimates[["G ~ F", "F ~ G"]].to_numpy() == pytest.approx(0.46, abs=0.12)
    assert "not from the posterior" in found.warnings[-1]


@pytest.mark.parametrize(
    "text, options, words",
    [
        ("H =~ 1*x7 + 1*x8 + x9", {}, "line 3: H =~ x7 cannot be fixed at 1"),
        ("H =~ x7 + a*x8 + a*x9", {}, "line 3: sample cannot hold H =~ x9 equal"),
        ("G ~ a*F; a > 0", {}, "line 3: sample cannot impose"),
        ("G ~ upper(1)*F", {}, "line 3: sample cannot bound"),
        ("G ~ F; G ~~ 1*G", {}, "line 3: G ~~ G cannot be fixed"),
        ("F ~ 1", {}, "line 3: F ~ 1 must be 0"),
        ("x1 ~ 0*1", {}, "line 3: x1 ~ 1 cannot be fixed"),
        ("x1 ~~ 0.5*x1 + x4", {}, "line 3: sample cannot fix"),
        ("H =~ x7", {}, "positive x7 ~~ x7"),
        ("G ~ F; F ~ G", {}, "line 3: .* use scheme='conditional'"),
        ("G ~ F + F:G", {"scheme": "conditional"}, "line 3: G affects itself"),
        ("F ~~ G", {"scheme": "conditional"}, "line 3: .* independent latent errors"),
        ("G ~ F; F ~~ G", {}, "not identified.*G ~ F and F ~~ G"),
        ("H =~ F + G", {}, "not identified.*H"),
        ("x1 | t1", {}, "line 3: . is for ordinal items"),
        ("sex ~ F; sex | t2", {"ordered": ["sex"]}, "line 3: sex has 2 categories"),
        ("sex ~ F; ageyr ~ F", {"ordered": ["sex", "ageyr"], "cutpoints": [["sex", "ageyr"]]}, "cannot share"),
        ("", {"cutpoints": "shared"}, "there are none"),
        ("", {"priors": {"G ~ F": (0, 1)}}, "no free loading or path"),
        ("", {"priors": {"loadings": (0, -1)}}, "SD > 0"),
        ("G ~ F", {"priors": {"paths": (0, 1)}, "scheme": "conditional"}, "cannot use the prior"),
        ("", {"drawz": 3}, "Did you mean 'draws'"),
        ("", {"draws": 0}, "draws must be a whole number"),
    ],
)
def test_what_cannot_be_honoured_is_refused(text, options, words):
    with pytest.raises(SemError, match=words):
        brief(TWO + text, **options)


def test_groups_and_moments_are_refused():
    data = datasets.holzinger()
    with pytest.raises(SemError, match="one group"):
        brief(TWO, [data, data])
    with pytest.raises(SemError, match="raw data"):
        brief("F =~ anomia67 + powerl67 + educ", datasets.alienation())


def test_observed_regression_agrees_with_least_squares():
    formula, data = "x5 ~ x1 + ageyr + x1:ageyr", datasets.holzinger()
    theirs = by_name(semcore.regress(formula, data).estimates)
    ours = by_name(brief(formula, draws=300).estimates).loc[theirs.index]
    assert ((ours.est - theirs.est) / theirs.se).abs().max() < 0.2
    assert (ours.se / theirs.se).between(0.85, 1.1).all()
    product = ours.loc["x5 ~ x1:ageyr"]
    assert product.std_all == pytest.approx(product.est * data.x1.std() * data.ageyr.std() / data.x5.std(), rel=0.05)


def test_default_run_goes_on_until_the_chains_have_mixed(monkeypatch):
    monkeypatch.setattr("semcore.api.sample._DEFAULT_DRAWS", (10, 300, 5000))
    found = brief("x5 ~ x1", draws=None)
    assert found.measures["draws"] == 300 and found.converged and not found.warnings
    assert found.draws.equals(brief("x5 ~ x1", draws=300).draws)


@pytest.mark.parametrize("text", ["Latent Variables F\nx4 x6 = F\nx5 = 1*F", "F =~ NA*x4 + 1*x5 + x6"])
def test_a_stated_marker_sets_only_the_sign(text):
    data = semcore.datasets.holzinger().assign(x5=lambda frame: -frame.x5)
    with pytest.warns(semcore.SemWarning) as caught:
        found = semcore.sample(text, data, draws=100, warmup=50, chains=2, seed=1).estimates
    assert any("keeps only the sign of F =~ x5" in str(warning.message) for warning in caught)
    by_ml = semcore.fit("F =~ x5 + x4 + x6", data, std_lv=True).estimates
    ours, theirs = (table.query("op == '=~'").set_index("rhs")["est"].sort_index() for table in (found, by_ml))
    np.testing.assert_allclose(ours, theirs, atol=0.05)
