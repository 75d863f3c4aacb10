"""The cells of the common checks: each registered estimator with some features, on synthetic data from a true model.

A new estimator, or a new value of an estimator's own option, joins by being registered. Any other option joins
`FEATURES`.
"""

import functools
import itertools
import random
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import semcore
from semcore.engine.estimator import ORDINAL, PRODUCTS, Estimator
from semcore.estimators import registry

FEATURES = ("groups", "missing", "covariates", "equalities", "constraints", "std_lv")
LOADINGS = (0.8, 0.7, 0.65, 0.65)  # the last two of a factor can be held equal
CUTS = (-0.6, 0.5)


@dataclass(frozen=True)
class Change:
    """What is done to the data and to the text, none of which should change the answers."""

    rows: bool = False
    order: bool = False
    keying: bool = False
    origin: bool = False
    units: bool = False

    @property
    def names(self):
        return {name for name, on in vars(self).items() if on}

    def sign(self, name):
        return -1 if self.keying and name in ("a1", "b2", "b3", "b4", "c1", "c2", "age") else 1

    def applied(self, data, ordinal):
        data = data.sample(frac=1, random_state=1) if self.rows else data.copy()
        for k, name in enumerate(sorted(data.columns.drop("group", errors="ignore"))):
            k -= name.endswith("4")  # items that are held equal share a unit
            column = data[name] * self.sign(name)
            if self.origin:
                column += 2000 if name == "age" else 20 + 3 * k
            if self.units:
                column *= 3 if ordinal and name != "age" else 10.0 ** (k % 5 - 2)
            data[name] = column
        return data


@dataclass(frozen=True)
class Cell:
    estimator: Estimator
    own: tuple[tuple[str, str], ...]  # values of the estimator's own options
    features: frozenset[str]

    def __str__(self):
        kind = ["ordinal"] if self.ordinal else []
        features = [name for name in FEATURES if name in self.features]
        return "-".join([*kind, self.estimator.name, *dict(self.own).values(), *features])

    @property
    def ordinal(self):
        return self.estimator.scope == ORDINAL

    @property
    def factors(self):
        """The last is the outcome."""
        return "ACB" if self.estimator.scope == PRODUCTS else "AB"

    @property
    def items(self):
        return [f"{factor.lower()}{k}" for factor in self.factors for k in range(1, 5)]

    @property
    def options(self):
        found = {"estimator": self.estimator.name, **dict(self.own), "std_lv": "std_lv" in self.features}
        if self.ordinal:
            found["ordered"] = self.items
        if "groups" in self.features:
            # TSLS and IV take no equalities, and would then never be tried with groups.
            alike = self.estimator.name not in ("TSLS", "IV") or "equalities" in self.features
            found |= {
                "group": "group",
                "group_label": [1, 2],
                "group_equal": ["loadings", "intercepts"] if alike else [],
            }
        if "missing" in self.features and self.estimator.takes_incomplete and found.get("interaction", "lms") == "lms":
            found["missing"] = "fiml"
        return found

    def model(self, change=None, restricted=False):
        """The true model. If `restricted`, it lacks the path from A to B, or else the product."""
        lines = []
        for factor in self.factors:
            items = [f"{factor.lower()}{k}" for k in ((2, 1, 4, 3) if change and change.order else (1, 2, 3, 4))]
            labels = {"b3": "same*", "b4": "same*"} if "equalities" in self.features else {}
            labels |= {"a3": "p*", "a4": "q*"} if "constraints" in self.features else {}
            lines.append(f"{factor} =~ " + " + ".join(labels.get(item, "") + item for item in items))
        if change and change.order:
            lines.reverse()
        if len(self.factors) == 3:
            lines.append("B ~ A + C" if restricted else "B ~ A + C + A:C")
        else:
            lines.append("B ~ 0*A" if restricted else "B ~ A")
        if "covariates" in self.features:
            lines.append("B ~ age")
        if "constraints" in self.features:
            lines += ["p / q == 1", "ratio := p / q"]
        return "\n".join(lines)

    def data(self, n=600, seed=1, effect=1.0):
        """`n` rows in each group. `effect` multiplies what the restricted model lacks."""
        generator = np.random.default_rng(seed)
        groups = np.repeat([1, 2], n) if "groups" in self.features else np.ones(n, int)
        a, c, b, age = generator.standard_normal((4, len(groups)))
        a = a + 0.3 * (groups - 1)
        c = 0.3 * a + 0.95 * c
        b = 0.8 * b + 0.3 * age * ("covariates" in self.features)
        b += 0.4 * a + 0.3 * c + 0.25 * effect * a * c if len(self.factors) == 3 else 0.5 * effect * a
        frame = {"age": age, "group": groups}
        for item in self.items:
            loading = LOADINGS[int(item[1]) - 1]
            noise = generator.standard_normal(len(groups)) * (1 - loading**2) ** 0.5
            response = loading * {"a": a, "b": b, "c": c}[item[0]] + noise
            frame[item] = np.searchsorted(CUTS, response) + 1.0 if self.ordinal else response
        if "missing" in self.features:
            for item in ("a2", "b1"):
                frame[item][generator.random(len(groups)) < 0.1] = np.nan
        return pd.DataFrame(frame)

    def fit(self, data, change=None, restricted=False):
        options = self.options
        if restricted:
            options.pop("interaction", None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", semcore.SemWarning)
            return semcore.fit(self.model(change, restricted), data, **options)

    @property
    def dependencies(self):
        """The changes that this estimator depends on by its definition."""
        found = set()
        if self.estimator.name == "IV" or self.estimator.discrepancy == "ULS":  # they are unweighted
            found.add("units")
        if self.estimator.name in ("TSLS", "IV"):  # the first indicator stands in for its factor
            found.add("order")
        if self.ordinal and "covariates" not in self.features:  # no variable has a unit
            found.discard("units")
        if self.estimator.name == "ML" and dict(self.own).get("interaction") == "scores":
            found |= {"order", "origin"}  # its standard errors take the scores as data
        return found


def variants():
    for estimator in registry.ESTIMATORS:
        choices = [[(name, value) for value in option.choices] for name, option in estimator.own_options.items()]
        for own in itertools.product(*choices):
            yield estimator, own


def every_cell():
    for estimator, own in variants():
        for switches in itertools.product((False, True), repeat=len(FEATURES)):
            yield Cell(estimator, own, frozenset(itertools.compress(FEATURES, switches)))


@functools.cache
def some_cells():
    """For each estimator: one random half of the features, and the other half."""
    chance = random.Random(1)
    found = []
    for estimator, own in variants():
        half = frozenset(chance.sample(FEATURES, len(FEATURES) // 2))
        found += [Cell(estimator, own, half), Cell(estimator, own, frozenset(FEATURES) - half)]
    return found
