"""Marginal ML, against likelihoods written out on a grid."""

import functools
import itertools
import pickle

import autograd
import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from autograd.scipy.stats import norm

import semcore
from tests.scores.cases import ITEMS, LSAT, THREE, TWO, close, data, lsat

mml = functools.partial(semcore.fit, ordered=True, estimator="MML")


def row_likelihoods(fit, frame, free, points):
    """Each row's log-likelihood at the free parameters, for autograd, from the table of estimates alone."""
    table = fit.estimates
    keys = [row.label or k for k, row in enumerate(table.itertuples()) if row.free]
    index = iter(pd.factorize(np.array(keys, object))[0])
    values = [free[next(index)] if row.free else row.est for row in table.itertuples()]
    traits, items = (list(dict.fromkeys(table.query("op == '=~'")[side])) for side in ("lhs", "rhs"))
    grid, found = np.array(list(itertools.product(np.linspace(-6, 6, points), repeat=len(traits)))), []
    weights = np.exp(-(grid**2).sum(axis=1) / 2)
    for g, label in enumerate(fit.groups, 1):
        rows = frame if len(fit.groups) == 1 else frame[frame["school"] == label]
        own = {(r.lhs, r.op, r.rhs): v for r, v in zip(table.itertuples(), values) if r.group == g}
        cov = anp.array([[own.get((a, "~~", b), own.get((b, "~~", a), 0.0)) for a in traits] for b in traits])
        total = anp.linalg.inv(
            np.eye(len(traits)) - anp.array([[own.get((a, "~", b), 0.0) for b in traits] for a in traits])
        )
        age = rows["ageyr"].to_numpy()[:, None] if "ageyr" in set(table["rhs"]) else np.zeros((len(rows), 1))
        centres = anp.array([own[t, "~1", ""] for t in traits]) + age * anp.array(
            [own.get((t, "~", "ageyr"), 0.0) for t in traits]
        )
        root, product = total @ anp.linalg.cholesky(cov), 1.0
        for item in items:
            loadings = anp.array([own.get((t, "=~", item), 0.0) for t in traits])
            delta = (item, "~*~", item) in own
            error = own[item, "~*~", item] ** -2 - anp.sum((loadings @ root) ** 2) if delta else own[item, "~~", item]
            mean = (centres @ total.T @ loadings + age[:, 0] * own.get((item, "~", "ageyr"), 0.0))[:, None]
            cuts = anp.array([-99.0, *(v for key, v in own.items() if key[:2] == (item, "|")), 99.0])
            codes = (rows[item] - frame[item].min()).to_numpy()
            low, high = np.nan_to_num(codes, nan=0).astype(int), np.nan_to_num(codes + 1, nan=-1).astype(int)
            below, above = (
                norm.cdf((cuts[k][:, None] - mean - grid @ (loadings @ root)) / error**0.5) for k in (low, high)
            )
            product = product * (above - below)
        found.append(anp.log(product @ weights / weights.sum()))
    return anp.concatenate(found)


def check(fit, frame, points):
    """The log-likelihood is right and at its maximum, and the covariances invert its Hessian."""
    free = fit.estimates.query("free")
    theta = free[(free["label"] == "") | ~free["label"].duplicated()]["est"].to_numpy()
    vcov = fit.vcov.to_numpy()
    sd, total = np.sqrt(vcov.diagonal()), lambda free: anp.sum(row_likelihoods(fit, frame, free, points))
    logl, gradient = autograd.value_and_grad(total)(theta)
    assert fit.converged and fit.measures["npar"] == len(theta)
    close(fit.measures["logl"], logl, 0.01)
    close(vcov @ gradient / sd, 0, 0.02)
    direction = np.random.default_rng(0).normal(size=len(theta)) * sd
    close(-vcov @ autograd.hessian_vector_product(total)(theta, direction) / sd, direction / sd, 0.03)


