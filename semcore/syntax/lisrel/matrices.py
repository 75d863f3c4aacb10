"""The parameter matrices of a LISREL problem while it is read: MO's forms and modes, and each element's status."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from semcore import limits
from semcore.errors import ModelError, Place, listing
from semcore.model.expression import Expression
from semcore.model.lisrel_form import MATRICES
from semcore.syntax.command_files.output_options import whole_number
from semcore.syntax.lisrel.commands import Command, Keyword, keywords

SYMMETRIC = ("PH", "PS", "TE", "TD")
VECTORS = ("TY", "TX", "AL", "KA")
_SIZES = {"NY": "y", "NX": "x", "NE": "eta", "NK": "ksi"}
_RECTANGULAR = ("FU", "ID", "IZ", "ZI", "DI", "ZE")
_SQUARE = ("SY", "DI", "ST", "ID", "ZE", "FU")
# Each matrix: its default form and mode, and the forms that it may have.
_DEFAULTS = {
    **dict.fromkeys(("LY", "LX"), ("FU", "FI", _RECTANGULAR)),
    "BE": ("FU", "FI", ("FU", "SD", "ZE")),
    "GA": ("FU", "FR", _RECTANGULAR),
    "PH": ("SY", "FR", _SQUARE),
    **dict.fromkeys(("PS", "TE", "TD"), ("DI", "FR", _SQUARE)),
    "TH": ("FU", "FI", ("FU", "DI", "ZE")),
    **dict.fromkeys(VECTORS, ("FU", "FI", ("FU", "ZE"))),
}
_CONSTANT = ("ZE", "ID", "IZ", "ZI")
_INHERITED = ("IN", "PS", "SP", "SS")

Position = tuple[int, int]


class Element(NamedTuple):
    """Rows and columns count from 0, and groups from 1. An additional parameter is matrix "PAR" of group 0."""

    matrix: str
    group: int
    row: int
    column: int = 0


@dataclass(eq=False, slots=True)
class Entry:
    """One element. If it has a `parent` it is that parameter, whose status and fixed value it shares."""

    free: bool = False
    value: float | None = None
    place: Place | None = None
    parent: "Entry | None" = None
    link: str = ""  # what gave it a parent: "IN", "EQ" or "PA"
    lower: float | None = None
    upper: float | None = None
    expression: Expression | None = None  # from CO

    @property
    def root(self) -> "Entry":
        entry = self
        while entry.parent is not None:
            entry = entry.parent
        return entry

    @property
    def present(self) -> bool:
        return self.root.free or bool(self.root.value)

    def release(self, free: bool, place: Place) -> None:
        """Make it a parameter of its own, or a constant."""
        if not self.root.free:
            self.value = self.root.value
        self.free = free
        self.place = place
        self.parent = None
        self.link = ""
        self.expression = None


@dataclass(eq=False)
class Matrix:
    """An element without an entry is fixed at zero. A symmetric matrix keeps its lower triangle."""

    name: str
    form: str
    rows: int
    columns: int
    entries: dict[Position, Entry] = field(default_factory=dict)
    invariant: bool = False

    def shape(self, form: str | None = None) -> list[list[Position]]:
        """The elements that a form stores, row by row."""
        form = form or self.form
        if form == "DI":
            return [[(i, i) for i in range(min(self.rows, self.columns))]]
        limits.check(self.rows * self.columns, 2 * limits.PARAMETERS, f"elements of {self.name}")
        if form == "SD":
            return [[(i, j) for j in range(i)] for i in range(self.rows)]
        if form != "FU" and self.name in SYMMETRIC:
            return [[(i, j) for j in range(i + 1)] for i in range(self.rows)]
        if self.name in VECTORS:
            return [[(i, 0) for i in range(self.rows)]]
        return [[(i, j) for j in range(self.columns)] for i in range(self.rows)]

    def stored(self) -> Iterator[Position]:
        return (at for row in self.shape() for at in row if self.name != "BE" or at[0] != at[1])

    def fill(self, mode: str | None, place: Place) -> None:
        """The entries that the form and a mode imply."""
        form = self.form
        short = min(self.rows, self.columns)
        if form == "ID" and self.rows != self.columns:
            raise ModelError(
                f"{self.name} is {self.rows} by {self.columns}, so it cannot be ID. Write IZ or ZI.", place
            )
        if form in ("ID", "IZ", "ZI", "ST"):
            i, j = (self.rows - short, self.columns - short) if form == "ZI" else (0, 0)
            self.entries = {(i + k, j + k): Entry(False, 1.0, place) for k in range(short)}
        default_mode = "FR" if form == "SD" else _DEFAULTS[self.name][1]
        if form in _CONSTANT or (mode or default_mode) == "FI":
            return
        for i, j in self.stored():
            errors_apart = self.name in ("TE", "TD") and i != j
            if mode == "FR" or not (errors_apart or form == "ST" and i == j):
                self.entries.setdefault((i, j), Entry(place=place)).free = True


class Model:
    """Every group's matrices so far."""

    def __init__(self, n_groups: int) -> None:
        self.n_groups = n_groups
        self.sizes = dict.fromkeys(_SIZES.values(), 0)  # as MO gives them: eta and ksi are 0 in a submodel
        self.groups: list[dict[str, Matrix]] = []
        self.additional = Matrix("PAR", "FU", 0, 1)
        self.named: dict[str, Place] = {}  # the matrices that the text mentions
        self.by_one_index: dict[str, Place] = {}  # how such elements of square matrices were read
        self.fixed_x: Place | None = None
        self.place = Place(1)

    @property
    def eta_is_y(self) -> bool:
        return self.sizes["y"] > 0 and not self.sizes["eta"]

    @property
    def ksi_is_x(self) -> bool:
        return self.sizes["x"] > 0 and (not self.sizes["ksi"] or self.fixed_x is not None)

    def size(self, role: str) -> int:
        return self.sizes.get(role, 1) or {"eta": self.sizes["y"], "ksi": self.sizes["x"]}.get(role, 0)

    def matrix(self, element: Element) -> Matrix:
        return self.groups[element.group - 1][element.matrix] if element.group else self.additional

    def entry(self, element: Element) -> Entry:
        return self.matrix(element).entries.setdefault(element[2:], Entry(free=not element.group))

    def label(self, element: Element) -> str:
        """An element as LISREL writes it."""
        indices = [element.row + 1]
        if self.n_groups > 1 and element.group:
            indices.insert(0, element.group)
        if element.matrix not in (*VECTORS, "PAR"):
            indices.append(element.column + 1)
        return f"{element.matrix}({','.join(map(str, indices))})"

    def add_parameters(self, keyword: Keyword) -> None:
        count = whole_number(keyword.value or "", "AP", keyword.place, 0, limits.FREE_PARAMETERS_IN_GROUP)
        self.additional.rows = max(self.additional.rows, count)

    def add_group(self, command: Command) -> None:
        """One MO line."""
        stated: dict[str, list[Keyword]] = {}
        for keyword in keywords(command):
            if keyword.name in _SIZES:
                self.set_size(keyword)
            elif keyword.name == "AP":
                self.add_parameters(keyword)
            elif keyword.name == "FI" and keyword.value is None:
                self.fixed_x = keyword.place
            elif keyword.name in MATRICES and keyword.value:
                stated.setdefault(keyword.name, []).append(keyword)
                self.named.setdefault(keyword.name, keyword.place)
            else:
                raise ModelError(
                    f"MO has no keyword {keyword.written!r}. It takes NY=, NX=, NE=, NK=, AP=, FI, and matrices with "
                    "their form and mode, as in LX=FU,FI.",
                    keyword.place,
                )
        if not self.groups:
            self.place = command.place
            if not self.sizes["y"] + self.sizes["x"]:
                raise ModelError("MO must give the number of observed variables: NY=, NX= or both.", command.place)
            limits.check(sum(map(self.size, self.sizes)), 2 * limits.VARIABLES, "variables", command.place)
        if self.fixed_x is not None and (not self.sizes["x"] or self.sizes["ksi"] not in (0, self.sizes["x"])):
            raise ModelError("FI (fixed x) needs NX, and makes each x its own ksi. Drop NK, or FI.", self.fixed_x)
        self.groups.append({name: self.new_matrix(name, stated.get(name, []), command.place) for name in MATRICES})
        each = sum(len(matrix.entries) for matrix in self.groups[-1].values())
        limits.check(each * len(self.groups), limits.PARAMETERS, "parameters", command.place)

    def set_size(self, keyword: Keyword) -> None:
        role = _SIZES[keyword.name]
        count = whole_number(keyword.value or "", keyword.name, keyword.place, 0, limits.VARIABLES)
        if self.groups and count != self.sizes[role]:
            raise ModelError(
                f"{keyword.name} is {self.sizes[role]} in the first group, and must be the same in all. For a variable "
                "that a group lacks, fix its parameters.",
                keyword.place,
            )
        self.sizes[role] = count

    def implied_form(self, name: str) -> str | None:
        """What a submodel makes of a measurement matrix."""
        if (self.eta_is_y and name in ("LY", "TE")) or (self.ksi_is_x and name in ("LX", "TD")):
            return "ID" if name in ("LY", "LX") else "ZE"
        return None

    def new_matrix(self, name: str, stated: list[Keyword], place: Place) -> Matrix:
        form, mode, inherited = _specification(name, stated)
        place = stated[-1].place if stated else place
        previous = self.groups[-1][name] if self.groups else None
        if inherited and previous is None:
            raise ModelError(f"{name}={inherited} refers to an earlier group, and this is the first.", place)
        rows, columns = (self.size(role) for role in MATRICES[name][:2])
        if previous is not None and not stated:
            inherited = "IN" if previous.invariant else "PS"
        if previous is not None and inherited and not (inherited == "SS" and (form or mode)):
            return _copied(self.groups[0][name] if inherited == "IN" else previous, inherited, place)
        if form is None and previous is not None and previous.form not in (*_CONSTANT, "ST"):
            form = previous.form
        form = form or _DEFAULTS[name][0]
        if (implied := self.implied_form(name)) and not (mode == "FR" and form not in _CONSTANT):
            form = implied
        matrix = Matrix(name, "SY" if form == "FU" and name in SYMMETRIC else form, rows, columns)
        if rows and columns:
            matrix.fill(mode, place)
        if previous is not None and inherited:
            for at, old in previous.entries.items():
                entry = matrix.entries.setdefault(at, Entry(place=place))
                entry.value = old.value if old.root.free else old.root.value
        return matrix

    def doubtful_invariance(self) -> list[str]:
        """The elements for which IN would give another model if it meant "as in the previous group"."""
        found = []
        for g, (before, group) in enumerate(pairwise(self.groups), 2):
            for name in (name for name, matrix in group.items() if matrix.invariant and g > 2):
                for at, entry in group[name].entries.items():
                    other = before[name].entries.get(at)
                    if entry.link == "IN" and (other is None or other.root is not entry.root):
                        found.append(self.label(Element(name, g, *at)))
        return found


