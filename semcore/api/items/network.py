"""`network`: the partial correlations of data or of a fit."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from semcore.api.base import Immutable
from semcore.api.fit import Fit
from semcore.api.fit.scoring import stacked
from semcore.api.items.data import all_variables, item_dataset, name_list
from semcore.data import frames
from semcore.data.checks import check_definite
from semcore.data.dataset import Dataset
from semcore.data.new_rows import new_rows
from semcore.data.source import as_source
from semcore.data.text import normal_name
from semcore.errors import DataError, OptionError, SemError, choice, suggestion
from semcore.options import count_option, refuse_unknown
from semcore.report.naming import group_suffix
from semcore.report.text import layout as text
from semcore.scores import network as formulas
from semcore.scores.incomplete_rows import completed

_WEIGHTINGS = ("strength", "expected_influence", "closeness", "betweenness", "loadings")


class Network(Immutable):
    """The result of `semcore.network`. With several groups, square tables are stacked."""

    _dataset: Dataset
    _covs: list[np.ndarray]
    _fit: Fit | None
    _parts: list[tuple[np.ndarray, np.ndarray]]

    def __init__(self, dataset: Dataset, covs: list[np.ndarray], fit: Fit | None = None) -> None:
        for g, cov in enumerate(covs):
            check_definite(cov, dataset.names, dataset.where(g))
        self.__dict__.update(_dataset=dataset, _covs=covs, _fit=fit, _parts=list(map(formulas.decomposed, covs)))

    @property
    def omega(self) -> pd.DataFrame:
        """The correlation of each two variables given all the others, with zeros on the diagonal."""
        names = list(self._dataset.names)
        return stacked([pd.DataFrame(omega, names, names, copy=True) for omega, _ in self._parts])

    @property
    def delta(self) -> pd.Series:
        """The diagonal of Delta: each variable's SD given all the others."""
        names = list(self._dataset.names)
        return stacked([pd.Series(delta, names, name="delta", copy=True) for _, delta in self._parts])

    @property
    def edges(self) -> pd.DataFrame:
        """`lhs op rhs group est pvalue` for each pair. The t-test of no partial correlation is for data, not a fit."""
        names = np.array(self._dataset.names)
        parts = []
        i, j = np.triu_indices(len(names), 1)
        for g, ((omega, _), sample) in enumerate(zip(self._parts, self._dataset.samples), 1):
            est = omega[i, j]
            df = sample.n - len(names)
            pvalue = 2 * stdtr(df, -np.abs(est) * np.sqrt(df / (1 - est**2))) if self._fit is None else np.nan
            parts.append(
                pd.DataFrame({"lhs": names[i], "op": "~~", "rhs": names[j], "group": g, "est": est, "pvalue": pvalue})
            )
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def _centralities(self) -> list[dict[str, np.ndarray]]:
        return [formulas.centralities(omega) for omega, _ in self._parts]

    @property
    def centralities(self) -> pd.DataFrame:
        """`variable group strength expected_influence closeness betweenness`."""
        names = list(self._dataset.names)
        parts = [
            pd.DataFrame({"variable": names, "group": g, **found}) for g, found in enumerate(self._centralities, 1)
        ]
        return pd.concat(parts, ignore_index=True)

    def scores(self, data: Any = None, weights: Any = "strength") -> pd.DataFrame:
        """Network scores W Delta^-1 (I - Omega) Delta^-1 y of centred rows, with the input's index and order.

        `weights` is W. It names a centrality, which weighs the standardized variables; or is "loadings", for a fit's
        Phi Lambda', which gives its regression scores; or is a Series or dict by variable, or a DataFrame with a row
        for each score and a column for each variable. An incomplete row is scored from what it has.
        """
        dataset, fit = self._dataset, self._fit
        if fit is not None and dataset.categories:
            raise SemError("This network is of the responses behind ordinal items, which no row has. Use fit.scores().")
        centres = [sample.mean for sample in dataset.samples] if fit is None else fit._centres(fit._linear.models)
        if any(centre is None for centre in centres):
            raise DataError("The network has no means to centre rows with. Give raw data, or moments with means.")
        rows = fit._rows(data) if fit is not None else dataset.rows if data is None else new_rows(dataset, data, {})
        if rows is None:
            raise DataError("This network holds no raw data. Give the rows to score, as in network.scores(data).")
        weightings = [self._importance(weights, g) for g in range(len(centres))]
        found = np.full((len(rows.values), len(names := weightings[0][0])), np.nan)
        for g, (_, importance, origin) in enumerate(weightings):
            centred = completed(rows.values[rows.membership == g] - centres[g], self._covs[g])
            found[rows.membership == g] = origin + centred @ formulas.score_weights(importance, *self._parts[g]).T
        return pd.DataFrame(found, rows.index, names)

    def _importance(self, weights: Any, g: int) -> tuple[list[Any], np.ndarray, np.ndarray | float]:
        """The scores' names, W, and the scores' means."""
        variables = self._dataset.names
        if isinstance(weights, str):
            if (name := choice("weights", weights, _WEIGHTINGS)) != "loadings":
                return [name], (self._centralities[g][name] * np.sqrt(self._covs[g].diagonal()))[None], 0.0
            if self._fit is None or not self._fit._linear.table.latent:
                raise OptionError("weights='loadings' needs the network of a fit that has latent variables.")
            model = self._fit._linear.models[g]
            p = len(variables)
            return list(model.latent), model.cov[p:, :p], model.mean[p:]
        if isinstance(weights, Mapping | pd.Series):
            weights = pd.Series(weights).to_frame(getattr(weights, "name", None) or "score").T
        if not isinstance(weights, pd.DataFrame):
            raise OptionError("weights must name a centrality, or be a Series, dict or DataFrame labelled by variable.")
        if strangers := [name for name in map(normal_name, weights.columns) if name not in variables]:
            hint = suggestion(strangers[0], variables) or " Give one column for each variable."
            raise OptionError(f"weights has {strangers[0]!r}, which is not in the network.{hint}")
        given = frames.column_names(weights)
        importance = np.zeros((len(weights), len(variables)))
        importance[:, [variables.index(name) for name in given]] = frames.numeric_values(weights, given)
        if not np.isfinite(importance).all():
            raise OptionError("weights has a missing or infinite value. Write 0 for no weight.")
        return list(weights.index), importance, 0.0

    def summary(self, edges: int = 10) -> str:
        """The centralities and the strongest `edges` of each group."""
        edges = count_option("edges", edges, 0)
        dataset = self._dataset
        lines = text.warning_lines(dataset.notes if self._fit is None else self._fit.warnings)
        lines.append(f"Partial-correlation network of the {'sample' if self._fit is None else 'fitted'} covariances")
        for (g, nodes), (_, pairs) in zip(self.centralities.groupby("group"), self.edges.groupby("group")):
            sample = dataset.samples[g - 1]
            rows = [["", "Strength", "Expected influence", "Closeness", "Betweenness"]]
            rows += [[row[0], *map(text.number, row[2:5]), f"{row[5]:g}"] for row in nodes.itertuples(index=False)]
            lines += text.heading(f"Nodes{group_suffix(dataset.labels, g)} ({sample.n} of {sample.n_read} rows)")
            strongest = pairs.sort_values("est", key=abs, ascending=False).head(edges).itertuples()
            listed = [
                [f"{row.lhs} ~~ {row.rhs}", text.number(row.est), text.probability(row.pvalue)] for row in strongest
            ]
            lines += [*text.table(rows), "", *text.table([["Strongest edges", "Partial r", "p"], *listed])]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()


def network(data: Any, variables: Sequence[str] | None = None, *, group: str | None = None, **unknown: Any) -> Network:
    """The partial-correlation network Sigma = Delta (I - Omega)^-1 Delta, without regularization.

    `data` is a DataFrame, a path or a `Moments` (or a list or dict of these by group), of which the complete rows of
    `variables` are used. It may instead be a fit, whose fitted covariances are used.
    """
    refuse_unknown(unknown, ("variables", "group"))
    if isinstance(data, Fit):
        if variables is not None or group is not None:
            raise OptionError("A fit has its own variables and groups. Drop variables= and group=.")
        data._result.require_convergence("network")
        dataset = data._linear.dataset
        covs = [model.implied_cov for model in data._linear.models]
        fit = data
    else:
        source = as_source(data, group)
        names = all_variables(source) if variables is None else name_list("variables", variables)
        if len(names) < 2:
            raise DataError("A network needs at least two variables. List their columns in variables=.")
        dataset = item_dataset(source, names, definite=True)
        covs = [sample.cov for sample in dataset.samples]
        fit = None
    if len(dataset.names) < 2:
        raise SemError("A network needs at least two observed variables, and this model has one.")
    return Network(dataset, covs, fit)
