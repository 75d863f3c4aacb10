"""lavaan statements to a parameter table, with the defaults of lavaan's sem() and growth()."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

from semcore import limits
from semcore.errors import ModelError, OptionError, Place, choice, suggestion
from semcore.model.table import Cell, Parameter, ParameterTable, cell_of
from semcore.syntax.lavaan.slips import slip_notes
from semcore.syntax.lavaan.statements import Modifier, Statements, Term, parse_statements
from semcore.syntax.program import Context, Program

EQUALITIES = (
    "loadings",
    "intercepts",
    "means",
    "thresholds",
    "regressions",
    "residuals",
    "residual_covariances",
    "lv_variances",
    "lv_covariances",
)


@dataclass(frozen=True)
class Defaults:
    """The options that decide what the text leaves unsaid. None means lavaan's own choice."""

    growth: bool = False
    std_lv: bool = False
    meanstructure: bool | None = None
    fixed_x: bool = True
    orthogonal: bool = False
    group_equal: tuple[str, ...] = ()  # of EQUALITIES
    group_partial: tuple[str, ...] = ()


def equality_names(group_equal: Iterable[str]) -> tuple[str, ...]:
    """The values of `group_equal`, checked, with lavaan's dots as underscores."""
    return tuple(choice("group_equal", str(name).replace(".", "_"), EQUALITIES) for name in group_equal)


class _Roles:
    """The part that each variable plays, as lavaan sorts them."""

    def __init__(self, statements: Statements) -> None:
        def left(op: str) -> dict[str, None]:
            return dict.fromkeys(term.lhs for term in statements.terms if term.op == op and term.lhs)

        def right(op: str) -> dict[str, None]:
            return dict.fromkeys(term.rhs for term in statements.terms if term.op == op and term.rhs)

        self.latent = left("=~")
        self.indicators = right("=~")
        dependent, predictors = left("~"), right("~")
        products = statements.products
        self.nonlinear = {name for name, pair in products.items() if not self.latent.keys().isdisjoint(pair)}
        predictors |= dict.fromkeys(part for name in products if name in self.nonlinear for part in products[name])
        others = left("~~") | right("~~") | left("~1") | left("|") | left("~*~")
        everything = self.indicators | dependent | predictors | others
        self.observed = [name for name in everything if name not in self.latent and name not in self.nonlinear]
        unexplained = [name for name in self.observed if name not in self.indicators and name not in dependent]
        self.exogenous = [name for name in unexplained if name in predictors and name not in others]
        self.exogenous_latent = [name for name in self.latent if name not in self.indicators and name not in dependent]
        multiplied = {part for pair in products.values() for part in pair}
        ends = [
            name
            for name in dependent
            if name not in predictors and name not in multiplied and name not in self.indicators
        ]
        self.outcomes = [name for name in ends if name in self.latent] + [n for n in ends if n not in self.latent]


