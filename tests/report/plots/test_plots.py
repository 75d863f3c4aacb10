"""Plots show the fit's own numbers, and leave matplotlib as they found it."""

import matplotlib
import numpy as np
import pytest
from matplotlib._pylab_helpers import Gcf
from scipy.special import ndtr

import semcore
from semcore import datasets
from tests.report.diagram.diagram_models import CFA, HOSTILE, fitted, fixture, ordinal_fit, unconverged_fit


def test_each_group_has_a_histogram_of_its_scores():
    data = datasets.holzinger()
    fit = semcore.fit(CFA, data, group="school", group_equal=["loadings", "intercepts"])
    figure, scores = fit.plot_scores(method="regression"), fit.scores(method="regression")
    assert [axes.get_title() for axes in figure.axes] == ["visual", "textual", "speed"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["Group 1: Pasteur", "Group 2: Grant-White"]
    density, edges, _ = figure.axes[1].patches[-1].get_data()
    np.testing.assert_allclose(
        density, np.histogram(scores["textual"][data["school"] != "Pasteur"], edges, density=True)[0]
    )


def test_one_method_against_another():
    fit = fitted("cfa")
    (axes,) = fit.plot_scores(method="regression", against="bartlett", traits="speed").axes
    x, y = (fit.scores(method=method)["speed"] for method in ("bartlett", "regression"))
    np.testing.assert_allclose(axes.collections[0].get_offsets(), np.column_stack([x, y]))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Bartlett score", "Regression score")
    assert axes.get_title() == f"speed (r = {np.corrcoef(x, y)[0, 1]:.3f})"


def test_a_binary_item_has_one_normal_ogive():
    fit = semcore.fit("F =~ Q1 + Q2 + Q3 + Q4 + Q5", datasets.lsat6(), ordered=True, std_lv=True)
    estimates = fit.estimates.set_index(["lhs", "op", "rhs"])["est"]
    loading, threshold = estimates["F", "=~", "Q3"], estimates["Q3", "|", "t1"]
    (curve,) = fit.plot_response_curves("Q3").axes[0].lines
    x, y = curve.get_data()
    np.testing.assert_allclose(y, ndtr((loading * x - threshold) / np.sqrt(1 - loading**2)), atol=1e-8)


def test_the_curves_of_an_item_add_up_to_one():
    figure = ordinal_fit().plot_response_curves(trait="textual")
    assert [axes.get_title() for axes in figure.axes] == ["x4", "x5", "x6"]
    np.testing.assert_allclose(sum(curve.get_ydata() for curve in figure.axes[0].lines), 1)


def test_a_posterior_is_centred_on_the_eap_score():
    fit = ordinal_fit()
    x, density = fit.plot_posterior(7, "visual").axes[0].lines[0].get_data()
    eap = fit.scores(fixture("ordinal").loc[[7]])["visual"].item()
    assert x @ density * (x[1] - x[0]) == pytest.approx(eap, abs=0.005)


def test_names_are_not_mathtext_and_no_global_state_changes():
    bad = HOSTILE[3]
    data = fixture("ordinal")[["x4", "x5", "x6"]].rename(columns={"x4": bad + "1"})
    data["g"] = np.where(data.index % 2, bad, "_hidden")
    data.index = [f"{bad}{k}" for k in range(len(data))]
    settings, figures = dict(dict.items(matplotlib.rcParams)), Gcf.get_num_fig_managers()
    fit = semcore.fit(f"`{bad}` =~ `{bad}1` + x5 + x6", data, group="g", ordered=True)
    for figure in (
        fit.plot_scores(),
        fit.plot_scores(against="sum"),
        fit.plot_response_curves(bad + "1", group=bad),
        fit.plot_posterior(bad + "0"),
    ):
        assert figure._repr_png_().startswith(b"\x89PNG") and bad in figure.axes[0].get_title()
    assert dict(dict.items(matplotlib.rcParams)) == settings and Gcf.get_num_fig_managers() == figures


@pytest.mark.parametrize(
    "attempt, message",
    [
        (lambda: fitted("cfa").plot_scores(against="joreskog"), "two that differ"),
        (lambda: fitted("cfa").plot_scores(traits="visul"), "Did you mean 'visual'"),
        (lambda: fitted("cfa").plot_scores(traits=[]), "nothing to plot"),
        (lambda: fitted("cfa").plot_response_curves(), "no ordinal items"),
        (lambda: fitted("mediation").plot_scores(), "no latent variables"),
        (lambda: unconverged_fit().plot_posterior(0), "did not converge"),
    ],
)
def test_what_cannot_be_plotted_is_refused(attempt, message):
    with pytest.raises(semcore.SemError, match=message):
        attempt()
