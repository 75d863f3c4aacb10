"""The report of a LISREL or SIMPLIS command file: parameter matrices, and the further output that OU asks for."""

import math
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from semcore.engine.contract import Ability
from semcore.engine.result import Result
from semcore.inference.effects import stability
from semcore.inference.lisrel.blocks import TITLES, Block, vector
from semcore.inference.lisrel.measures import lisrel_measures
from semcore.inference.lisrel.output import LisrelOutput
from semcore.report.text.layout import WIDTH, heading, number, paragraph, table
from semcore.report.text.summary import estimate_lines, summary_text
from semcore.syntax.program import Output

_ABSENT = "- -"


def block_lines(block: Block, decimals: int, zero: str = _ABSENT) -> list[str]:
    """A matrix, with standard errors and t-values beneath its estimates, in as many panels as its width needs."""
    values, errors, ratios = (None if a is None else a.tolist() for a in (block.values, block.se, block.t_values))
    assert values is not None

    def cell(i: int, j: int) -> list[str]:
        if block.symmetric and j > i:
            return []
        if errors is None or ratios is None or errors[i][j] == 0:
            return [f"{number(values[i][j], decimals) if values[i][j] else zero} "]
        ratio = f"{ratios[i][j]:z.{decimals}f}" if math.isfinite(ratios[i][j]) else "-"
        return [f"{number(values[i][j], decimals)} ", f"({number(errors[i][j], decimals)})", f"{ratio} "]

    cells = [[cell(i, j) for j in range(len(block.columns))] for i in range(len(block.rows))]
    width = max([8, *(len(text) for row in cells for one in row for text in one), *(len(n) + 1 for n in block.columns)])
    step = max((WIDTH - 4 - max(map(len, block.rows), default=0)) // (width + 2), 1)
    lines = ["", f"  {block.title}"]
    for first in range(0, len(block.columns), step):
        rows = [["", *(f"{name} ".rjust(width) for name in block.columns[first : first + step])]]
        for name, row in zip(block.rows, cells):
            shown = row[first : first + step]
            for k in range(max(map(len, shown))):
                rows.append([name * (k == 0), *(one[k] if k < len(one) else "" for one in shown)])
        lines += [""] * (first > 0) + table(rows, indent=4)
    return lines


class _Report:
    def __init__(self, result: Result, estimates: pd.DataFrame, decimals: int, output: Output) -> None:
        self.result = result
        self.estimates = estimates
        self.decimals = decimals
        self.output = output
        self.numbers = LisrelOutput(result)
        self.groups = range(result.table.n_groups)

    def heading(self, title: str, g: int) -> list[str]:
        label = self.result.dataset.samples[g].label
        where = f", group {g + 1}" + ("" if label == g + 1 else f": {label}")
        return heading(title + where * (len(self.groups) > 1))

    def blocks(self, blocks: Iterable[Block]) -> list[str]:
        return [line for block in blocks for line in block_lines(block, self.decimals)]

    def by_group(self, title: str, groups: Iterable[Iterable[Block]], empty: str = "") -> Iterator[str]:
        for g, blocks in enumerate(groups):
            yield from self.heading(title, g) + (self.blocks(blocks) or paragraph(empty))

    def lines(self) -> Iterator[str]:
        result = self.result
        if not self.output.matrices or result.table.latent_products or result.dataset.categories:
            yield from estimate_lines(result, self.estimates, self.decimals)
        if self.output.matrices:
            yield from self.measures()
            yield from self.by_group("Data analysed", map(self.numbers.analysed, self.groups))
        if self.output.matrices or "PC" in self.output.sections:
            yield from self.specifications()
        if self.output.matrices:
            yield from self.matrices()
        if self.output.sections and not result.converged:
            yield from ["", *paragraph("The further output that was asked for needs a converged solution.", "")]
        elif self.output.sections:
            yield from self.sections()

    def measures(self) -> Iterator[str]:
        result = self.result
        if not (result.has(Ability.RESIDUALS) and result.settings.convention == "lisrel"):
            return
        if result.test and result.test.df > 0 and not result.dataset.categories:
            rows = [(name, f"{value:.3f}") for name, value in lisrel_measures(result).items()]
            yield from heading("Fit measures as LISREL 8.80 defined them") + table(rows)
        if len(self.groups) > 1:
            found = result.group_indices()
            each = [[str(g + 1), *(f"{values[g]:.3f}" for values in found.values())] for g in self.groups]
            yield from heading("Fit in each group") + table([["Group", *map(str.upper, found)], *each])

    def parameter_matrices(self, g: int, names: Sequence[str], specification: bool) -> Iterator[str]:
        """A matrix that groups share is printed in the last of them."""
        numbers = self.numbers
        for name in names:
            if numbers.repeated(name, g):
                yield from ("", f"  {TITLES[name]} equals {TITLES[name]} in the following group.")
            elif specification:
                yield from block_lines(numbers.matrix(name, g, numbers.numbers, own=0), 0, "0")
            else:
                yield from self.blocks([numbers.matrix(name, g, self.result.values, numbers.se)])

    def specifications(self) -> Iterator[str]:
        numbers = self.numbers
        for g in self.groups:
            names = [name for name, rows in numbers.rows[g].items() if numbers.numbers[rows[rows >= 0]].any()]
            yield from self.heading("Parameter numbers", g)
            yield from self.parameter_matrices(g, names, True)

    def matrices(self) -> Iterator[str]:
        result, numbers = self.result, self.numbers
        title = "Estimates, (standard errors) and t-values" if result.converged else "Last values (not estimates)"
        for g in self.groups:
            yield from self.heading(title, g)
            yield from self.parameter_matrices(g, [name for name in TITLES if numbers.used(name, g).any()], False)
            if result.converged and not result.table.latent_products:
                yield from self.blocks(numbers.implied(g))
        if len(added := self.estimates[self.estimates["op"] == ":="]):
            block = vector("PAR", list(added["lhs"]), added["est"].to_numpy(), added["se"].to_numpy())
            yield from heading("Additional parameters") + self.blocks([block])

    def sections(self) -> Iterator[str]:
        result = self.result
        numbers = self.numbers
        wanted = set(self.output.sections)
        abilities = {"RS": Ability.RESIDUALS, "MI": Ability.SCORE_TESTS}
        lacking = {key for key, ability in abilities.items() if key in wanted and not result.has(ability)}
        lacking |= wanted - {"PC"} if result.table.latent_products else set()
        if lacking:
            reason = "a linear model fitted to its moments by a discrepancy function, such as ML"
            yield from ["", *paragraph(f"Not printed: {', '.join(sorted(lacking))}, which needs {reason}.", "")]
            wanted -= lacking
        if "RS" in wanted:
            yield from self.by_group("Residuals", numbers.residuals())
        if "MI" in wanted:
            blocks, largest = numbers.modifications(self.output.hidden)
            yield from self.by_group("Modification indices", blocks, "No parameter can be freed.")
            yield from ("", f"  The largest modification index is {largest}.") if largest else ()
        none = "The model has no latent variables."
        if "VA" in wanted:
            yield from self.by_group("Covariances", map(numbers.covariances, self.groups), none)
        if "FS" in wanted:
            weights = ([numbers.score_weights(g)] if result.table.latent else [] for g in self.groups)
            yield from self.by_group("Factor score regressions", weights, none)
        yield from self.standardized(wanted)
        if "EF" in wanted:
            yield from self.effects(bool(wanted & {"SS", "SC"}))
        if "PC" in wanted:
            yield from heading("Correlations of the estimates") + self.blocks([numbers.estimate_correlations()])

    def standardized(self, wanted: set[str]) -> Iterator[str]:
        several = len(self.groups) > 1
        for common in (False, True)[: 1 + several] if wanted & {"SS", "SC"} else ():
            for completely in (False, True)[: 1 + ("SC" in wanted)]:
                metric = ("common metric " if common else "within group ") * several
                title = f"{metric}{'completely ' * completely}standardized solution".capitalize()
                yield from self.by_group(title, self.numbers.standardized(completely, common))

    def effects(self, standardized: bool) -> Iterator[str]:
        for g, index in enumerate(stability(self.result)):
            yield from self.heading("Total and indirect effects", g)
            if index is not None:
                yield f"  Stability index (the largest eigenvalue of B B'): {number(index[0], 3)}"
            if index is not None and index[1] >= 1:
                yield from paragraph("The feedback loop is unstable, so total and indirect effects do not exist.")
                continue
            yield from self.blocks(self.numbers.effects(g)) or paragraph("The model has no ETA variables to affect.")
            yield from self.blocks(self.numbers.effects(g, True)) if standardized else ()


def lisrel_summary(result: Result, estimates: pd.DataFrame, title: str, decimals: int, output: Output) -> str:
    """The head of every summary, then the matrices and sections that the command file asks for."""
    return summary_text(result, estimates, title, decimals, list(_Report(result, estimates, decimals, output).lines()))
