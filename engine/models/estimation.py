"""What every estimator's ``estimate`` function is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Protocol

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.table import MODELS
from engine.parallel.runner import Runner
from engine.smoothers.sweep import Smoother, Sweep

Options = Mapping[str, Any]


@dataclass(frozen=True)
class ErrorTerms:
    """Prasad-Rao terms of each area, for an infinite population."""

    g1: Floats
    g2: Floats
    g3: Floats
    exact: bool = True
    """Whether g1 + g2 is the very variance of the linear predictor, and not an approximation to it."""
    parameters: dict[str, Any] = field(default_factory=dict)


class Components(Protocol):
    """The variance side of a mixed model."""

    @property
    def sigma2_u(self) -> float: ...

    @property
    def sigma2_e(self) -> float: ...

    def terms(self, data: ModelData, frame: Sweep, *, whole: bool = False) -> ErrorTerms:
        """For the mean of each area's unsampled units, or with ``whole`` of all its units."""

    def effect_variances(self, frame: Sweep) -> Floats:
        """g1 alone."""

    def draw_effects(self, random: np.random.Generator) -> Floats: ...


@dataclass
class Estimation:
    smoother: Smoother
    parameters: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    tuning: dict[str, Any] = field(default_factory=dict)
    """Options that a refit holds at the values chosen here."""
    coefficients: tuple[Floats, Floats] | None = None
    """Global coefficients of the whitened design, and their covariance."""
    components: Components | None = None
    theta: Floats | None = None
    unit_q: Floats | None = None
    shortcuts: list[str] = field(default_factory=list)
    left_out_shift: Floats | None = None
    """What each sampled unit's left-out prediction gains from its area's neighbours."""


Estimator = Callable[[Study, ModelData, Options, Runner], Estimation]


def estimator(model: str) -> Estimator:
    return import_module(MODELS[model].module).estimate


def unsampled_means(data: ModelData, whole: Floats, sampled: Floats) -> Floats:
    """Means over each area's unsampled units, from the area's means and the sampled units' own values."""
    sizes, counts = data.population_sizes[:, None], data.sample_sizes[:, None]
    rest = whole + (counts * whole - data.area_sums(sampled)) / np.maximum(sizes - counts, 1)
    return np.where(sizes > counts, rest, whole)
