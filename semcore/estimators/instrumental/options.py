"""TSLS and IV as estimators: their refusals."""

from collections.abc import Iterator

from semcore.data.dataset import Dataset
from semcore.engine.estimator import CONTINUOUS, Estimator, Request
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.engine.starts.instruments import one_at_a_time
from semcore.model.table import ParameterTable


class InstrumentalEstimator(Estimator):
    scope = CONTINUOUS

    def fit(self, table: ParameterTable, dataset: Dataset, settings: Settings) -> Result:
        from semcore.estimators.instrumental.fitting import estimate_instrumental

        return estimate_instrumental(table, dataset, settings)

    def refusals(self, request: Request) -> Iterator[str]:
        yield from super().refusals(request)
        yield from (one_at_a_time(self.name, reason) for reason in _beyond_one_equation(request))


def _beyond_one_equation(request: Request) -> Iterator[str]:
    table = request.table
    if table.constraints:
        yield f"it cannot honour the constraint {table.constraints[0]}"
    for r, (row, leader) in enumerate(zip(table.parameters, table.leaders)):
        if row.free and leader != r:
            yield f"it cannot hold {table.describe(r)} equal to {table.describe(leader)}"
        if row.free and (row.lower is not None or row.upper is not None or row.op == ":="):
            yield f"it cannot honour the bounds or constraints on {table.describe(r)}"
    if request.options.get("information") == "observed":
        yield "it has no observed information"


ESTIMATORS = (InstrumentalEstimator("TSLS", "TSLS"), InstrumentalEstimator("IV", "IV"))
