"""A fit as the JSON text of the current version."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from semcore import limits
from semcore.engine.contract import FitTest
from semcore.engine.result import Result
from semcore.storage.schema import FORMAT, SETTINGS, VERSION
from semcore.storage.tables import table_to_plain
from semcore.syntax.program import Program
from semcore.version import __version__


@limits.within_memory
def saved_text(result: Result, program: Program, printed: str | None, folder: Path) -> str:
    """`printed` is a command file's output, which may have needed the rows. The text is for a file in `folder`."""
    inputs = [Path(os.path.relpath(file, folder)) for file in program.inputs if file.drive == folder.drive]
    content = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"semcore {__version__}",
        "title": program.title,
        "syntax": program.syntax,
        "missing_code": program.missing_code,
        "decimals": program.output.decimals,
        "hidden": sorted(program.output.hidden),
        "summary": printed,
        "inputs": sorted(file.as_posix() for file in inputs),
        **_result(result),
        "measurement": None if result.measurement is result else _result(result.measurement),
    }
    return json.dumps(plain(content), allow_nan=False, separators=(",", ":")) + "\n"


def _result(result: Result) -> dict[str, Any]:
    dataset = result.dataset
    samples = [
        {
            "label": sample.label,
            "n": sample.n,
            "n_read": sample.n_read,
            "cov": sample.cov,
            "mean": sample.mean,
            "component_variances": dict(sample.component_variances),
            "pairwise_cov": sample.pairwise_cov,
        }
        for sample in dataset.samples
    ]
    return {
        "model": table_to_plain(result.table),
        "settings": {name: getattr(result.settings, name) for name in SETTINGS},
        "data": {"group": dataset.group, "categories": dict(dataset.categories), "samples": samples},
        "solution": _solution(result),
    }


def _solution(result: Result) -> dict[str, Any]:
    limits.check_memory(6 * result.pattern.t**2, f"saving the covariances of {result.pattern.t:,} estimates")
    likelihood = result.likelihood
    with np.errstate(all="ignore"):
        total_variances = result.total_variances(result.values[None])[0]
    return {
        "values": result.values,
        "converged": result.converged,
        "iterations": result.iterations,
        "notes": result.notes,
        "vcov": result.vcov,
        "variances": result.variances,
        "measures": result.measures,
        "methods": result.methods,
        "group_chisq": result.group_chisq,
        "cov": result.sample_moments[0],
        "mean": result.sample_moments[1],
        "total_variances": total_variances,
        "from_rows": result.from_rows,
        "variables": result.variables,
        "npar": result.npar,
        "identified": result.identified,
        "test": _test(result.test),
        "linear_test": _test(result.linear_test),
        "likelihood": likelihood and {"logl": likelihood.logl, "trace": likelihood.trace},
    }


def _test(test: FitTest | None) -> dict[str, Any] | None:
    if test is None:
        return None
    return {"kind": test.kind, "chisq": test.chisq, "df": test.df, "scaling": test.scaling, "shift": test.shift}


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
