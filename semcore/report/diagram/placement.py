"""Sizes and coordinates for the variables of a plan."""

from collections import Counter
from itertools import pairwise

import numpy as np

from semcore.report.diagram.columns import BOTTOM, TOP, Plan, Slot
from semcore.report.diagram.geometry import DETAIL_SIZE, LEADING, NAME_SIZE, Shape, text_shape, text_width, wrapped
from semcore.report.diagram.graph import Graph, Link, Variable

STUB = 20.0  # the length of an error's arrow


def error_shape(link: Link) -> Shape:
    return text_shape(link.text) if link.text else Shape("circle", 11, 11)


def _shape(name: str, variable: Variable, width: float) -> Shape:
    lines = [(text, NAME_SIZE) for text in wrapped(variable.title, NAME_SIZE, width)]
    lines += [(text, DETAIL_SIZE) for detail in variable.details for text in wrapped(detail, DETAIL_SIZE, 130)]
    wide = max(text_width(*line) for line in lines)
    high = LEADING * sum(size for _, size in lines)
    if not variable.latent:
        return Shape("box", max(wide + 14, 44), high + 12, tuple(lines), name=name)
    height = max(50, 1.5 * high + 12)  # and wide enough for the corners of the text:
    return Shape("ellipse", max(84, wide / (1 - (high / height) ** 2) ** 0.5 + 12), height, tuple(lines), name=name)


