"""The text report of a Bayesian path analysis."""

import math
from typing import Any

from semcore.errors import listing
from semcore.estimators.bayes.result import Sampled
from semcore.report.text.layout import heading, number, paragraph, table, warning_lines
from semcore.report.text.summary import SECTIONS, parameter_name, section_of


def posterior_text(sampled: Sampled, title: str, decimals: int) -> str:
    lines = [*warning_lines(sampled.notes), *([title, ""] if title else []), "Bayesian path analysis"]
    lines += _run_lines(sampled) + _estimate_lines(sampled, decimals) + _check_lines(sampled, decimals)
    return "\n".join(lines)


def _run_lines(sampled: Sampled) -> list[str]:
    design = sampled.design
    plan = sampled.plan
    sample = sampled.dataset.samples[0]
    thinned = f", one sweep in {plan.thin}" if plan.thin > 1 else ""
    rows = [
        ["Scheme", "conditional, as in Lenk (2000)" if design.conditional else "exact"],
        ["Draws", f"{plan.chains} x {sampled.draws:,}{thinned}, after {plan.warmup:,} sweeps of warm-up"],
        ["Rows", f"{sample.n_read:,} read, {sample.n:,} used, {sample.n_read - sample.n:,} dropped"],
        ["Missing responses", f"{len(sampled.data.missing):,}"],
        ["Priors", "; ".join([*sampled.priors, "otherwise the defaults"]) if sampled.priors else "the defaults"],
        ["Largest R-hat", number(sampled.measures["rhat"])],
        ["Smallest ESS", f"{number(sampled.measures['ess'], 0)} bulk, {number(sampled.measures['ess_tail'], 0)} tail"],
    ]
    scales = [[design.names[k] for k in design.ordinal if design.scale_of[k] == s] for s in range(len(design.levels))]
    notes = ["Latent variables have mean 0 and variance 1."] if design.markers else []
    if len(design.factors):
        notes.append("Products with a latent variable are centred.")
    if own := [items[0] for items in scales if len(items) == 1]:
        notes.append(f"The responses behind {listing(own)} have mean 0 and variance 1.")
    notes += [f"{listing(items)} share their cutpoints." for items in scales if len(items) > 1]
    lines = table(rows, left=2)
    return [*lines, "", *paragraph(" ".join(notes))] if notes else lines


def _estimate_row(row: Any, decimals: int, dependent: set[str]) -> list[str]:
    name = parameter_name(row.lhs, row.op, "" if row.op == ":=" else row.rhs)
    name += f" ({row.label})" if row.label and row.op != ":=" else ""
    name += " [error]" if row.op == "~~" and dependent & {row.lhs, row.rhs} else ""
    cells = ["fixed", "", "", "", ""]
    if row.free or row.op == ":=":
        cells = [number(value, decimals) for value in (row.se, row.ci_lower, row.ci_upper)]
        cells += [number(row.rhat), number(row.ess, 0)]
    return [name, number(row.est, decimals), *cells, number(row.std_all, decimals)]


def _estimate_lines(sampled: Sampled, decimals: int) -> list[str]:
    dependent = set(sampled.r_squared.variable)
    sections = {section: [[section]] for section in SECTIONS}
    for row in sampled.estimates.itertuples():
        if row.op != "~1" or row.free or row.est:
            sections[section_of(row.lhs, row.op, row.rhs)].append(_estimate_row(row, decimals, dependent))
    rows = [["", "Mean", "SD", "2.5%", "97.5%", "R-hat", "ESS", "Std.all"]]
    rows += [row for section in sections.values() if len(section) > 1 for row in section]
    return heading("Posterior" if sampled.converged else "Draws so far (not to be relied on)") + table(rows)


def _check_lines(sampled: Sampled, decimals: int) -> list[str]:
    rows = [["", "Pseudo R-squared", "Predictive r-squared"]]
    for row in sampled.r_squared.itertuples():
        predictive = "" if math.isnan(row.predictive) else f"{row.predictive:.{decimals}f}"
        rows.append([row.variable, f"{row.pseudo:z.{decimals}f}", predictive])
    rmse = f"  RMSE of the predicted correlations: {number(sampled.measures['correlation_rmse'], decimals)}"
    return [*heading("Checks"), rmse, *(["", *table(rows)] if len(rows) > 1 else [])]
