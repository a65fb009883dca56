"""What a model is. It declares what it needs and offers, fits itself, predicts, and gives its own errors.

Nothing outside this package asks for a model's name or family, and nothing here assumes that it is linear in y.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.indicators.names import Figures
from engine.messages import Message
from engine.models.options import COMMON_OPTIONS, FitOptions
from engine.parallel.runner import Runner

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What the study must hold, beside a sample."""

    units: bool = True
    """A sample of units, for which a table of direct estimates cannot stand in."""
    population: bool = True
    """A frame, or area means. A table of direct estimates holds its own."""
    coordinates: bool = False
    neighbours: bool = False
    two_sampled_areas: bool = False


@dataclass(frozen=True, kw_only=True)
class Offers:
    borrowed_strength: bool = True
    """Whether an area's figure draws on other areas, so that it can be set against the survey's own."""
    distributions: bool = True
    """Whether it gives quantiles, poverty measures and the Gini, beside the mean and the total."""
    families: bool = False
    """Whether it has a binomial and a Poisson form."""
    own_scale: bool = False
    """Whether its own likelihood chooses the scale, which then needs no check by cross-validation."""
    area_coefficients: bool = True
    local_coefficients: bool = False
    """Whether coefficients can be had at any point."""
    quantile_orders: bool = False
    """Whether each area has its own order theta, and coefficients can be had at any order."""


class ModelChoice:
    """What a user can name as ``model``."""

    name: ClassVar[str]
    label: ClassVar[str]
    """Plain words. ``acronym`` is the technical name."""
    acronym: ClassVar[str]
    summary: ClassVar[str]
    needs: ClassVar[Needs] = Needs()
    offers: ClassVar[Offers] = Offers()
    own_options: ClassVar[tuple[str, ...]] = ()
    fixed_options: ClassVar[Mapping[str, Any]] = {}
    """Options that it does not take, because it always works with these values."""
    default_options: ClassVar[Mapping[str, Any]] = {}
    """Where its defaults differ from the other models'."""

    @property
    def options(self) -> tuple[str, ...]:
        return COMMON_OPTIONS + self.own_options

    def unmet_requirement(self, study: Study) -> str | None:
        """Return why this cannot be fitted to the study, with the remedy, or None if it can."""
        name = self.name
        if self.needs.units and study.is_area_level:
            return f"{name} needs a sample of units, and this study holds direct estimates. Fit fh or spatial-fh."
        if self.needs.population and study.sizes is None and not study.is_area_level:
            return f"{name} predicts for every unit, so it needs a frame or area means. Give one, or fit direct."
        if self.needs.neighbours and study.polygons is None:
            others = "eblup or mq" if self.needs.units else "fh"
            return f"{name} borrows from neighbours, so it needs the areas' polygons. Give them, or fit {others}."
        coords = study.sample.coords
        if self.needs.coordinates and (coords is None or not np.ptp(coords, axis=0).any()):
            return f"{name} needs units at more than one location. Give coordinates or polygons, or fit eblup or mq."
        if self.needs.coordinates and study.centroids is None and not study.has_located_frame:
            return (
                f"{name} needs a location for every area. Give polygons or the frame's coordinates, or fit eblup or mq."
            )
        if self.needs.two_sampled_areas and np.count_nonzero(study.sample_sizes) < 2:
            others = "direct" if study.is_area_level else "mq or direct"
            return f"{name} needs a sample in at least two areas, to see how areas differ. Fit {others}."
        return None

    def why_no_distributions(self, study: Study) -> str | None:
        """Return the words that follow "The median cannot be had", or None if every indicator can be."""
        if study.is_area_level:
            return "from direct estimates: a distribution needs a sample of units. Ask for the mean or total."
        if not self.offers.distributions:
            return f"from {self.name}, which models area means alone. Ask for the mean or total, or fit eblup or mq."
        if self.needs.population and study.frame is None:
            return (
                "from area means: a distribution needs each unit's covariates. Give a frame of all units, or ask for "
                "the mean or total."
            )
        return None

    def memory_needed(self, study: Study, options: FitOptions) -> int:
        """Return the bytes that a fit needs beyond the study itself."""
        return 8 * 600 * len(study.sample.y)


