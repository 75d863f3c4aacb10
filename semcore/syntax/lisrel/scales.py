"""Give a scale to each latent variable that a LISREL file leaves without one, as LISREL 8 does.

Multiplying the latent variables by factors multiplies each parameter by a product of their powers. So a fixed nonzero
value, an equality or a constraint is a linear equation in the factors' logarithms, and a variable has a scale if and
only if the equations force its logarithm to zero.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from fractions import Fraction

from semcore.model.table import Parameter

_Variable = tuple[str, int]


class _Equations:
    """Sparse Gaussian elimination. Each equation is kept solved for its greatest unknown."""

    def __init__(self) -> None:
        self._solved: dict[_Variable, dict[_Variable, Fraction]] = {}

    def add(self, terms: Mapping[_Variable, int]) -> bool:
        """Whether the equation is new."""
        left = {variable: Fraction(power) for variable, power in terms.items() if power}
        while left:
            pivot = max(left)
            factor = left.pop(pivot)
            if pivot not in self._solved:
                self._solved[pivot] = {variable: -power / factor for variable, power in left.items()}
                return True
            for variable, power in self._solved[pivot].items():
                left[variable] = left.get(variable, 0) + factor * power
            left = {variable: power for variable, power in left.items() if power}
        return False


def _powers(row: Parameter, latent: Collection[str]) -> Counter[_Variable]:
    lhs, op, rhs = row.cell
    found: Counter[_Variable] = Counter()
    for name, power in ((lhs, 1), (rhs, -1 if op == "~" else 1)):
        if name in latent:
            found[name, row.group] += power
    return found


def set_scales(rows: list[Parameter], eta: Sequence[str], ksi: Sequence[str], held: Collection[str]) -> list[str]:
    """Fix the variance of each unscaled ksi, and the first loading of each unscaled eta, at 1.

    `held` are the labels in constraints. Returns the eta variables, which are rescaled after the fit.
    """
    latent = {*eta, *ksi}
    equations = _Equations()
    same: dict[Hashable, list[Parameter]] = {}
    outgoing: dict[_Variable, list[Parameter]] = {}
    variances: dict[_Variable, Parameter] = {}
    for row in (row for row in rows if row.group and (row.free or row.value)):
        lhs, op, rhs = row.cell
        powers = _powers(row, latent)
        if not row.free or row.label in held or row.lower or row.upper:
            equations.add(powers)
        if row.free:
            members = same.setdefault(id(row) if row.tie is None else (row.tie,), [])
            if members:
                powers.subtract(_powers(members[0], latent))
                equations.add(powers)
            members.append(row)
        if op == "~":
            outgoing.setdefault((rhs, row.group), []).append(row)
        elif op == "~~" and lhs == rhs and row.free:
            variances[lhs, row.group] = row

    rescaled = []
    order = {name: k for k, name in enumerate((*eta, *ksi))}
    used = [variable for variable in outgoing if variable[0] in latent]
    for variable in sorted(used, key=lambda at: (at[1], not all(row.free for row in outgoing[at]), order[at[0]])):
        marker = next((row for row in outgoing[variable] if row.free), None)
        chosen = variances.get(variable, marker) if variable[0] in ksi else marker
        if chosen is not None and chosen.free and equations.add(_powers(chosen, latent)):
            if chosen is marker:
                rescaled.append(variable[0])
            for row in same[id(chosen) if chosen.tie is None else (chosen.tie,)]:
                row.free = False
                row.value = 1.0
                row.tie = None
    return list(dict.fromkeys(rescaled))
