"""The least-squares estimators for ordinal items: their options, defaults and refusals."""

from collections.abc import Iterator

from semcore.data.dataset import Dataset
from semcore.engine.estimator import ORDINAL, Estimator, Option, Request
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.estimators.ordinal.thresholds import with_thresholds
from semcore.model.products import modelled_products
from semcore.model.table import ParameterTable


class OrdinalEstimator(Estimator):
    scope = ORDINAL
    own_options = {
        "parameterization": Option(
            ("delta", "theta"),
            "parameterization= is for ordinal items, and this model has none. Name them with ordered=.",
        )
    }

    def fit(self, table: ParameterTable, dataset: Dataset, settings: Settings) -> Result:
        from semcore.estimators.ordinal.fitting import estimate_ordinal

        return estimate_ordinal(table, dataset, settings)

    def refusals(self, request: Request) -> Iterator[str]:
        if request.meanstructure is False:
            yield "Ordinal items need the means, so meanstructure=False cannot be. Drop it."
        for name in modelled_products(request.table):
            yield (
                f"{name} has a component that the model explains, and with ordinal items a product must be a fixed "
                "predictor. Fit the equations one at a time, or use semcore.sample."
            )
        yield from super().refusals(request)

    def model(self, request: Request, settings: Settings) -> ParameterTable:
        """Thresholds and means wait for the data, which say how many categories there are."""
        return request.table

    def completed(
        self, table: ParameterTable, dataset: Dataset, settings: Settings, request: Request
    ) -> ParameterTable:
        levels = {name: len(categories) for name, categories in dataset.categories.items()}
        return with_thresholds(
            table, levels, settings.parameterization, request.group_equal, request.released, request.growth
        )


ESTIMATORS = (
    OrdinalEstimator("WLSMV", "DWLS", "robust", "scaled_shifted", optimal=False),
    OrdinalEstimator("DWLS", "DWLS", "robust", "scaled_shifted", optimal=False),
    OrdinalEstimator("ULSMV", "ULS", "robust", "scaled_shifted", optimal=False),
    OrdinalEstimator("ULS", "ULS", "robust", "scaled_shifted", optimal=False),
    OrdinalEstimator("WLS", "WLS"),
)