def _specification(name: str, stated: list[Keyword]) -> tuple[str | None, str | None, str | None]:
    """The form, the mode, and what is inherited. A matrix may be named twice."""
    form = mode = inherited = None
    forms = _DEFAULTS[name][2]
    for keyword in stated:
        for word in (keyword.value or "").split(","):
            short = word.strip()[:2].upper()
            if short in forms:
                form = short
            elif short in ("FI", "FR"):
                mode = short
            elif short in _INHERITED:
                inherited = short
            else:
                raise ModelError(
                    f"{name} cannot be {word.strip()!r}. Its forms are {listing(forms)}; its modes are FI and FR; "
                    "later groups also have IN, PS, SP and SS.",
                    keyword.place,
                )
    if mode and inherited not in (None, "SS"):
        raise ModelError(f"{name} cannot be both {mode} and {inherited}. Keep one.", stated[-1].place)
    return form, mode, inherited


def _copied(model: Matrix, how: str, place: Place) -> Matrix:
    """Another group's pattern and fixed values. Only IN shares its parameters, and with them its equalities."""
    matrix = Matrix(model.name, model.form, model.rows, model.columns, invariant=how == "IN")
    for at, old in model.entries.items():
        root = old.root
        start = None if how == "SP" else old.value
        entry = Entry(root.free, start if root.free else root.value, place)
        if how == "IN" and root.free:
            entry.parent, entry.link = old, "IN"
        matrix.entries[at] = entry
    return matrix
