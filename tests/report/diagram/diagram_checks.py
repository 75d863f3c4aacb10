"""Geometric faults of a diagram, found from its SVG text alone and with a real font's letter widths."""

import re
from functools import cache
from xml.etree import ElementTree

import numpy as np
from matplotlib.font_manager import findfont
from PIL import ImageFont

SVG = "{http://www.w3.org/2000/svg}"
_T = np.linspace(0, 1, 400)[:, None]
_BASIS = np.hstack([(1 - _T) ** 3, 3 * _T * (1 - _T) ** 2, 3 * _T**2 * (1 - _T), _T**3])


@cache
def _ems(text):
    """In DejaVu Sans, the widest font that the diagram names. It lacks Chinese, whose letters are an em wide."""
    chinese = re.findall("[一-鿿]", text)
    font = ImageFont.truetype(findfont("DejaVu Sans"), 200)
    return font.getlength(re.sub("[一-鿿]", "", text)) / 200 + len(chinese)


def _numbers(element, names):
    return [float(element.get(name)) for name in names.split()]


def _text_box(element):
    x, y, size = _numbers(element, "x y font-size")
    return np.array([x, y - 0.3 * size, _ems(element.text or "") * size / 2, 0.5 * size])


class Drawing:
    """Boxes are (x, y, half the width, half the height)."""

    def __init__(self, svg):
        root = ElementTree.fromstring(svg)
        self.view = [float(part) for part in root.get("viewBox").split()]
        self.nodes, self.arrows, self.labels = [], [], []
        self.loose = [(element.text, _text_box(element)) for element in root.findall(SVG + "text")]
        for group in root.findall(SVG + "g"):
            first, texts = group[0], group.findall(SVG + "text")
            if first.tag == SVG + "path":
                controls = np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", first.get("d")), float)
                points = np.vstack([_BASIS @ controls[k : k + 4] for k in range(0, len(controls) - 1, 3)])
                tips = [np.array(head.get("points").split()[0].split(","), float) for head in group[1:]]
                self.arrows.append({"points": points, "tips": tips, "dashed": "stroke-dasharray" in first.attrib})
            elif "stroke" not in first.attrib:
                self.labels.append((texts[0].text, _text_box(texts[0])))
            else:
                is_round = first.tag == SVG + "ellipse"
                box = np.array(_numbers(first, "cx cy rx ry" if is_round else "x y width height"))
                box = box if is_round else np.append(box[:2] + box[2:] / 2, box[2:] / 2)
                lines = [text.text for text in texts]
                self.nodes.append({"lines": lines, "box": box, "round": is_round, "texts": [*map(_text_box, texts)]})

    def node(self, name):
        return next(node for node in self.nodes if node["lines"][:1] == [name])

    def touching(self, point, within=1.0):
        """The name of the variable, or the text of the error, whose outline is at a point."""
        for node in self.nodes:
            if _inside(point[None], node["box"], node["round"], within).any():
                return " ".join(text for text in node["lines"] if not text.startswith(("intercept", "mean", "τ")))
        return next((text for text, box in self.loose if _inside(point[None], box, False, within + 5).any()), None)

    def links(self):
        """(from, to, heads) for each arrow, with (the text of the label that is centred on it, whether dashed)."""
        found = {}
        for arrow in self.arrows:
            tips, points = arrow["tips"], arrow["points"]
            ends = self.touching(tips[1] if len(tips) > 1 else points[0]), self.touching(tips[0])
            text = next((text for text, box in self.labels if np.hypot(*(points - box[:2]).T).min() < 2), "")
            found[*(sorted(ends) if len(tips) > 1 else ends), len(tips)] = text, arrow["dashed"]
        return found

    def faults(self):
        found, texts = [], self.labels + self.loose
        things = texts + [(str(node["lines"]), node["box"]) for node in self.nodes]
        boxes, is_round = np.array([box for _, box in things]), [False] * len(texts) + [n["round"] for n in self.nodes]
        meet = (np.abs(boxes[:, None, :2] - boxes[:, :2]) < boxes[:, None, 2:] + boxes[:, 2:]).all(axis=2)
        found += [f"{things[i][0]} overlaps {things[j][0]}" for i, j in zip(*np.nonzero(np.triu(meet, 1)))]
        points = np.vstack([np.empty((0, 2))] + [arrow["points"] for arrow in self.arrows])
        for (name, box), rounded in list(zip(things, is_round))[len(self.labels) :]:
            if _inside(points, box, rounded, -0.7).any():
                found.append(f"an arrow runs through {name}")
        for node in self.nodes:
            for box in node["texts"]:
                corners = box[:2] + box[2:] * np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
                found += [f"{node['lines']} spills"] * (not _inside(corners, node["box"], node["round"]).all())
        for text, box in self.labels:
            found += [f"{text} is on no arrow"] * (not _inside(points, box, False).any())
        found += ["an arrow points at nothing" for a in self.arrows for tip in a["tips"] if self.touching(tip) is None]
        everything = np.vstack([points, boxes[:, :2] - boxes[:, 2:], boxes[:, :2] + boxes[:, 2:]]) - self.view[:2]
        return found + ["something is cut off"] * bool((everything < 0).any() or (everything > self.view[2:]).any())


def _inside(points, box, is_round, margin=0.0):
    u, v = (np.abs(points[:, k] - box[k]) / (box[2 + k] + margin) for k in (0, 1))
    return (u * u + v * v if is_round else np.maximum(u, v)) < 1
