"""The methods of a fit that score people."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from semcore import limits
from semcore.api.fit.base import FitBase
from semcore.data.dataset import Rows
from semcore.data.new_rows import new_rows
from semcore.data.text import normal_name
from semcore.engine.result import Result
from semcore.errors import DataError, OptionError, SemError, choice, listing, suggestion, warn
from semcore.model.measurement import Measurement
from semcore.model.path_model import PathModel, path_models
from semcore.options import count_option, seed_sequence
from semcore.scores.eap import posterior_scores
from semcore.scores.incomplete_rows import completed
from semcore.scores.linear import METHODS, LinearScores
from semcore.scores.plausible import draw_traits
from semcore.scores.traits import TraitModel

if TYPE_CHECKING:
    from semcore.api.plausible import PlausibleValues

Method = Literal["joreskog", "regression", "bartlett", "sum", "eap", "map"]
_TRIES = 100  # to draw parameters that make a proper solution


class ScoringMethods(FitBase):
    @property
    def _linear(self) -> Result:
        """The fit that scoring uses: with latent products, that of the measurement model."""
        return self._result.measurement

    def _require_latent(self, what: str) -> None:
        self._result.require_convergence(what)
        if not self._linear.table.latent:
            raise SemError(f"The model has no latent variables, so it has no {what}.")
        if not self._linear.converged:
            raise SemError(f"The measurement model did not converge, so the fit has no {what}.")

    @cached_property
    def _measurements(self) -> list[Measurement]:
        result = self._linear
        return [Measurement(result.table, *parts) for parts in zip(result.models, result.sample_moments[0])]

    @cached_property
    def _scorers(self) -> dict[str, list[LinearScores]]:
        return {name: [kind(one) for one in self._measurements] for name, kind in METHODS.items()}

    def _centres(self, models: Sequence[PathModel]) -> Sequence[np.ndarray]:
        """The fitted means, or the sample's if the model has no mean structure."""
        if self._linear.table.meanstructure or self._linear.dataset.categories:
            return [model.implied_mean for model in models]
        if (mean := self._linear.sample_moments[1]) is None:
            raise DataError("The fit has no means to centre rows with. Fit it to raw data, or to moments with means.")
        return list(mean)

    def _trait_models_at(self, values: np.ndarray) -> list[TraitModel]:
        table = self._linear.table
        models = path_models(table, values)
        return [TraitModel.of(table, values, g, models[g], centre) for g, centre in enumerate(self._centres(models))]

    @cached_property
    def _trait_models(self) -> list[TraitModel]:
        return self._trait_models_at(self._linear.values)

    def _rows(self, data: Any) -> Rows:
        dataset = self._linear.dataset
        if isinstance(data, str) and data.casefold() in (*METHODS, "eap", "map"):
            raise OptionError(f"The first argument is the data. Write method={data!r}.")
        if data is not None:
            return new_rows(dataset, data, self._linear.table.products, self._program.missing_code)
        if dataset.rows is None:
            raise DataError(f"{dataset.without_rows} Give the rows to score, as in fit.scores(data).")
        return dataset.rows

    def _method(self, method: str | None) -> str:
        ordinal = bool(self._linear.dataset.categories)
        if method is None:
            return "eap" if ordinal else "joreskog"
        name = choice("method", "joreskog" if method in ("jöreskog", "Jöreskog") else method, (*METHODS, "eap", "map"))
        if ordinal and name not in ("eap", "map", "sum"):
            raise OptionError(f"method={name!r} is for continuous items. With ordinal ones use 'eap', 'map' or 'sum'.")
        return name if ordinal or name in METHODS else "regression"  # a normal posterior's mean and mode

    def _linear_scorers(self, method: str | None, what: str) -> list[LinearScores]:
        self._require_latent(what)
        if self._linear.dataset.categories:
            raise SemError(
                f"A fit with ordinal items has no {what}. See score_errors() for the precision of its scores."
            )
        return self._scorers[self._method(method)]

    def _scored(self, data: Any, method: str | None, errors: bool) -> pd.DataFrame:
        self._require_latent("scores")
        name = self._method(method)
        rows = self._rows(data)
        result = self._linear
        if errors and name == "sum" and result.dataset.categories:
            raise OptionError("Sums of ordinal items have no standard errors. Use 'eap', or see semcore.reliability.")
        found = np.full((len(rows.values), len(result.table.latent)), np.nan)
        for g, centre in enumerate(self._centres(result.models)):
            members = rows.membership == g
            block = rows.values if members.all() else rows.values[members]
            if not len(block):
                continue
            if name in ("eap", "map"):
                found[members] = posterior_scores(self._trait_models[g], block, name == "map")[errors]
                continue
            if result.dataset.categories:
                block, centre = self._category_values(g, block, centre)
            scorer = self._scorers[name][g]
            found[members] = scorer.apply(block, centre, errors)
            if lacking := [k for k, row in zip(result.table.latent, scorer.weights) if np.isnan(row).any()]:
                warn(f"The indicators give no {name} scores of {listing(lacking)}, so these are NaN. Try 'regression'.")
        return pd.DataFrame(found, rows.index, list(result.table.latent))

    def _category_values(self, g: int, rows: np.ndarray, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows and fitted means with each category as its own number, or as its rank from 0 if it is not one."""
        model = self._trait_models[g]
        rows = rows.copy()
        centre = centre.copy()
        for j in model.cuts:
            levels = np.array(self._linear.dataset.categories[model.observed[j]])
            numbers = levels.astype(float) if levels.dtype.kind in "biuf" else np.arange(len(levels), dtype=float)
            rows[:, j] = np.append(numbers, np.nan)[np.nan_to_num(rows[:, j], nan=-1).astype(int)]
            centre[j] = model.category_shares(j) @ numbers
        return rows, centre

    def scores(self, data: Any = None, method: Method | None = None) -> pd.DataFrame:
        """One column for each latent variable and one row for each input row, with the input's index and order.

        `data` is the fit's own unless given. The default `method` is "joreskog", or "eap" if any item is ordinal.
        An incomplete row is scored from what it has, and an empty one is NaN.
        """
        return self._scored(data, method, errors=False)

    def score_errors(self, data: Any = None, method: Method | None = None) -> pd.DataFrame:
        """The standard error of each of `scores`, taking the parameters as known. For "eap" it is the posterior SD."""
        return self._scored(data, method, errors=True)

    def score_weights(self, method: Method | None = None) -> pd.DataFrame:
        """W, latent by observed variables: a complete row x scores W (x - its mean) above the scores' mean."""
        table = self._linear.table
        scorers = self._linear_scorers(method, "score weights")
        return stacked(
            [pd.DataFrame(one.weights, list(table.latent), list(table.observed), copy=True) for one in scorers]
        )

    def determinacy(self, method: Method = "regression") -> pd.DataFrame:
        """The correlation of a complete row's scores with the latent variables: `variable group determinacy`."""
        scorers = self._linear_scorers(method, "determinacy")
        latent = self._linear.table.latent
        rows = [(name, g, r) for g, one in enumerate(scorers, 1) for name, r in zip(latent, one.determinacy())]
        return pd.DataFrame(rows, columns=["variable", "group", "determinacy"])

    def structural_residuals(self, data: Any = None) -> pd.DataFrame:
        """Each person's error in each structural equation, from Jöreskog's scores: eta - alpha - B eta - Gamma xi."""
        scorers = self._linear_scorers("joreskog", "structural residuals")
        result = self._linear
        if self._result.table.latent_products:
            raise SemError("Structural residuals need a linear model. Use semcore.regress on this fit's scores.")
        dependent = [k for one in self._measurements for k in one.structural.tolist() if one.model.paths[k].any()]
        if not (dependent := list(dict.fromkeys(dependent))):
            raise SemError("The model has no structural equation, so it has no structural residuals.")
        rows = self._rows(data)
        found = np.full((len(rows.values), len(dependent)), np.nan)
        for g, (model, centre) in enumerate(zip(result.models, self._centres(result.models))):
            members = rows.membership == g
            observed = completed(rows.values[members] - centre, model.implied_cov)
            centred = np.hstack([observed, observed @ scorers[g].weights.T])
            found[members] = centred[:, dependent] - centred @ model.paths[dependent].T
        return pd.DataFrame(found, rows.index, [result.table.variables[k] for k in dependent])

    def plausible_values(
        self, n: int = 20, seed: int | None = None, *, data: Any = None, fixed_parameters: bool = False
    ) -> "PlausibleValues":
        """`n` draws from each person's posterior distribution, whose `pool` method analyses them by Rubin's rules.

        Each draw has its own parameters, drawn from the estimates' sampling distribution, unless `fixed_parameters`.
        """
        from semcore.api.plausible import PlausibleValues

        self._require_latent("plausible values")
        count_option("n", n)
        generator = np.random.default_rng(seed_sequence(seed))
        rows = self._rows(data)
        table = self._linear.table
        dataset = self._linear.dataset
        models = self._trait_models
        limits.check_memory(n * len(rows.values) * len(table.latent), f"{n:,} plausible values", "Draw fewer.")
        draws = np.full((n, len(rows.values), len(table.latent)), np.nan)
        for draw in draws:
            for g, model in enumerate(models if fixed_parameters else self._drawn_models(generator)):
                draw[rows.membership == g] = draw_traits(model, rows.values[rows.membership == g], generator)
        observed = pd.DataFrame(rows.values, rows.index, list(table.observed)).drop(columns=list(dataset.categories))
        if dataset.group is not None:
            observed[dataset.group] = np.array([*dataset.labels, None], dtype=object)[rows.membership]
        return PlausibleValues(draws, table.latent, observed)

    @cached_property
    def _parameter_root(self) -> np.ndarray:
        from semcore.engine.linalg import power

        if not np.isfinite(self._linear.variances).all():
            raise SemError("The fit lacks standard errors, so parameters cannot be drawn. Use fixed_parameters=True.")
        vcov = self._linear.vcov
        sd = np.sqrt(np.maximum(vcov.diagonal(), 1e-300))
        return sd[:, None] * power(vcov / np.outer(sd, sd), 0.5)

    def _drawn_models(self, generator: np.random.Generator) -> list[TraitModel]:
        result, root = self._linear, self._parameter_root
        for _ in range(_TRIES):
            theta = result.theta + root @ generator.standard_normal(len(root))
            try:
                with np.errstate(all="ignore"):
                    return self._trait_models_at(result.row_values(theta[None])[0])
            except (SemError, np.linalg.LinAlgError):
                continue
        raise SemError("Parameters drawn about these estimates are nearly always improper. Use fixed_parameters=True.")


def stacked(frames: Sequence[Any]) -> Any:
    """The only group's table, or the groups' tables under an outer index that counts from 1."""
    return frames[0] if len(frames) == 1 else pd.concat(frames, keys=range(1, len(frames) + 1), names=["group"])


def chosen_names(kind: str, wanted: str | Sequence[str] | None, known: Sequence[str]) -> list[str]:
    if wanted is None:
        return list(known)
    names = [
        normal_name(name) for name in (wanted if np.iterable(wanted) and not isinstance(wanted, str) else [wanted])
    ]
    for name in names:
        if name not in known:
            raise OptionError(f"The fit has no {kind} {name!r}, only {listing(known)}.{suggestion(name, known)}")
    return names
