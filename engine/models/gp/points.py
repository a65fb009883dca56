"""Units as the process sees them: a place, standardised covariates, and the columns of the terms of low rank."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.models.gp.neighbourhood import Neighbourhoods

NO_GROUP = -1
_BEND_KNOTS = 10
_BEND_RANGE = 2.0
"""In standard deviations of the covariate."""


def matern(distances: Floats, reach: float) -> Floats:
    """Return the Matérn 3/2 correlation (1 + u) exp(-u), with u = sqrt(3) distance / reach."""
    u = distances * (-np.sqrt(3) / reach)
    correlations = np.exp(u)
    correlations *= 1 - u
    return correlations


@dataclass(frozen=True, eq=False)
class Points:
    coords: Floats
    """In radii of the sample."""
    X: Floats
    """The whitened design, whose coefficients have a flat prior."""
    varying: Floats
    """What the surfaces multiply: 1, and the standardised covariates, cut at the sample's range."""
    smooth: Floats
    """The columns of the bends and the neighbourhood terms."""
    area: Ints
    cluster: Ints
    """``NO_GROUP`` where it is unknown. Such a point shares a cluster with no other."""

    def __len__(self) -> int:
        return len(self.area)

    def __getitem__(self, rows: slice | Ints | Flags) -> Points:
        return Points(*(getattr(self, column.name)[rows] for column in fields(self)))


@dataclass(frozen=True, eq=False)
class Bend:
    """A smooth curve in one covariate, on a few knots. It is net of a line over the sample, and flat beyond it."""

    covariate: int
    knots: Floats
    root: Floats
    line: Floats

    @classmethod
    def of(cls, covariate: int, x: Floats) -> Bend:
        knots = np.quantile(np.unique(x.round(9)), np.linspace(0, 1, _BEND_KNOTS))
        eigenvalues, eigenvectors = np.linalg.eigh(matern(np.abs(knots[:, None] - knots), _BEND_RANGE))
        root = eigenvectors / np.sqrt(np.maximum(eigenvalues, 0.0) + 1e-9)
        with_line = cls(covariate, knots, root, np.zeros((2, _BEND_KNOTS)))
        return replace(with_line, line=np.linalg.lstsq(np.vander(x, 2), with_line.at(x))[0])

    def at(self, x: Floats) -> Floats:
        return matern(np.abs(x[:, None] - self.knots), _BEND_RANGE) @ self.root - np.vander(x, 2) @ self.line


@dataclass(frozen=True, eq=False)
class Features:
    """Turns units into points."""

    radius: float
    standardising: Floats
    """(p, p): from the whitened design to 1 and the standardised covariates."""
    deviations: Floats
    """The covariates' standard deviations, after a 1 for the intercept."""
    extent: Floats
    """(2, p): the least and the greatest standardised value in the sample."""
    bends: tuple[Bend, ...]
    neighbourhoods: Neighbourhoods | None
    neighbourhood_extent: Floats
    has_clusters: bool

    @classmethod
    def of(cls, data: ModelData) -> Features:
        """A bend needs each unit's covariate, which area means do not give."""
        unwhitening = np.linalg.inv(data.standardisation.whitening)
        deviations = np.append(1.0, (data.sample.X @ unwhitening)[:, 1:].std(axis=0))
        standardising = unwhitening / deviations
        X = data.sample.X @ standardising
        p = X.shape[1]
        curved = [k for k in range(1, p) if data.has_unit_frame and len(np.unique(X[:, k].round(9))) >= _BEND_KNOTS]
        extent = np.array([X.min(axis=0), X.max(axis=0)])
        neighbourhoods = None
        if p > 1:
            counts = data.frame.counts if data.has_unit_frame else data.population_sizes
            neighbourhoods = Neighbourhoods.of(
                data.frame.coords, np.clip(data.frame.X @ standardising, *extent), counts
            )
        around = X if neighbourhoods is None else neighbourhoods.at(data.sample.coords)
        return cls(
            radius=data.radius or 1.0,
            standardising=standardising,
            deviations=deviations,
            extent=extent,
            bends=tuple(Bend.of(k, X[:, k]) for k in curved),
            neighbourhoods=neighbourhoods,
            neighbourhood_extent=np.array([around.min(axis=0), around.max(axis=0)]),
            has_clusters=data.has_clusters,
        )

    @property
    def term_of_column(self) -> Ints:
        """The smooth term, and so the variance, of each column: the bends, and then the neighbourhood means."""
        widths = [_BEND_KNOTS] * len(self.bends) + [1] * (len(self.deviations) - 1)
        return np.repeat(np.arange(len(widths)), widths)

    def points(self, units: SortedUnits) -> Points:
        varying = np.clip(units.X @ self.standardising, *self.extent)
        columns = [np.zeros((len(units), 0)), *(bend.at(varying[:, bend.covariate]) for bend in self.bends)]
        if self.neighbourhoods is not None:
            around = self.neighbourhoods.at(units.coords)
            columns.append(np.clip(around, *self.neighbourhood_extent)[:, 1:])
        cluster = units.cluster if self.has_clusters and units.cluster is not None else np.full(len(units), NO_GROUP)
        return Points(units.coords / self.radius, units.X, varying, np.hstack(columns), units.area, cluster)
