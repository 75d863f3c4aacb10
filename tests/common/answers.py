"""What each follow-up says of a fit, in terms that no `Change` should alter."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import semcore
from semcore.model.table import cell_of

MEASURES = ["npar", "df", "chisq", "chisq_scaled", "cfi", "cfi_scaled", "cfi_robust", "rmsea", "srmr", "lr_chisq"]


class Answers:
    """Each method gives a Series, or raises a `SemError`. `data` are the rows that `fit` was fitted to."""

    def __init__(self, cell, change, data, fit):
        self.cell = cell
        self.change = change
        self.data = data
        self.fit = fit
        loadings = fit.estimates.query("op == '=~'").set_index(["group", "rhs"])["est"]
        self.factor_signs = {
            (factor, group): np.sign(loadings[group, item]) * change.sign(item)
            for factor, item in zip(cell.factors, cell.items[::4])
            for group in range(1, len(fit.groups) + 1)
        }

    def sign(self, group, *names):
        """What undoes the reversals of these variables, or of a product's components."""
        parts = [part for name in names for part in name.split(":") if part]
        return np.prod([self.factor_signs.get((part, group), self.change.sign(part)) for part in parts])

    def _by_parameter(self, table, signed, unsigned, more=()):
        found = {}
        for row in table.to_dict("records"):
            lhs, op, rhs = cell_of(row["lhs"], row.get("op", "~"), row["rhs"])
            name = lhs, op, rhs, row["group"], *(row[column] for column in more)
            sign = self.sign(row["group"], lhs, rhs)
            found |= {(column, *name): row[column] * sign for column in signed}
            found |= {(column, *name): row[column] for column in unsigned}
        return pd.Series({" ".join(map(str, name)): value for name, value in found.items()}, dtype=float)

    def measures(self):
        return self.fit.measures.reindex(MEASURES)

    def standardized(self):
        table = self.fit.standardized().query("op in ['=~', '~', '~~']")
        return self._by_parameter(table, ["est"], ["se"])

    def effects(self):
        return self._by_parameter(self.fit.effects(indicators=True), ["std_all"], ["std_se"], ["kind", "via"])

    def residuals(self):
        table = self.fit.residuals().query("op in ['~~', '~']")
        return self._by_parameter(table, ["correlation", "z"], [])

    def modification_indices(self):
        """Of covariances among items. Which loadings can be freed depends on the marker."""
        table = self.fit.modification_indices().query("op == '~~' and lhs in @self.cell.items and lhs != rhs")
        return self._by_parameter(table, ["sepc_all"], ["mi"])

    def compare(self):
        restricted = self.cell.fit(self.data, self.change, restricted=True)
        table = semcore.compare(self.fit, restricted)
        if np.isnan(table["pvalue"].iloc[1]):
            raise semcore.SemError("There is no test.")
        return table.iloc[1][["chisq_diff", "df_diff"]].astype(float)

    def _in_common_terms(self, scores):
        """Standardized within groups, and in the first order of the rows."""
        parts = []
        for label, rows in scores.groupby(self.data["group"]):
            group = self.fit.groups.index(label) + 1
            parts.append((rows - rows.mean()) / rows.std() * [self.sign(group, name) for name in rows])
        return pd.concat(parts).sort_index()[list(self.cell.factors)]

    def scores(self):
        return pd.Series(self._in_common_terms(self.fit.scores(self.data)).to_numpy().ravel())

    def reliability(self):
        scales = semcore.reliability(self.fit).scales.set_index(["scale", "group"])
        return pd.concat({name: scales[name] for name in ("alpha", "alpha_std", "omega", "ave")}).sort_index()

    def plausible_values(self):
        """The draws' correlations with the scores and with each other, which hold only up to chance."""
        draws = self.fit.plausible_values(2, seed=1, data=self.data)
        first, second = (self._in_common_terms(draw) for draw in draws)
        scores = self._in_common_terms(self.fit.scores(self.data, "eap"))
        # The mean of a posterior has r with one draw, and two draws have r^2 with each other.
        return first.corrwith(scores) ** 2 - first.corrwith(second)

    def simulate(self):
        """How far a large synthetic sample's moments are from the data's, in SDs."""
        own = self.data[self.cell.items]
        drawn = semcore.simulate(self.fit, 5000, seed=1)[self.cell.items].astype(float)
        gaps = (drawn.mean() - own.mean()) / own.std(), drawn.std() / own.std() - 1, (drawn.corr() - own.corr()).stack()
        return pd.Series(np.concatenate(gaps))

    def power(self):
        """Each estimate's bias over its standard error, in samples from the fit."""
        table = semcore.power(self.fit, n=1500, replications=4, seed=1).estimates.query("se > 1e-8")
        return pd.Series((table["bias"] / table["se"]).to_numpy())

    def report(self):
        """1 for a page and a summary that show the test and no undefined number."""
        with tempfile.TemporaryDirectory() as folder:
            self.fit.report(path := Path(folder, "report.html"))
            texts = path.read_text(encoding="utf-8"), self.fit.summary()
        valid = self.fit.measures[["chisq", "chisq_scaled"]].dropna().to_numpy()[-1:]
        shown = all(f"{value:.3f}" in text for value in valid for text in texts)
        shown &= all(f"{value:.2f}" in repr(self.fit) for value in valid)
        return pd.Series(
            [shown and not any(word in text for text in texts for word in (">nan", " nan", "(nan"))], dtype=float
        )

    def of(self, follow_up):
        """None for a refusal."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", semcore.SemWarning)
            try:
                return getattr(self, follow_up)()
            except semcore.SemError:
                return None
