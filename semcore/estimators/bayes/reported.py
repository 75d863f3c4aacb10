"""From the sampler's draws to the value of every row of the table, in the data's units and fully standardized."""

import numpy as np

from semcore.estimators.bayes.design import Design
from semcore.estimators.bayes.implied_scale import Scale
from semcore.model.functions import defined_values
from semcore.model.table import Parameter, ParameterTable

_CLEAR_OF_ZERO = 5  # posterior SDs between zero and a last cutpoint that is to be the unit


def _by_cell(rows: np.ndarray, columns: np.ndarray, draws: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    cells = zip(rows.tolist(), columns.tolist())
    return dict(zip(cells, draws.T))


class ReportedValues:
    """Each array has the draws of all chains along its first axis."""

    def __init__(self, design: Design, series: dict[str, np.ndarray], covariate_cov: np.ndarray) -> None:
        flat = {
            name: draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:]) for name, draws in series.items()
        }
        self.design = design
        self.covariate_cov = covariate_cov
        self.cutpoints = flat["cutpoints"]
        self.scale = Scale(flat["mean"], flat["sd"])
        self.coefficients = _by_cell(design.outcome, design.term, flat["coefficients"])
        first, second = design.error_cells
        self.errors = _by_cell(first, second, flat["errors"])
        self.notes: list[str] = []
        self.gain = design.unit / self.scale.divisor(design)  # reported units for one of the sampler's, by column
        for scale, levels in enumerate(design.levels):
            if len(items := np.flatnonzero(design.scale_of == scale)) > 1:
                self.gain[:, items] = 1 / self._shared_unit(items, self.cutpoints[:, scale, levels - 2])[:, None]

    def _shared_unit(self, items: np.ndarray, last: np.ndarray) -> np.ndarray:
        """As in the paper, shared cutpoints are scaled so that the last is 1 or -1."""
        typical = np.sqrt((self.scale.sd[:, items] ** 2).mean(axis=1))
        if abs((last / typical).mean()) > _CLEAR_OF_ZERO * (last / typical).std():
            return np.abs(last)
        self.notes.append(
            f"The last cutpoint that {self.design.names[items[0]]} shares is too near 0 to be the unit of its scale. "
            "The responses behind these items have an average variance of 1 instead."
        )
        return typical

    def of_table(self, table: ParameterTable) -> tuple[np.ndarray, np.ndarray]:
        """(draws, rows and then definitions): the values, and the standardized values."""
        found = np.zeros((2, len(self.gain), len(table.parameters)))
        for r, row in enumerate(table.parameters):
            found[0, :, r], found[1, :, r] = self._of_row(row)
            if not row.free and row.value is not None:
                found[0, :, r] = row.value
            if row.op == "~":
                found[1, :, r] *= self._product_ratio(table, row.rhs)
        values, standardized = (np.hstack([part, defined_values(table, part)]) for part in found)
        return values, standardized

    def _product_ratio(self, table: ParameterTable, name: str) -> np.ndarray | float:
        """A product that is a column of the data is also standardized by its factors' SDs, not by its own."""
        names = (name, *table.products.get(name, ()))
        if name in table.latent_products or len(names) == 1 or not set(names) <= set(table.observed):
            return 1.0
        own, first, second = ((self.gain * self.scale.sd)[:, self.design.position[one]] for one in names)
        return first * second / own

    def _of_row(self, row: Parameter) -> tuple[np.ndarray | float, np.ndarray | float]:
        if not row.free and row.value == 0:
            return 0.0, 0.0
        design = self.design
        gain = self.gain
        sd = self.scale.sd
        lhs, op, rhs = row.cell
        a = design.position[lhs]
        b = design.position.get(rhs, -1)
        if op == "~":
            value = self.coefficients[a, b]
            return value * gain[:, a] / gain[:, b], value * sd[:, b] / sd[:, a]
        if op == "~~":
            a, b = sorted((a, b))
            if a >= design.nodes:
                value = self.covariate_cov[a - design.nodes, b - design.nodes]
                return value * gain[:, a] * gain[:, b], value
            value = self.errors[a, b]
            product = sd[:, a] * sd[:, b]
            size = product if a == b else np.copysign(np.sqrt(self.errors[a, a] * self.errors[b, b]), product)
            return value * gain[:, a] * gain[:, b], value / size
        if op == "|":
            shared = not design.paths[a, design.constant]
            value = self.cutpoints[:, design.scale_of[a], int(rhs[1:]) - 1] - (0 if shared else self.scale.mean[:, a])
            return value * gain[:, a], value / sd[:, a]
        intercept = self._intercept(a)
        return intercept, intercept / (gain[:, a] * sd[:, a])

    def _intercept(self, node: int) -> np.ndarray:
        """The expected value where the predictors in the data are 0, and the other terms are at their means."""
        design, gain = self.design, self.gain
        means = design.location + gain * self.scale.mean
        found = means[:, node]
        if node >= design.nodes:  # a covariate has no equation
            return found
        for term in np.flatnonzero(design.paths[node, : design.constant]).tolist():
            if term not in design.floating:
                found = found - self.coefficients[node, term] * gain[:, node] / gain[:, term] * means[:, term]
        return found
