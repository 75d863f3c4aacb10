"""Fits as versioned JSON. docs/saving.md describes the format.

A file that any release wrote must open in every later one: a change of layout raises `VERSION`, and adds a step to
`_MIGRATIONS` and a file to tests/fixtures/.
"""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from semcore.api.fit import Fit
from semcore.data.dataset import Dataset, Sample
from semcore.data.files.encoding import read_text
from semcore.data.files.write import write_file
from semcore.engine.result import Result
from semcore.engine.settings import ESTIMATORS, Settings
from semcore.errors import DataError, SemError
from semcore.storage.result import Record, StoredResult
from semcore.storage.tables import table_from_plain, table_to_plain
from semcore.syntax.program import Output, Program
from semcore.version import __version__

FORMAT, VERSION = "semcore fit", 1
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}  # from each older version to the next


def plain(value: Any) -> Any:
    """Lists and plain scalars, with null for NaN. A label of another type becomes its text."""
    if isinstance(value, np.ndarray) and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def _result_to_plain(result: Result) -> dict[str, Any]:
    dataset = result.dataset
    measurement = getattr(result, "measurement", None)
    samples = [{name: getattr(s, name) for name in ("label", "n", "n_read", "cov", "mean")} for s in dataset.samples]
    return {
        "model": table_to_plain(result.table),
        "settings": vars(result.settings),
        "data": {"group": dataset.group, "categories": dict(dataset.categories), "samples": samples},
        "solution": vars(Record.of(result)),
        "measurement": None if measurement is None else _result_to_plain(measurement),
    }


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    program = fit._program
    output = fit._program.output
    content = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"semcore {__version__}",
        "title": program.title,
        "syntax": program.syntax,
        "missing_code": program.missing_code,
        "decimals": output.decimals,
        "hidden": sorted(output.hidden),
        # A command file's further output may need the rows, so it is kept as it was printed.
        "summary": fit.summary() if output.matrices or output.sections else fit._printed,
        **_result_to_plain(fit._result),
    }
    write_file(path, json.dumps(plain(content), allow_nan=False, separators=(",", ":")) + "\n")


def _array(value: Any, *shape: int) -> np.ndarray:
    return np.array(value, dtype=float).reshape(shape)


def _result_from_plain(content: dict[str, Any]) -> StoredResult:
    table = table_from_plain(content["model"])
    data = content["data"]
    found = content["solution"]
    p = len(table.observed)
    groups = table.n_groups
    t = len(table.free_rows)
    samples = tuple(
        Sample(s["label"], int(s["n"]), int(s["n_read"]), _array(s["cov"], p, p), s["mean"] and _array(s["mean"], p))
        for s in data["samples"]
    )
    settings = Settings(**content["settings"])
    if len(samples) != groups or settings.estimator not in ESTIMATORS:
        raise ValueError("its groups or its estimator are wrong")
    record = Record(
        values=_array(found["values"], len(table.parameters)),
        converged=bool(found["converged"]),
        iterations=int(found["iterations"]),
        notes=tuple(map(str, found["notes"])),
        vcov=_array(found["vcov"], t, t),
        variances=_array(found["variances"], t),
        measures={name: math.nan if value is None else float(value) for name, value in found["measures"].items()},
        methods={name: str(text) for name, text in found["methods"].items()},
        group_chisq=found["group_chisq"] and _array(found["group_chisq"], groups),
        cov=_array(found["cov"], groups, p, p),
        mean=found["mean"] and _array(found["mean"], groups, p),
        total_variances=_array(found["total_variances"], groups, len(table.variables)),
        from_rows=bool(found["from_rows"]),
    )
    categories = {name: tuple(levels) for name, levels in data["categories"].items()}
    result = StoredResult(table, Dataset(table.observed, samples, None, data["group"], categories), settings, record)
    if content["measurement"] is not None:
        vars(result)["measurement"] = _result_from_plain(content["measurement"])
    return result


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote. It holds no rows, so give `scores` the data to score."""
    text = read_text(Path(path))
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not a saved fit, or is cut short: it is not JSON ({error}).") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise DataError(f"{path} is not a saved fit. Write one with fit.save(path).")
    version = content.get("version")
    if version != VERSION and version not in list(_MIGRATIONS):
        raise DataError(
            f"{path} has format version {version}, and this semcore reads up to {VERSION}. Upgrade semcore."
        )
    try:
        for older in range(version, VERSION):
            content = _MIGRATIONS[older](content)
        result = _result_from_plain(content)
        hidden = frozenset((tuple(cell), group) for cell, group in content["hidden"])
        output = Output(decimals=content["decimals"], hidden=hidden)
        program = Program(
            result.table, content["syntax"], str(content["title"]), output=output, missing_code=content["missing_code"]
        )
        result.models  # noqa: B018  (building the matrices checks the names)
        return Fit(result, program, content["summary"])
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError, SemError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise DataError(f"{path} is damaged: {problem}. Save the fit again.") from None
