"""A study as models see it: units sorted by area, covariates whitened, coordinates centred, y on the model's scale."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Flags, Floats, Ints, area_sums
from engine.data.clusters import ClusterPopulation, Segments, order_by_segment
from engine.data.design import SurveyDesign
from engine.data.sorted_units import SortedUnits, spatial_order
from engine.data.study import Frame, Sample, Study
from engine.data.transform import Transform

_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class Standardisation:
    """(X - centre) @ whitening keeps the intercept, and makes the other columns uncorrelated with variance 1."""

    centre: Floats
    whitening: Floats
    origin: Floats

    @classmethod
    def of(cls, X: Floats, coords: Floats) -> Standardisation:
        centre = X.mean(axis=0)
        centre[0] = 0.0
        whitening = np.eye(X.shape[1])
        if X.shape[1] > 1:
            deviations = X[:, 1:].std(axis=0)
            R = np.linalg.qr((X - centre)[:, 1:] / deviations, mode="r") / np.sqrt(len(X))
            whitening[1:, 1:] = np.linalg.inv(R * np.sign(np.diag(R))[:, None]) / deviations[:, None]
        return cls(centre, whitening, coords.mean(axis=0))

    def applied(self, table: Sample | Frame, coords: Floats, order: Ints) -> SortedUnits:
        """Return the table's rows in the given order. A census is whitened in parts, to spare a copy of it."""
        X = np.empty((len(order), len(self.centre)))
        for start in range(0, len(order), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            X[part] = (table.X[order[part]] - self.centre) @ self.whitening
        centred = coords[order].astype(float, copy=False)
        centred -= self.origin
        counts = table.counts[order] if isinstance(table, Frame) and table.counts is not None else None
        persons = None if table.persons is None else table.persons[order]
        cluster = None if table.cluster is None else table.cluster[order]
        exposure = None if table.exposure is None else table.exposure[order]
        area = table.area[order].astype(np.int64, copy=False)
        return SortedUnits(X, area, centred, counts, persons, cluster, exposure)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelData:
    areas: tuple[str, ...]
    terms: tuple[str, ...]
    sample: SortedUnits
    y: Floats
    """The outcome on the model's scale."""
    transform: Transform
    design: SurveyDesign
    regression_weights: Floats | None = None
    """The survey weights over their mean, if the regression is to use them."""
    study_row: Ints
    """Each sampled unit's row in the study."""
    standardisation: Standardisation
    frame: SortedUnits
    """With only area means, one row an area. Empty with only a sample."""
    has_unit_frame: bool = False
    frame_row: Ints | None = None
    """Each sampled unit's row in ``frame``, when they are linked."""
    centroids: Floats | None
    population_sizes: Floats
    """N, the units in each area. Infinite where it is unknown."""
    population_mass: Floats
    """M, what an area's mean is taken over: its persons if the study counts them, and otherwise N."""
    population_mass_squares: Floats
    """The sum of each unit's squared number of persons, or N."""
    mean_exposures: Floats | None = None
    """Of each area's units. With only a sample, they are its weighted means."""

    @classmethod
    def of(cls, study: Study, *, with_frame: bool = True, transform: Transform | None = None) -> ModelData:
        """Arrange a study. The order of the sample depends on its values alone, and not on that of its file."""
        sample = study.sample
        transform = transform or study.transform
        coords = _located(sample, study.centroids)
        order = np.lexsort((sample.y, *sample.X.T[::-1], *coords.T, sample.area))
        order = order[spatial_order(coords[order], sample.area[order])]
        if sample.cluster is not None:
            order = order[order_by_segment(sample.area[order], sample.cluster[order])]
        standardisation = Standardisation.of(sample.X[order], coords[order])
        units = standardisation.applied(sample, coords, order)
        data = cls(
            areas=study.areas,
            terms=study.terms,
            sample=units,
            y=transform.forward(sample.y[order]),
            transform=transform,
            design=sample.design.take(order),
            study_row=order,
            standardisation=standardisation,
            frame=units[:0],
            centroids=study.centroids,
            population_sizes=_sum_of_persons(study, power=0),
            population_mass=_sum_of_persons(study, power=1),
            population_mass_squares=_sum_of_persons(study, power=2),
            mean_exposures=_mean_exposures(study),
        )
        return data.with_population_of(study, sample.frame_row) if with_frame else data

    def with_population_of(self, study: Study, links: Ints | None = None) -> ModelData:
        """Return the same data with the study's frame, or its area means."""
        if study.frame is not None:
            return self if self.has_unit_frame else self._with_frame(study.frame, links)
        return self if study.means is None else self.with_area_means(study.means)

    def _with_frame(self, frame: Frame, links: Ints | None) -> ModelData:
        coords = _located(frame, self.centroids)
        order = spatial_order(coords, frame.area)
        frame_row = None
        if links is not None:
            sorted_row = np.empty_like(order)
            sorted_row[order] = np.arange(len(order))
            frame_row = sorted_row[links[self.study_row]]
        units = self.standardisation.applied(frame, coords, order)
        return replace(self, frame=units, frame_row=frame_row, has_unit_frame=True)

    def with_area_means(self, means: Floats) -> ModelData:
        """Return the same data with each area's population as one row, at its centroid."""
        table = Frame(X=means, area=np.arange(self.m))
        units = self.standardisation.applied(table, _located(table, self.centroids), table.area)
        return replace(self, frame=units, frame_row=None, has_unit_frame=False)

    def keeping(self, kept: Flags) -> ModelData:
        """Return the same data with part of the sample."""
        return replace(
            self,
            sample=self.sample[kept],
            y=self.y[kept],
            design=self.design.take(kept),
            regression_weights=None if self.regression_weights is None else self.regression_weights[kept],
            study_row=self.study_row[kept],
            frame_row=None,
        )

    @property
    def m(self) -> int:
        return len(self.areas)

    @property
    def survey_weights(self) -> Floats | None:
        return self.design.survey_weights

    @property
    def origin(self) -> Floats:
        return self.standardisation.origin

    @cached_property
    def unwhitening(self) -> Floats:
        """``beta @ unwhitening`` turns coefficients of the whitened design into those of the study's."""
        matrix = self.standardisation.whitening.T.copy()
        matrix[:, 0] -= self.standardisation.centre @ self.standardisation.whitening
        return matrix

    @cached_property
    def radius(self) -> float:
        """The sample's root mean square distance from its centre."""
        return float(np.sqrt(self.sample.coords.var(axis=0).sum()))

    @cached_property
    def bounds(self) -> Ints:
        return self.sample.bounds(self.m)

    @cached_property
    def frame_bounds(self) -> Ints:
        return self.frame.bounds(self.m)

    @cached_property
    def has_clusters(self) -> bool:
        return self.design.has_clusters

    @cached_property
    def segments(self) -> Segments:
        return Segments.of(self.sample.area, self.design.cluster, self.m)

    @property
    def clusters(self) -> Segments | None:
        """The segments, if any units were drawn together."""
        return self.segments if self.has_clusters else None

    @cached_property
    def cluster_population(self) -> ClusterPopulation:
        return ClusterPopulation.of(self.segments, self.weights_in_mean, self.frame, self.m)

    def sample_rows(self, area: int) -> slice:
        return slice(self.bounds[area], self.bounds[area + 1])

    def frame_rows(self, area: int) -> slice:
        return slice(self.frame_bounds[area], self.frame_bounds[area + 1])

    def areas_of(self, units: Flags | list[int]) -> Flags:
        """Mark the areas that hold any of some sampled units."""
        return np.bincount(self.sample.area[units], minlength=self.m) > 0

    @cached_property
    def sample_sizes(self) -> Ints:
        return np.diff(self.bounds)

    @cached_property
    def is_sampled(self) -> Flags:
        return self.sample_sizes > 0

    @cached_property
    def is_census(self) -> Flags:
        return self.sample_sizes == self.population_sizes

    @cached_property
    def sample_mass(self) -> Floats:
        """Each sampled unit's persons, or 1."""
        return np.ones(len(self.y)) if self.sample.persons is None else self.sample.persons

    @cached_property
    def weights_in_mean(self) -> Floats:
        """The weight that each sampled unit has in its area's true mean: 1 / N, or its persons over M."""
        return self.sample_mass / self.population_mass[self.sample.area]

    @cached_property
    def sampling_fraction(self) -> Floats:
        """f, the share of each area's true mean that its sampled units make up: n / N, or their persons over M."""
        return self.area_sums(self.sample_mass) / self.population_mass

    @cached_property
    def nonsampled_variance_factor(self) -> Floats:
        """(N - n) / N**2, the weight of the unit variance in an area mean's MSE (Chandra et al. 2010, eq. 18).

        Per person, the numerator is the sum of the unsampled units' squared numbers of persons.
        """
        known = np.isfinite(self.population_mass)
        squares = np.where(known, self.population_mass_squares - self.area_sums(self.sample_mass**2), 0.0)
        return np.maximum(squares, 0.0) / self.population_mass**2

    def shares(self, weighted: bool) -> Floats:
        """Return each sampled unit's share of its area's sample, by its persons and, if asked, its survey weight."""
        weights = self.sample_mass
        if weighted and self.survey_weights is not None:
            weights = weights * self.survey_weights
        return weights / self.area_sums(weights)[self.sample.area]

    def area_sums(self, values: Floats) -> Floats:
        """Return the area sums of values given for the sampled units."""
        return area_sums(values, self.bounds)

    def sampled_part(self, values: Floats) -> Floats:
        """Return what the sampled units add to their area's mean of some values: their sum over N."""
        return self.area_sums(self.sample_mass * values) / self.population_mass

    def frame_means(self, values: Floats) -> Floats:
        """Return the area means of values given for the frame's rows."""
        mass = self.frame.mass
        if mass is None:
            return (area_sums(values, self.frame_bounds).T / np.maximum(np.diff(self.frame_bounds), 1)).T
        return (area_sums((values.T * mass).T, self.frame_bounds).T / self.population_mass).T

    def nonsampled_means(self, area_means: Floats, sample_values: Floats) -> Floats:
        """Return (m, k) means over each area's unsampled units, from means over all its units and the sample's rows."""
        sampled = self.area_sums(self.sample_mass)[:, None]
        rest = self.population_mass[:, None] - sampled
        excess = sampled * area_means - self.area_sums(self.sample_mass[:, None] * sample_values)
        return np.where(rest > 0, area_means + excess / np.maximum(rest, 1), area_means)


def _located(table: Sample | Frame, centroids: Floats | None) -> Floats:
    if table.coords is not None:
        return table.coords
    return np.zeros((len(table.area), 2)) if centroids is None else centroids[table.area]


def _sum_of_persons(study: Study, power: int) -> Floats:
    """Return each area's sum, over its units, of a power of their number of persons."""
    frame = study.frame
    if study.sizes is None:
        return np.full(len(study.areas), np.inf)
    if power == 0 or frame is None or frame.persons is None:
        return study.sizes.astype(float)
    counts = 1.0 if frame.counts is None else frame.counts
    return np.bincount(frame.area, counts * frame.persons**power, len(study.areas)).astype(float)


def _mean_exposures(study: Study) -> Floats | None:
    if study.sample.exposure is None or study.mean_exposures is not None:
        return study.mean_exposures
    table = study.frame or study.sample
    assert table.exposure is not None
    weights = table.counts if isinstance(table, Frame) else table.weights
    mass = np.ones(len(table.area)) if weights is None else weights
    m = len(study.areas)
    return np.bincount(table.area, mass * table.exposure, m) / np.maximum(np.bincount(table.area, mass, m), 1e-300)
