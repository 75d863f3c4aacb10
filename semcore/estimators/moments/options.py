"""The estimators for continuous variables: their defaults and refusals."""

from dataclasses import replace
from typing import Any

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.estimator import CONTINUOUS, Estimator, Request
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.estimators.moments.fitting import estimate, solution_at
from semcore.estimators.moments.result import MomentResult
from semcore.model.derived import with_random_x
from semcore.model.table import ParameterTable


class MomentEstimator(Estimator):
    scope = CONTINUOUS

    def fit(self, table: ParameterTable, dataset: Dataset, settings: Settings) -> Result:
        return estimate(table, dataset, settings)

    def restored(self, table: ParameterTable, dataset: Dataset, settings: Settings, theta: np.ndarray) -> Result | None:
        robust = settings.scaled or settings.se == "robust"
        if self.needs != "moments" or robust or settings.missing == "fiml":
            return None
        with np.errstate(all="ignore"):
            solution = solution_at(table, dataset, settings, theta, converged=True)
            return MomentResult(solution) if np.isfinite(solution.point.value).all() else None

    def defaults(self, request: Request) -> dict[str, Any]:
        """An asymptotic covariance matrix makes ML and ULS robust, as in LISREL. Its diagonal cannot do that."""
        found = super().defaults(request)
        if self.name == "ML" and request.acov == 2 and not self.by_rows(request):
            return found | {"se": "robust", "test": "satorra_bentler"}
        if self.name == "ULS" and request.acov < 2 or self.name == "DWLS" and not request.has_gamma:
            return found | {"se": "normal", "test": "browne"}
        return found

    def model(self, request: Request, settings: Settings) -> ParameterTable:
        """As in lavaan, least squares takes the predictors to be random."""
        by_default = settings.convention == "lavaan" and request.fixed_x is None
        if by_default and request.table.fixed_x and not self.has_likelihood:
            request = replace(request, table=with_random_x(request.table))
        return super().model(request, settings)

    def needs_definite(self, request: Request) -> bool:
        return self.optimal or request.has_rows

    def needs_only_moments(self, settings: Settings) -> bool:
        plain = settings.se in ("standard", "none") and settings.test == "standard"
        return plain and self.needs == "moments" and settings.missing == "listwise"


ESTIMATORS = (
    MomentEstimator("ML", "ML", has_likelihood=True, takes_incomplete=True),
    MomentEstimator("MLM", "ML", "robust", "satorra_bentler", needs="covariances", has_likelihood=True),
    MomentEstimator("MLR", "ML", "casewise", "yuan_bentler", needs="rows", has_likelihood=True, takes_incomplete=True),
    MomentEstimator("GLS", "GLS"),
    MomentEstimator("ULS", "ULS", "robust", "scaled_shifted", optimal=False),
    MomentEstimator("ULSMV", "ULS", "robust", "scaled_shifted", needs="covariances", optimal=False),
    MomentEstimator("DWLS", "DWLS", "robust", "scaled_shifted", needs="variances", optimal=False),
    MomentEstimator("WLSMV", "DWLS", "robust", "scaled_shifted", needs="covariances", optimal=False),
    MomentEstimator("WLS", "WLS", needs="covariances"),
)
