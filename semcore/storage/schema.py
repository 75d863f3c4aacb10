"""The saved format, key by key, in each of its versions. docs/saving.md says what the keys mean.

A file that any release wrote must open in every later one. A change of layout raises `VERSION`, and adds a schema here
and a step to `migrations`.
"""

from typing import Any

from semcore.engine.settings import ERRORS, TESTS
from semcore.estimators.registry import ALL_CHOICES
from semcore.model.expression import FUNCTIONS
from semcore.storage.shapes import NUMBER_OR_NULL, ByName, Depending, Either

FORMAT = "semcore fit"
VERSION = 2

_VECTOR = [NUMBER_OR_NULL]
_MATRIX = [_VECTOR]
_LABEL: Depending = Depending(lambda value: [_LABEL] if isinstance(value, list) else Either(str, float, bool, None))
_OPERATOR = {"=~", "~", "~~", "~1", "|", "~*~", ":="}


def _expression(value: Any) -> Any:
    """A number, a label, or [function, arguments...]."""
    if not isinstance(value, list):
        return Either(float, str)
    return ({*FUNCTIONS, "+", "*", "^", "neg", "inv"}, *[_EXPRESSION] * max(len(value) - 1, 1))


_EXPRESSION = Depending(_expression)
_MODEL = {
    "observed": [str],
    "latent": [str],
    "groups": int,
    "parameters": [(str, _OPERATOR, str, int, bool, NUMBER_OR_NULL, str, int, NUMBER_OR_NULL, NUMBER_OR_NULL)],
    "constraints": [(_EXPRESSION, {"==", "<", ">"}, _EXPRESSION)],
    "definitions": [(str, _EXPRESSION)],
    "exogenous": [str],
    "fixed_x": bool,
    "products": ByName((str, str)),
    "layout": Either({"y": [str], "x": [str], "eta": [str], "ksi": [str]}, None),
}
_CHOSEN = ("estimator", "convention", "likelihood", "missing", "information", "unidentified", "parameterization")
SETTINGS = {
    **{name: set(ALL_CHOICES[name]) for name in _CHOSEN},
    "se": set(ERRORS),
    "test": set(TESTS),
    "interaction": Either(set(ALL_CHOICES["interaction"]), None),
    "max_iterations": int,
    "extra_df": int,
}
_SAMPLE_1 = {"label": _LABEL, "n": int, "n_read": int, "cov": _MATRIX, "mean": Either(_VECTOR, None)}
_SAMPLE_2 = _SAMPLE_1 | {"component_variances": ByName(NUMBER_OR_NULL), "pairwise_cov": Either(_MATRIX, None)}
_SOLUTION_1 = {
    "values": _VECTOR,
    "converged": bool,
    "iterations": int,
    "notes": [str],
    "vcov": _MATRIX,
    "variances": _VECTOR,
    "measures": ByName(NUMBER_OR_NULL),
    "methods": ByName(str),
    "group_chisq": Either(_VECTOR, None),
    "cov": [_MATRIX],
    "mean": Either(_MATRIX, None),
    "total_variances": _MATRIX,
    "from_rows": bool,
}
_TEST = {"kind": set(TESTS), "chisq": NUMBER_OR_NULL, "df": int, "scaling": NUMBER_OR_NULL, "shift": NUMBER_OR_NULL}
_SOLUTION_2 = _SOLUTION_1 | {
    "variables": [str],
    "npar": int,
    "identified": bool,
    "test": Either(_TEST, None),
    "linear_test": Either(_TEST, None),
    "likelihood": Either({"logl": NUMBER_OR_NULL, "trace": NUMBER_OR_NULL}, None),
}


def _file(sample: dict[str, Any], solution: dict[str, Any]) -> dict[str, Any]:
    data = {"group": Either(str, None), "categories": ByName([_LABEL]), "samples": [sample]}
    result = {"model": _MODEL, "settings": SETTINGS, "data": data, "solution": solution}
    return {
        "title": str,
        "syntax": {"lavaan", "simplis", "lisrel"},
        "missing_code": NUMBER_OR_NULL,
        "decimals": Either(set(range(16)), None),
        "hidden": [((str, str, str), int)],
        "summary": Either(str, None),
        **result,
        "measurement": Either(result, None),
    }


SCHEMAS = {1: _file(_SAMPLE_1, _SOLUTION_1), 2: _file(_SAMPLE_2, _SOLUTION_2) | {"inputs": [str]}}