@dataclass(frozen=True)
class Errors:
    mse: Figures
    """Of the mean and of each indicator that was asked for, on the outcome's scale. NaN where there is none."""
    df: Floats
    """The degrees of freedom of Student's t, infinite for the normal."""
    skewness: Floats | float = 0.0
    """Of each mean, where the outcome is so skewed that its interval must be longer on one side."""
    limits: tuple[Floats, Floats] | None = None
    """The means' 95% limits, where they do not follow from the MSE."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """Scalars that come out of the errors, such as the standard error of rho."""
    area_columns: Mapping[str, Floats | Ints] = field(default_factory=dict)
    messages: Sequence[Message] = ()


@dataclass(frozen=True, kw_only=True)
class ModelReport:
    """What a fitted model tells of itself. Coefficients are those of the study's own terms."""

    fitted: Floats
    """For each unit of ``data.sample``, on the model's scale."""
    is_synthetic: Flags
    is_extrapolated: Flags
    parameters: dict[str, Any] = field(default_factory=dict)
    messages: Sequence[Message] = ()
    coefficients: Floats | None = None
    coefficient_errors: Floats | None = None
    area_coefficients: Floats | None = None
    area_columns: Figures = field(default_factory=dict)
    unit_columns: dict[str, Floats] = field(default_factory=dict)


class FittedModel(Protocol):
    @property
    def data(self) -> ModelData: ...

    def estimates(self, names: Sequence[str], runner: Runner) -> Figures:
        """Return each area's mean, and the named indicators of its distribution, on the outcome's scale."""

    def errors(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Errors:
        """Return the MSE of the mean and the named indicators, by the method that the options name."""

    def report(self) -> ModelReport: ...


class Model(ModelChoice, ABC):
    @abstractmethod
    def fit(self, study: Study, options: FitOptions, runner: Runner) -> FittedModel: ...


class TunedModel(Protocol):
    """A model with its bandwidth, knots or penalty chosen on the whole sample, and held in every refit. It pickles."""

    @property
    def data(self) -> ModelData: ...

    @property
    def adds_mean_residual(self) -> bool:
        """Whether an area's own sample has full weight in its mean."""

    @property
    def shortcuts(self) -> Sequence[Message]: ...

    @property
    def equivalent(self) -> str | None:
        """The name of a simpler model that the tuning has made this one come down to."""

    def predict_left_out_areas(self, runner: Runner) -> Floats:
        """Predict each sampled unit without its whole area, on the model's scale."""

    def predict_held_out(self, held: Flags) -> Floats:
        """Predict the marked units from the others, on the model's scale, with any adjustment for their area."""


class PredictiveModel(Model):
    """A model that predicts units that it has not seen, and so can be cross-validated."""

    @abstractmethod
    def tune(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> TunedModel: ...

    def head_start(self, tuned: TunedModel) -> float:
        """Return how many times a rival's cross-validated error this model may have, and still rank before it."""
        return 1.0


class AreaLevelModel(PredictiveModel):
    """A model of direct estimates, which can be judged on a study that has no units to leave out."""

    @abstractmethod
    def area_rmse(self, study: Study, options: FitOptions, runner: Runner) -> tuple[Floats, Floats]:
        """Return each sampled area's RMSE, and the one that it would have with no sample, on the outcome's scale."""


@dataclass(frozen=True, kw_only=True)
class SurfaceRequest:
    """What a finished fit keeps, from which its local coefficients are worked out again."""

    study: Study
    data: ModelData
    options: FitOptions
    """With any bandwidth filled in."""
    parameters: Mapping[str, Any]
    units: pd.DataFrame
    """The fit's table of sampled units, in the order of ``data``."""
    q: float


class LocalCoefficients(Protocol):
    def at(self, coords: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the coefficients, their variances and the sample's support at centred points. It pickles."""


class SurfaceModel(Model):
    """A model whose coefficients vary with location."""

    surface_parameters: ClassVar[tuple[str, ...]] = ("bandwidth",)
    """The entries of a fit's parameters that ``surface`` reads."""

    @abstractmethod
    def surface(self, request: SurfaceRequest, runner: Runner) -> LocalCoefficients: ...
