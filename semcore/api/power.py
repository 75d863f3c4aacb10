"""`power`: by RMSEA, by Satorra and Saris's method, and by Monte Carlo."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from semcore import limits
from semcore.api.fit import Fit
from semcore.api.fitting import OPTIONS, Model
from semcore.api.power_model import Analysis
from semcore.api.simulate import as_population, group_sizes
from semcore.engine.result import Result
from semcore.errors import OptionError, SemError, choice, suggestion, warn
from semcore.inference.resampling import Workers
from semcore.inference.standardize import with_definitions
from semcore.inference.tables import standard_errors
from semcore.model.columns import name_columns
from semcore.model.table import cell_of
from semcore.options import count_option, refuse_unknown, seed_sequence
from semcore.parallel import progress_bar
from semcore.report.text.resampling import power_text
from semcore.simulation import power as analytic
from semcore.simulation.monte_carlo import Study
from semcore.syntax.lavaan.statements import parse_statements

_METHODS = ("rmsea", "satorra_saris", "monte_carlo")
_LARGE_SAMPLE = 4_000  # rows in each group of the sample whose fit starts all the others
_LARGEST_SIMULATED = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class Power:
    """`power` is that of the test of `parameter`, or else of the test of fit, with `n` rows in each group."""

    method: str
    n: int | tuple[int, ...]
    power: float
    alpha: float
    test: str
    estimates: pd.DataFrame | None = None  # for each parameter
    measures: pd.Series | None = None

    def summary(self, decimals: int = 3) -> str:
        decimals = count_option("decimals", decimals, 0, 15)
        return power_text(
            self.method, self.n, self.power, self.alpha, self.test, self.estimates, self.measures, decimals
        )

    def __repr__(self) -> str:
        return f"<Power {self.power:.3f} for {self.test} with n = {self.n}>"


def power(
    population: Model | Fit | None = None,
    model: Model | None = None,
    *,
    n: int | Sequence[int] | None = None,
    method: Literal["rmsea", "satorra_saris", "monte_carlo"] | None = None,
    parameter: str | None = None,
    target: float | None = None,
    alpha: float = 0.05,
    df: int | None = None,
    rmsea: tuple[float, float] | None = None,
    groups: int | None = None,
    replications: int | None = None,
    seed: int | None = None,
    standardized: bool = False,
    skew: float | Mapping[str, float] = 0.0,
    missing_rate: float | Mapping[str, float] = 0.0,
    missing_by: str | None = None,
    progress: bool | None = None,
    n_jobs: int = 1,
    executor: Executor | None = None,
    **options: Any,
) -> Power:
    """The power with `n` rows in each group or, without `n`, the size that reaches `target` (0.8).

    "rmsea" needs only `df`, and tests the first of `rmsea` (0.05, 0.08) when the second is true. The other methods
    take a `population`, as `simulate` does, and the `model` to fit, with the `options` of `fit`. "satorra_saris"
    fits it to the population's moments; "monte_carlo", the default, to `replications` (1,000) synthetic samples.
    `parameter`, a label or a formula such as "y ~ x", chooses the test; without it that is the test of fit.
    """
    refuse_unknown(options, [*(power.__kwdefaults__ or ()), *OPTIONS])
    chosen = choice("method", method or ("rmsea" if population is None or rmsea else "monte_carlo"), _METHODS)
    if n is not None and target is not None:
        raise OptionError("Give n to find the power, or target to find n, but not both.")
    goal = 0.8 if target is None else target
    if not (isinstance(alpha, float) and isinstance(goal, float) and 0 < alpha < goal < 1):
        raise OptionError(f"alpha and target must be shares with 0 < alpha < target < 1, not {alpha!r} and {goal!r}.")
    simulation: dict[str, Any] = {
        "replications": replications,
        "seed": seed,
        "skew": skew,
        "missing_rate": missing_rate,
    }
    simulation |= {"missing_by": missing_by, "executor": executor, "n_jobs": n_jobs != 1}
    by_rmsea: dict[str, Any] = {"df": df, "rmsea": rmsea, "groups": groups}
    by_model: dict[str, Any] = {"model": model, "parameter": parameter, "standardized": standardized, **options}
    unused = {"rmsea": by_model | simulation, "satorra_saris": by_rmsea | simulation, "monte_carlo": by_rmsea}[chosen]
    if idle := [name for name, value in unused.items() if value]:
        raise OptionError(f"{idle[0]} plays no part in method={chosen!r}. Drop it, or choose another method.")
    if chosen == "rmsea":
        return _by_rmsea(population, n, df, rmsea or (0.05, 0.08), groups, alpha, goal)
    if population is None:
        raise OptionError(f"method={chosen!r} needs a population: a fit, or model text with values.")
    people = as_population(population, n, standardized).varied(skew, missing_rate, missing_by)
    analysis = Analysis(people, population, model, options)
    if chosen == "satorra_saris":
        return _by_satorra_saris(analysis, n, parameter, alpha, goal)
    count = count_option("replications", 1000 if replications is None else replications, 2, 10**7)
    with progress_bar(count * (1 if n is not None else 4), "Monte Carlo", progress) as advance:
        return _by_monte_carlo(analysis, n, parameter, alpha, goal, count, seed, Workers(n_jobs, executor, advance))


def _shown(sizes: Sequence[int]) -> int | tuple[int, ...]:
    return sizes[0] if len(set(sizes)) == 1 else tuple(sizes)


def _by_rmsea(fitted: Any, n: Any, df: Any, rmsea: Any, groups: Any, alpha: float, target: float) -> Power:
    if isinstance(fitted, Fit) and df is None and groups is None:
        df = int(fitted.measures.fillna(0)["df"])
        groups = len(fitted.groups)
    elif fitted is not None or df is None:
        raise OptionError("Power by RMSEA takes either df= or a fit. semcore.identify(model).df counts a model's df.")
    sizes = None if n is None else group_sizes(n, groups)
    df = count_option("df", df)
    groups = count_option("groups", groups or len(sizes or [0]))
    if np.shape(rmsea) != (2,) or not all(0 <= value < 1 for value in rmsea) or rmsea[0] == rmsea[1]:
        raise OptionError("rmsea takes two different values, the null and the true one, such as (0.05, 0.08).")

    def power_at(total: int) -> float:
        return analytic.rmsea_power(total, df, rmsea[0], rmsea[1], alpha, groups)

    sizes = sizes or [analytic.smallest_n(lambda size: power_at(size * groups), target)] * groups
    test = f"the test of RMSEA = {rmsea[0]:g} when it is {rmsea[1]:g}, on {df} df"
    return Power("rmsea", _shown(sizes), power_at(sum(sizes)), alpha, test)


def _tested_row(result: Result, parameter: str | None) -> int | None:
    """The place, among rows and defined parameters, of a label or a formula. A formula means its first group."""
    if parameter is None:
        return None
    table = result.table
    places = table.labelled | {one.name: len(table.parameters) + k for k, one in enumerate(table.definitions)}
    if parameter in places:
        place = places[parameter]
    else:
        terms = parse_statements(parameter).terms if "~" in parameter or "|" in parameter else []
        place = table.row_of.get((cell_of(*terms[0][:3]), 1), -1) if len(terms) == 1 else -1
    if place < 0 or place < len(table.parameters) and not table.parameters[place].free:
        hint = suggestion(parameter, [*places, *map(str, table.parameters)])
        raise OptionError(f"The model has no free parameter {parameter!r}.{hint}")
    return place


def _parameter_table(result: Result, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    found = pd.DataFrame(name_columns(result.table) | dict(columns))
    return found[found["free"] | (found["op"] == ":=")].drop(columns="free").reset_index(drop=True)


def _by_satorra_saris(analysis: Analysis, n: Any, parameter: str | None, alpha: float, target: float) -> Power:
    groups = analysis.people.table.n_groups
    sizes = [_LARGE_SAMPLE] * groups if n is None else group_sizes(n, groups)
    result = analysis.to_population(sizes)
    row = _tested_row(result, parameter)
    assert result.test is not None
    df = result.test.df
    lost = result.settings.lost
    est = with_definitions(result, result.values[None])[0]
    se = standard_errors(result)
    wald = (est / np.where(se > 0, se, np.nan)) ** 2
    misfit = result.test.chisq
    growth = 1.0
    if row is None and df <= 0:
        raise OptionError("The model has no degrees of freedom, so there is no test of fit. Name a parameter=.")

    def power_at(growth: float) -> float:
        return float(
            analytic.chisq_power(growth * (misfit if row is None else wald[row]), df if row is None else 1, alpha)
        )

    if n is None:
        size = analytic.smallest_n(lambda size: power_at((size - lost) / (_LARGE_SAMPLE - lost)), target)
        sizes = [size] * groups
        growth = (size - lost) / (_LARGE_SAMPLE - lost)
    columns = {"est": est, "se": se / np.sqrt(growth), "power": analytic.chisq_power(growth * wald, 1, alpha)}
    fit_power = float(analytic.chisq_power(growth * misfit, df, alpha)) if df > 0 else np.nan
    measures = pd.Series({"df": df, "noncentrality": growth * misfit, "fit_rejected": fit_power})
    test = f"the test of {parameter or 'fit'}"
    return Power(
        "satorra_saris", _shown(sizes), power_at(growth), alpha, test, _parameter_table(result, columns), measures
    )


@limits.within_memory
def _by_monte_carlo(
    analysis: Analysis,
    n: Any,
    parameter: str | None,
    alpha: float,
    target: float,
    count: int,
    seed: int | None,
    workers: Workers,
) -> Power:
    people = analysis.people
    seeds = seed_sequence(seed).spawn(5)
    generator = np.random.default_rng(seeds[0])
    groups = people.table.n_groups
    template = analysis.to_rows([people.draw(g, 1, _LARGE_SAMPLE, generator)[0] for g in range(groups)])
    study = Study(people, template, analysis.truth(template), alpha)
    row = _tested_row(template, parameter)
    reported = _parameter_table(template, {"true": study.truth})
    if reported["true"].isna().any():
        warn("Some parameters have no population value on this model's scale, so they have no bias or coverage.")

    def run(sizes: list[int], stage: int) -> Power:
        tally = study.run(sizes, count, seeds[stage], workers)
        columns = study.columns(tally, count)
        rejected = tally.rejected / tally.tested if tally.tested else np.nan
        measures = {"replications": count, "converged": tally.converged / count, "improper": tally.improper / count}
        found = rejected if row is None else float(columns["power"][row])
        test = f"the test of {parameter or 'fit'}"
        table = _parameter_table(template, columns)
        return Power(
            "monte_carlo", _shown(sizes), found, alpha, test, table, pd.Series(measures | {"fit_rejected": rejected})
        )

    if n is not None:
        return run(group_sizes(n, groups), 1)
    # In theory power is that of a noncentral chi-square whose noncentrality is proportional to n. Three rounds
    # estimate that proportion ever nearer the answer, and a fourth, with fresh samples, reports on it.
    df = 1.0 if row is not None else template.test.df if template.test else 0
    if df <= 0:
        raise OptionError("The model has no test of fit. Name the parameter= whose power is to reach the target.")
    if row is None:
        assert template.test is not None
        rate = (template.test.chisq - df) / _LARGE_SAMPLE
    else:
        rate = (study.centre[row] / standard_errors(template)[row]) ** 2 / _LARGE_SAMPLE
    needed = analytic.noncentrality_for(target, df, alpha)
    least = len(people.columns) + 5
    rates = []
    for stage in range(1, 5):
        if not rate * _LARGEST_SIMULATED > needed:
            raise SemError(f"Power {target} needs over {_LARGEST_SIMULATED:,} rows: the effect is zero, or nearly so.")
        size = max(math.ceil(needed / rate), least)
        found = run([size] * groups, stage)
        share = float(np.clip(np.nan_to_num(found.power), 2 * alpha, 0.999))
        rates.append(analytic.noncentrality_for(share, df, alpha) / size)
        rate = float(np.mean(rates[1:] or rates))
    return found
