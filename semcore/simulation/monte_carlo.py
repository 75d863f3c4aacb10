"""Fit a model to many synthetic samples, in batches of bounded memory, and tally how its estimates behave."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
from scipy.special import ndtri

from semcore.engine.contract import Replications
from semcore.engine.linalg import BATCH_ELEMENTS, diagonal
from semcore.engine.result import Result
from semcore.inference.resampling import Workers, batches
from semcore.inference.standardize import with_definitions
from semcore.model.expression import Name
from semcore.model.functions import function_of
from semcore.model.products import required_variables
from semcore.parallel import run_tasks
from semcore.simulation.population import Population


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over replications. The arrays have one entry for each row and defined parameter."""

    converged: int
    improper: int
    tested: int  # replications with a test of fit
    rejected: int
    counts: np.ndarray  # replications with an estimate and a standard error
    errors: np.ndarray  # of estimate - centre
    squares: np.ndarray
    standard_errors: np.ndarray
    covered: np.ndarray
    significant: np.ndarray

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Study:
    """`template` is a fit of the analysis model to data from the population. `truth` is NaN where it is unknown."""

    population: Population
    template: Result
    truth: np.ndarray
    alpha: float

    @property
    def centre(self) -> np.ndarray:
        own = with_definitions(self.template, self.template.values[None])[0]
        return np.where(np.isnan(self.truth), own, self.truth)

    def run(self, sizes: Sequence[int], count: int, seed: np.random.SeedSequence, workers: Workers) -> Tally:
        room = 10 * BATCH_ELEMENTS // (sum(sizes) * len(self.population.position))
        tasks = batches(count, max(min(self.template.batch_size, room), 1), seed)
        total = None
        for (_, size), tally in zip(
            tasks, run_tasks(partial(self._batch, sizes), tasks, workers.n_jobs, workers.executor)
        ):
            total = tally if total is None else total + tally
            workers.advance(size)
        assert total is not None
        return total

    def _analysed(self, rows: np.ndarray) -> np.ndarray:
        """The population's columns as the analysis model's."""
        table = self.template.table
        position = self.population.position
        factors = [table.products.get(name, (name,)) for name in table.observed]
        return np.stack([rows[..., [position[name] for name in names]].prod(axis=-1) for names in factors], axis=-1)

    def _batch(self, sizes: Sequence[int], task: tuple[np.random.SeedSequence, int]) -> Tally:
        generator = np.random.default_rng(task[0])
        template = self.template
        rows = [self._analysed(self.population.draw(g, task[1], n, generator)) for g, n in enumerate(sizes)]
        required = [template.table.position[name] for name in required_variables(template.table)]
        needed = required if template.settings.missing == "fiml" else slice(None)
        dropped = [np.isnan(block[..., needed]).any(axis=-1) | np.isnan(block).all(axis=-1) for block in rows]
        if not any(lost.any() for lost in dropped):
            return self._tally(template.replicate(rows, errors=True))
        samples = ([block[b][~lost[b]][None] for block, lost in zip(rows, dropped)] for b in range(task[1]))
        first, *others = (self._tally(template.replicate(sample, errors=True)) for sample in samples)
        return sum(others, first)

    def _tally(self, found: Replications) -> Tally:
        template = self.template
        good = found.converged
        assert found.vcov is not None and found.pvalue is not None
        values = found.values[good]
        vcov = found.vcov[good]
        pattern = template.pattern
        variances = [np.pad(diagonal(vcov), ((0, 0), (0, 1)))[:, pattern.index]]
        for definition in template.table.definitions:
            slope = function_of(template.table, Name(definition.name), template.values).gradient(
                values[:, pattern.free_rows]
            )
            variances.append(np.einsum("bi,bij,bj->b", slope, vcov, slope)[:, None])
        est = with_definitions(template, values)
        se = np.sqrt(np.maximum(np.hstack(variances), 0))
        usable = np.isfinite(est) & np.isfinite(se)
        errors = np.where(usable, est - self.centre, 0)
        reach = np.where(usable, ndtri(1 - self.alpha / 2) * se, np.nan)
        return Tally(
            converged=int(good.sum()),
            improper=int((good & ~found.proper).sum()),
            tested=int(np.isfinite(found.pvalue[good]).sum()),
            rejected=int((found.pvalue[good] < self.alpha).sum()),
            counts=usable.sum(axis=0),
            errors=errors.sum(axis=0),
            squares=(errors**2).sum(axis=0),
            standard_errors=np.where(usable, se, 0).sum(axis=0),
            covered=(np.abs(errors) <= reach).sum(axis=0),
            significant=(np.abs(est) > reach).sum(axis=0),
        )

    def columns(self, tally: Tally, count: int) -> dict[str, np.ndarray]:
        counts = np.where(tally.counts > 0, tally.counts, np.nan)
        shift = tally.errors / counts
        known = np.where(np.isnan(self.truth), np.nan, 1.0)
        spread = np.maximum(tally.squares - counts * shift**2, 0) / np.where(counts > 1, counts - 1, np.nan)
        return {
            "true": self.truth,
            "mean": self.centre + shift,
            "bias": shift * known,
            "sd": np.sqrt(spread),
            "se": tally.standard_errors / counts,
            "coverage": tally.covered / counts * known,
            "power": tally.significant / counts,
            "converged": tally.counts / count,
        }
