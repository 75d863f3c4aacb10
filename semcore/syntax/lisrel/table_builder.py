"""A LISREL problem's matrices to the parameter table."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from semcore.errors import ModelError, listing
from semcore.model.expression import Call, Expression, Name, Number, names
from semcore.model.lisrel_form import MATRICES
from semcore.model.table import Cell, Constraint, Definition, Layout, Parameter, ParameterTable, cell_of
from semcore.syntax.lisrel.data import distinct
from semcore.syntax.lisrel.editor import Editor
from semcore.syntax.lisrel.matrices import SYMMETRIC, VECTORS, Element, Entry
from semcore.syntax.lisrel.scales import set_scales

_ADDITIONAL_START = 0.5  # at zero, a square or a product of additional parameters would have no slope


class Builder:
    """`labels` holds those of LE and LK, by role. `intercepts` asks for free AL where the text names no vector."""

    def __init__(
        self,
        editor: Editor,
        observed: Sequence[str],
        labels: Mapping[str, list[str]],
        has_means: bool,
        intercepts: bool,
    ) -> None:
        self.model = editor.model
        self.referred = editor.referred
        self.notes = editor.notes
        model = self.model
        for element in self.referred.values():
            model.entry(element)
        self.check_submodels()
        # A submodel has no place for measurement intercepts or TH, so with those its latent variables are kept.
        self.own_y = model.eta_is_y and not self.uses("TY", "TH")
        self.own_x = model.ksi_is_x and not self.uses("TX", "TH")
        self.means = self.uses(*VECTORS) or has_means and any(name in model.named for name in VECTORS)
        if intercepts and self.own_y and (self.own_x or not model.size("ksi")) and not self.means:
            self.means = True
            self.free_vector("AL")
        if self.means and self.own_x and "KA" not in model.named:
            self.free_vector("KA")
        self.layout = self.layout_of(observed, labels)
        self.observed = tuple(observed)

    def entries(self, *matrices: str) -> Iterator[tuple[Element, Entry]]:
        for g, group in enumerate(self.model.groups, 1):
            for name in matrices:
                for at, entry in sorted(group[name].entries.items()):
                    yield Element(name, g, *at), entry

    def uses(self, *matrices: str) -> bool:
        return any(entry.present for _, entry in self.entries(*matrices))

    def free_vector(self, name: str) -> None:
        for group in self.model.groups:
            group[name].entries = {at: Entry(free=True) for at in group[name].stored()}

    def check_submodels(self) -> None:
        for element, entry in self.entries(*filter(self.model.implied_form, ("LY", "TE", "LX", "TD"))):
            value = float(element.matrix in ("LY", "LX") and element.row == element.column)
            if entry.root.free or (entry.root.value or 0) != value:
                why = "NY without NE makes eta = y" if element.matrix in ("LY", "TE") else "Here ksi = x"
                size = "NE" if element.matrix in ("LY", "TE") else "NK, without FI,"
                raise ModelError(
                    f"{why}, so {self.model.label(element)} is {value:g}. Give {size} on MO to change it.", entry.place
                )

    def layout_of(self, observed: Sequence[str], labels: Mapping[str, list[str]]) -> Layout:
        model = self.model
        taken = frozenset(observed)
        y = tuple(observed[: model.sizes["y"]])
        x = tuple(observed[model.sizes["y"] :])
        found = {}
        for role, own, itself, submodel in (
            ("eta", y, self.own_y, model.eta_is_y),
            ("ksi", x, self.own_x, model.ksi_is_x),
        ):
            given = labels.get(role) or (list(own) if submodel else [])
            given = (given + [""] * model.size(role))[: model.size(role)]
            found[role] = own if itself else tuple(distinct(given, role.upper(), taken, f" ({role})"))
            taken |= set(found[role])
        return Layout(y, x, found["eta"], found["ksi"])

    def written(self, element: Element) -> Cell:
        """The `lhs op rhs` of an element."""
        if not element.group:
            return self.model.label(element), ":=", ""
        rows, columns, op = MATRICES[element.matrix]
        a = getattr(self.layout, rows)[element.row]
        b = getattr(self.layout, columns)[element.column] if columns else ""
        if element.matrix in ("LY", "LX"):
            return b, "=~", a
        return (b, op, a) if op == "~~" else (a, op, b)

    def hidden(self, elements: Sequence[Element]) -> frozenset[tuple[Cell, int]]:
        return frozenset((cell_of(*self.written(element)), element.group) for element in elements)

    def kept(self) -> dict[Element, Entry]:
        """The elements that get rows: all that are not zero, all variances and means, and those in CO."""
        dropped = {"LY", "TE", "TY", "TH"} if self.own_y else set()
        if self.own_x:
            dropped |= {"LX", "TD", "TX", "TH"}
        matrices = [name for name in MATRICES if name not in dropped and (self.means or name not in VECTORS)]
        for group in self.model.groups:
            for name in set(matrices).intersection((*SYMMETRIC, *VECTORS)):
                for i in range(group[name].rows):
                    group[name].entries.setdefault((i, i if name in SYMMETRIC else 0), Entry())
        referred = set(self.referred.values())
        found = {
            element: entry
            for element, entry in self.entries(*matrices)
            if entry.present
            or element in referred
            or element.matrix in VECTORS
            or (element.matrix in SYMMETRIC and element.row == element.column)
        }
        additional = self.model.additional
        if unused := [f"PAR({k + 1})" for k in range(additional.rows) if (k, 0) not in additional.entries]:
            self.notes.append(f"AP adds {listing(unused)}, which no command uses. It is left out, and costs no df.")
        return found | {Element("PAR", 0, *at): entry for at, entry in sorted(additional.entries.items())}

    def unrestricted_x(self, kept: Mapping[Element, Entry], shared: Mapping[Entry, int]) -> bool:
        """Whether the x variables predict, with every one of their moments a free parameter of its own."""
        model = self.model
        q = self.model.sizes["x"]
        theirs = [entry for element, entry in kept.items() if element.matrix in ("PH", "KA")]
        n_moments = q * (q + 1) // 2 + (q if self.means else 0)
        complete = len(theirs) == len(model.groups) * n_moments
        separate = all(entry.free and entry.parent is None and shared[entry] == 1 for entry in theirs)
        plain = separate and all(e.expression is None and e.lower is None and e.upper is None for e in theirs)
        if model.fixed_x is not None and not (self.own_x and complete and plain):
            raise ModelError(
                "FI (fixed x) takes PH and KA from the sample, but the text restricts them or uses TX or TH. "
                "Drop FI, or those commands.",
                model.fixed_x,
            )
        return self.own_x and model.sizes["y"] > 0 and complete and plain

    def table(self, random_x: bool) -> ParameterTable:
        """`random_x` keeps the predictors' moments as parameters, for estimators that cannot condition on them."""
        model = self.model
        layout = self.layout
        kept = self.kept()
        shared = Counter(entry.root for entry in kept.values())
        ties = {root: k for k, (root, count) in enumerate(shared.items()) if count > 1}
        exogenous = layout.x if self.unrestricted_x(kept, shared) else ()
        random_x = random_x or any(element.matrix in ("PH", "KA") for element in self.referred.values())
        constants = {
            label: Number(model.entry(element).root.value or 0.0)
            for label, element in self.referred.items()
            if element not in kept
        }
        rows = []
        constraints = []
        definitions = {}
        for element, entry in kept.items():
            label = model.label(element)
            root = entry.root
            if entry.expression is not None:
                expression = _substituted(entry.expression, constants)
                if not element.group and shared[root] == 1 and entry.lower is None and entry.upper is None:
                    definitions[label] = Definition(label, expression, entry.place)
                    continue
                constraints.append(Constraint(Name(label), "==", expression, entry.place))
            row = Parameter(*self.written(element), element.group, root.free, lower=entry.lower, upper=entry.upper)
            row.label = label if label in self.referred or not element.group else ""
            row.place = entry.place
            if exogenous and not random_x and element.matrix in ("PH", "KA"):
                row.free = False
            elif root.free:
                row.value = entry.value or (None if element.group else _ADDITIONAL_START)
                row.tie = ties.get(root)
            else:
                row.value = root.value or 0.0
            rows.append(row)
        self.note_idle_equalities()
        eta = () if self.own_y else layout.eta
        ksi = () if self.own_x else layout.ksi
        ordered = _in_order(definitions)
        rescaled = set_scales(rows, eta, ksi, _held(constraints, ordered))
        return ParameterTable(
            observed=self.observed,
            latent=(*eta, *ksi),
            parameters=tuple(rows),
            n_groups=len(model.groups),
            constraints=tuple(constraints),
            definitions=ordered,
            exogenous=exogenous,
            fixed_x=bool(exogenous) and not random_x,
            unit_variance=tuple(rescaled),
            layout=layout,
        )

    def note_idle_equalities(self) -> None:
        idle = [
            self.model.label(element)
            for element, entry in self.entries(*MATRICES)
            if entry.link == "EQ" and not entry.root.free and entry.root.value is None
        ]
        if idle:
            self.notes.append(
                f"EQ fixes {listing(idle)} at zero, because the first element of its list is fixed there. To estimate "
                "them, free that element with FR."
            )


