"""The numbers that LISREL prints, as labelled blocks for each group."""

from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np

from semcore.engine.contract import Ability
from semcore.engine.implied import Implied
from semcore.engine.linalg import diagonal
from semcore.engine.result import Result
from semcore.inference.lisrel.blocks import TITLES, Block, Names, vector
from semcore.inference.modification import modification_table
from semcore.inference.residuals import residual_table
from semcore.inference.standardize import r_squared, standard_deviations, standardized_values
from semcore.inference.tables import standard_errors
from semcore.model import lisrel_form
from semcore.model.pattern import COV
from semcore.model.table import Cell, cell_of


class LisrelOutput:
    """Groups count from 0 here."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.table = result.table
        self.layout = layout = lisrel_form.layout_of(result.table)
        self.structural = (*layout.eta, *layout.ksi)
        self.observed = (*layout.y, *layout.x)
        self.roles = " and ".join(role for role, names in (("ETA", layout.eta), ("KSI", layout.ksi)) if names)
        self.rows = [
            {name: lisrel_form.element_rows(self.table, layout, name, g + 1) for name in TITLES}
            for g in range(self.table.n_groups)
        ]

    def at(self, names: Names) -> np.ndarray:
        return np.array([self.table.position[name] for name in names], dtype=int)

    def part(self, title: str, matrix: np.ndarray, rows: Names, columns: Names, se: np.ndarray | None = None) -> Block:
        """Some rows and columns of a matrix over the model's variables."""
        at = np.ix_(self.at(rows), self.at(columns))
        return Block(title, rows, columns, matrix[at], None if se is None else se[at])

    def square(self, title: str, matrix: np.ndarray, names: Names) -> Block:
        return Block(title, names, names, matrix[np.ix_(self.at(names), self.at(names))], symmetric=True)

    def used(self, name: str, g: int) -> np.ndarray:
        """Which elements of a matrix are free or not zero."""
        result = self.result
        rows = self.rows[g][name]
        return (rows >= 0) & (result.pattern.free[rows] | (result.values[rows] != 0))

    def matrix(self, name: str, g: int, values: np.ndarray, se: np.ndarray | None = None, own: float = 1.0) -> Block:
        """A parameter matrix from values by row. `own` is the loading of a variable that stands for itself."""
        rows, columns = lisrel_form.axes(self.layout, name)
        at = self.rows[g][name]
        numbers = np.where(at >= 0, values[at], 0.0)
        errors = None if se is None else np.where(at >= 0, se[at], 0.0)
        if name in ("LY", "LX") and numbers.size:
            numbers[np.equal.outer(np.array(rows, object), np.array(columns, object))] = own
        row_role, column_role, op = lisrel_form.MATRICES[name]
        symmetric = op == "~~" and row_role == column_role
        if op == "~1":
            return vector(TITLES[name], rows, numbers[:, 0], None if errors is None else errors[:, 0])
        if symmetric and len(rows) > 1 and not np.tril(self.used(name, g), -1).any():
            title = f"{TITLES[name]} (diagonal)"
            return vector(title, rows, numbers.diagonal(), None if errors is None else errors.diagonal())
        return Block(TITLES[name], rows, columns, numbers, errors, symmetric)

    def repeated(self, name: str, g: int) -> bool:
        """Whether the next group has the same parameters and fixed values in this matrix."""
        if g + 1 == len(self.rows):
            return False
        index = self.result.pattern.index
        values = self.result.values
        here, there = (
            np.where(self.used(name, k), [index[self.rows[k][name]] + 1, values[self.rows[k][name]]], 0)
            for k in (g, g + 1)
        )
        return bool((here == there).all())

    @cached_property
    def order(self) -> list[int]:
        """The free parameters as LISREL numbers them: by group, matrix and row. Any others come last."""
        index = self.result.pattern.index
        found = []
        for rows in self.rows:
            for name, at in rows.items():
                at = at[np.tril_indices(len(at))] if name in ("PH", "PS", "TE", "TD") else at.ravel()
                found += index[at[at >= 0]].tolist()
        return [k for k in dict.fromkeys([*found, *range(self.result.pattern.t)]) if k >= 0]

    @cached_property
    def numbers(self) -> np.ndarray:
        """Each row's parameter number, or 0 if it is fixed."""
        number = np.zeros(self.result.pattern.t + 1)
        number[self.order] = np.arange(1, len(self.order) + 1)
        return number[self.result.pattern.index]

    @cached_property
    def se(self) -> np.ndarray:
        """By row. The covariances of fixed predictors get normal theory's standard errors, as in LISREL."""
        result = self.result
        pattern = self.result.pattern
        se = standard_errors(result)[: len(result.values)]
        theirs = (pattern.kind == COV) & np.isin(pattern.i, pattern.exogenous) & np.isin(pattern.j, pattern.exogenous)
        if theirs.any() and result.has(Ability.RESIDUALS) and result.settings.se == "standard":
            g = pattern.group[theirs]
            i = pattern.i[theirs]
            j = pattern.j[theirs]
            cov = result.sample_moments[0]
            sizes = result.counts / result.counts.sum() * result.effective_size
            se[theirs] = np.sqrt((cov[g, i, i] * cov[g, j, j] + cov[g, i, j] ** 2) / sizes[g])
        return se

    def analysed(self, g: int) -> Iterator[Block]:
        cov, mean = self.result.sample_moments
        unit = np.allclose(cov[g].diagonal(), 1, atol=1e-9)
        yield self.square(f"{'Correlation' if unit else 'Covariance'} matrix", cov[g], self.observed)
        if mean is not None and self.table.meanstructure:
            yield vector("Means", self.observed, mean[g][self.at(self.observed)])

    @cached_property
    def explained(self) -> dict[tuple[str, int], float]:
        return {(name, group - 1): share for name, group, share in r_squared(self.result)}

    def implied(self, g: int) -> Iterator[Block]:
        """What follows from the estimates: latent moments, R-squared and the reduced form."""
        layout = self.layout
        model = self.result.models[g]
        if layout.eta and (layout.ksi or self.used("BE", g).any()):
            yield self.square(f"Covariance matrix of {self.roles}", model.cov, self.structural)
        if self.table.meanstructure and layout.eta:
            yield vector("Mean vector of ETA", layout.eta, model.mean[self.at(layout.eta)])
        for what, names in (("structural equations", layout.eta), ("y-variables", layout.y), ("x-variables", layout.x)):
            names = tuple(n for n in names if (n, g) in self.explained and (n in layout.eta) == (what[0] == "s"))
            if names:
                yield vector(f"R-squared for {what}", names, np.array([self.explained[n, g] for n in names]))
        if self.used("BE", g).any() and self.used("GA", g).any():
            total, se = (part[g, 0] for part in self._effects)
            reduced = self.part("Reduced form", total, layout.eta, layout.ksi, se)
            phi = self.square("", model.cov, layout.ksi).values
            variances = model.cov.diagonal()[self.at(layout.eta)]
            shares = ((reduced.values @ phi) * reduced.values).sum(axis=1) / np.where(variances > 0, variances, np.nan)
            yield from (reduced, vector("R-squared for the reduced form", layout.eta, shares))

    @cached_property
    def _effects(self) -> tuple[np.ndarray, np.ndarray]:
        """Total and indirect effects (groups, 2, n, n), and their standard errors."""
        pattern = self.result.pattern

        def both(values: np.ndarray) -> np.ndarray:
            implied = Implied(pattern, pattern.cells(values))
            total = (implied.total - np.eye(pattern.n))[..., pattern.sources]
            return np.stack([total, total - implied.paths], axis=2)

        somewhere = self.result.values + pattern.free * np.random.default_rng(0).uniform(1e-3, 2e-3, len(pattern.free))
        linked = np.abs(both(somewhere[None])[0]) > 1e-13
        found = np.zeros((2, pattern.n_groups, 2, pattern.n, pattern.n))
        for whole, numbers in zip(found, self.result.delta(lambda values: both(values)[:, linked])):
            narrow = np.zeros(linked.shape)
            narrow[linked] = numbers
            whole[..., pattern.sources] = narrow
        return found[0], found[1]

    def effects(self, g: int, standardized: bool = False) -> Iterator[Block]:
        layout = self.layout
        values, se = (part[g] for part in self._effects)
        indicators = tuple(name for name in layout.y if name not in layout.eta)
        if standardized:
            values = self.standardized_effects(values, g)
        for source, sources in (("KSI", layout.ksi), ("ETA", layout.eta)):
            for target, targets in (("ETA", layout.eta), ("Y", indicators)):
                for k, kind in enumerate(("total", "indirect")):
                    title = f"{'standardized ' * standardized}{kind} effects of {source} on {target}"
                    title = title[0].upper() + title[1:]
                    block = self.part(title, values[k], targets, sources, None if standardized else se[k])
                    if block.values.any() and (source, target, kind) != ("KSI", "Y", "indirect"):
                        yield block

    def variances(self, completely: bool) -> np.ndarray:
        """What a standardized solution divides by (1, groups, n). Only a complete one rescales the indicators."""
        found = self._total_variances.copy()
        if not completely:
            found[..., self.at([name for name in self.observed if name not in self.structural])] = 1
        return found

    @cached_property
    def _total_variances(self) -> np.ndarray:
        return self.result.total_variances(self.result.values[None])

    def sd(self, completely: bool, common: bool) -> np.ndarray:
        found = standard_deviations(self.result, self.variances(completely)[0], common=common)[0]
        return np.where(found > 0, found, np.nan)

    def standardized_effects(
        self, effects: np.ndarray, g: int, completely: bool = False, common: bool = False
    ) -> np.ndarray:
        """For matrices (..., n, n) of the effects of each column on each row."""
        as_source = standard_deviations(self.result, self.variances(completely)[0], common=common)[1][g]
        return np.where(effects == 0, 0.0, effects * as_source / self.sd(completely, common)[g, :, None])

    def standardized(self, completely: bool, common: bool) -> list[list[Block]]:
        """For each group. SS gives the latent variables unit variance, and SC the observed ones too."""
        result = self.result
        layout = self.layout
        found = []
        values = standardized_values(result, result.values[None], "all", common, False, self.variances(completely))[0]
        shown = ("LY", "LX", "BE", "GA", "PH", "PS", *("TE", "TD", "TH") * completely)
        for g, (model, sd) in enumerate(zip(result.models, self.sd(completely, common))):
            blocks = [self.matrix(name, g, values) for name in shown if self.used(name, g).any()]
            if layout.eta and (layout.ksi or self.used("BE", g).any()):
                title = f"{'Covariance' if common else 'Correlation'} matrix of {self.roles}"
                blocks.append(self.square(title, model.cov / np.outer(sd, sd), self.structural))
            if self.used("GA", g).any():
                total = self.standardized_effects(model.total, g, completely, common)
                blocks.append(self.part("Regression matrix of ETA on KSI", total, layout.eta, layout.ksi))
            found.append(blocks)
        return found

    def covariances(self, g: int) -> Iterator[Block]:
        """Of the latent with the observed variables."""
        if self.table.latent:
            latent = [name for name in self.structural if name in self.table.latent]
            yield self.part("Latent with observed variables", self.result.models[g].cov, latent, self.observed)

    def score_weights(self, g: int) -> Block:
        """The regression of the latent variables on the observed ones: Cov(latent, observed) Sigma^-1."""
        model = self.result.models[g]
        latent = [name for name in self.structural if name in self.table.latent]
        between = model.cov[:, : len(model.observed)]
        sd = np.sqrt(np.abs(model.implied_cov.diagonal()))
        weights = (between / sd) @ np.linalg.pinv(model.implied_cov / np.outer(sd, sd), hermitian=True) / sd
        return self.part("Regression of the latent on the observed variables", weights, latent, self.observed)

    def estimate_covariances(self) -> np.ndarray:
        """In LISREL's order, with NaN for a parameter that is not identified."""
        known = np.isfinite(self.result.variances)
        return np.where(np.outer(known, known), self.result.vcov, np.nan)[np.ix_(self.order, self.order)]

    def estimate_correlations(self) -> Block:
        cov = self.estimate_covariances()
        names = [str(k + 1) for k in range(len(self.order))]
        sd = np.sqrt(np.where(diagonal(cov) > 0, diagonal(cov), np.nan))
        return Block("By parameter number", names, names, cov / np.outer(sd, sd), symmetric=True)

    def residuals(self) -> list[list[Block]]:
        result = self.result
        titles = {"fitted": "Fitted {}", "residual": "Fitted residuals of {}", "z": "Standardized residuals of {}"}
        found = []
        p = result.pattern.p
        table = residual_table(result)
        table.loc[table["z"] == 0, "residual"] = 0.0
        for _, rows in table.groupby("group"):
            pairs = rows[rows["op"] == "~~"]
            means = rows[rows["op"] == "~1"]
            blocks = []
            i, j = self.at(pairs["lhs"]), self.at(pairs["rhs"])
            for column, title in titles.items():
                square = np.full((p, p), np.nan)
                square[i, j] = square[j, i] = pairs[column]
                blocks.append(self.square(title.format("covariances"), square, self.observed))
                if len(means):
                    blocks.append(vector(title.format("means"), list(means["lhs"]), means[column].to_numpy()))
            found.append(blocks)
        return found

    def modifications(self, hidden: Collection[tuple[Cell, int]]) -> tuple[list[list[Block]], str]:
        """For each group and matrix, the indices and expected changes; and the element with the largest index."""
        result = self.result
        table = modification_table(result, hidden)
        known = {(cell_of(r.lhs, r.op, r.rhs), r.group - 1): (r.mi, r.epc) for r in table.itertuples() if r.group}
        found: list[list[Block]] = [[] for _ in self.rows]
        largest = (0.0, "")
        itself = set(self.structural)
        for name, (row_role, column_role, op) in lisrel_form.MATRICES.items():
            rows, columns = lisrel_form.axes(self.layout, name)
            cells = {
                (i, j): cell_of(a, op, b if column_role else "")
                for i, a in enumerate(rows)
                for j, b in enumerate(columns)
                if not (row_role in ("y", "x") and a in itself or column_role in ("y", "x") and b in itself)
            }
            for g, blocks in enumerate(found):
                numbers = np.zeros((len(rows), len(columns), 2))
                for (i, j), cell in reversed(cells.items()):
                    numbers[i, j] = known.get((cell, g), 0.0)
                    if numbers[i, j, 0] > largest[0]:
                        element = f"{name}({i + 1}{f',{j + 1}' * bool(column_role)}){result.dataset.where(g)}"
                        largest = numbers[i, j, 0], f"{numbers[i, j, 0]:.2f}, for {element}"
                for k, what in enumerate(("Modification indices", "Expected change") if numbers.any() else ()):
                    title = f"{what} for {TITLES[name]}"
                    symmetric = op == "~~" and row_role == column_role
                    block = Block(title, rows, columns, numbers[..., k], symmetric=symmetric)
                    blocks.append(block if column_role else vector(title, rows, numbers[:, 0, k]))
        return found, largest[1]
