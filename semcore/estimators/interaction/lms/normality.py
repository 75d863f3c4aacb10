"""A check of what LMS rests on. It takes skewness in a product's components for an interaction."""

import numpy as np

from semcore.engine.result import Result

_SKEWED = 0.3
_SIGNIFICANT = 3.3  # standard errors, for p < 0.001


def skewness_notes(result: Result) -> list[str]:
    """A warning for each exogenous latent component whose indicators' standardized sum is clearly skewed."""
    table = result.table
    notes = []
    components = [name for name in table.latent if any(name in pair for pair in table.latent_products.values())]
    for g, (model, sample) in enumerate(zip(result.models, result.dataset.samples)):
        for name in (name for name in components if name not in table.dependent):
            items = [
                table.position[row.rhs]
                for row in table.parameters
                if (row.lhs, row.op, row.group) == (name, "=~", g + 1)
            ]
            items = [k for k in items if k < len(table.observed)]
            weights = np.sign(model.paths[items, table.position[name]]) / np.sqrt(sample.cov.diagonal()[items])
            sums = np.asarray(sample.rows)[:, items] @ weights
            sums = sums[~np.isnan(sums)]
            if len(sums) < 3 or not sums.std():
                continue
            skewness = float((((sums - sums.mean()) / sums.std()) ** 3).mean())
            if abs(skewness) > max(_SKEWED, _SIGNIFICANT * np.sqrt(6 / len(sums))):
                notes.append(
                    f"The indicators of {name} are skewed{result.dataset.where(g)} ({skewness:.2f} for their sum). LMS "
                    "assumes that it is normal, and can take skewness for an interaction. Try interaction='corrected'."
                )
    return notes
