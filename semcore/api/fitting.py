"""`fit` and `growth`."""

import os
from collections.abc import Hashable, Sequence
from typing import Any, Literal

from semcore.api.fit import Fit
from semcore.api.preparation import Prepared, prepared_model
from semcore.errors import warn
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


def fit_prepared(prepared: Prepared, name: str = "") -> Fit:
    """`name` tells this fit's warnings from those of others made in the same call."""
    result = prepared.result()
    result.notes = list(
        dict.fromkeys([*result.notes, *undefined_notes(result), *prepared.dataset.notes, *prepared.program.notes])
    )
    for note in result.notes:
        warn(f"{name}: {note}" if name else note)
    return Fit(result, prepared.program)
