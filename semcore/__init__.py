"""Structural equation modelling from lavaan, SIMPLIS and LISREL text.

Each name is imported on first use, so that `import semcore` and `semcore --help` are immediate.
"""

import importlib
from typing import TYPE_CHECKING, Any

from semcore.errors import SemError, SemWarning
from semcore.version import __version__ as __version__

if TYPE_CHECKING:
    import semcore.datasets as datasets
    from semcore.api.bootstrap import Bootstrap
    from semcore.api.compare import compare
    from semcore.api.diagram import Diagram
    from semcore.api.fit import Fit
    from semcore.api.fitting import fit, growth
    from semcore.api.identify import Identification, identify
    from semcore.api.invariance import invariance
    from semcore.api.items.eap import eap
    from semcore.api.items.network import Network, network
    from semcore.api.items.polychoric import Polychoric, polychoric
    from semcore.api.items.reliability import Reliability, reliability
    from semcore.api.plausible import PlausibleValues
    from semcore.api.posterior import Posterior
    from semcore.api.power import Power, power
    from semcore.api.prelis.steps import PrelisStep
    from semcore.api.regress import Regression, regress
    from semcore.api.running import run
    from semcore.api.sample import sample
    from semcore.api.simulate import simulate
    from semcore.api.storage import load
    from semcore.api.translate import translate
    from semcore.data.files.read import read_data
    from semcore.data.moments import Moments

__all__ = [
    "Bootstrap",
    "Diagram",
    "Fit",
    "Identification",
    "Moments",
    "Network",
    "PlausibleValues",
    "Polychoric",
    "Posterior",
    "Power",
    "PrelisStep",
    "Regression",
    "Reliability",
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
    "translate",
]
_NAMES_BY_MODULE = {
    "api.bootstrap": ["Bootstrap"],
    "api.compare": ["compare"],
    "api.diagram": ["Diagram"],
    "api.fit": ["Fit"],
    "api.fitting": ["fit", "growth"],
    "api.identify": ["Identification", "identify"],
    "api.invariance": ["invariance"],
    "api.items.eap": ["eap"],
    "api.items.network": ["Network", "network"],
    "api.items.polychoric": ["Polychoric", "polychoric"],
    "api.items.reliability": ["Reliability", "reliability"],
    "api.plausible": ["PlausibleValues"],
    "api.posterior": ["Posterior"],
    "api.power": ["Power", "power"],
    "api.prelis.steps": ["PrelisStep"],
    "api.regress": ["Regression", "regress"],
    "api.running": ["run"],
    "api.sample": ["sample"],
    "api.simulate": ["simulate"],
    "api.storage": ["load"],
    "api.translate": ["translate"],
    "data.files.read": ["read_data"],
    "data.moments": ["Moments"],
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'semcore' has no attribute {name!r}")
    if name == "datasets":
        return importlib.import_module("semcore.datasets")
    module = next(module for module, names in _NAMES_BY_MODULE.items() if name in names)
    globals()[name] = getattr(importlib.import_module(f"semcore.{module}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
