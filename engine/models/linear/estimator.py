"""The two steps of a regression: its tuning is chosen once, and it is then estimated on any sample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.messages import Message
from engine.models.linear.prediction import Smoother
from engine.parallel.runner import Runner


@dataclass(frozen=True, kw_only=True)
class Regression:
    smoother: Smoother
    parameters: dict[str, Any] = field(default_factory=dict)
    messages: Sequence[Message] = ()
    coefficients: tuple[Floats, Floats] | None = None
    """Global coefficients of the whitened design, and their covariance."""

    def cluster_weights(self, data: ModelData) -> Floats | None:
        """Return each residual's weight in its area's mean through the predicted effect of its cluster, if any."""
        return None

    def left_out_gain(self, data: ModelData) -> Floats | float:
        """Return what each sampled unit's left-out prediction gains beyond the smoother's, as from its neighbours."""
        return 0.0


class Estimator(ABC):
    """A regression with its bandwidth, knots, penalty and neighbours chosen. A bootstrap replicate keeps those."""

    @abstractmethod
    def estimate(self, data: ModelData, runner: Runner) -> Regression: ...

    def for_folds(self, regression: Regression) -> Estimator:
        """Return the estimator for cross-validation, which may hold more at the values of the whole sample's fit."""
        return self


@dataclass(frozen=True)
class Tuning:
    estimator: Estimator
    parameters: dict[str, Any] = field(default_factory=dict)
    messages: Sequence[Message] = ()
