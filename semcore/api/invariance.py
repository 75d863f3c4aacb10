"""`invariance`: the usual sequence of equalities across groups."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from semcore.api.compare import measure_columns, test_columns
from semcore.api.fit import Fit
from semcore.api.fitting import OPTIONS, Model, fit_prepared
from semcore.api.preparation import prepared_model
from semcore.engine.contract import Ability
from semcore.errors import IdentificationError, OptionError
from semcore.inference.modification import modification_table
from semcore.model.table import Parameter, ParameterTable
from semcore.options import refuse_unknown
from semcore.syntax.lavaan.parser import equality_class, partial_terms

_LEVELS = {
    "configural": (),
    "metric": ("loadings",),
    "scalar": ("loadings", "intercepts", "thresholds"),
    "strict": ("loadings", "intercepts", "thresholds", "residuals"),
}


def _worst(fitted: Fit, classes: set[str], count: int = 3) -> str:
    """The newly added equalities with the largest modification indices."""
    result = fitted._result
    if not result.has(Ability.SCORE_TESTS):
        return ""
    found: dict[str, str] = {}
    for row in modification_table(result, absent=False).itertuples():
        parameter = Parameter(row.lhs, row.op, row.rhs, row.group)
        held = row.kind == "equality" or row.lhs in result.dataset.categories and row.op == "~~"  # at 1 in all groups
        if held and equality_class(parameter, result.table.latent) in classes:
            where = f" in group {result.dataset.labels[row.group - 1]}" if result.table.n_groups > 2 else ""
            found.setdefault(f"{parameter}{where}", f"{row.mi:.1f}")
    return "; ".join(f"{name} ({mi})" for name, mi in list(found.items())[:count])


def invariance(
    model: Model, data: Any, group: str | None = None, *, group_partial: Sequence[str] = (), **options: Any
) -> pd.DataFrame:
    """The configural, metric, scalar and strict fits of a model in lavaan syntax, each tested `against` an earlier one.

    `worst` names the level's own equalities that hurt most, with their modification indices. `group_partial` frees
    parameters at every level, and other options go to `fit`. Ordinal items use the theta parameterization, and their
    scalar model, which frees the error variances, is tested against the configural one.
    """
    refuse_unknown(options, OPTIONS)
    if "group_equal" in options:
        raise OptionError("invariance sets group_equal itself, level by level. Drop it.")
    prepared = prepared_model(model, data, {**options, "group": group})
    table = prepared.table
    ordinal = prepared.dataset.categories
    if prepared.program.syntax != "lavaan" or table.n_groups < 2:
        raise OptionError("invariance needs a model in lavaan syntax and at least two groups. Name them with group=.")
    if not table.meanstructure and not ordinal:
        raise OptionError("Scalar invariance is about means, and these data or options leave them out. Give the means.")
    if ordinal and options.setdefault("parameterization", "theta") != "theta":
        raise OptionError("Strict invariance of ordinal items needs parameterization='theta'. Drop the option.")
    partial = _by_class(group_partial, table.latent)
    fits: dict[str, Fit] = {}
    rows: dict[str, dict[str, Any]] = {}
    for level, classes in _LEVELS.items():
        equal = [name for name in classes if ordinal or name != "thresholds"]
        if ordinal and len(ordinal) == len(table.observed) - len(table.exogenous):
            equal = [name for name in equal if name != "intercepts"]
        released = [text for text, kind in partial if kind in equal]
        before = "configural" if ordinal and level == "scalar" else next(reversed(fits), "")
        leveled = prepared_model(
            model, data, {**options, "group": group, "group_equal": equal, "group_partial": released}
        )
        try:
            fits[level] = fitted = fit_prepared(
                replace(leveled, table=_with_origins(leveled.table)), f"The {level} model"
            )
        except IdentificationError as error:
            raise IdentificationError(f"At the {level} level: {error}") from None
        rows[level] = measure_columns(fitted._result, None)
        row = rows[level]
        if before and fitted.converged and fits[before].converged:
            row |= {"against": before, **test_columns(fitted._result, fits[before]._result, (before, level))}
            row |= {f"{name}_diff": row[name] - rows[before][name] for name in ("cfi", "rmsea")}
            row["worst"] = _worst(fitted, set(classes) - set(_LEVELS[before]))
    found = pd.DataFrame(rows.values(), pd.Index(rows, name="model"))
    return found.fillna({"against": "", "worst": ""})


def _with_origins(table: ParameterTable) -> ParameterTable:
    """Keep the mean of a higher-order factor at zero, since the intercepts of its indicators are free."""
    higher = set(table.latent) - {row.lhs for row in table.parameters if row.op == "=~" and row.rhs not in table.latent}
    rows = [
        replace(row, free=False, value=0.0) if row.op == "~1" and row.lhs in higher and row.place is None else row
        for row in table.parameters
    ]
    return replace(table, parameters=tuple(rows)) if higher else table


def _by_class(group_partial: Sequence[str], latent: Sequence[str]) -> list[tuple[str, str]]:
    """Each parameter of `group_partial`, spelt by itself, with the kind of equality that it is released from."""
    found = []
    for term in partial_terms([group_partial] if isinstance(group_partial, str) else group_partial):
        kind = equality_class(Parameter(term.lhs, term.op, term.rhs), latent)
        if kind not in _LEVELS["strict"]:
            raise OptionError(f"group_partial names {term.place.text!r}, which no level of invariance holds equal.")
        found.append((f"`{term.lhs}` ~ 1" if term.op == "~1" else f"`{term.lhs}` {term.op} `{term.rhs}`", kind))
    return found
