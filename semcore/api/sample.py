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
from semcore.data.frames import Categories
from semcore.data.source import prepare
from semcore.data.text import normal_name
from semcore.errors import DataError, IdentificationError, ModelError, OptionError, choice, listing, suggestion, warn
from semcore.estimators.bayes.chains import Chains, Plan, workers
from semcore.estimators.bayes.design import design_of
from semcore.estimators.bayes.identification import undetermined
from semcore.estimators.bayes.priors import priors_of
from semcore.estimators.bayes.result import Sampled
from semcore.estimators.bayes.sampler import Sampler
from semcore.estimators.bayes.state import observations_of
from semcore.estimators.bayes.statements import covariates_of, refuse_unsupported, scaled_table, stated_markers
from semcore.model.table import ParameterTable
from semcore.options import count_option, refuse_unknown, seed_sequence
from semcore.syntax.program import Output, Program

Cutpoints = Literal["item", "shared"] | Sequence[Sequence[str]]

_DEFAULT_DRAWS = (1000, 1500, 2000, 3000, 5000)  # the first at which the chains have mixed well
_CONDITIONAL_NOTE = (
    "scheme='conditional' draws each latent variable without the equations that it predicts, so its draws are not "
    "from the posterior of a joint model. Use it to repeat Lenk (2000) or for reciprocal paths."
)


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
    notes = [*_identification_notes(sampler), *_text_notes(program), *dataset.notes, *program.notes]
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
    sampled.notes += notes + [_CONDITIONAL_NOTE] * sampler.design.conditional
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
    program = only_program(text, context := with_source(context, source), {"syntax": syntax})
    if program.syntax == "lavaan":  # without default markers, any fixed loading is one that the user stated
        program = only_program(text, context, {"syntax": syntax, "std_lv": True})
    source = data_of(program, source)
    table = program.table
    ordinal = ordinal_items(table, source, ordered)
    refuse_unsupported(table, ordinal)
    _refuse_options(program)
    if not source.has_rows:
        raise DataError("sample needs raw data, not moments: it draws each person's latent variables.")
    dataset = prepare(
        source,
        table.observed,
        keep_incomplete=True,
        required=_required(table),
        ordered=ordinal,
        products=table.products,
    )
    if markers := [table.describe(r) for r in stated_markers(table)]:
        note = f"sample gives each latent variable variance 1, so it keeps only the sign of {listing(markers)}."
        program = replace(program, notes=(*program.notes, note))
    table = scaled_table(table, {name: len(levels) for name, levels in dataset.categories.items()}, conditional)
    design = design_of(table, dataset, _scales(cutpoints, dataset.categories), conditional)
    assert dataset.samples[0].rows is not None
    observations = observations_of(design, dataset.names, dataset.samples[0].rows)
    checked = priors_of(priors, table, design, dataset)
    return replace(program, table=table, source=None), dataset, Sampler(observations, checked)


def _required(table: ParameterTable) -> list[str]:
    """The variables without which a row is dropped: covariates, and what multiplies a latent variable."""
    factors = [name for pair in table.latent_products.values() for name in pair if name in table.observed]
    return list(dict.fromkeys([*covariates_of(table), *factors]))


def _used_rows(table: ParameterTable, dataset: Dataset) -> np.ndarray:
    assert dataset.rows is not None
    holes = np.isnan(dataset.rows.values)
    return ~holes.all(axis=1) & ~holes[:, [dataset.names.index(name) for name in _required(table)]].any(axis=1)


def _refuse_options(program: Program) -> None:
    for name, value in program.options.items():
        if (name, value) != ("missing", "fiml"):
            raise ModelError(f"The text sets {name} to {value}, which is for fit. Remove that to use sample.")


def _text_notes(program: Program) -> list[str]:
    """What the text asks for that cannot change the posterior, and is not done."""
    notes = []
    output = program.output
    if started := [row for row in program.table.parameters if row.free and row.value is not None]:
        where = f" ({started[0].place})" if started[0].place else ""
        notes.append(f"The starting value of {started[0]}{where} and any others are not used: each chain has its own.")
    if replace(output, decimals=None, hidden=frozenset()) != Output():
        notes.append("The text asks for output or files that only fit and run make. sample has not made them.")
    return notes


def _scales(cutpoints: Any, categories: Categories) -> list[list[str]]:
    """The ordinal items that use each set of cutpoints."""
    if isinstance(cutpoints, str) and choice("cutpoints", cutpoints, ("item", "shared")) == "item":
        return [[name] for name in categories]
    if not categories:
        raise OptionError("cutpoints is for ordinal items, and there are none. Name them with ordered=.")
    if isinstance(cutpoints, str):
        kinds = dict.fromkeys(categories.values())
        return [[name for name in categories if categories[name] == kind] for kind in kinds]
    if not isinstance(cutpoints, list | tuple) or not all(isinstance(one, list | tuple) and one for one in cutpoints):
        raise OptionError("cutpoints takes 'item', 'shared', or lists of items, such as [['a', 'b'], ['c', 'd']].")
    scales = [[normal_name(name) for name in items] for items in cutpoints]
    named = [name for items in scales for name in items]
    for items in scales:
        for name in items:
            if name not in categories:
                raise OptionError(f"cutpoints names {name!r}, which is no ordinal item.{suggestion(name, categories)}")
            if named.count(name) > 1:
                raise OptionError(f"cutpoints names {name!r} twice. List each item once.")
            if categories[name] != categories[items[0]]:
                raise DataError(
                    f"{items[0]} and {name} cannot share cutpoints, since different categories occur in them: "
                    f"{listing(categories[items[0]])}, against {listing(categories[name])}. Merge rare categories."
                )
    return scales + [[name] for name in categories if name not in named]


def _identification_notes(sampler: Sampler) -> list[str]:
    """An error if nothing but the default priors could hold some parameters, and a warning if something might."""
    design = sampler.design
    if design.cycle() or not (loose := undetermined(design)):
        return []
    cause = f"The covariances of the data do not determine {listing(loose)}."
    if not len(design.factors) and not sampler.parameters.stated and not design.conditional:
        raise IdentificationError(
            f"The model is not identified. {cause} Add indicators, drop one of these parameters, or state a prior "
            "for a loading or path among them with priors=."
        )
    return [f"{cause} Their estimates may rest largely on the priors."]
