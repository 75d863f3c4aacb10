"""The parameter table: what every language is parsed into, and what every estimator starts from."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from semcore import limits
from semcore.errors import ModelError, Place, suggestion
from semcore.model.expression import Expression, as_text, names

Cell = tuple[str, str, str]


def cell_of(lhs: str, op: str, rhs: str) -> Cell:
    """One name for a parameter however it is written: `F =~ x` is `x ~ F`, and `b ~~ a` is `a ~~ b`."""
    if op == "=~":
        return rhs, "~", lhs
    if op == "~~" and rhs < lhs:
        return rhs, op, lhs
    return lhs, op, rhs


def cell_places(wanted: Sequence[Cell], among: Sequence[Cell]) -> list[int] | None:
    """Where each wanted cell is among some others, if they are the same cells."""
    places = {cell_of(*cell): k for k, cell in enumerate(among)}
    cells = [cell_of(*cell) for cell in wanted]
    return [places[cell] for cell in cells] if places.keys() == set(cells) else None


@dataclass(slots=True)
class Parameter:
    """One element of one group's model. An element that has no row is zero.

    `op` is "=~" (a path from `lhs` to its indicator `rhs`), "~" (a path from `rhs` to `lhs`), "~~" (a variance or
    covariance, of the errors where the variables are dependent), "~1" (an intercept or mean, with an empty `rhs`),
    "|" (a threshold, `rhs` t1, t2, ...), "~*~" (an ordinal item's scale factor), or ":=" (an additional parameter
    that only constraints refer to, in group 0).

    Rows that share a `label` or a `tie` are one parameter. Expressions refer to labels; a tie is never shown.
    """

    lhs: str
    op: str
    rhs: str
    group: int = 1
    free: bool = True
    value: float | None = None  # the fixed value, or a starting value; None in a fixed row means "from the data"
    label: str = ""
    tie: Hashable = None
    lower: float | None = None
    upper: float | None = None
    place: Place | None = None  # None for a row that a default added

    @property
    def cell(self) -> Cell:
        return cell_of(self.lhs, self.op, self.rhs)

    def __str__(self) -> str:
        if self.op == ":=":
            return self.lhs
        return f"{self.lhs} ~ 1" if self.op == "~1" else f"{self.lhs} {self.op} {self.rhs}"


@dataclass(frozen=True)
class Constraint:
    """`left op right`, where `op` is "==", "<" or ">". Inequalities include their boundary."""

    left: Expression
    op: str
    right: Expression
    place: Place | None = None

    def __str__(self) -> str:
        return f"{as_text(self.left)} {self.op} {as_text(self.right)}"


@dataclass(frozen=True)
class Definition:
    """`name := expression`. It may use the definitions before it."""

    name: str
    expression: Expression
    place: Place | None = None


@dataclass(frozen=True)
class Layout:
    """The LISREL role of each variable. An observed variable in `eta` or `ksi` stands for itself, without error."""

    y: tuple[str, ...]
    x: tuple[str, ...]
    eta: tuple[str, ...]
    ksi: tuple[str, ...]


@dataclass(frozen=True)
class ParameterTable:
    """A whole model. It is never changed once built: derive another with `dataclasses.replace`.

    Building one checks it, and fixes every row that is equal to a fixed row.
    """

    observed: tuple[str, ...]
    latent: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    n_groups: int = 1
    constraints: tuple[Constraint, ...] = ()
    definitions: tuple[Definition, ...] = ()
    exogenous: tuple[str, ...] = ()  # observed predictors whose moments the model leaves unrestricted
    fixed_x: bool = False  # their moments are the sample's: their "~~" and "~1" rows are fixed, with value None
    products: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # "X:Z" to ("X", "Z"), on the right of "~"
    unit_variance: tuple[str, ...] = ()  # latent variables fitted with a marker, then rescaled to total variance 1
    layout: Layout | None = None  # given by the matrix language, and derived for the others

    def __post_init__(self) -> None:
        limits.check(len(self.variables), limits.VARIABLES, "variables")
        limits.check(len(self.parameters), limits.PARAMETERS, "parameters")
        self._check_rows()
        self._check_expressions()
        self._spread_fixed_values()

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The order of rows and columns in every matrix of the path form."""
        return self.observed + self.latent

    @cached_property
    def position(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.variables)}

    @cached_property
    def meanstructure(self) -> bool:
        return any(row.op == "~1" for row in self.parameters)

    @cached_property
    def dependent(self) -> frozenset[str]:
        """The variables that a free or nonzero path leads to, in any group."""
        return frozenset(row.cell[0] for row in self.parameters if row.cell[1] == "~" and (row.free or row.value))

    @cached_property
    def latent_products(self) -> dict[str, tuple[str, str]]:
        """The products that are not columns of the data, and so make the model nonlinear."""
        return {name: pair for name, pair in self.products.items() if name not in self.position}

    @cached_property
    def row_of(self) -> dict[tuple[Cell, int], int]:
        """The row number of each (cell, group)."""
        return {(row.cell, row.group): r for r, row in enumerate(self.parameters)}

    @cached_property
    def labelled(self) -> dict[str, int]:
        """The first row that bears each label."""
        return {row.label: r for r, row in reversed(list(enumerate(self.parameters))) if row.label}

    @cached_property
    def leaders(self) -> list[int]:
        """For each row, the first row that it is equal to."""
        leader = list(range(len(self.parameters)))

        def find(r: int) -> int:
            while leader[r] != r:
                leader[r] = leader[leader[r]]
                r = leader[r]
            return r

        first: dict[Hashable, int] = {}
        for r, row in enumerate(self.parameters):
            for key in (row.label or None, None if row.tie is None else (row.tie,)):
                if key is not None and first.setdefault(key, r) != r:
                    low, high = sorted((find(r), find(first[key])))
                    leader[high] = low
        return [find(r) for r in range(len(leader))] if first else leader

    @cached_property
    def free_index(self) -> list[int]:
        """For each row, its place in the vector of distinct free parameters, or -1 if it is fixed."""
        number: dict[int, int] = {}
        rows = zip(self.parameters, self.leaders)
        return [number.setdefault(leader, len(number)) if row.free else -1 for row, leader in rows]

    @cached_property
    def free_rows(self) -> list[int]:
        """For each distinct free parameter, its first row."""
        return [r for r, (row, leader) in enumerate(zip(self.parameters, self.leaders)) if row.free and leader == r]

    def describe(self, r: int) -> str:
        """Row `r` as a message names it."""
        row = self.parameters[r]
        return f"{row} (group {row.group})" if self.n_groups > 1 and row.group else str(row)

    def _check_rows(self) -> None:
        if not self.observed:
            raise ModelError("The model names no observed variable. Write at least one relationship.")
        if len(self.position) < len(self.variables):
            twice = next(name for i, name in enumerate(self.variables) if self.position[name] != i)
            raise ModelError(f"Two variables are both named {twice!r}. Rename one of them.")
        for r, row in enumerate(self.parameters):
            if row.lhs == row.rhs and row.op in ("~", "=~") and (row.free or row.value):
                raise ModelError(f"{row.lhs!r} cannot have a path to itself. Remove it from one side.", row.place)
            if row.value is not None and not abs(row.value) < 1e100:
                raise ModelError(f"The value {row.value} of {row} is not a usable number.", row.place)
            if row.lower is not None and row.upper is not None and row.lower > row.upper:
                raise ModelError(f"The lower bound of {row} is above its upper bound.", row.place)
            if len(self.row_of) < len(self.parameters) and self.row_of[row.cell, row.group] != r:
                again = self.parameters[self.row_of[row.cell, row.group]]
                raise ModelError(f"{row} and {again} are the same parameter. Keep one.", again.place or row.place)

    def _check_expressions(self) -> None:
        known = set(self.labelled)

        def check(expression: Expression, place: Place | None) -> None:
            for name in names(expression):
                if name.label not in known:
                    hint = suggestion(name.label, known) or " Label a parameter, as in a*x1, or define it above."
                    raise ModelError(f"No parameter is labelled {name.label!r}.{hint}", name.place or place)

        for definition in self.definitions:
            check(definition.expression, definition.place)
            if definition.name in known:
                raise ModelError(f"{definition.name!r} is already in use. Choose another name.", definition.place)
            known.add(definition.name)
        for constraint in self.constraints:
            check(constraint.left, constraint.place)
            check(constraint.right, constraint.place)

    def _spread_fixed_values(self) -> None:
        fixed: dict[int, Parameter] = {}
        for row, leader in zip(self.parameters, self.leaders):
            if not row.free and row.value is not None and fixed.setdefault(leader, row).value != row.value:
                other = fixed[leader]
                where = f" ({other.place})" if other.place else ""
                raise ModelError(
                    f"{row} is fixed at {row.value:g} but is also equal to {other}{where}, which is fixed at "
                    f"{other.value:g}. Free one of them, or drop the equality.",
                    row.place,
                )
        rows = tuple(
            replace(row, free=False, value=fixed[leader].value) if row.free and leader in fixed else row
            for row, leader in zip(self.parameters, self.leaders)
        )
        object.__setattr__(self, "parameters", rows)
