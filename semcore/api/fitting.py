"""`fit` and `growth`."""

import os
from collections.abc import Hashable, Sequence
from typing import Any, Literal

from semcore.api.fit import Fit
from semcore.api.preparation import Prepared, prepared_model
from semcore.engine.result import Result
from semcore.errors import warn
from semcore.estimators.moments.fitting import estimate
from semcore.inference.tables import undefined_notes
from semcore.options import refuse_unknown

Model = str | os.PathLike[str]


def fit(
    model: Model,
    data: Any = None,
    *,
    estimator: str | None = None,
    group: str | None = None,
    group_label: Sequence[Hashable] | None = None,
    group_equal: Sequence[str] = (),
    group_partial: Sequence[str] = (),
    meanstructure: bool | None = None,
    std_lv: bool = False,
    orthogonal: bool = False,
    fixed_x: bool | None = None,
    missing: Literal["listwise", "fiml"] | None = None,
    ordered: Sequence[str] | bool | None = None,
    parameterization: Literal["delta", "theta"] | None = None,
    likelihood: Literal["normal", "wishart"] | None = None,
    information: Literal["expected", "observed"] | None = None,
    se: Literal["standard", "robust", "none"] | None = None,
    convention: Literal["lavaan", "lisrel"] | None = None,
    interaction: Literal["lms", "corrected", "scores", "product"] | None = None,
    unidentified: Literal["error", "warn"] | None = None,
    syntax: Literal["lavaan", "simplis", "lisrel"] | None = None,
    max_iterations: int | None = None,
    **unknown: Any,
) -> Fit:
    """Fit a model written in lavaan syntax, SIMPLIS or the LISREL matrix language.

    `model` is text, or the path of a file of it. `data` is a DataFrame, a path, a `Moments`, or a list or dict of
    these with one for each group; leave it out if the text holds or names its data. lavaan syntax gets the defaults
    of lavaan's sem(), and options have lavaan's names and meanings. docs/interface.md describes each.
    """
    return _fit(**locals())


def growth(
    model: Model,
    data: Any,
    *,
    estimator: str | None = None,
    group: str | None = None,
    group_label: Sequence[Hashable] | None = None,
    group_equal: Sequence[str] = (),
    group_partial: Sequence[str] = (),
    meanstructure: bool | None = None,
    std_lv: bool = False,
    orthogonal: bool = False,
    fixed_x: bool | None = None,
    missing: Literal["listwise", "fiml"] | None = None,
    ordered: Sequence[str] | bool | None = None,
    parameterization: Literal["delta", "theta"] | None = None,
    likelihood: Literal["normal", "wishart"] | None = None,
    information: Literal["expected", "observed"] | None = None,
    se: Literal["standard", "robust", "none"] | None = None,
    convention: Literal["lavaan", "lisrel"] | None = None,
    interaction: Literal["lms", "corrected", "scores", "product"] | None = None,
    unidentified: Literal["error", "warn"] | None = None,
    syntax: Literal["lavaan", "simplis", "lisrel"] | None = None,
    max_iterations: int | None = None,
    **unknown: Any,
) -> Fit:
    """`fit` with the defaults of lavaan's growth(): observed intercepts are 0, and latent means are free."""
    return _fit(**locals(), growth=True)


OPTIONS = tuple(fit.__kwdefaults__ or ())


def _fit(model: Model, data: Any, unknown: dict[str, Any], **options: Any) -> Fit:
    refuse_unknown(unknown, OPTIONS)
    return fit_prepared(prepared_model(model, data, options))


def result_of(prepared: Prepared) -> Result:
    """Hand the problem to its estimator."""
    table = prepared.table
    dataset = prepared.dataset
    settings = prepared.settings
    defaults = prepared.defaults
    if table.latent_products:
        from semcore.estimators.interaction.fitting import estimate_interaction

        return estimate_interaction(table, dataset, settings)
    if dataset.categories:
        from semcore.estimators.ordinal.thresholds import with_thresholds
        from semcore.syntax.lavaan.parser import partial_cells

        levels = {name: len(categories) for name, categories in dataset.categories.items()}
        released = frozenset(partial_cells(defaults.group_partial))
        table = with_thresholds(
            table, levels, settings.parameterization, defaults.group_equal, released, defaults.growth
        )
        if settings.estimator == "MML":
            from semcore.estimators.marginal.fitting import estimate_mml

            return estimate_mml(table, dataset, settings)
        from semcore.estimators.ordinal.result import estimate_ordinal

        return estimate_ordinal(table, dataset, settings)
    if settings.estimator in ("TSLS", "IV"):
        from semcore.estimators.instrumental.fitting import estimate_instrumental

        return estimate_instrumental(table, dataset, settings)
    return estimate(table, dataset, settings)


def fit_prepared(prepared: Prepared, name: str = "") -> Fit:
    """`name` tells this fit's warnings from those of others made in the same call."""
    result = result_of(prepared)
    result.notes = list(
        dict.fromkeys([*result.notes, *undefined_notes(result), *prepared.dataset.notes, *prepared.program.notes])
    )
    for note in result.notes:
        warn(f"{name}: {note}" if name else note)
    return Fit(result, prepared.program)
