"""`sample`: Bayesian path analysis."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from semcore.api.posterior import Posterior
from semcore.api.preparation import data_of, model_text, only_program, ordinal_items, source_of, with_source
from semcore.data.dataset import Dataset
from semcore.data.reduction import prepare
from semcore.errors import DataError, choice, warn
from semcore.estimators.bayes.chains import Chains, Plan, workers
from semcore.estimators.bayes.conditional import CONDITIONAL_NOTE
from semcore.estimators.bayes.design import design_of
from semcore.estimators.bayes.identification import identification_notes
from semcore.estimators.bayes.priors import priors_of
from semcore.estimators.bayes.result import Sampled
from semcore.estimators.bayes.sampler import Sampler
from semcore.estimators.bayes.state import observations_of
from semcore.estimators.bayes.statements import (
    marker_notes,
    refuse_options,
    refuse_unsupported,
    required_variables,
    scaled_table,
    text_notes,
)
from semcore.model.table import ParameterTable
from semcore.options import count_option, refuse_unknown, seed_sequence
from semcore.syntax.program import Program

Cutpoints = Literal["item", "shared"] | Sequence[Sequence[str]]

_DEFAULT_DRAWS = (1000, 1500, 2000, 3000, 5000)  # the first at which the chains have mixed well


def sample(
    model: str | os.PathLike[str],
    data: Any = None,
    *,
    ordered: Sequence[str] | bool | None = None,
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    warmup: int = 200,
    thin: int = 1,
    cutpoints: Cutpoints = "item",
    scheme: Literal["exact", "conditional"] = "exact",
    priors: Mapping[str, tuple[float, float]] | None = None,
    plausible: int = 20,
    syntax: Literal["lavaan", "simplis", "lisrel"] | None = None,
    n_jobs: int = 1,
    executor: Executor | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> Posterior:
    """Sample the posterior of a path model with ordinal items, covariates and products (Lenk 2000).

    `model` is the text that `fit` reads, and `data` holds raw rows. Each of `chains` runs `warmup` sweeps and then
    keeps `draws`, one sweep in `thin`: by default 1,000, and up to 5,000 while R-hat or an effective sample size is
    poor. Latent variables are reported with mean 0 and variance 1. Ctrl-C returns the draws so far.
    docs/bayes.md describes each option.
    """
    refuse_unknown(unknown, tuple(sample.__kwdefaults__ or ()))
    plan = Plan(
        count_option("chains", chains, 1, 1000),
        count_option("warmup", warmup, 0),
        _DEFAULT_DRAWS[0] if draws is None else count_option("draws", draws),
        count_option("thin", thin),
        count_option("plausible", plausible, 1, 10_000),
    )
    seeds = seed_sequence(seed)
    program, dataset, sampler = prepared_sampler(model, data, ordered, cutpoints, scheme, priors, syntax)
    notes = [*identification_notes(sampler), *text_notes(program), *dataset.notes, *program.notes]
    if sampler.design.conditional:
        notes.append(CONDITIONAL_NOTE)
    running = Chains(sampler, plan, seeds)
    goals = _DEFAULT_DRAWS if draws is None else [plan.draws]
    try:
        with workers(n_jobs, executor, plan.chains) as pool:
            for goal in goals:
                running.advance(goal, pool, progress)
                sampled = Sampled(program.table, dataset, sampler, replace(plan, draws=goal), running.run())
                if not sampled.mixing_notes:
                    break
    except KeyboardInterrupt:
        if not running.has_draws:
            raise
        sampled = Sampled(program.table, dataset, sampler, replace(plan, draws=goal), running.run())
    sampled.notes += notes
    for note in sampled.notes:
        warn(note)
    return Posterior(sampled, program, _used_rows(program.table, dataset))


def prepared_sampler(
    model: Any,
    data: Any,
    ordered: Any = None,
    cutpoints: Cutpoints = "item",
    scheme: str = "exact",
    priors: Mapping[str, Any] | None = None,
    syntax: str | None = None,
) -> tuple[Program, Dataset, Sampler]:
    """The program has the table that results are reported in, and no data."""
    conditional = choice("scheme", scheme, ("exact", "conditional")) == "conditional"
    text, context = model_text(model)
    source = source_of(data, {})
    context = with_source(context, source)
    program = only_program(text, context, {"syntax": syntax})
    if program.syntax == "lavaan":  # without default markers, any fixed loading is one that the user stated
        program = only_program(text, context, {"syntax": syntax, "std_lv": True})
    source = data_of(program, source)
    table = program.table
    ordinal = ordinal_items(table, source, ordered)
    refuse_unsupported(table, ordinal)
    refuse_options(program)
    if not source.has_rows:
        raise DataError("sample needs raw data, not moments: it draws each person's latent variables.")
    dataset = prepare(
        source,
        table.observed,
        keep_incomplete=True,
        required=required_variables(table),
        ordered=ordinal,
        products=table.products,
    )
    notes = (*program.notes, *marker_notes(table))
    levels = {name: len(categories) for name, categories in dataset.categories.items()}
    table = scaled_table(table, levels, conditional)
    design = design_of(table, dataset, cutpoints, conditional)
    assert dataset.samples[0].rows is not None
    observations = observations_of(design, dataset.names, dataset.samples[0].rows)
    checked = priors_of(priors, table, design, dataset)
    return replace(program, table=table, source=None, notes=notes), dataset, Sampler(observations, checked)


def _used_rows(table: ParameterTable, dataset: Dataset) -> np.ndarray:
    assert dataset.rows is not None
    holes = np.isnan(dataset.rows.values)
    required = [dataset.names.index(name) for name in required_variables(table)]
    return ~holes.all(axis=1) & ~holes[:, required].any(axis=1)