def _substituted(expression: Expression, constants: Mapping[str, Number]) -> Expression:
    if isinstance(expression, Call):
        return Call(expression.function, tuple(_substituted(one, constants) for one in expression.arguments))
    return constants.get(expression.label, expression) if isinstance(expression, Name) else expression


def _in_order(definitions: Mapping[str, Definition]) -> tuple[Definition, ...]:
    """By number, unless one needs a later one."""
    needs = {
        label: [name.label for name in names(definition.expression) if name.label in definitions]
        for label, definition in definitions.items()
    }
    number = {label: k for k, label in enumerate(definitions)}
    if all(number[other] < number[label] for label in needs for other in needs[label]):
        return tuple(definitions.values())
    try:
        return tuple(definitions[label] for label in TopologicalSorter(needs).static_order())
    except CycleError as error:
        loop = error.args[1]
        raise ModelError(
            f"CO defines {loop[0]} in terms of itself. Break the circle.", definitions[loop[0]].place
        ) from None


def _held(constraints: Sequence[Constraint], definitions: Sequence[Definition]) -> set[str]:
    """The labels that a constraint involves, directly or through a definition."""
    held = {name.label for one in constraints for side in (one.left, one.right) for name in names(side)}
    for definition in reversed(definitions):
        if definition.name in held:
            held |= {name.label for name in names(definition.expression)}
    return held
