"""How a model was fitted, as a paragraph for a paper. It says only what the result records."""

import math
from collections.abc import Iterator

from semcore.engine.result import Result
from semcore.errors import listing
from semcore.report.text.layout import probability
from semcore.version import __version__

_ERRORS = {
    "standard": "Standard errors came from the {} information.",
    "robust": "Standard errors were robust, from a sandwich on the asymptotic covariances of the sample statistics.",
    "casewise": "Standard errors were robust (Huber-White).",
    "normal": "Standard errors came from a sandwich estimator under normal theory.",
    "none": "Standard errors were not computed.",
}
_FAMILIAR = ("ML", "GLS", "ULS", "DWLS", "WLS")  # the other discrepancies describe their own methods
_TESTS = {
    "satorra_bentler": "Satorra-Bentler scaled ",
    "yuan_bentler": "Yuan-Bentler scaled ",
    "scaled_shifted": "mean- and variance-adjusted ",
    "browne": "Browne's residual-based ",
}


def methods_paragraph(result: Result) -> str:
    return " ".join([*_estimation(result), *_sample(result), *_restrictions(result), *_outcome(result)])


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _estimation(result: Result) -> Iterator[str]:
    table, settings = result.table, result.settings
    observed = _counted(len(table.observed), "observed variable")
    model = f"a model of {observed} and {_counted(len(table.latent), 'latent variable')}"
    model = model if table.latent else f"a path model of {observed}"
    start = f"We fitted {model} with semcore {__version__}"
    if table.latent_products or settings.discrepancy not in _FAMILIAR:
        yield f"{start}."
        yield from (f"{name}: {text.rstrip('.')}." for name, text in result.methods.items() if name != "Ordinal items")
    else:
        yield f"{start}, by {result.methods['Estimator']}."
        yield _ERRORS[settings.se].format(settings.information)
    if items := len(result.dataset.categories):
        which = "All" if items == len(table.observed) else f"{items}"
        yield (
            f"{which} of the observed variables {'was' if which == '1' else 'were'} treated as ordinal, with "
            f"thresholds on underlying normal responses ({settings.parameterization} parameterization)."
        )
    program = {"lavaan": "lavaan", "lisrel": "LISREL"}[settings.convention]
    divisor = f", with {'N − 1' if settings.lost else 'N'} as the divisor of the sample covariances"
    by_rows = items or settings.missing == "fiml" or table.latent_products
    yield f"Computations followed the conventions of {program}{'' if by_rows else divisor}."
    if table.fixed_x and table.exogenous:
        yield f"We treated {listing(table.exogenous)} as fixed."


def _sample(result: Result) -> Iterator[str]:
    dataset = result.dataset
    fiml = result.settings.missing == "fiml"
    used = sum(sample.n for sample in dataset.samples)
    read = sum(sample.n_read for sample in dataset.samples)
    if read > used:
        reason = "that were empty or lacked a fixed predictor" if fiml else "with missing values (listwise deletion)"
        yield f"Of {read:,} cases, we dropped {read - used:,} {reason} and analysed {used:,}."
    elif dataset.has_rows and not any(sample.incomplete for sample in dataset.samples):
        yield f"We analysed {used:,} cases, none with a missing value on these variables."
    else:
        yield f"The sample size was {used:,}."
    if ungrouped := int((dataset.rows.membership < 0).sum()) if dataset.rows is not None else 0:
        yield f"We also left out {_counted(ungrouped, 'case')} in none of the groups analysed."
    if fiml and (not dataset.has_rows or any(sample.incomplete for sample in dataset.samples)):
        yield "Any incomplete case contributed the values that it had, which assumes that values are missing at random."
    if len(dataset.samples) > 1:
        sizes = [f"{sample.label} (n = {sample.n:,})" for sample in dataset.samples]
        yield f"There were {len(sizes)} groups, the first being the reference: {listing(sizes)}."


def _restrictions(result: Result) -> Iterator[str]:
    table = result.table
    groups: dict[int, list[int]] = {}
    for row, k in zip(table.parameters, table.free_index):
        if k >= 0:
            groups.setdefault(k, []).append(row.group)
    across = sum(len(set(members)) > 1 for members in groups.values())
    within = sum(len(members) > 1 and len(set(members)) == 1 for members in groups.values())
    parts = [f"{_counted(across, 'parameter')} held equal across groups"] * bool(across)
    parts += [f"{_counted(within, 'set')} of equal parameters"] * bool(within)
    parts += [_counted(len(table.constraints), "explicit constraint")] * bool(table.constraints)
    if parts:
        yield f"The model had {listing(parts)}."


def _outcome(result: Result) -> Iterator[str]:
    if not result.converged:
        yield "The estimation did not converge, so there are no results to report."
        return
    measures = {name: value for name, value in result.measures.items() if math.isfinite(value)}
    test = result.test
    if test is not None and test.df == 0:
        yield "The model is saturated, so its fit cannot be tested."
    elif test is not None and math.isfinite(test.statistic):
        kind = "scaled_shifted" if test.shift else test.kind
        parts = [f"{_TESTS.get(kind, '')}χ²({test.df:.0f}) = {test.statistic:.2f}"]
        if math.isfinite(test.pvalue):
            p = probability(test.pvalue)
            parts.append(f"p < {p[1:]}" if p[0] == "<" else f"p = {p}")
        for index in ("cfi", "tli", "rmsea", "srmr"):
            ending = next((one for one in ("_robust", "_scaled", "") if index + one in measures), None)
            if ending is not None:
                text = f"{ending[1:]} {index.upper()} = {measures[index + ending]:.3f}".lstrip()
                limits = [
                    measures[name] for end in ("lower", "upper") if (name := f"{index}_ci_{end}{ending}") in measures
                ]
                parts.append(text + f" (90% CI {limits[0]:.3f} to {limits[1]:.3f})" if len(limits) == 2 else text)
        yield f"The fit was: {', '.join(parts)}."
    if result.notes:
        yield f"[Address the {'warning' if len(result.notes) == 1 else 'warnings'} at the top of this report.]"
