"""The bootstrap, and the jackknife behind its BCa intervals."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from semcore.engine.contract import Replications
from semcore.engine.result import Result
from semcore.inference.standardize import standardized_values, with_definitions
from semcore.parallel import run_tasks


@dataclass(frozen=True)
class Workers:
    n_jobs: int = 1
    executor: Executor | None = None
    advance: Callable[[int], Any] = int  # told how many samples have just been fitted


@dataclass(frozen=True, eq=False)
class Draws:
    """One row for each sample, NaN if its fit failed. Columns are the raw estimates, then the standardized ones."""

    values: np.ndarray
    converged: np.ndarray
    proper: np.ndarray
    chisq: np.ndarray


def raw_and_standardized(result: Result, values: np.ndarray) -> np.ndarray:
    return np.hstack([with_definitions(result, each) for each in (values, standardized_values(result, values))])


def _draws(result: Result, found: Replications) -> Draws:
    values = np.full((len(found.values), 2 * (len(result.values) + len(result.table.definitions))), np.nan)
    if found.converged.any():
        values[found.converged] = raw_and_standardized(result, found.values[found.converged])
    return Draws(values, found.converged, found.proper, found.chisq)


def _gathered(function: Callable[[Any], Draws], tasks: Sequence[Any], workers: Workers) -> Draws:
    parts = []
    for part in run_tasks(function, tasks, workers.n_jobs, workers.executor):
        parts.append((part.values, part.converged, part.proper, part.chisq))
        workers.advance(len(part.values))
    return Draws(*map(np.concatenate, zip(*parts)))


def _resampled(result: Result, rows: list[np.ndarray], task: tuple[np.random.SeedSequence, int]) -> Draws:
    generator = np.random.default_rng(task[0])
    count = task[1]
    if result.dataset.has_design:  # clusters differ in size, so the samples make no batch
        source = result.dataset.with_rows(rows, [sample.design for sample in result.dataset.samples])
        return _draws(result, result.refit_each((source.resampled(generator) for _ in range(count)), count))
    batch = [block[generator.integers(len(block), size=(count, len(block)))] for block in rows]
    return _draws(result, result.replicate(batch))


def batches(count: int, size: int, seed: np.random.SeedSequence) -> list[tuple[np.random.SeedSequence, int]]:
    """A seed and a number of samples for each task."""
    sizes = [min(size, count - first) for first in range(0, count, size)]
    return list(zip(seed.spawn(len(sizes)), sizes))


def own_rows(result: Result) -> list[np.ndarray]:
    return [np.asarray(sample.rows) for sample in result.dataset.samples]


def resample(
    result: Result, rows: list[np.ndarray], count: int, seed: np.random.SeedSequence, workers: Workers
) -> Draws:
    """Fits to samples drawn with replacement from each group's rows."""
    return _gathered(partial(_resampled, result, rows), batches(count, result.batch_size, seed), workers)


def _left_out(result: Result, rows: list[np.ndarray], task: tuple[int, np.ndarray]) -> Draws:
    g, blocks = task
    if result.dataset.has_design:
        return _draws(result, result.refit_each((result.dataset.without(g, units) for units in blocks), len(blocks)))
    kept = np.ones((len(blocks), len(rows[g])), bool)
    kept[np.arange(len(blocks))[:, None], blocks] = False
    batch = [np.broadcast_to(block, (len(blocks), *block.shape)) for block in rows]
    batch[g] = batch[g][kept].reshape(len(blocks), -1, rows[g].shape[1])
    return _draws(result, result.replicate(batch))


def jackknife_blocks(result: Result, most: int, seed: np.random.SeedSequence) -> list[np.ndarray]:
    """For each group, the units to leave out together: single ones, or random blocks if there are more than `most`."""
    generator = np.random.default_rng(seed)
    sizes = [sample.design.count_units(sample.n) for sample in result.dataset.samples]
    size = min(-(-sum(sizes) // most), max(min(sizes) // 5, 1))
    return [generator.permutation(n)[: n - n % size].reshape(-1, size) for n in sizes]


def acceleration(result: Result, blocks: list[np.ndarray], workers: Workers) -> np.ndarray:
    """Efron's (1987) constant from the jackknife: the skewness of the influence values, over 6."""
    step = result.batch_size
    tasks = [(g, own[first : first + step]) for g, own in enumerate(blocks) for first in range(0, len(own), step)]
    values = _gathered(partial(_left_out, result, own_rows(result)), tasks, workers).values
    squares, cubes = np.zeros((2, values.shape[1]))
    for part in np.split(values, np.cumsum([len(own) for own in blocks])[:-1]):
        counts = np.maximum(np.isfinite(part).sum(axis=0), 1)
        influence = np.nan_to_num(np.nansum(part, axis=0) / counts - part) * (counts - 1) / counts
        squares += (influence**2).sum(axis=0)
        cubes += (influence**3).sum(axis=0)
    return cubes / np.where(squares > 0, 6 * squares**1.5, 1.0)


def _quantiles(ordered: np.ndarray, counts: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    """Each sorted column's order statistic of rank (count + 1) share, interpolated."""
    last = np.maximum(counts - 1, 0)
    rank = np.clip((counts + 1) * np.nan_to_num(shares) - 1, 0, last)
    columns = np.arange(ordered.shape[1])
    below = rank.astype(int)
    low = ordered[below, columns]
    high = ordered[np.minimum(below + 1, last), columns]
    return np.where(np.isnan(shares), np.nan, low + (rank - below) * (high - low))


def intervals(estimates: np.ndarray, draws: np.ndarray, skew: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Standard errors, bias, percentile intervals and BCa intervals, from each column's finite draws."""
    draws = np.where(np.isfinite(draws), draws, np.nan)
    ordered = np.sort(draws, axis=0)
    counts = np.isfinite(draws).sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.nansum(draws, axis=0) / counts
        se = np.where(counts > 1, np.sqrt(np.nansum((draws - mean) ** 2, axis=0) / (counts - 1)), np.nan)
        constant = se <= 1e-12 * np.abs(estimates)
        found = {"est": estimates, "se": np.where(constant, 0.0, se), "bias": np.where(constant, 0.0, mean - estimates)}
        shift = np.where(constant, 0.0, ndtri((draws < estimates).sum(axis=0) / counts))
        tails = {"lower": (1 - level) / 2, "upper": (1 + level) / 2}
        found |= {f"ci_{end}": _quantiles(ordered, counts, tail) for end, tail in tails.items()}
        for end, tail in tails.items():
            z = shift + ndtri(tail)
            found[f"bca_{end}"] = _quantiles(ordered, counts, ndtr(shift + z / (1 - np.where(constant, 0, skew) * z)))
    return found
