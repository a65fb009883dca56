"""The checked inputs. Everything downstream trusts a Study and never changes it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.design import SurveyDesign
from engine.data.family import BINOMIAL, GAUSSIAN, POISSON, Family
from engine.data.transform import IDENTITY, ClosedFormTransform, Log
from engine.messages import Message, Sentences, sentences, with_sentences
from engine.notebook import summary_html

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """The n surveyed units, in the order of their file. Every number is finite."""

    y: Floats
    """The outcome on its own scale, also when the formula models its logarithm. A yes or no is 1 or 0."""
    X: Floats
    """(n, p) design matrix of full rank; column 0 is the intercept."""
    area: Ints
    """Each unit's position in ``Study.areas``."""
    coords: Floats | None = None
    """(n, 2) projected coordinates; the area's centroid where the table has none."""
    weights: Floats | None = None
    """Positive survey weights."""
    frame_row: Ints | None = None
    """Each unit's row in the frame, when every unit is linked."""
    persons: Floats | None = None
    """The positive number of persons in each unit, when figures are per person."""
    exposure: Floats | None = None
    """Each unit's exposure, when the outcome is a count with one. It is positive, or 0 where the count is 0."""
    cluster: Ints | None = None
    """Each unit's primary sampling unit, numbered from 0. No number is used in two strata. It may cross areas."""
    stratum: Ints | None = None
    """Each unit's design stratum, numbered from 0."""
    replicate_weights: Floats | None = None
    """(n, R) full weights. Calibration can make some negative."""
    replicate_scale: float | None = None
    """The variance is this times the replicates' sum of squares about the estimate. It comes with those weights."""
    variances: Floats | None = None
    """In an area-level study, each row is one area's direct estimate, and this is its sampling variance."""
    respondents: Ints | None = None
    """In an area-level study, the sampled units behind each direct estimate, where they are known."""

    @property
    def design(self) -> SurveyDesign:
        return SurveyDesign(
            survey_weights=self.weights,
            cluster=self.cluster,
            stratum=self.stratum,
            replicate_weights=self.replicate_weights,
            replicate_scale=self.replicate_scale,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    """All N units, the sampled ones included, in any order. A row is one unit, or a cell of like units."""

    X: Floats
    area: Ints
    coords: Floats | None = None
    """(N, 2), or None when the table has none: units then sit at ``Study.centroids``."""
    truth: Floats | None = None
    """The outcome, where the frame holds it for every unit. Only simulations read it."""
    counts: Floats | None = None
    """The positive number of units that each row stands for, not always whole. None when every row is one unit."""
    persons: Floats | None = None
    """The positive number of persons in each unit of a row. It is given for the sample too, or for neither."""
    exposure: Floats | None = None
    """The exposure of one unit of each row, 0 or more. It is given for the sample too, or for neither."""
    cluster: Ints | None = None
    """Each row's cluster, by the sample's numbers and with higher ones for unsampled clusters. -1 where unknown."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study:
    """A sample, what is known of its population, and the m areas to report on. ``load_study`` makes one."""

    sample: Sample
    areas: tuple[str, ...]
    """Area codes. Every per-area array follows this order."""
    outcome: str
    terms: tuple[str, ...]
    """Names of the columns of ``X``, starting with ``"Intercept"``."""
    formula: str
    log_outcome: bool = False
    """Whether the formula reads ``log(y) ~``. Models ask ``transform``."""
    event: str | None = None
    """The counted answer in words, such as ``"yes"`` or ``"1"``, exactly when the outcome is a yes or no. A study
    with exposures has none."""
    outcome_label: str | None = None
    """The user's name for the outcome, or else what the sample's file says of its column, as in a variable label."""
    outcome_unit: str | None = None
    """The outcome's unit, such as ``"$"`` or ``"kg/ha"``."""
    frame: Frame | None = None
    sizes: Ints | Floats | None = None
    """Units in each area, at least 1 and at least its sample size; whole unless the frame's counts are not. None with
    only a sample."""
    uncovered_areas: tuple[str, ...] = ()
    """The sampled areas that a frame of unsampled units lacks. Their units inform the fit, but ``frame`` and ``sizes``
    hold only those units, so their figures are withheld."""
    means: Floats | None = None
    """(m, p) population means of ``X``, given in place of a frame."""
    mean_exposures: Floats | None = None
    """The mean exposure of each area's units, where the sample has exposures and ``means`` stand for a frame."""
    centroids: Floats | None = None
    """(m, 2), finite. None when neither polygons nor coordinates place every area."""
    polygons: gpd.GeoSeries | None = None
    """One shape for each area (None where it has none), in the system of the coordinates."""
    spare_polygons: gpd.GeoSeries | None = None
    """Polygons that hold no unit, indexed by code. They are drawn as empty, and not estimated."""
    crs: str | None = None
    """The projected system of all coordinates and shapes, for pyproj; None for a plain plane."""
    length_unit: str = "units"
    """The unit of the projected coordinates, and so of a bandwidth."""
    names: tuple[str, ...] | None = None
    """A name to show for each area, where the polygons have one."""
    attributes: pd.DataFrame | None = None
    """Text columns with one row for each area, such as the region that it lies in."""
    notes: tuple[str, ...] = Sentences()
    """The sentences of ``messages``."""
    source: Mapping[str, Any] = field(default_factory=dict)
    """The ``load_study`` arguments as JSON values, files by name, to reproduce the study."""
    messages: tuple[Message, ...] = ()
    """Every repair and caution from loading."""
    log_shift: float = 0.0
    """The c of a formula that reads ``log(y + c) ~``."""

    def __post_init__(self) -> None:
        messages = with_sentences(self.messages, self.notes, "note")
        object.__setattr__(self, "messages", messages)
        object.__setattr__(self, "notes", sentences(messages, "note"))

    @property
    def transform(self) -> ClosedFormTransform:
        """The scale that the formula names."""
        return Log(self.log_shift) if self.log_outcome else IDENTITY

    @property
    def family(self) -> Family:
        """The family that the inputs call for."""
        if self.sample.exposure is not None:
            return POISSON
        return GAUSSIAN if self.event is None else BINOMIAL

    @property
    def is_area_level(self) -> bool:
        """Whether the sample holds direct estimates in place of units. ``means`` then has every area's covariates."""
        return self.sample.variances is not None

    @property
    def has_located_frame(self) -> bool:
        return self.frame is not None and self.frame.coords is not None

    @property
    def is_uncovered(self) -> Flags:
        return np.isin(self.areas, self.uncovered_areas)

    @property
    def sample_sizes(self) -> Ints:
        return np.bincount(self.sample.area, minlength=len(self.areas))

    @property
    def respondents(self) -> Ints | Floats:
        """The sampled units behind each area's figure. It is NaN where a table of direct estimates does not say."""
        if not self.is_area_level:
            return self.sample_sizes
        given = self.sample.respondents
        counts = np.zeros(len(self.areas), float if given is None else int)
        counts[self.sample.area] = np.nan if given is None else given
        return counts

    def __repr__(self) -> str:
        return f"Study({self.formula!r}, {len(self.sample.y):,} {self._rows}, {len(self.areas):,} areas)"

    @property
    def _rows(self) -> str:
        return "direct estimates" if self.is_area_level else "sampled units"

    def _repr_html_(self) -> str:
        sample = f"{len(self.sample.y):,} {self._rows.removeprefix('sampled ')}"
        if self.sample.respondents is not None:
            sample += f", from {self.sample.respondents.sum():,} units"
        population = "Unknown"
        if self.sizes is not None:
            population = f"{self.sizes[~self.is_uncovered].sum():,.0f} units"
            if not self.is_area_level:
                population += f", known by {'area means' if self.frame is None else 'a frame'}"
        facts = {
            "Sample": sample,
            "Population": population,
            "Areas": f"{len(self.areas):,}, of which {np.count_nonzero(self.sample_sizes):,} are sampled",
            "Polygons": "No" if self.polygons is None else "Yes",
        }
        if self.event is not None:
            facts["Counted"] = f"{self.outcome} is {self.event}"
        return summary_html(f"Study: {self.formula}", facts, self.notes)
