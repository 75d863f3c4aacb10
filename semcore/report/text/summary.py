"""The text report of a fit."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from semcore.engine.contract import MEASURES
from semcore.engine.result import Result
from semcore.errors import listing
from semcore.inference.standardize import r_squared
from semcore.model.table import Parameter
from semcore.report.naming import group_suffix
from semcore.report.text.layout import heading, number, paragraph, probability, table, warning_lines

SECTIONS = (
    "Loadings",
    "Regressions",
    "Covariances",
    "Variances",
    "Intercepts and means",
    "Thresholds",
    "Scale factors",
    "Defined parameters",
)
_SECTION_OF = {"=~": 0, "~": 1, "~~": 2, "~1": 4, "|": 5, "~*~": 6, ":=": 7}


def section_of(lhs: str, op: str, rhs: str) -> str:
    return SECTIONS[_SECTION_OF[op] + (op == "~~" and lhs == rhs)]


def parameter_name(lhs: str, op: str, rhs: str) -> str:
    return f"{lhs} ~ 1" if op == "~1" else f"{lhs} {op} {rhs}" if rhs else lhs


def summary_text(
    result: Result, estimates: pd.DataFrame, title: str = "", decimals: int = 3, details: Sequence[str] | None = None
) -> str:
    """Warnings, how the model was fitted, its fit, then the estimates, or `details` in their place."""
    lines = warning_lines(result.notes) + (title.split("\n") + [""] if title else [])
    lines += table(analysis_rows(result), left=2, indent=0)
    if result.table.n_groups > 1:
        lines += heading("Groups") + table(group_rows(result), left=2)
    if result.converged:
        lines += heading("Fit") + table(fit_rows(result), left=3)
    lines += estimate_lines(result, estimates, decimals) if details is None else details
    return "\n".join(lines + restriction_lines(result))


def analysis_rows(result: Result) -> list[tuple[str, str]]:
    """How the model was fitted, and to what."""
    settings = result.settings
    samples = result.dataset.samples
    used = sum(sample.n for sample in samples)
    read = sum(sample.n_read for sample in samples)
    rows = f"{used} (summary data)"
    if result.from_rows or read > used:
        reason = "incomplete" if settings.missing == "listwise" else "empty, or lacking a fixed predictor"
        rows = f"{read} read, {used} used, {read - used} dropped" + (f" as {reason}" if read > used else "")
    steps = f" in {result.iterations} iteration{'s' * (result.iterations != 1)}" if result.iterations else ""
    found = [*result.methods.items()]
    found.append(("Convention", f"{settings.convention}, with covariances and chi-square on N{'-1' * settings.lost}"))
    found += [("Rows", rows), ("Converged", f"yes{steps}" if result.converged else "NO")]
    if result.table.fixed_x:
        found.append(("Fixed predictors", listing(result.table.exogenous)))
    return found


def group_rows(result: Result) -> list[list[str]]:
    rows = [["Group", "", "Read", "Used", "Dropped"]]
    shares = result.group_chisq
    for g, sample in enumerate(result.dataset.samples):
        label = ("" if sample.label == g + 1 else str(sample.label)) + " (reference)" * (g == 0)
        rows.append([str(g + 1), label.strip(), str(sample.n_read), str(sample.n), str(sample.n_read - sample.n)])
    if shares is not None:
        rows[0] += ["Chi-square", "Share"]
        for row, share in zip(rows[1:], shares):
            row += [f"{share:.3f}", f"{share / shares.sum():.1%}" if shares.sum() > 1e-6 else "-"]
    return rows


def fit_rows(result: Result) -> list[tuple[str, str, str]]:
    """Each measure that is defined: its name, its value and a remark."""
    measures = dict.fromkeys(MEASURES, math.nan) | result.measures
    df = None if result.test is None else result.test.df

    def has(name: str) -> bool:
        return math.isfinite(measures[name])

    def test(name: str, label: str, df: str, pvalue: str = "") -> Iterator[tuple[str, str, str]]:
        if has(name):
            p = probability(measures.get(pvalue, math.nan))
            tail = "" if p == "-" else f", p < {p[1:]}" if p[0] == "<" else f", p = {p}"
            yield label, f"{measures[name]:.3f}", f"on {measures[df]:.0f} df{tail}"

    rows = [("Free parameters", f"{measures['npar']:.0f}", "")]
    rows += test("chisq", "Chi-square", "df", "pvalue")
    rows += test("chisq_scaled", "Chi-square, scaled", "df", "pvalue_scaled")
    if df == 0:
        rows.append(("", "", "the model is saturated, so its fit cannot be tested"))
    rows += test("baseline_chisq", "Baseline chi-square", "baseline_df")
    for suffix, kind in (("", ""), ("_scaled", ", scaled"), ("_robust", ", robust")) if df else ():
        rows += [
            (name.upper() + kind, f"{measures[name + suffix]:.3f}", "") for name in ("cfi", "tli") if has(name + suffix)
        ]
        if has("rmsea" + suffix):
            low, high = (measures[f"rmsea_ci_{end}{suffix}"] for end in ("lower", "upper"))
            rows.append(("RMSEA" + kind, f"{measures['rmsea' + suffix]:.3f}", f"90% interval {low:.3f} to {high:.3f}"))
    names = {"srmr": "SRMR", "logl": "Log-likelihood", "aic": "AIC", "bic": "BIC"}
    if result.settings.convention == "lisrel":
        names = {"nfi": "NFI", "gfi": "GFI", "agfi": "AGFI", "ecvi": "ECVI", "rmr": "RMR"} | names
        rows += test("chisq_nt", "Chi-square, normal theory", "df")
        rows += [("RMSEA from it", f"{measures['rmsea_nt']:.3f}", "as LISREL 8 printed")] if has("rmsea_nt") else []
    return rows + [(label, f"{measures[name]:.3f}", "") for name, label in names.items() if has(name)]


def _share(value: float, decimals: int) -> str:
    return "-" if math.isnan(value) else f"{value:z.{decimals}f}"


def _estimate_row(row: Any, decimals: int, dependent: set[str], derived: set[str]) -> list[str]:
    name = parameter_name(row.lhs, row.op, row.rhs)
    if row.label and row.op != ":=" and "~" not in row.label:
        name += f" ({row.label})"
    if row.op == "~~" and dependent & {row.lhs, row.rhs}:
        name += " [error]"
    cells = ["derived" if row.op == "~~" and row.lhs == row.rhs in derived else "fixed", "", "", "", ""]
    if row.free or row.op == ":=":
        interval = number(row.ci_lower, decimals), number(row.ci_upper, decimals)
        cells = [
            number(row.se, decimals),
            "-" if math.isnan(row.z) else f"{row.z:.2f}",
            probability(row.pvalue),
            *interval,
        ]
    return [name, number(row.est, decimals), *cells, _share(row.std_all, decimals)]


def estimate_rows(result: Result, estimates: pd.DataFrame, decimals: int) -> dict[int, list[list[str]]]:
    """Each group's rows under their headings. With several groups, the defined parameters come last, as group 0."""
    explained = r_squared(result)
    several = result.table.n_groups > 1
    dependent = {name for name, _, _ in explained}
    derived = set(estimates["lhs"][estimates["op"] == "~*~"])  # items whose scale factor sets their error variance
    by_group: dict[int, dict[str, list[list[str]]]] = {}
    for row in estimates.itertuples():
        sections = by_group.setdefault(row.group if several else 1, {})
        cells = _estimate_row(row, decimals, dependent, derived)
        sections.setdefault(section_of(row.lhs, row.op, row.rhs), []).append(cells)
    found = {}
    for group, sections in sorted(by_group.items(), key=lambda item: item[0] or math.inf):
        rows = [row for title in SECTIONS if title in sections for row in [[title], *sections[title]]]
        shares = [[name, _share(r2, decimals), *[""] * 6] for name, g, r2 in explained if g == group]
        found[group] = rows + ([["R-squared"], *shares] if shares and result.converged else [])
    return found