def parse(text: str, context: Context, defaults: Defaults | None = None) -> Program:
    """The model of lavaan text. Ordinal items get their thresholds later, from the data."""
    defaults = defaults or Defaults()
    statements = parse_statements(text, context.file)
    if not statements.terms:
        raise ModelError("The model has no formula. Write one such as F =~ x1 + x2 + x3, or y ~ x.")
    roles = _Roles(statements)
    limits.check(len(roles.observed) + len(roles.latent), limits.VARIABLES, "variables")
    notes = _check_names(statements, roles, context)
    widths = [len(modifier.entries) for term in statements.terms for modifier in term.modifiers]
    n_groups = context.n_groups or max(widths, default=1)
    means = _wants_means(statements, context, defaults, n_groups)
    if n_groups == 1 and (defaults.group_equal or defaults.group_partial):
        raise OptionError("group_equal and group_partial need at least two groups. Name their column with group=.")

    stated: dict[Cell, Term] = {}
    for term in statements.terms:
        if term.rhs or term.op == "~1":
            cell = cell_of(term.lhs, term.op, term.rhs)
            first = stated.setdefault(cell, term)
            if first is not term:
                stated[cell] = first._replace(modifiers=first.modifiers + term.modifiers)
    pairs = sum(len(names) ** 2 // 2 for names in (roles.exogenous, roles.exogenous_latent, roles.outcomes))
    limits.check(n_groups * (len(stated) + 2 * len(roles.observed) + pairs), limits.PARAMETERS, "parameters")
    rows: list[Parameter] = []
    for group in range(1, n_groups + 1):
        rows += _stated_rows(stated.values(), defaults, group, n_groups)
        added = _default_rows(stated.values(), roles, defaults, means, group)
        rows += [row for row in added if row.cell not in stated]
    _resolve_equal(rows, stated.values())
    if defaults.group_equal or defaults.group_partial:
        modelled = [row for row in rows if row.lhs not in roles.exogenous]  # the predictors keep their own moments
        tie_groups(modelled, tuple(roles.latent), defaults.group_equal, defaults.group_partial)
    table = ParameterTable(
        observed=tuple(roles.observed),
        latent=tuple(roles.latent),
        parameters=tuple(rows),
        n_groups=n_groups,
        constraints=tuple(statements.constraints),
        definitions=tuple(statements.definitions),
        exogenous=tuple(roles.exogenous),
        fixed_x=defaults.fixed_x and bool(roles.exogenous),
        products=statements.products,
    )
    notes += slip_notes(table, context.columns, defaults.growth)
    return Program(table, "lavaan", notes=tuple(notes), inputs=context.inputs)


def _check_names(statements: Statements, roles: _Roles, context: Context) -> list[str]:
    for term in statements.terms:
        if term.op in ("|", "~*~") and term.lhs in roles.latent:
            raise ModelError(f"{term.lhs!r} is latent, and {term.op} is for ordinal items.", term.lhs_place)
    if context.columns is None:
        return []
    columns = set(context.columns)
    for term in statements.terms:
        variables = [(term.lhs, term.lhs_place)]
        if term.rhs and term.op != "|":
            variables += [(name, term.place) for name in statements.products.get(term.rhs, (term.rhs,))]
        for name, place in variables:
            if name not in columns and name not in roles.latent:
                hint = suggestion(name, [*context.columns, *roles.latent])
                raise ModelError(f"{name!r} is neither in the data nor defined with =~.{hint}", place)
    return [
        f"{name!r} is a column of the data, but =~ makes it a latent variable, so the column is not used. "
        "Rename the latent variable if you meant both."
        for name in roles.latent
        if name in columns
    ]


def _wants_means(statements: Statements, context: Context, defaults: Defaults, n_groups: int) -> bool:
    intercept = next((term.place for term in statements.terms if term.op == "~1"), None)
    needed = defaults.growth or intercept is not None or not {"intercepts", "means"}.isdisjoint(defaults.group_equal)
    if needed and defaults.meanstructure is False:
        raise OptionError("meanstructure=False contradicts the intercepts or means in this model. Drop it.", intercept)
    if defaults.meanstructure is None:
        return needed or (n_groups > 1 and context.has_means)
    return defaults.meanstructure


def _stated_rows(terms: Iterable[Term], defaults: Defaults, group: int, n_groups: int) -> Iterator[Parameter]:
    scaled = set()
    for term in terms:
        row = Parameter(term.lhs, term.op, term.rhs, group, place=term.place)
        if term.op == "=~" and term.lhs not in scaled and not defaults.std_lv:
            scaled.add(term.lhs)
            row.free, row.value = False, 1.0
        if term.modifiers:
            _modify(row, term.modifiers, n_groups)
        yield row


def _modify(row: Parameter, modifiers: Sequence[Modifier], n_groups: int) -> None:
    given: dict[str, float | str | None] = {}
    for kind, entries, place in modifiers:
        if len(entries) not in (1, n_groups):
            groups = "is 1 group" if n_groups == 1 else f"are {n_groups} groups"
            raise ModelError(f"This lists {len(entries)} values, but there {groups}. Give one for each group.", place)
        entry = entries[(row.group - 1) % len(entries)]
        if entry is None and kind:
            continue
        what = "label" if isinstance(entry, str) else kind or "value"
        if given.setdefault(what, entry) != entry:
            raise ModelError(f"{row} is given two different {what}s. Keep one.", place)
    if "value" in given:
        row.free = given["value"] is None
        row.value = _number(given["value"])
    elif "start" in given and not row.free:
        row.value = _number(given["start"])  # as in lavaan, a marker stays fixed, at its starting value
    if row.free:
        row.value = _number(given.get("start"))
    row.label = str(given.get("label", ""))
    row.lower = _number(given.get("lower"))
    row.upper = _number(given.get("upper"))


def _number(entry: float | str | None) -> float | None:
    return None if entry is None else float(entry)


def _default_rows(
    terms: Iterable[Term], roles: _Roles, defaults: Defaults, means: bool, group: int
) -> Iterator[Parameter]:
    def row(lhs: str, op: str, rhs: str, fixed_at: float | None = None, free: bool = True) -> Parameter:
        return Parameter(lhs, op, rhs, group, free and fixed_at is None, fixed_at)

    loadings = [term for term in terms if term.op == "=~"]
    sizes = Counter(term.lhs for term in loadings)
    uses = Counter(term.rhs for term in loadings)
    single = {term.rhs for term in loadings if sizes[term.lhs] == 1 and uses[term.rhs] == 1}
    equal = defaults.group_equal if group > 1 else ()
    exogenous = set(roles.exogenous)
    unit = defaults.std_lv and ("loadings" not in equal or "lv_variances" in equal)
    for name in roles.observed:
        if name not in exogenous:
            yield row(name, "~~", name, 0.0 if name in single else None)
    for name in roles.latent:
        variance = 0.0 if name in single else None
        yield row(name, "~~", name, 1.0 if unit else variance)
    for a, b in (*combinations(roles.exogenous_latent, 2), *combinations(roles.outcomes, 2)):
        yield row(a, "~~", b, 0.0 if defaults.orthogonal and a in roles.latent and b in roles.latent else None)
    for a, b in combinations_with_replacement(roles.exogenous, 2):
        yield row(a, "~~", b, free=not defaults.fixed_x)
    if means:
        for name in roles.observed:
            if name in exogenous:
                yield row(name, "~1", "", free=not defaults.fixed_x)
            else:
                yield row(name, "~1", "", 0.0 if defaults.growth else None)
        estimated = defaults.growth or ("intercepts" in equal and "means" not in equal)
        for name in roles.latent:
            yield row(name, "~1", "", None if estimated else 0.0)


def _resolve_equal(rows: list[Parameter], terms: Iterable[Term]) -> None:
    """`equal("F=~x2")` names a parameter by its formula, with .g2 for the second group: give both rows one label."""
    wanted: dict[str, Place] = {}
    for term in terms:
        for modifier in term.modifiers:
            wanted |= {entry: modifier.place for entry in modifier.entries if isinstance(entry, str) and "~" in entry}
    if not wanted:
        return
    targets = {}
    for row in rows:
        suffix = f".g{row.group}" if row.group > 1 else ""
        sides = [(row.lhs, row.rhs)]
        if row.op == "~~":
            sides.append((row.rhs, row.lhs))
        for lhs, rhs in sides:
            targets["".join(f"{lhs}{row.op}{rhs}{suffix}".split())] = row
    labels = {}
    for text, place in wanted.items():
        name = "".join(text.split())
        if name not in targets:
            raise ModelError(f"The model has no parameter {text!r}.{suggestion(name, targets)}", place)
        targets[name].label = labels[text] = targets[name].label or name
    for row in rows:
        for _ in labels:  # a target may itself point at another row
            row.label = labels.get(row.label, row.label)


def equality_class(row: Parameter, latent: Sequence[str]) -> str:
    """The value of `group_equal` that covers a row."""
    if row.op == "~1":
        return "means" if row.lhs in latent else "intercepts"
    if row.op == "~~" and (row.lhs in latent) == (row.rhs in latent):
        names = ("lv_variances", "lv_covariances") if row.lhs in latent else ("residuals", "residual_covariances")
        return names[row.lhs != row.rhs]
    return {"=~": "loadings", "~": "regressions", "|": "thresholds"}.get(row.op, "")


def partial_terms(group_partial: Iterable[str]) -> list[Term]:
    try:
        return [term for text in group_partial for term in parse_statements(text).terms]
    except ModelError as error:
        raise OptionError(f"group_partial takes formulas such as 'F =~ x2' or 'x3 ~ 1'. In {error}") from None


def partial_cells(group_partial: Iterable[str]) -> dict[Cell, str]:
    """The parameters that `group_partial` names, each with its text."""
    return {cell_of(term.lhs, term.op, term.rhs): term.place.text for term in partial_terms(group_partial)}


def tie_groups(rows: list[Parameter], latent: Sequence[str], equal: Sequence[str], partial: Sequence[str]) -> None:
    """Tie rows across groups, in place. As in lavaan, different labels or values keep them apart."""
    released = partial_cells(partial)
    covered = {row.cell: row for row in rows if equality_class(row, latent) in equal}
    for cell, text in released.items():
        # Thresholds, and the intercepts that go with them, are added and checked later.
        if cell not in covered and cell[1] != "|" and not (cell[1] == "~1" and "thresholds" in equal):
            hint = suggestion(text, map(str, covered.values()))
            raise OptionError(f"group_partial names {text!r}, which group_equal does not hold equal.{hint}")
    alike: dict[Cell, list[Parameter]] = {cell: [] for cell in covered if cell not in released}
    for row in rows:
        if row.cell in alike:
            alike[row.cell].append(row)
    for cell, members in alike.items():
        labels = {row.label for row in members} - {""}
        values = {row.value for row in members if not row.free}
        if len(labels) <= 1 and len(values) <= 1 and any(row.free for row in members):
            for row in members:
                row.tie = cell
