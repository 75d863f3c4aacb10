"""Imports point one way, and the public names are the promised ones."""

import ast
import graphlib
import inspect
import subprocess
import sys
from collections import Counter

import pytest

import semcore
from tests.support import ROOT

LAYERS = [
    {"errors", "version"},
    {"limits", "options"},
    {"parallel"},
    {"data", "model"},
    {"syntax", "engine", "datasets"},
    {"estimators"},
    {"inference"},
    {"scores", "simulation", "storage"},
    {"report"},
    {"api"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
LEVEL = {package: level for level, layer in enumerate(LAYERS) for package in layer}
SOURCES = sorted((ROOT / "semcore").rglob("*.py"))
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path for path in SOURCES}


def imports(path):
    """Wherever they stand: in functions too, and under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported_modules(path):
    names = [name for name in imports(path) if name.partition(".")[0] == "semcore"]
    return {name if name in MODULES else name.rpartition(".")[0] for name in names}


GRAPH = {module: imported_modules(path) for module, path in MODULES.items()}


def package_of(module):
    return [*module.split("."), "__init__"][1]


def test_imports_follow_the_layers():
    wrong = [
        (module, used)
        for module, uses in GRAPH.items()
        for used in uses
        if package_of(used) != package_of(module) and LEVEL[package_of(used)] >= LEVEL[package_of(module)]
    ]
    assert len(SOURCES) > 100 and not wrong


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(MODULES)


def test_the_engine_works_on_arrays():
    for module, path in MODULES.items():
        if package_of(module) == "engine":
            assert not any(name.startswith("pandas") for name in imports(path)), module
        if module.startswith("semcore.engine.optimization"):
            assert not any(used.startswith("semcore.data") for used in GRAPH[module]), module


def test_no_folder_is_overfull():
    assert max(Counter(path.parent for path in SOURCES if path.name != "__init__.py").values()) <= 20


def test_nothing_evaluates_text_or_unpickles():
    for path in SOURCES:
        calls = {
            node.func.id
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        }
        assert not calls & {"eval", "exec"} and not any(name.startswith("pickle") for name in imports(path)), path


@pytest.mark.parametrize("name", semcore.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(semcore, name).__doc__ and f"`{name}" in (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")


def test_growth_has_the_options_of_fit():
    assert (
        list(inspect.signature(semcore.fit).parameters.values())[2:]
        == list(inspect.signature(semcore.growth).parameters.values())[2:]
    )


def test_a_plain_fit_imports_nothing_heavy():
    code = "import sys, semcore; semcore.fit('F =~ x1 + x2 + x3', semcore.datasets.holzinger()).summary()"
    code += "; print(*sys.modules)"
    loaded = set(
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    )
    assert not loaded & {"scipy.stats", "scipy.optimize", "autograd", "matplotlib", "tqdm", "arviz"}