class Placement:
    """`spread` multiplies the room between variables."""

    def __init__(self, graph: Graph, plan: Plan, spread: float) -> None:
        self.graph = graph
        self.plan = plan
        self.spread = spread
        self.arriving = Counter(path.target for path in graph.paths)
        self.shapes = self._sized()
        self.rows = {factor: side for factor, side in plan.side.items() if side[1]}
        # Indicators with paths on their far side as well, whose errors must find room above them.
        self.hemmed = {
            path.target
            for path in graph.paths
            if path.target in plan.home and path.target in plan.column
            if (plan.column[path.source] - plan.column[path.target]) * plan.side[plan.home[path.target]][0] > 0
        }
        self.shared = {  # indicators of several factors at once, as in a growth model
            item
            for items in plan.items.values()
            if sum(map(self.arriving.__getitem__, items)) > 1.5 * len(items)
            for item in items
        }
        self.joined = {frozenset((link.source, link.target)) for link in graph.covariances}
        self.label_width = max((text_shape(path.text).width for path in graph.paths), default=0)
        y = self._heights()
        for x, column in zip(self._column_positions(y), plan.columns):
            for slot in column:
                if isinstance(slot, str):
                    self.shapes[slot].x, self.shapes[slot].y = x, y[slot]
        self._place_rows()

    def _sized(self) -> dict[str, Shape]:
        """Like variables get one size, and a box grows to take the arrowheads that point at it."""
        plan = self.plan
        shapes = {}
        kinds: dict[object, list[Shape]] = {}
        for name, variable in self.graph.variables.items():
            in_column = name in plan.home and name in plan.column
            shape = shapes[name] = _shape(name, variable, 190 if in_column else 100)
            if name not in plan.home and not variable.latent:
                shape.width = max(shape.width + 6, 60)
                shape.height = max(shape.height, 36, min(9 * self.arriving[name], 90))
            place = plan.column[name] if name in plan.column else plan.home[name]
            kinds.setdefault("latent" if variable.latent else (place, name in plan.home), []).append(shape)
        for alike in kinds.values():
            width = max(shape.width for shape in alike)
            height = max(shape.height for shape in alike)
            for shape in alike:
                shape.width = width
                if shape.kind == "ellipse" or shape.name not in plan.column:
                    shape.height = height
        return shapes

    def _separation(self, upper: Slot, lower: Slot) -> float:
        """The least distance between the centres of two neighbours in a column."""
        plan = self.plan
        names = [slot for slot in (upper, lower) if isinstance(slot, str)]
        bodies = sum(self.shapes[name].height / 2 for name in names)
        if len(names) < 2:
            return bodies + self.spread * (58 if names else 24)
        a, b = names
        if a in plan.home and b in plan.home:
            items = plan.items[plan.home[b]]
            if self.hemmed.intersection(items) and self.graph.variables[b].own:
                room = 44
            else:
                room = 28 if b in self.shared else 10
            return bodies + room + 14 * (self.spread - 1) + 16 * (plan.home[a] != plan.home[b])
        if plan.loop.get(a, a) == plan.loop.get(b, b):
            return bodies + self.spread * 120
        if self._errors_covary(a, b):
            return bodies + self.spread * 104
        bare = not any(self.graph.variables[name].own or self.graph.variables[name].latent for name in names)
        return bodies + self.spread * (30 if bare and frozenset(names) not in self.joined else 62)

    def _errors_covary(self, a: Slot, b: Slot) -> bool:
        if frozenset((a, b)) not in self.joined:
            return False
        links = [self.graph.variables[str(name)].own for name in (a, b)]
        return all(link is not None and link.kind == "error" for link in links)

    def _heights(self) -> dict[Slot, float]:
        """Least squares for level and straight paths. The unknowns, all >= 0, are the room beyond each separation."""
        from scipy.optimize import nnls

        plan = self.plan
        index = {slot: k for k, slot in enumerate(slot for column in plan.columns for slot in column)}
        size = len(index)
        least = np.zeros(size)
        moves = np.zeros((size, size))
        elastic = []
        # Each is a weight, two sets of slots whose mean heights should agree, and the second set's shares, if unequal.
        wishes: list[tuple[float, list[Slot], list[Slot], list[float] | None]] = []
        pairs = [column for column in plan.columns if len(column) == 2 and not set(column) & plan.home.keys()]
        abreast = max((self._separation(*column) for column in pairs), default=0)  # one for all, as in a panel model
        for column in filter(None, plan.columns):
            first = index[column[0]]
            end = index[column[-1]] + 1
            moves[first:end, first] = 1
            elastic.append(first)
            for upper, lower in pairwise(column):
                separation = abreast if column in pairs else self._separation(upper, lower)
                least[index[lower]] = least[index[upper]] + separation
                if upper not in plan.home or plan.home.get(str(upper)) != plan.home.get(str(lower)):
                    moves[index[lower] : end, index[lower]] = 1
                    elastic.append(index[lower])
                    wishes.append((0.05, [upper], [lower], None))
            wishes.append((0.05, column, list(index), None))
        for left, *passing, right in plan.chains:
            if left not in plan.home and right not in plan.home:
                wishes.append((1 / (1 + len(passing)), [left], [right], None))
            for k, slot in enumerate(passing, 1):
                share = k / (len(passing) + 1)
                wishes.append((4, [slot], [left, right], [1 - share, share]))
        for name in (name for name in self.shapes if name in plan.column):
            measured = [path.target for path in self.graph.paths if path.source == name and path.target in plan.home]
            items = [item for item in plan.items.get(str(name), measured) if item in index]
            if items:
                wishes.append((12 if self.graph.variables[str(name)].latent else 0.5, [name], list(items), None))
        wishes += [(30, [a], [b], None) for a, b in plan.twins if a in self.rows and self.rows[a] == self.rows.get(b)]
        design = np.zeros((len(wishes), size))
        for row, (weight, these, those, shares) in zip(design, wishes):
            row[[index[slot] for slot in these]] += weight / len(these)
            row[[index[slot] for slot in those]] -= weight * np.array(shares or 1 / len(those))
        moves = moves[:, elastic]
        system = np.vstack([design @ moves, 1e-4 * np.eye(len(elastic))])  # the ridge settles the common shift
        room = nnls(system, np.append(-design @ least, np.zeros(len(elastic))), maxiter=50 * size)[0]
        return dict(zip(index, np.round(least + moves @ room, 1)))

    def _row_pitch(self, factor: str) -> float:
        items = self.plan.items[factor]
        links = [self.graph.variables[item].own for item in items]
        errors = [error_shape(link).width for link in links if link]
        return max(self.shapes[items[0]].width, self.label_width + 12, *errors) + 12 * self.spread**2

    def _column_positions(self, y: dict[Slot, float]) -> list[float]:
        plan = self.plan
        xs = [0.0]

        def reach(column: list[Slot], errors: bool) -> float:
            found = [0.0]
            for name in (slot for slot in column if isinstance(slot, str)):
                link = self.graph.variables[name].own if errors and name in plan.home else None
                found.append(self.shapes[name].width / 2 + (STUB + error_shape(link).width if link else 0))
            return max(found)

        def row_reach(column: list[Slot]) -> float:
            return max((len(plan.items[f]) * self._row_pitch(f) / 2 for f in self.rows if f in column), default=0)

        for c, (left, right) in enumerate(pairwise(plan.columns)):
            steps = [(a, b) for chain in plan.chains for a, b in pairwise(chain) if plan.column[a] == c]
            tangled = sum(plan.home.get(str(a)) != b and plan.home.get(str(b)) != a for a, b in steps)
            rise = max((abs(y[a] - y[b]) for a, b in steps), default=0)
            gap = max((self.label_width + 66 + min(11 * tangled, 150)) * self.spread, 0.55 * rise)
            if any(slot in plan.home for slot in left):  # covariances of the factors arch over these loadings
                heights = [y[name] for name in right if any(name in pair for pair in self.joined)]
                gap += 0.14 * (max(heights) - min(heights)) if len(heights) > 2 else 0
            gap += 40 * any(self._errors_covary(a, b) for a, b in pairwise(left) if a not in plan.home)
            gap += 40 * any(b in self.shared and b not in self.hemmed for _, b in steps)
            outward = any(plan.side[plan.home[str(s)]][0] > 0 and s not in self.hemmed for s in left if s in plan.home)
            near, far = reach(left, outward), reach(right, False)
            xs.append(xs[-1] + max(near + gap + far, max(near, row_reach(left)) + 20 + max(far, row_reach(right))))
        return xs

    def _place_rows(self) -> None:
        """All the rows on one side of the structure are in line, so that their errors' covariances can arch over."""
        plan = self.plan
        for side in (TOP, BOTTOM):
            factors = [factor for factor in self.rows if self.rows[factor] == side]
            sign = side[1]
            edges = []
            for factor in factors:
                shape = self.shapes[factor]
                width = len(plan.items[factor]) * self._row_pitch(factor)
                edges.append(sign * shape.y + shape.height / 2 + max(70 * self.spread, 0.27 * width))
                for path in self.graph.paths:
                    if factor in (path.source, path.target) and path.target not in plan.home:
                        edges += [sign * self.shapes[name].y + 30 for name in (path.source, path.target)]
            for factor in factors:
                items = plan.items[factor]
                pitch = self._row_pitch(factor)
                for k, item in enumerate(items):
                    shape = self.shapes[item]
                    shape.x = self.shapes[factor].x + pitch * (k - (len(items) - 1) / 2)
                    shape.y = sign * (max(edges) + shape.height / 2)