def test_lsat_in_every_scaling():
    """The figures are from a direct maximization."""
    for fit in (lsat(std_lv=True), lsat(), lsat(parameterization="theta")):
        close(fit.estimates.query("op == '=~'")["std_all"], [0.384781, 0.397594, 0.47328, 0.37491, 0.33766], 1e-4)
        close(fit.measures[["logl", "aic", "df"]], [-2466.68509, 4953.37019, 21], 1e-4)
        check(fit, semcore.datasets.lsat6(), 25)
    counts = semcore.datasets.lsat6().value_counts()
    close(lsat().measures["chisq"], 2 * (counts @ np.log(counts / 1000) + 2466.68509), 1e-3)


def test_two_traits_with_holes_a_path_a_covariate_and_an_equality():
    frame = data("ordinal")
    frame[ITEMS] = frame[ITEMS].mask(data("missing")[ITEMS].isna())
    fit = mml(TWO.replace("x2 + x3", "a*x2 + a*x3") + "\ntextual ~ visual + ageyr\nx1 ~ ageyr", frame)
    assert fit.measures["ntotal"] == 301 and np.isnan(fit.measures["chisq"])
    check(fit, frame, 25)


def test_three_traits():
    frame = data("ordinal").head(120)
    fit = mml("a =~ 1*x1 + 1*x3\nb =~ 1*x4 + 1*x6\nc =~ 1*x7 + 1*x8", frame)
    check(fit, frame, 15)


def test_groups_with_equal_items():
    cuts = "\n".join(f"x{j} | " + " + ".join(f"c(t{j}{k}, t{j}{k})*t{k}" for k in (1, 2, 3)) for j in (4, 5, 6))
    stated = f"F =~ x4 + c(a, a)*x5 + c(b, b)*x6\n{cuts}\nF ~ c(0, NA)*1\n" + "\n".join(
        f"x{j} ~*~ c(1, NA)*x{j}" for j in (4, 5, 6)
    )
    fit = mml(stated, data("ordinal"), group="school")
    check(fit, data("ordinal"), 61)
    short = mml("F =~ x4 + x5 + x6", data("ordinal"), group="school", group_equal=["loadings", "thresholds"])
    close(short.measures[["logl", "npar"]], fit.measures[["logl", "npar"]], 1e-3)


def test_robust_standard_errors_are_the_sandwich():
    frame, plain = semcore.datasets.lsat6(), lsat(std_lv=True)
    theta, counts = plain.estimates.query("free")["est"].to_numpy(), frame.value_counts()
    scores = autograd.jacobian(lambda free: row_likelihoods(plain, counts.index.to_frame(), free, 25))(theta)
    bread = plain.vcov.to_numpy()
    close(lsat(std_lv=True, se="robust").vcov, bread @ (scores.T * counts.to_numpy()) @ scores @ bread, 1e-6)


def test_a_step_that_overshoots_toward_a_loading_of_one_is_not_the_end():
    """Synthetic rows with one very sharp item."""
    generator, loadings = np.random.default_rng(13), np.array([0.93, 0.7, 0.5, 0.8])
    responses = generator.normal(size=(400, 1)) * loadings + generator.normal(size=(400, 4)) * (1 - loadings**2) ** 0.5
    frame = pd.DataFrame((responses > [-1, -0.7, -0.4, -0.1]) * 1, columns=list("abcd"))
    fit = mml("F =~ a + b + c + d", frame, std_lv=True)
    assert 0.95 < fit.estimates["est"][0] < 0.995
    check(fit, frame, 201)


def test_a_reversed_marker_and_item_order_change_nothing():
    frame = semcore.datasets.lsat6().assign(Q4=lambda f: 1 - f["Q4"])
    close(mml("ability =~ Q4 + Q5 + Q3 + Q2 + Q1", frame).measures["logl"], lsat().measures["logl"], 1e-6)


