"""The methods of a fit that describe its ordinal items, and one person's posterior."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from semcore.api.fit.scoring import ScoringMethods, chosen_names
from semcore.errors import DataError, OptionError, SemError
from semcore.inference.tables import wald_columns
from semcore.scores.curves import category_probabilities, posterior_density
from semcore.scores.eap import posterior_scores
from semcore.scores.irt import ItemParameters


class CurveMethods(ScoringMethods):
    def _require_items(self, what: str) -> None:
        self._require_latent(what)
        if not self._linear.dataset.categories:
            raise SemError(f"The fit has no ordinal items, so it has no {what}. Name them with ordered=.")

    def irt_parameters(self, level: float = 0.95) -> pd.DataFrame:
        """Ordinal items in the normal-ogive form of IRT: `item parameter term group est se z pvalue ci_lower ci_upper`.

        `parameter` is "discrimination", with a trait as `term`, or "difficulty", with a threshold. Traits are
        standardized in the first group, so these depend on neither the scaling nor the parameterization.
        """
        self._require_items("IRT parameters")
        function = ItemParameters(self._linear.table, self._linear.pattern)
        if not function.names:
            raise SemError("No ordinal item measures a latent variable, so the fit has no IRT parameters.")
        names = pd.DataFrame(function.names, columns=["item", "parameter", "term", "group"])
        return names.assign(**wald_columns(*self._linear.delta(function), level))

    def response_curves(
        self, items: str | Sequence[str] | None = None, trait: str | None = None, grid: Any = None
    ) -> pd.DataFrame:
        """The probability of each category along a trait: `item trait group category value probability`.

        By default each ordinal item is drawn against each trait that it loads on, over 4 SDs either side of the
        trait's mean. Other traits are integrated out. `grid` gives the values, on the scale of the scores.
        """
        self._require_items("response curves")
        table = self._linear.table
        categories = self._linear.dataset.categories
        parts = []
        traits = chosen_names("latent variable", trait, table.latent)
        models = self._trait_models
        for item in chosen_names("ordinal item", items, list(categories)):
            for name, g in ((name, g) for name in traits for g in range(len(models))):
                j = table.position[item]
                k = table.position[name]
                one = self._measurements[g]
                indirect = trait is not None and (items is not None or one.keys[k - one.p, j])
                if not (one.model.paths[j, k] or indirect):
                    continue
                values = _grid(grid, [other.mean[k] for other in models], [4 * other.sd[k] for other in models])
                for level, curve in zip(categories[item], category_probabilities(models[g], j, k, values)):
                    names = {"item": item, "trait": name, "group": g + 1, "category": [level] * len(values)}
                    parts.append(pd.DataFrame({**names, "value": values, "probability": curve}))
        if not parts:
            raise SemError("None of these items loads on a trait asked for. Name both an item and a trait.")
        return pd.concat(parts, ignore_index=True)

    def posterior(self, person: Hashable, trait: str | None = None, data: Any = None, grid: Any = None) -> pd.DataFrame:
        """One person's marginal posterior density of each latent variable, or of `trait`: `trait value density`.

        `person` is a label in the index of `data`, or of the fit's own rows. `grid` gives the values; by default
        they cover 6 posterior SDs either side of the EAP score.
        """
        self._require_latent("posterior distributions")
        rows = self._rows(data)
        table = self._linear.table
        parts = []
        known = isinstance(person, Hashable) and person in rows.index
        places = np.atleast_1d(np.arange(len(rows.index))[rows.index.get_loc(person)]) if known else np.empty(0, int)
        if len(places) != 1:
            raise DataError(f"{len(places)} rows have the index label {person!r}. Give the label of exactly one row.")
        row = rows.values[places[0]]
        g = rows.membership[places[0]]
        if g < 0 or np.isnan(row).all():
            raise DataError(f"Row {person!r} has no {'group' if g < 0 else 'responses'}. Choose another row.")
        model = self._trait_models[g]
        mean, sd = posterior_scores(model, row[None])
        for name in chosen_names("latent variable", trait, table.latent):
            k = table.latent.index(name)
            if trait is None and sd.any() and not sd[0, k]:  # known exactly, as from a single indicator
                continue
            values = _grid(grid, mean[:, k], 6 * sd[:, k])
            density = posterior_density(model, row, table.position[name], values)
            parts.append(pd.DataFrame({"trait": name, "value": values, "density": density}))
        return pd.concat(parts, ignore_index=True)


def _grid(grid: Any, centres: Any, reaches: Any) -> np.ndarray:
    if grid is None:
        return np.linspace(np.subtract(centres, reaches).min(), np.add(centres, reaches).max(), 121)
    values = np.asarray(grid)
    if values.ndim != 1 or not values.size or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise OptionError("grid must be a list of finite values of the trait, such as numpy.linspace(-3, 3, 61).")
    return values.astype(float)
