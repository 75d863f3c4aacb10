"""`simulate`: synthetic data from a model with given values, or from a fit."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semcore import limits
from semcore.api.fit import Fit
from semcore.api.fitting import Model
from semcore.api.preparation import model_text, only_program
from semcore.errors import OptionError
from semcore.options import count_option, seed_sequence
from semcore.simulation.population import Population
from semcore.simulation.stated import population_of


def group_sizes(n: int | Sequence[int], n_groups: int | None = None) -> list[int]:
    """One number stands for every group."""
    given: Any = n if isinstance(n, list | tuple | np.ndarray) else [n]
    sizes = [count_option("n", size) for size in given]
    if not sizes or n_groups is not None and len(sizes) not in (1, n_groups):
        raise OptionError(f"n must be one sample size, or one for each of the {n_groups} groups.")
    return sizes * (n_groups or 1) if len(sizes) == 1 else sizes


def as_population(model: Model | Fit, n: Any, standardized: bool = False) -> Population:
    if isinstance(model, Fit):
        if standardized:
            raise OptionError("standardized=True is for model text. A fit has its own error variances.")
        model._result.require_convergence("population to draw from")
        result = model._result.population
        population = Population(result.table, result.values, result.dataset.categories)
        mean = result.sample_moments[1]
        return population if result.table.meanstructure or mean is None else population.centred_on(mean)
    text, context = model_text(model)
    n_groups = len(n) if isinstance(n, list | tuple | np.ndarray) else None
    program = only_program(text, replace(context, n_groups=n_groups, need_data=False), {})
    return population_of(program.table, standardized)


def as_frame(
    population: Population, blocks: Sequence[np.ndarray], group: str, labels: Sequence[Hashable] | None = None
) -> pd.DataFrame:
    """Each group's rows as one table. Ordinal items become ordered categories."""
    frame = pd.DataFrame(np.concatenate(blocks), columns=population.columns)
    for name, categories in population.categories.items():
        levels = [int(c) if isinstance(c, float) and c.is_integer() else c for c in categories]
        frame[name] = pd.Categorical.from_codes(frame[name].fillna(-1).astype(int), levels, ordered=True)
    if len(blocks) > 1:
        if group in frame:
            raise OptionError(f"A variable is named {group!r}, as the column of groups would be. Rename it.")
        frame[group] = pd.Index(labels or range(1, len(blocks) + 1)).repeat([len(block) for block in blocks])
    return frame


@limits.within_memory
def simulate(
    model: Model | Fit,
    n: int | Sequence[int] | None = None,
    seed: int | None = None,
    *,
    standardized: bool = False,
    skew: float | Mapping[str, float] = 0.0,
    missing: float | Mapping[str, float] = 0.0,
    missing_by: str | None = None,
) -> pd.DataFrame:
    """Draw `n` synthetic rows for each group (or a list of sizes), from a fit or from model text with values.

    In text, every stated parameter has a fixed or a starting value. Unstated variances are 1 (or, if `standardized`,
    whatever makes the total variance 1), and unstated covariances and means are 0. Thresholds, as in
    `x | -1*t1 + 1*t2`, make an item ordinal, and products make interactions. `skew` is the skewness of every observed
    variable, or a dict by variable, latent ones included. `missing` is the share of values deleted, in all or by
    variable: completely at random, or more often the higher the variable `missing_by`.
    """
    population = as_population(model, n, standardized).varied(skew, missing, missing_by)
    dataset = model._result.dataset if isinstance(model, Fit) else None
    if n is None and dataset is None:
        raise OptionError("simulate needs n, the number of rows for each group.")
    own = [sample.n for sample in dataset.samples] if dataset else []
    sizes = group_sizes(own if n is None else n, population.table.n_groups)
    advice = "Draw them in parts, with different seeds."
    limits.check_memory(2 * sum(sizes) * len(population.columns), f"{sum(sizes):,} rows", advice, OptionError)
    generator = np.random.default_rng(seed_sequence(seed))
    blocks = [population.draw(g, 1, size, generator)[0] for g, size in enumerate(sizes)]
    return as_frame(population, blocks, dataset and dataset.group or "group", dataset.labels if dataset else None)
