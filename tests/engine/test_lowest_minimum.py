"""The lowest minimum is found however the indicators are ordered or keyed. The data are synthetic or Holzinger's."""

import numpy as np
import pandas as pd
import pytest

import semcore
from semcore.engine import search
from tests.support import CFA, TWO, row, table

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning")


def clusters(seed, sizes, loadings, correlation, n=400):
    generator = np.random.default_rng(seed)
    shared = generator.normal(size=(n, 1)) * correlation**0.5
    factors = shared + generator.normal(size=(n, len(sizes))) * (1 - correlation) ** 0.5
    own = np.repeat(loadings, sizes)
    rows = np.repeat(factors, sizes, axis=1) * own + generator.normal(size=(n, sum(sizes))) * (1 - own**2) ** 0.5
    return pd.DataFrame(rows).add_prefix("v")


def lowest_of_many(fit):
    """Brute force, from random starts alone."""
    setup = fit._result.solution.setup
    found = search.attempts(setup, setup.random_starts(150, 7), 100)
    return min(attempt.value for attempt in found if attempt.converged) * fit._result.counts.sum()


@pytest.mark.parametrize(
    ("model", "sizes", "loadings", "correlation"),
    [
        ("F =~ v0 + v1 + v2 + v3 + v4", (2, 3), (0.96, 0.85), 0.5),
        ("F =~ v6 + v5 + v4 + v3 + v2 + v1 + v0", (3, 4), (0.93, 0.85), 0.3),
        ("F =~ v0 + v1 + v2 + v3 + v4\nG =~ v5 + v6 + v7\nG ~ F", (2, 3, 3), (0.96, 0.85, 0.7), 0.5),
    ],
)
@pytest.mark.parametrize("options", [{}, {"std_lv": True}, {"missing": "fiml"}, {"convention": "lisrel"}], ids=str)
def test_a_factor_follows_the_cluster_that_fits_best(model, sizes, loadings, correlation, options):
    fit = semcore.fit(model, clusters(1, sizes, loadings, correlation), **options)
    assert fit.measures["chisq"] == pytest.approx(lowest_of_many(fit), abs=1e-3)
    assert any("several local minima" in note for note in fit.warnings)


def test_a_well_fitting_model_gets_one_start(monkeypatch):
    sizes = []
    minimize = search.minimize
    monkeypatch.setattr(
        search,
        "minimize",
        lambda problem, starts, *more: (sizes.append(len(starts)), minimize(problem, starts, *more))[1],
    )
    semcore.fit(CFA, table())
    semcore.fit(CFA, table(), std_lv=True)
    assert sizes == [1, 1]


# lavaan 0.6-14, on the data as they are. Reversing an item cannot change the minimum.
@pytest.mark.parametrize(
    ("more", "chisq"),
    [
        ("visual ~~ 0.5*textual", 24.768),
        ("x9 ~ a*visual + a*textual", 42.871),
        ("x9 ~ a*visual + b*textual\na == b", 42.871),
    ],
)
@pytest.mark.parametrize("reversed_items", [["x1"], ["x4"], ["x1", "x4"], ["x1", "x2", "x3"]], ids=str)
def test_signs_that_the_model_ties_are_tried(more, chisq, reversed_items):
    data = table()
    data[reversed_items] *= -1
    fit = semcore.fit(f"{TWO}\n{more}", data, std_lv=True)
    assert fit.measures["chisq"] == pytest.approx(chisq, abs=2e-3)
    assert not fit.warnings


@pytest.mark.parametrize("options", [{}, {"ordered": True}, {"ordered": True, "estimator": "ULSMV"}], ids=str)
def test_many_tied_signs_are_settled_together(options):
    data = clusters(2, [3] * 7, [0.75] * 7, 0.4)
    data = (data > 0).astype(int) if options else data
    lines = [f"F{k} =~ v{3 * k} + v{3 * k + 1} + v{3 * k + 2}" for k in range(7)]
    model = "\n".join([*lines, *(f"F{a} ~~ r*F{b}" for a in range(7) for b in range(a))])
    keyed = data.assign(**{name: -data[name] for name in ("v0", "v6", "v15")})
    fits = [semcore.fit(model, one, std_lv=True, **options) for one in (data, keyed)]
    assert fits[1].measures["chisq"] == pytest.approx(fits[0].measures["chisq"], abs=1e-4)
    assert row(fits[1].estimates, "F0", "=~", "v0")["est"] > 0


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("options", [{}, {"group": "school"}], ids=str)
def test_a_first_loading_near_zero_does_not_set_the_sign(seed, options):
    data = table().assign(noise=np.random.default_rng(seed).normal(size=301))
    fit = semcore.fit("F =~ noise + x4 + x5 + x6", data, std_lv=True, **options)
    assert (fit.estimates.query("op == '=~' and rhs != 'noise'")["est"] > 0.5).all()


def test_a_clear_first_loading_does():
    fit = semcore.fit("F =~ x1 + x4 + x5 + x6", table().assign(x1=lambda data: -data["x1"]), std_lv=True)
    assert np.sign(fit.estimates.query("op == '=~'")["est"]).tolist() == [1, -1, -1, -1]
