"""A saved fit of any version, checked and opened."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from semcore.data.dataset import Dataset, Sample
from semcore.engine.contract import FitTest
from semcore.engine.settings import Settings
from semcore.errors import DataError, SemError
from semcore.estimators import registry
from semcore.model.table import ParameterTable
from semcore.storage import shapes
from semcore.storage.migrations import MIGRATIONS
from semcore.storage.result import Record, StoredResult
from semcore.storage.schema import FORMAT, SCHEMAS, SETTINGS, VERSION
from semcore.storage.tables import table_from_plain
from semcore.syntax.program import Output, Program


def opened(text: str, name: str, folder: Path) -> tuple[StoredResult, Program, str | None]:
    """What `writing.saved_text` was given. `name` is the file's, for messages, and it lies in `folder`."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{name} is not a saved fit, or is cut short: it is not JSON ({error}).") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise DataError(f"{name} is not a saved fit. Write one with fit.save(path).")
    version = content.get("version")
    if type(version) is not int or version not in SCHEMAS:
        raise DataError(
            f"{name} has format version {version}, and this semcore reads up to {VERSION}. Upgrade semcore."
        )
    try:
        shapes.check(content, SCHEMAS[version])
        for older in range(version, VERSION):
            content = MIGRATIONS[older](content)
        return _fit(content, folder)
    except (LookupError, TypeError, ValueError, ArithmeticError, RecursionError, SemError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise DataError(f"{name} is damaged: {problem}. Save the fit again.") from None


def _fit(content: dict[str, Any], folder: Path) -> tuple[StoredResult, Program, str | None]:
    result = _result(content, content["measurement"] and _result(content["measurement"], None))
    if result.table.latent_products and result.measurement is result:
        raise KeyError("measurement")
    hidden = frozenset((tuple(cell), group) for cell, group in content["hidden"])
    output = Output(decimals=content["decimals"], hidden=hidden)
    inputs = frozenset(folder / name for name in content["inputs"] if not Path(name).anchor)
    code = content["missing_code"]
    program = Program(
        result.table, content["syntax"], content["title"], output=output, missing_code=code, inputs=inputs
    )
    return result, program, content["summary"]


def _result(content: dict[str, Any], measurement: StoredResult | None) -> StoredResult:
    table = table_from_plain(content["model"])
    dataset = _dataset(content["data"], table)
    _check_names(table, dataset)
    given = {name: content["settings"][name] for name in SETTINGS}
    scope = registry.scope_of(bool(dataset.categories), bool(table.latent_products))
    settings = Settings(discrepancy=registry.named(given["estimator"], scope).discrepancy, **given)
    return StoredResult(table, dataset, settings, _record(content["solution"], table), measurement)


def _array(part: dict[str, Any], key: str, *shape: int) -> np.ndarray:
    try:
        return np.array(part[key], dtype=float).reshape(shape)
    except ValueError:
        raise ValueError(f"{key} must have {' by '.join(map(str, shape))} numbers") from None


def _optional(part: dict[str, Any], key: str, *shape: int) -> np.ndarray | None:
    return None if part[key] is None else _array(part, key, *shape)


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)


def _sample(saved: dict[str, Any], p: int) -> Sample:
    return Sample(
        label=_label(saved["label"]),
        n=saved["n"],
        n_read=saved["n_read"],
        cov=_array(saved, "cov", p, p),
        mean=_optional(saved, "mean", p),
        component_variances={name: _number(value) for name, value in saved["component_variances"].items()},
        pairwise_cov=_optional(saved, "pairwise_cov", p, p),
    )


def _label(value: Any) -> Any:
    return tuple(map(_label, value)) if isinstance(value, list) else value


def _dataset(data: dict[str, Any], table: ParameterTable) -> Dataset:
    p = len(table.observed)
    samples = tuple(_sample(one, p) for one in data["samples"])
    if len(samples) != table.n_groups or any(sample.n < 2 for sample in samples):
        raise ValueError(f"the model needs {table.n_groups} samples, each of two rows or more")
    if table.meanstructure and any(sample.mean is None for sample in samples):
        raise ValueError("the model has intercepts, and a sample has no mean")
    categories = {name: _label(levels) for name, levels in data["categories"].items()}
    return Dataset(table.observed, samples, None, data["group"], categories)


def _check_names(table: ParameterTable, dataset: Dataset) -> None:
    """Every name that is used must be one of the model's, and every item must have its thresholds."""
    used = {*table.exogenous, *dataset.categories, *(name for pair in table.latent_products.values() for name in pair)}
    used |= {row.lhs for row in table.parameters if row.op != ":="}
    used |= {row.rhs for row in table.parameters if row.op in ("=~", "~", "~~") and row.rhs not in table.products}
    if table.layout is not None:
        used |= {*table.layout.y, *table.layout.x, *table.layout.eta, *table.layout.ksi}
    if strangers := used - set(table.variables):
        raise ValueError(f"the model has no variable {min(strangers)!r}")
    cuts = {(row.lhs, row.rhs) for row in table.parameters if row.op == "|"}
    if cuts != {(name, f"t{k}") for name, levels in dataset.categories.items() for k in range(1, len(levels))}:
        raise ValueError("the thresholds do not match the categories")


def _test(test: dict[str, Any] | None) -> FitTest | None:
    if test is None:
        return None
    return FitTest(test["kind"], _number(test["chisq"]), test["df"], _number(test["scaling"]), _number(test["shift"]))


def _record(solution: dict[str, Any], table: ParameterTable) -> Record:
    groups = table.n_groups
    p = len(table.observed)
    t = len(table.free_rows)
    likelihood = solution["likelihood"]
    if "Estimator" not in solution["methods"]:
        raise KeyError("Estimator")
    return Record(
        values=_array(solution, "values", len(table.parameters)),
        converged=solution["converged"],
        iterations=solution["iterations"],
        notes=solution["notes"],
        vcov=_array(solution, "vcov", t, t),
        variances=_array(solution, "variances", t),
        measures={name: _number(value) for name, value in solution["measures"].items()},
        methods=solution["methods"],
        group_chisq=_optional(solution, "group_chisq", groups),
        cov=_array(solution, "cov", groups, p, p),
        mean=_optional(solution, "mean", groups, p),
        total_variances=_array(solution, "total_variances", groups, len(table.variables)),
        from_rows=solution["from_rows"],
        variables=tuple(solution["variables"]),
        npar=solution["npar"],
        identified=solution["identified"],
        test=_test(solution["test"]),
        linear_test=_test(solution["linear_test"]),
        likelihood=likelihood and (_number(likelihood["logl"]), _number(likelihood["trace"])),
    )