def estimate_lines(result: Result, estimates: pd.DataFrame, decimals: int) -> list[str]:
    lines = []
    for group, rows in estimate_rows(result, estimates, decimals).items():
        title = "Estimates" if result.converged else "Last values (not estimates)"
        title += group_suffix(result.dataset.labels, group) if group else ""
        lines += heading(title) + table([["", "Estimate", "SE", "z", "p", "95% from", "to", "Std.all"], *rows])
    return lines


def restriction_lines(result: Result) -> list[str]:
    """The equalities and constraints, so that none is there unawares."""
    model = result.table
    classes: dict[int, list[Parameter]] = {}
    for row, k in zip(model.parameters, model.free_index):
        if k >= 0:
            classes.setdefault(k, []).append(row)
    across: dict[str, list[str]] = {}
    lines = []
    for rows in classes.values():
        names = list(dict.fromkeys(map(str, rows)))
        groups = sorted({row.group for row in rows})
        if len(groups) > 1:
            which = "all groups" if len(groups) == model.n_groups else f"groups {listing(groups)}"
            across.setdefault(which, []).append(" = ".join(names))
        elif len(names) > 1:
            lines += paragraph(f"Equal{result.dataset.where(groups[0] - 1)}: {', '.join(names)}")
    for which, names in across.items():
        lines += paragraph(f"Equal across {which}: {', '.join(names)}")
    lines += [f"  {constraint}" for constraint in model.constraints]
    return heading("Equalities and constraints") + lines if lines else []
