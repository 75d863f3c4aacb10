"""Marginal ML as an estimator: its defaults and refusals."""

from collections.abc import Iterator
from typing import Any

from semcore.data.dataset import Dataset
from semcore.engine.estimator import Request
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.errors import listing
from semcore.estimators.ordinal.options import OrdinalEstimator
from semcore.model.table import ParameterTable


class MarginalEstimator(OrdinalEstimator):
    def fit(self, table: ParameterTable, dataset: Dataset, settings: Settings) -> Result:
        from semcore.estimators.marginal.fitting import estimate_mml

        return estimate_mml(table, dataset, settings)

    def defaults(self, request: Request) -> dict[str, Any]:
        return super().defaults(request) | {"missing": "fiml"}

    def refusals(self, request: Request) -> Iterator[str]:
        yield from super().refusals(request)
        if request.options.get("information") == "expected":
            yield "MML uses the observed information. Drop information='expected'."
        if request.table.exogenous and not request.table.fixed_x:
            yield f"MML conditions on {listing(request.table.exogenous)}, so it cannot go with fixed_x=False. Drop it."


ESTIMATORS = (MarginalEstimator("MML", "MML", needs="rows", has_likelihood=True, takes_incomplete=True),)
