"""A fit as one self-contained HTML page, and as the shorter fragment that a notebook shows."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from semcore.engine.result import Result
from semcore.errors import SemError, listing
from semcore.report.html import style as html_style
from semcore.report.html.tables import (
    MOST_COLOURED,
    colour_key,
    element,
    estimate_tables,
    heat_map,
    matrix_tables,
    modification_table,
    table,
)
from semcore.report.markup import escape
from semcore.report.methods import methods_paragraph
from semcore.report.naming import group_title
from semcore.report.text.summary import analysis_rows, fit_rows, group_rows, parameter_name, restriction_lines
from semcore.version import __version__

MOST_DIAGRAMS = 12
MOST_OPEN = 4
MOST_INDICES = 10
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_MEANINGS = {
    "Free parameters": "The number of distinct values that were estimated.",
    "Chi-square": "Tests exact fit. A small p says that model and data differ; in a large sample, even slightly.",
    "Chi-square, scaled": "The same test, corrected for this estimator or for non-normal data. Report this one.",
    "Chi-square, normal theory": "The reweighted least-squares statistic that LISREL 8 printed.",
    "Baseline chi-square": "The misfit of a model of unrelated variables, against which CFI and TLI measure.",
    "CFI": "The share of the baseline's misfit that the model removes. About 0.95 or more is often called good.",
    "TLI": "Like CFI, with a penalty for each parameter. About 0.95 or more is often called good.",
    "RMSEA": "Misfit for each degree of freedom. About 0.06 or less is often called good; it is erratic with few df.",
    "RMSEA from it": "RMSEA from the normal-theory chi-square, as older textbooks give it.",
    "SRMR": "The typical residual, on the scale of a correlation. About 0.08 or less is often called good.",
    "RMR": "The typical residual, in the units of the covariances.",
    "NFI": "The share of the baseline's chi-square that the model removes. It runs low in small samples.",
    "GFI": "The share of the weighted sample moments that the model reproduces. It rises with sample size.",
    "AGFI": "GFI with a penalty for each parameter.",
    "ECVI": "The misfit to expect in a new sample of this size. Lower is better, among models of the same data.",
    "Log-likelihood": "How probable the data are under the estimates. It means something only beside another model's.",
    "AIC": "Misfit plus 2 for each parameter. Lower is better, among models of the same data.",
    "BIC": "Misfit plus log N for each parameter. Lower is better, among models of the same data.",
}
_VARIANTS = {
    "scaled": "{}, with the scaled chi-square put into the usual formula.",
    "robust": "{}, corrected so that it estimates what the usual index does with normal data.",
}


@dataclass(frozen=True)
class Contents:
    """What a page shows. A function raises SemError if the fit has no such part, and the page then says why."""

    result: Result
    estimates: pd.DataFrame
    title: str
    decimals: int
    standardized: bool  # of the diagrams
    diagram: Callable[[int], str]  # the SVG of a group, counted from 1
    residuals: Callable[[], pd.DataFrame]
    modification_indices: Callable[[], pd.DataFrame]


def page_html(contents: Contents) -> str:
    result = contents.result
    title = contents.title or "Structural equation model"
    parts: dict[str, Callable[[], Iterator[str]]] = {
        "Path diagram": lambda: _diagrams(contents),
        "Fit": lambda: _fit(result, explained=True),
        "Analysis": lambda: _analysis(result),
        _estimates_title(result): lambda: _estimates(result, contents.estimates, contents.decimals),
        "LISREL matrices": lambda: _matrices(result, contents.decimals),
        "Residuals": lambda: _residuals(result, contents.residuals()),
        "Modification indices": lambda: _indices(result, contents.modification_indices(), contents.decimals),
        "Methods": lambda: _methods(result),
    }
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        element("title", " ".join(title.split())),
        f'<style>{html_style.TABLES}{html_style.PAGE}</style>\n</head>\n<body class="semcore">',
        element("h1", title),
        *_warnings(result),
        "<nav>" + " ".join(f'<a href="#part{k}">{name}</a>' for k, name in enumerate(parts, 1)) + "</nav>",
    ]
    for k, (name, part) in enumerate(parts.items(), 1):
        try:
            body = list(part())
        except SemError as error:
            body = [element("p", f"Left out. {error}", "note")]
        lines += [f'<section id="part{k}">', element("h2", name), *body, "</section>"]
    return "\n".join([*lines, f"<footer>Written by semcore {__version__}.</footer>\n</body>\n</html>\n"])


def notebook_html(result: Result, estimates: pd.DataFrame, title: str, decimals: int) -> str:
    """What the text summary holds. The classes keep MathJax from reading dollar signs in names."""
    lines = [f'<div class="semcore tex2jax_ignore mathjax_ignore"><style>{html_style.TABLES}</style>']
    lines += [*_warnings(result), *([element("h3", title)] if title else []), *_analysis(result)]
    lines += _fit(result, explained=False) if result.converged else []
    lines.append(f"<details{' open' * (len(estimates) <= 60)}>{element('summary', _estimates_title(result))}")
    return "\n".join([*lines, *_estimates(result, estimates, decimals), "</details></div>"])


def _warnings(result: Result) -> Iterator[str]:
    for note in result.notes:
        yield f'<p class="warning"><strong>Warning.</strong> {escape(note)}</p>'


def _by_group(result: Result, parts: Mapping[int, str]) -> Iterator[str]:
    """Each group's part under its name, folded away if there are many groups."""
    for group, part in parts.items():
        if result.table.n_groups == 1:
            yield part
        else:
            name = element("summary", group_title(result, group) if group else "All groups")
            yield f"<details{' open' * (len(parts) <= MOST_OPEN + 1 or group <= 1)}>{name}{part}</details>"


