"""Running the chains, in short stretches, so that there is progress to show and an interruption loses little."""

import os
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

import numpy as np

from semcore import limits
from semcore.errors import OptionError
from semcore.estimators.bayes.predictive import predictive_correlations
from semcore.estimators.bayes.sampler import Sampler
from semcore.estimators.bayes.state import State, starting_state
from semcore.options import count_option
from semcore.parallel import progress_bar, run_tasks, worker_processes

_STRETCH_WORK = 2_000_000  # people times columns times sweeps, which takes some tenths of a second
_CHECK_EVERY = 5  # draws from one predictive check to the next


@dataclass(frozen=True)
class Plan:
    chains: int
    warmup: int
    draws: int  # to be kept in each chain
    thin: int
    plausible: int  # draws, over all chains, at which every person's latent variables are kept

    def plausible_draws(self, chain: int) -> set[int]:
        """Evenly spaced, and the first draw of the first chain is one."""
        return {k * self.draws // self.plausible for k in range(chain, self.plausible, self.chains)}


@dataclass(frozen=True, eq=False)
class Record:
    """What is kept of some draws. Only `plausible` and the sums have a place for each person."""

    series: dict[str, list[np.ndarray]] = field(default_factory=dict)  # small arrays, one for each draw
    sums: dict[str, np.ndarray] = field(default_factory=dict)
    plausible: list[np.ndarray] = field(default_factory=list)

    def append(self, **values: np.ndarray) -> None:
        for name, value in values.items():
            self.series.setdefault(name, []).append(value)

    def add(self, **values: np.ndarray) -> None:
        for name, value in values.items():
            self.sums[name] = self.sums.get(name, 0) + value


@dataclass(frozen=True, eq=False)
class Run:
    """The draws of all chains, on the sampler's scale."""

    series: dict[str, np.ndarray]  # (chains, draws, ...)
    sums: dict[str, np.ndarray]  # over chains and draws
    plausible: np.ndarray  # (sets, people, latent variables)
    draws: int


def _keep(sampler: Sampler, state: State, record: Record, check: bool, plausible: bool) -> None:
    design = sampler.design
    scale = sampler.population.scale(state)
    scores = (state.columns[design.latent] - scale.mean[design.latent, None]) / scale.sd[design.latent, None]
    centred = scores - scores.mean(axis=1, keepdims=True)
    products = centred @ centred.T
    length = np.sqrt(products.diagonal())
    record.append(
        coefficients=state.weights[design.outcome, design.term],
        errors=state.errors[design.error_cells],
        cutpoints=state.cutpoints[:, 1:-1].copy(),
        mean=scale.mean,
        sd=scale.sd,
        correlations=(products / length / length[:, None])[np.tril_indices(len(scores), -1)],
    )
    record.add(scores=scores, squared_scores=scores**2)
    if check:
        predicted = predictive_correlations(sampler.data, state)
        record.add(predicted=np.nan_to_num(predicted), predictions=np.isfinite(predicted))
    if plausible:
        record.plausible.append(scores.T)


def _advance(task: tuple[Sampler, Plan, int, State, range]) -> tuple[State, Record]:
    sampler, plan, chain, state, sweeps = task
    record = Record()
    plausible = plan.plausible_draws(chain)
    for sweep in sweeps:
        sampler.sweep(state)
        draw, between = divmod(sweep - plan.warmup, plan.thin)
        if draw >= 0 and not between:
            _keep(sampler, state, record, draw % _CHECK_EVERY == 0, draw in plausible)
    return state, record


def _numbers_held(sampler: Sampler, plan: Plan) -> int:
    """The chains' states, and the copies of what is kept of them that the summaries are made from."""
    design = sampler.design
    people = sampler.data.people
    states = plan.chains * people * len(design.names)
    series = plan.chains * plan.draws * (len(design.outcome) + 3 * design.nodes)
    plausible = min(plan.plausible, plan.chains * plan.draws) * people * len(design.names[design.latent])
    return states + 4 * series + 2 * plausible


class Chains:
    """The chains' states, and what has been kept of them."""

    def __init__(self, sampler: Sampler, plan: Plan, seeds: np.random.SeedSequence) -> None:
        self.sampler = sampler
        self.plan = plan
        self.sweeps = 0
        limits.check_memory(_numbers_held(sampler, plan), "the chains", "Use fewer chains, draws or plausible values.")
        self.states = [starting_state(sampler.data, np.random.default_rng(seed)) for seed in seeds.spawn(plan.chains)]
        self.kept: tuple[list[dict[str, np.ndarray]], Record] = [], Record()  # each stretch's series, and the totals

    @property
    def has_draws(self) -> bool:
        return bool(self.kept[0])

    def advance(self, draws: int, executor: Executor | None, progress: bool | None) -> None:
        """Run until each chain has `draws`. If this is interrupted, `run` gives the draws that every chain has."""
        plan = self.plan
        end = self.plan.warmup + draws * self.plan.thin
        length = int(np.clip(_STRETCH_WORK // self.states[0].columns.size, 1, 100))
        title = "Sampling further" if self.sweeps else "Sampling"
        with progress_bar((end - self.sweeps) * plan.chains, title, progress) as advance_bar:
            while sweeps := range(self.sweeps, min(self.sweeps + length, end)):
                tasks = [(self.sampler, plan, chain, state, sweeps) for chain, state in enumerate(self.states)]
                outcomes = list(run_tasks(_advance, tasks, executor=executor))
                self._join([record for _, record in outcomes])
                self.states = [state for state, _ in outcomes]
                self.sweeps = sweeps.stop
                advance_bar(len(sweeps) * plan.chains)

    def _join(self, records: list[Record]) -> None:
        """In one assignment, so that an interruption cannot leave the series and the sums at different draws."""
        stretches, old = self.kept
        total = Record({}, dict(old.sums), list(old.plausible))
        for record in records:
            total.add(**record.sums)
            total.plausible.extend(record.plausible)
        stretch = {name: np.array([record.series[name] for record in records]) for name in records[0].series}
        if stretch:  # empty during the warm-up
            stretches = [*stretches, stretch]
        self.kept = stretches, total

    def run(self) -> Run:
        stretches, total = self.kept
        series = {name: np.concatenate([stretch[name] for stretch in stretches], axis=1) for name in stretches[0]}
        return Run(series, total.sums, np.array(total.plausible), series["sd"].shape[1])


def workers(n_jobs: int, executor: Executor | None, chains: int) -> AbstractContextManager[Executor | None]:
    """The executor that serves every stretch, or None to run them here."""
    if executor is not None and n_jobs != 1:
        raise OptionError("Give n_jobs or executor, not both.")
    asked = (os.cpu_count() or 1) if n_jobs == -1 else count_option("n_jobs", n_jobs, 1, 1024)
    count = min(asked, chains)
    return worker_processes(count) if count > 1 else nullcontext(executor)
