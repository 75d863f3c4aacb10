"""What an estimator is to the engine: a discrepancy between sample and implied moments."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from semcore.engine.implied import Implied
from semcore.model.pattern import Pattern


class Evaluation(ABC):
    """A discrepancy at one point. Arrays lead with (batch, groups), and derivatives are by slot.

    `value` is scaled so that n times it is the test statistic, and is NaN where the point is not allowed.
    """

    implied: Implied
    value: np.ndarray

    @abstractmethod
    def gradient(self) -> np.ndarray: ...

    @abstractmethod
    def information(self) -> np.ndarray:
        """The expected Hessian, which is never indefinite."""

    def hessian(self) -> np.ndarray | None:
        """The exact Hessian, or None to have the gradient differenced."""
        return None

    def metric(self) -> np.ndarray:
        """What scoring steps use: the information, or something near it and cheaper."""
        return self.information()


@dataclass(frozen=True, eq=False)
class Discrepancy(ABC):
    """The sample side. Every array field leads with the batch axis, except those named in `shared`."""

    shared: ClassVar[tuple[str, ...]] = ()
    exact_hessian: ClassVar[bool] = True  # False if `Evaluation.hessian` is None, and so costly

    @abstractmethod
    def at(self, implied: Implied) -> Evaluation: ...

    def implied(self, pattern: Pattern, cells: np.ndarray) -> Implied:
        return Implied(pattern, cells)

    def for_pattern(self, pattern: Pattern) -> Self:
        """The same sample, for another model of the same variables."""
        return self

    def take(self, members: np.ndarray) -> Self:
        """The discrepancy of some members of the batch. A batch of one serves any number of points."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self) if field.name not in self.shared}
        return replace(self, **{k: a[members] for k, a in arrays.items() if isinstance(a, np.ndarray) and len(a) > 1})


@dataclass(frozen=True, eq=False)
class Statistics:
    """Arrays lead with (batch, groups). With missing data the moments are EM's."""

    discrepancy: Discrepancy
    cov: np.ndarray
    mean: np.ndarray | None
    counts: np.ndarray  # (groups,): what each group's discrepancy is multiplied by in the test
    settled: np.ndarray | None = None  # whether EM converged
    gamma: np.ndarray | None = None  # N times the statistics' asymptotic covariances, where the weights needed them