def test_a_constraint_is_the_same_as_a_label():
    frame = semcore.datasets.lsat6()
    labelled = mml("F =~ a*Q1 + a*Q2 + Q3 + Q4 + Q5", frame, std_lv=True)
    constrained = mml("F =~ a*Q1 + b*Q2 + Q3 + Q4 + Q5\na^3 == b^3", frame, std_lv=True)
    close(constrained.estimates[["est", "se"]], labelled.estimates[["est", "se"]], 1e-4)
    assert constrained.measures["npar"] == 9


def test_given_parameters_have_a_likelihood():
    rows = lsat(std_lv=True).estimates.query("free")
    fixed = "\n".join(f"{row.lhs} {row.op} {row.est}*{row.rhs}" for row in rows.itertuples())
    fit = mml(fixed, semcore.datasets.lsat6(), std_lv=True)
    close(fit.measures[["logl", "npar"]], [-2466.68509, 0], 1e-4)


def test_refits_copies_and_saved_fits(tmp_path):
    fit, half = lsat(std_lv=True), semcore.datasets.lsat6().iloc[::2]
    again = fit._result.refit(fit._result.dataset.with_rows([half.to_numpy(float)]))
    close(again.values, mml(LSAT, half, std_lv=True).estimates["est"], 1e-4)
    fit.save(tmp_path / "fit.json")
    for copy in (semcore.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert copy.summary() == fit.summary()
        close(copy.scores(half), fit.scores(half), 1e-12)


def test_no_scale_is_an_error_or_has_no_standard_errors():
    model, frame = LSAT.replace("Q1", "NA*Q1"), semcore.datasets.lsat6()
    with pytest.raises(semcore.SemError, match="ability has no scale"):
        mml(model, frame)
    with pytest.warns(semcore.SemWarning, match="not identified"):
        table = mml(model, frame, unidentified="warn").estimates
    assert table.query("op == '=~'")["se"].isna().all()
    close(table.query("op == '|'")["se"], lsat().estimates.query("op == '|'")["se"], 1e-4)


def test_traits_that_nobody_has_both_of_have_no_covariance():
    frame = data("ordinal")
    frame.loc[:150, ITEMS[:3]] = frame.loc[151:, ITEMS[3:6]] = np.nan
    with pytest.raises(semcore.SemError, match="not identified. visual ~~ textual"):
        mml(TWO, frame)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (LSAT + " + copy", {"parameterization": "theta"}, "Q3 and copy is heading for 1"),
        ("F =~ Q1 + Q3 + Q4\nG =~ Q2 + Q5 + near", {}, "F and G are heading for a perfect correlation"),
        (LSAT, {"max_iterations": 1}, "Still drifting"),
    ],
)
def test_no_maximum_is_never_a_success(model, options, words):
    frame = semcore.datasets.lsat6()
    frame = frame.assign(copy=frame["Q3"], near=frame["Q3"] ^ (np.arange(1000) % 4 == 0))
    with pytest.warns(semcore.SemWarning, match=words):
        fit = mml(model, frame, **options)
    assert not fit.converged and np.isnan(fit.measures["logl"]) and "did NOT converge" in fit.summary()[:50]


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (TWO + "\nx1 ~~ x4", {}, "x1 ~~ x4"),
        (TWO + "\nx1 ~ x4", {}, "x1 ~ x4"),
        (TWO, {"ordered": ITEMS[:5]}, "continuous x6"),
        (TWO, {"information": "expected"}, "observed information"),
        (TWO + "\nvisual ~ ageyr", {"fixed_x": False}, "fixed_x"),
        ("x1 ~ ageyr", {}, "needs a latent variable"),
        ("F =~ 2*x1 + x2 + x3\nF ~~ 1*F", {}, "nowhere to start"),
        (
            THREE + "\nd =~ .3*x1 + .3*x4\ne =~ .3*x2 + .3*x5\nf =~ .3*x3 + .3*x7",
            {"orthogonal": True},
            "at most 5 traits",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(model, options, words):
    with pytest.raises(semcore.SemError, match=words):
        mml(model, data("ordinal"), **options)
