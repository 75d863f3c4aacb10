"""What the registry holds: an estimator's options, defaults and refusals, and the way to its result."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.errors import OptionError
from semcore.model.derived import with_means
from semcore.model.table import Cell, ParameterTable


@dataclass(frozen=True, eq=False)
class Request:
    """What the user asks to have fitted, and to what kind of data."""

    table: ParameterTable
    options: Mapping[str, Any]  # the fields of `Settings` that were given
    has_rows: bool
    has_means: bool
    acov: int  # the dimensions of the asymptotic covariances that came with the data, or 0 for none
    ordered: Sequence[str]
    meanstructure: bool | None
    fixed_x: bool | None
    growth: bool
    group_equal: Sequence[str]
    released: Collection[Cell]  # by group_partial

    @property
    def has_gamma(self) -> bool:
        """Whether the moments' asymptotic covariances are to be had."""
        return self.has_rows or self.acov == 2


@dataclass(frozen=True)
class Scope:
    """A kind of model and data."""

    default: str  # its estimator
    for_incomplete: str  # the estimator to suggest for incomplete rows
    refusal: str  # of an estimator, named {name}, that is not for it


CONTINUOUS = Scope("ML", "MLR", "{name} is for ordinal items. Name them with ordered=, or use ML.")
ORDINAL = Scope("WLSMV", "MML", "{name} is for continuous variables. For ordinal items use WLSMV, ULSMV, WLS or MML.")
PRODUCTS = Scope(
    "ML",
    "MLR",
    "estimator={name!r} cannot fit a latent product. Use 'ML' or 'MLR'; for predictors that are not normal, use "
    "interaction='corrected'.",
)


@dataclass(frozen=True)
class Option:
    """An option that only some estimators have."""

    choices: tuple[str, ...]  # the default first
    refusal: str  # where it does not apply


@dataclass(frozen=True)
class Estimator(ABC):
    """A family subclasses this, and makes one instance for each of its names."""

    scope: ClassVar[Scope]
    own_options: ClassVar[Mapping[str, Option]] = {}

    name: str
    discrepancy: str
    se: str = "standard"
    test: str = "standard"
    # Beyond means and covariances: the moments' asymptotic variances, all their covariances, or the rows themselves.
    needs: Literal["moments", "variances", "covariances", "rows"] = "moments"
    has_likelihood: bool = False
    takes_incomplete: bool = False
    optimal: bool = True  # whether the inverse of its information can be the estimates' covariance matrix

    @abstractmethod
    def fit(self, table: ParameterTable, dataset: Dataset, settings: Settings) -> Result:
        """Import the family's other modules here, so that a fit loads only its own."""

    def restored(self, table: ParameterTable, dataset: Dataset, settings: Settings, theta: np.ndarray) -> Result | None:
        """The result at saved estimates, if the saved means and covariances are all that it needs."""
        return None

    def defaults(self, request: Request) -> dict[str, Any]:
        """The fields of `Settings` that this estimator sets unless the user does."""
        own = {name: option.choices[0] for name, option in self.own_options.items()}
        found = {"estimator": self.name, "discrepancy": self.discrepancy, "se": self.se, "test": self.test, **own}
        if self.by_rows(request):
            return found | {"information": "observed"}
        normal = self.has_likelihood and request.options.get("convention", "lavaan") == "lavaan"
        return found | {"likelihood": "normal" if normal else "wishart"}

    def by_rows(self, request: Request) -> bool:
        """Whether it works on each row's likelihood."""
        return self.needs == "rows" or request.options.get("missing") == "fiml"

    def refusals(self, request: Request) -> Iterator[str]:
        """Each reason why it cannot do what is asked."""
        options = request.options
        fiml = options.get("missing") == "fiml"
        if fiml and not self.takes_incomplete:
            yield (
                f"missing='fiml' needs a likelihood, so it cannot go with {self.name}. "
                f"Use estimator={self.scope.for_incomplete!r}, or missing='listwise'."
            )
        if options.get("likelihood") == "wishart" and self.by_rows(request):
            yield (
                "likelihood='wishart' is for a complete covariance matrix, and FIML, MLR and MML work row by row. "
                "Drop it."
            )
        if options.get("likelihood") == "normal" and not self.has_likelihood:
            yield f"likelihood='normal' belongs to ML; {self.name} always uses N-1. Drop it."
        if (self.needs == "rows" or fiml) and not request.has_rows:
            option = f"estimator={self.name!r}" if self.needs == "rows" else "missing='fiml'"
            yield f"{option} needs raw data, and these are moments. Give the rows, or drop the option."
        if not request.has_gamma and (self.needs == "covariances" or self.needs == "variances" and not request.acov):
            yield f"{self.name} needs raw data or an asymptotic covariance matrix. With moments, use ML."
        if options.get("se") == "robust" and not request.has_gamma:
            yield "se='robust' needs raw data or an asymptotic covariance matrix."
        if options.get("se") == "standard" and not self.optimal:
            yield f"se='standard' is not valid for {self.name}, whose weights are not optimal. Drop it."

    def settings(self, request: Request) -> Settings:
        if reason := next(self.refusals(request), None):
            raise OptionError(reason)
        defaults = self.defaults(request)
        chosen = defaults | dict(request.options)
        if chosen["se"] == "robust" and (chosen.get("missing") == "fiml" or defaults["se"] == "casewise"):
            chosen["se"] = "casewise"
        return Settings(**chosen)

    def model(self, request: Request, settings: Settings) -> ParameterTable:
        """The request's table, with what this estimator adds by default before the data are read."""
        if settings.missing == "fiml" and request.meanstructure is False:
            raise OptionError("missing='fiml' estimates the means, so it cannot go with meanstructure=False.")
        given_means = request.has_means and not request.has_rows and request.meanstructure is None
        if settings.missing == "fiml" or given_means and settings.convention == "lavaan":
            return with_means(request.table)
        return request.table

    def completed(
        self, table: ParameterTable, dataset: Dataset, settings: Settings, request: Request
    ) -> ParameterTable:
        """The table with what only the data can say."""
        return table

    def needs_definite(self, request: Request) -> bool:
        """Whether the sample covariances must be positive definite."""
        return True

    def needs_only_moments(self, settings: Settings) -> bool:
        """Whether a large file may be reduced to its moments as it is read."""
        return False
