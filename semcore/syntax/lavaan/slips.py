"""Text that is legal, and almost surely not what its author meant."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

from semcore.errors import listing
from semcore.model.expression import names
from semcore.model.products import modelled_products
from semcore.model.table import ParameterTable, cell_of


def slip_notes(table: ParameterTable, columns: Sequence[str] | None, growth: bool) -> list[str]:
    notes = [*_variables_as_labels(table, columns or ()), *_unrelated_predictors(table)]
    return notes + list(_zero_intercepts(table)) if growth else notes


def _variables_as_labels(table: ParameterTable, columns: Sequence[str]) -> Iterator[str]:
    """`x*z` is R's way to write a product, and here makes x the label of z's coefficient."""
    labelled = [row for row in table.parameters if row.op == "~" and row.label and row.group == 1]
    if not labelled:
        return
    expressions = [side for one in table.constraints for side in (one.left, one.right)]
    expressions += [one.expression for one in table.definitions]
    in_use = {name.label for expression in expressions for name in names(expression)}
    uses = Counter(row.label for row in table.parameters if row.group == 1)
    for row in labelled:
        is_column = row.label in columns and uses[row.label] == 1 and table.n_groups == 1
        if row.label not in in_use and (row.label in table.position or is_column):
            yield (
                f"{row.place}: {row.label}*{row.rhs} makes the variable {row.label} a label for the coefficient of "
                f"{row.rhs}. For their interaction write {row.label} + {row.rhs} + {row.label}:{row.rhs}; for a "
                "label, choose another name."
            )


def _unrelated_predictors(table: ParameterTable) -> Iterator[str]:
    """Naming a predictor in `~~` or `~ 1` takes away its default covariances with the others."""
    unexplained = set(table.observed) - table.dependent - set(modelled_products(table))
    if unexplained <= set(table.exogenous):
        return
    equations: dict[str, list[str]] = {}
    for row in table.parameters:
        if row.op == "~" and row.group == 1 and row.rhs in unexplained:
            equations.setdefault(row.lhs, []).append(row.rhs)
    pairs = dict.fromkeys(cell_of(a, "~~", b) for own in equations.values() for a, b in combinations(own, 2))
    if lacking := [" ".join(cell) for cell in pairs if (cell, 1) not in table.row_of]:
        yield (
            "A predictor that is named in ~~ or ~ 1 loses its default covariances with the other predictors, so the "
            f"model takes some to be uncorrelated. Add {listing(lacking)}, or fix them at 0 if that is meant."
        )


def _zero_intercepts(table: ParameterTable) -> Iterator[str]:
    """`growth` fixes every observed intercept at 0, which suits only the repeated measures."""
    loadings = [row for row in table.parameters if row.op == "=~" and row.group == 1]
    fixed = Counter(row.lhs for row in loadings if not row.free)
    sizes = Counter(row.lhs for row in loadings)
    curves = {name for name in sizes if fixed[name] > 1 or sizes[name] == 1}
    measures = {row.rhs for row in loadings if row.lhs in curves}
    defaults = [row for row in table.parameters if row.op == "~1" and row.place is None and row.value == 0]
    exempt = {*measures, *table.latent, *table.products, *(row.lhs for row in table.parameters if row.op == "|")}
    if zeroed := list(dict.fromkeys(row.lhs for row in defaults if row.lhs not in exempt)):
        yield (
            f"growth fixes the intercept of {listing(zeroed)} at 0, as it does for the repeated measures, and that "
            f"distorts the other estimates. Free it with {zeroed[0]} ~ 1, or write {zeroed[0]} ~ 0 if that is meant."
        )
