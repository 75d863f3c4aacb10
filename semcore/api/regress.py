"""`regress`: least squares with products and squares, as on latent scores."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from semcore.api.base import Immutable
from semcore.data import frames
from semcore.data.source import as_source
from semcore.data.text import clean_text
from semcore.errors import DataError, ModelError, suggestion
from semcore.inference.regression import Equation, least_squares
from semcore.report.text.equation import equation_text
from semcore.syntax.lavaan.statements import parse_statements


class Regression(Immutable):
    """The result of `semcore.regress`."""

    _equation: Equation
    converged = True

    def __init__(self, equation: Equation) -> None:
        self.__dict__["_equation"] = equation

    @property
    def estimates(self) -> pd.DataFrame:
        """`lhs op rhs group est se t pvalue ci_lower ci_upper std_all`, the intercept first."""
        equation = self._equation
        est = equation.coefficients
        se = np.sqrt(equation.vcov.diagonal())
        t = est / np.where(se > 0, se, np.nan)
        reach = stdtrit(equation.df, 0.975) * se
        columns = {"lhs": equation.outcome, "op": ["~1"] + ["~"] * len(equation.terms), "rhs": ["", *equation.terms]}
        tests = {"t": t, "pvalue": 2 * stdtr(equation.df, -np.abs(t)), "ci_lower": est - reach, "ci_upper": est + reach}
        standardized = np.append(np.nan, equation.standardized)
        return pd.DataFrame({**columns, "group": 1, "est": est, "se": se, **tests, "std_all": standardized})

    @property
    def measures(self) -> pd.Series:
        equation = self._equation
        found = {"ntotal": equation.n, "df": equation.df, "r_squared": equation.r_squared}
        return pd.Series({**found, "error_variance": equation.error_variance}, dtype=float)

    def summary(self) -> str:
        """The equation, with standard errors and t-values beneath its coefficients."""
        return equation_text(self._equation, self.estimates)

    def __repr__(self) -> str:
        return self.summary()


def regress(formula: str, data: Any) -> Regression:
    """Least squares with an intercept, as in "Y ~ A + B + A:B". `A:B` is a product and `A:A` a square.

    `data` is a DataFrame or a path. Rows that lack one of the variables are dropped, and the summary counts them.
    """
    if not isinstance(formula, str):
        raise ModelError(f"The formula must be text, not {type(formula).__name__}. It comes before the data.")
    statements = parse_statements(clean_text(formula))
    parts = as_source(data).parts
    if len(parts) > 1 or not isinstance(frame := parts[0], pd.DataFrame):
        raise DataError("regress needs one table of raw data.")
    terms = statements.terms
    columns = frames.column_names(frame)
    if not terms or statements.constraints or statements.definitions:
        raise ModelError("regress takes one equation, such as Y ~ A + B + A:B.")
    factors = {term.rhs: statements.products.get(term.rhs, (term.rhs,)) for term in terms if term.op == "~"}
    for term in terms:
        if term.op not in ("~", "~1") or term.lhs != terms[0].lhs or term.modifiers or term.lhs == term.rhs:
            hint = "Write a product as A:B, and use semcore.fit for anything more."
            raise ModelError(f"regress takes one equation with plain terms and an intercept. {hint}", term.place)
        for name, place in ((term.lhs, term.lhs_place), *((name, term.place) for name in factors.get(term.rhs, ()))):
            if name not in columns:
                raise ModelError(f"{name!r} is not in the data.{suggestion(name, columns)}", place)
    names = list(dict.fromkeys([terms[0].lhs, *(name for part in factors.values() for name in part)]))
    return Regression(least_squares(names[0], factors, dict(zip(names, frames.numeric_values(frame, names).T))))