def _groups(result: Result) -> range:
    return range(1, result.table.n_groups + 1)


def _diagrams(contents: Contents) -> Iterator[str]:
    groups = _groups(contents.result)
    yield from _by_group(
        contents.result, {g: f"<figure>{contents.diagram(g)}</figure>" for g in groups[:MOST_DIAGRAMS]}
    )
    values = "estimates" if contents.result.converged else "last values"
    yield element(
        "p",
        f"The numbers are {'standardized' if contents.standardized else 'unstandardized'} {values}. Ellipses are "
        "latent variables and boxes are observed ones. Dashed paths were fixed, two-headed arrows are "
        f"{'correlations' if contents.standardized else 'covariances and variances'}, and a number at the tail of a "
        "short arrow is an error variance.",
        "note",
    )
    if len(groups) > MOST_DIAGRAMS:
        yield element("p", f"Only the first {MOST_DIAGRAMS} groups are drawn. See fit.diagram(group=).", "note")


def _meaning(label: str) -> str:
    index, _, variant = label.partition(", ")
    return _MEANINGS.get(label) or _VARIANTS.get(variant, "").format(index)


def _fit(result: Result, explained: bool) -> Iterator[str]:
    if not result.converged:
        raise SemError("The fit did not converge, so it has no measures of fit.")
    rows = fit_rows(result)
    if not explained:
        yield table([], rows, ("left", "", "left"))
        return
    header = ["Measure", "Value", "", "What it means"]
    classes = ("left", "", "left", "meaning")
    yield f'<div class="fit">{table(header, [(*row, _meaning(row[0])) for row in rows], classes)}</div>'
    if any(row[0] in ("CFI", "RMSEA") for row in rows):
        yield element("p", "The cut-offs are rules of thumb. Look at the residuals as well.", "note")


def _analysis(result: Result) -> Iterator[str]:
    yield table([], analysis_rows(result), ("left", "prose"))
    if result.table.n_groups > 1:
        header, *rows = group_rows(result)
        yield table(header, rows, ("left", "left"))


def _estimates_title(result: Result) -> str:
    return "Estimates" if result.converged else "Last values (not estimates)"


def _estimates(result: Result, estimates: pd.DataFrame, decimals: int) -> Iterator[str]:
    yield from _by_group(result, estimate_tables(result, estimates, decimals))
    if restrictions := restriction_lines(result):
        _, title, _, *lines = restrictions
        wrapped = len(lines) - len(result.table.constraints)  # the equalities, which the browser wraps by itself
        equalities = "".join(line if line.startswith("  Equal") else line[1:] for line in lines[:wrapped])
        entries = [*re.split("  (?=Equal)", equalities), *lines[wrapped:]]
        yield element("h3", title) + "".join(element("p", entry.strip()) for entry in entries if entry)


def _matrices(result: Result, decimals: int) -> Iterator[str]:
    remarks = ["Free elements are bold. Matrices that are wholly zero are not shown."]
    if not result.converged:
        remarks.append("These are the last values of a fit that did not converge.")
    if result.table.latent_products:
        remarks.append("The effects of latent products belong to no matrix: see the estimates.")
    if result.dataset.categories:
        remarks.append("Ordinal items stand for their underlying responses, whose thresholds are among the estimates.")
    yield element("p", " ".join(remarks), "note")
    yield from _by_group(result, {g: matrix_tables(result, g, decimals) for g in _groups(result)})


def _residuals(result: Result, residuals: pd.DataFrame) -> Iterator[str]:
    yield element(
        "p",
        "Sample less fitted covariances, on the scale of correlations. Red pairs go together more than the model "
        "says, and blue pairs less. Residuals beyond 0.10 either way deserve a look.",
        "note",
    )
    parts = {}
    drawn = len(result.table.observed) <= MOST_COLOURED
    for group, rows in residuals.groupby("group"):
        pairs = rows[rows["op"] == "~~"]
        values = dict(zip(zip(pairs["lhs"], pairs["rhs"]), pairs["correlation"]))
        paired = {name for pair in values for name in pair}
        largest = rows.loc[rows["correlation"].abs().nlargest(3 if drawn else 10).index]
        named = [
            f"{parameter_name(row.lhs, row.op, row.rhs)} ({row.correlation:.3f})"
            for row in largest.itertuples()
            if abs(row.correlation) >= 0.0005
        ]
        picture = heat_map([name for name in result.table.observed if name in paired], values) if drawn else ""
        parts[group] = picture + element("p", f"Largest: {listing(named)}." if named else "Every residual is 0.000.")
    yield colour_key() if drawn else element("p", "There are too many variables for a heat map.", "note")
    yield from _by_group(result, parts)


def _indices(result: Result, indices: pd.DataFrame, decimals: int) -> Iterator[str]:
    if indices.empty:
        yield element("p", "No parameter can be freed to improve the fit.")
        return
    scaled = " The indices refer to the unscaled chi-square." * result.settings.scaled
    yield element(
        "p",
        "The drop in chi-square to expect from freeing one parameter, largest first. Some large ones arise by chance, "
        f"so free only what theory supports, one at a time, and say that you did.{scaled}",
        "note",
    )
    yield modification_table(indices.head(MOST_INDICES), result.table.n_groups > 1, decimals)


def _methods(result: Result) -> Iterator[str]:
    yield element("p", "A paragraph to adapt.", "note")
    yield f"<blockquote>{element('p', methods_paragraph(result))}</blockquote>"
