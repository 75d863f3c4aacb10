"""Carry out the commands of a PRELIS step on its cases, in their order."""

from itertools import chain

import numpy as np

from semcore.errors import DataError, listing
from semcore.inference.regression import Equation, least_squares
from semcore.model import expression
from semcore.syntax.prelis.step import Compute, Recode, Regress, Select, Step

_MOST_CATEGORIES = 15  # of an undeclared variable that counts as ordinal
_COMPARISONS = {"<": np.less, "=": np.equal, ">": np.greater}


class Cases:
    """Missing codes stay in `_columns`, so that MI holds wherever it stands and RE can still recode them."""

    def __init__(self, step: Step) -> None:
        self.step = step
        self.equations = list[Equation]()
        self.notes = list[str]()
        self._columns = dict(enumerate(step.values.T))
        self.numbers = np.arange(1, len(step.values) + 1)  # of the selected cases, as read
        self._inputs: dict[int, list[int]] = {}  # of each variable that NE made
        self._random = np.random.default_rng(step.seed)
        for operation in step.operations:
            if isinstance(operation, Compute):
                self._compute(operation)
            elif isinstance(operation, Recode):
                self._recode(operation)
            elif isinstance(operation, Select):
                self._select(operation)
            else:
                self._regress(operation)

    def column(self, j: int) -> np.ndarray:
        """With NaN for missing."""
        values = self._columns[j]
        for low, high in self.step.missing.get(j, ()):
            values = np.where((low <= values) & (values <= high), np.nan, values)
        return values

    def rows(self, variables: list[int]) -> np.ndarray:
        return np.column_stack([self.column(j) for j in variables])

    def is_ordinal(self, j: int) -> bool:
        if j in self.step.kinds:
            return self.step.kinds[j] == "ordinal"
        values = self.column(j)
        return len(np.unique(values[~np.isnan(values)])) <= _MOST_CATEGORIES

    def _note_codes(self, j: int, made: np.ndarray, command: str) -> None:
        """`made` marks the values that a command has just given to variable `j`."""
        lost = self._columns[j][made & np.isnan(self.column(j))]
        if lost.size:
            codes = listing(f"{code:g}" for code in np.unique(lost))
            self.notes.append(
                f"{command} gives {self.step.names[j]} a missing code ({codes}) in {lost.size} of the cases, so these "
                "count as missing. If they are valid, use another code or a new variable."
            )

    def _draw(self, label: str) -> np.ndarray:
        n = len(self.numbers)
        return self._random.standard_normal(n) if label.startswith("NRAND") else self._random.random(n)

    def _factors(self, j: int) -> list[int]:
        """The two variables whose product NE made `j`, if it still is that, or else `j` itself."""
        made = self._inputs.get(j, [])
        pair = made * 2 if len(made) == 1 else made
        if len(pair) == 2 and np.allclose(self.rows(pair).prod(axis=1), self.column(j), atol=0, equal_nan=True):
            return pair
        return [j]

    def _compute(self, operation: Compute) -> None:
        n = len(self.numbers)
        labels = dict.fromkeys(name.label for name in expression.names(operation.expression))
        inputs = {label: self.column(int(label)) if label.isdigit() else self._draw(label) for label in labels}
        with np.errstate(all="ignore"):
            values = np.full(n, expression.evaluate(operation.expression, inputs), dtype=float)
        missing = np.isnan([np.zeros(n), *inputs.values()]).any(axis=0)
        if (bad := np.flatnonzero(~np.isfinite(values) & ~missing)).size:
            hint = "Look for a division by 0, or a root or logarithm of a negative number."
            raise DataError(f"This has no finite value for case {self.numbers[bad[0]]}. {hint}", operation.place)
        self._columns[operation.target] = np.where(missing, np.nan, values)
        self._note_codes(operation.target, np.logical_not(missing), "NE")
        self._inputs[operation.target] = [int(label) for label in labels if label.isdigit()]

    def _recode(self, operation: Recode) -> None:
        for j in operation.variables:
            coded = self._columns[j]
            valid = self.column(j)
            recoded = coded.copy()
            for low, high, new in operation.rules:  # a range passes over missing codes
                recoded[coded == low if low == high else (low <= valid) & (valid <= high)] = new
            self._columns[j] = recoded
            self._note_codes(j, ~np.isnan(valid), "RE")

    def _select(self, operation: Select) -> None:
        keep = np.ones(len(self.numbers), dtype=bool)
        for values in [self.column(j) for j in operation.variables] or [self.numbers]:
            for sign, bound in operation.conditions:
                if sign in ("odd", "even"):
                    keep &= values % 2 == (sign == "odd")
                else:
                    keep &= _COMPARISONS[sign](values, bound)
        if not keep.any():
            raise DataError("No case meets these conditions.", operation.place)
        self.numbers = self.numbers[keep]
        self._columns = {j: values[keep] for j, values in self._columns.items()}

    def _regress(self, operation: Regress) -> None:
        names = self.step.names
        outcome, predictors, instruments, residual, place = operation
        factors = {j: self._factors(j) for j in predictors}
        columns = {names[j]: self.column(j) for j in chain([outcome], instruments, *factors.values())}
        if not self.step.pairwise:
            others = [outcome, *(j for j in self.step.kept if j in self._columns)]
            columns[names[outcome]] = np.where(np.isnan(self.rows(others)).any(axis=1), np.nan, columns[names[outcome]])
        terms = {names[j]: [names[k] for k in factors[j]] for j in predictors}
        try:
            self.equations.append(least_squares(names[outcome], terms, columns, [names[j] for j in instruments]))
        except DataError as error:
            raise DataError(str(error), place) from None
        if residual is not None:
            self._columns[residual] = self.equations[-1].residuals
            self._note_codes(residual, ~np.isnan(self._columns[residual]), "RG")
