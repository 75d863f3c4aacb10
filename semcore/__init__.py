"""Structural equation modelling from lavaan, SIMPLIS and LISREL text.

Each name is imported on first use, so that `import semcore` and `semcore --help` are immediate.
"""

import importlib
from typing import TYPE_CHECKING, Any

from semcore.errors import SemError, SemWarning
from semcore.version import __version__ as __version__

if TYPE_CHECKING:
    from semcore import datasets
    from semcore.api.comparing import compare, invariance
    from semcore.api.fitting import fit, growth
    from semcore.api.identify import identify
    from semcore.api.items.eap import eap
    from semcore.api.items.network import network
    from semcore.api.items.polychoric import polychoric
    from semcore.api.items.reliability import reliability
    from semcore.api.power import power
    from semcore.api.regress import regress
    from semcore.api.running import run
    from semcore.api.sample import sample
    from semcore.api.simulate import simulate
    from semcore.api.storage import load
    from semcore.data.files.read import read_data
    from semcore.data.moments import Moments

__all__ = [
    "Moments",
    "SemError",
    "SemWarning",
    "compare",
    "datasets",
    "eap",
    "fit",
    "growth",
    "identify",
    "invariance",
    "load",
    "network",
    "polychoric",
    "power",
    "read_data",
    "regress",
    "reliability",
    "run",
    "sample",
    "simulate",
]
# The module of each name that is not semcore.api.NAME.
_HOMES = {
    "Moments": "data.moments",
    "read_data": "data.files.read",
    "compare": "api.comparing",
    "invariance": "api.comparing",
    "fit": "api.fitting",
    "growth": "api.fitting",
    "load": "api.storage",
    "run": "api.running",
    **{name: f"api.items.{name}" for name in ("eap", "network", "polychoric", "reliability")},
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'semcore' has no attribute {name!r}")
    if name == "datasets":
        return importlib.import_module("semcore.datasets")
    globals()[name] = getattr(importlib.import_module("semcore." + _HOMES.get(name, f"api.{name}")), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
