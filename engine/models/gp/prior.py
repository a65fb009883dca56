"""The process as a part that all units share, and a remainder within each block.

    covariance = U U' + blocks of (K_local - Phi Phi')

U holds the design, the bends, the neighbourhood terms and Phi, the surfaces as seen from a few knots. This is the
full-scale approximation of Sang and Huang (2012). With one block there are no knots, and it is exact.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from engine.arrays import Floats, Ints
from engine.models.gp.anisotropy import Anisotropy
from engine.models.gp.covariance import Hyperparameters, local_covariance
from engine.models.gp.partition import Partition
from engine.models.gp.points import NO_GROUP, Points, matern
from engine.numerics.splines import spread_knots

_KNOTS = 300
_MOST_COLUMNS = 600
_PLACES_FOR_KNOTS = 4000
_NEGLIGIBLE = 0.01
"""A column whose variance, summed over the sample, is under this share of one unit's noise is left to the blocks."""


@dataclass(frozen=True, eq=False)
class KnotSurfaces:
    """The leading eigenfunctions of the surfaces. Each column of Phi is one of them, times one covariate."""

    knots: Floats
    """On the stretched map."""
    reach: float
    anisotropy: Anisotropy
    eigenfunctions: Floats
    """(knots, functions): their weights on the correlations with the knots."""
    function: Ints
    term: Ints
    deviations: Floats

    @classmethod
    def none(cls) -> KnotSurfaces:
        no_columns = np.zeros(0, int)
        return cls(np.zeros((0, 2)), 1.0, Anisotropy(), np.zeros((0, 0)), no_columns, no_columns, np.zeros(0))

    @classmethod
    def of(cls, points: Points, hyper: Hyperparameters, noise: float) -> KnotSurfaces:
        places = np.unique(points.coords.round(9), axis=0)
        places = places[np.unique(np.linspace(0, len(places) - 1, _PLACES_FOR_KNOTS).astype(int))]
        places = hyper.anisotropy.stretched(places)
        knots = places if len(places) <= _KNOTS else spread_knots(places, _KNOTS)
        eigenvalues, eigenvectors = np.linalg.eigh(matern(cdist(knots, knots), hyper.reach))
        eigenvalues = np.where(eigenvalues > 1e-11 * eigenvalues[-1], eigenvalues, 0.0)
        sizes = np.outer(hyper.surfaces, eigenvalues) * (len(points) / len(knots) / noise)
        largest = np.argsort(-sizes, axis=None, kind="stable")[:_MOST_COLUMNS]
        term, function = np.divmod(largest[sizes.ravel()[largest] > _NEGLIGIBLE], len(knots))
        used, function = np.unique(function, return_inverse=True)
        eigenfunctions = eigenvectors[:, used] / np.sqrt(eigenvalues[used])
        return cls(knots, hyper.reach, hyper.anisotropy, eigenfunctions, function, term, np.sqrt(hyper.surfaces[term]))

    def correlations(self, coords: Floats) -> Floats:
        return matern(cdist(self.anisotropy.stretched(coords), self.knots), self.reach)

    def columns(self, points: Points) -> Floats:
        functions = self.correlations(points.coords) @ self.eigenfunctions
        return functions[:, self.function] * points.varying[:, self.term] * self.deviations

    def knot_weights(self, coefficients: Floats, terms: int) -> Floats:
        """Return (knots, terms): the weights on the correlations that give each surface, for coefficients of Phi."""
        by_function = np.zeros((self.eigenfunctions.shape[1], terms))
        by_function[self.function, self.term] = coefficients * self.deviations
        return self.eigenfunctions @ by_function


@dataclass(frozen=True, eq=False)
class Prior:
    sample: Points
    hyper: Hyperparameters
    term_of_column: Ints
    partition: Partition
    surfaces: KnotSurfaces
    fixed_precision: float

    @cached_property
    def _split_areas(self) -> Ints:
        return np.flatnonzero(self.partition.is_split)

    def plain_columns(self, points: Points) -> Floats:
        """Return U without Phi. An area that spans several blocks has its effect here."""
        smooth = points.smooth * np.sqrt(self.hyper.smooths[self.term_of_column])
        areas = (points.area[:, None] == self._split_areas) * np.sqrt(self.hyper.area)
        return np.hstack([points.X, smooth, areas])

    def precisions(self, columns: int) -> Floats:
        """Return the prior precisions of the coefficients of U."""
        return np.where(np.arange(columns) < self.sample.X.shape[1], self.fixed_precision, 1.0)

    def within_blocks(self, points: Points) -> Points:
        """Return the points without the areas whose effects are in U."""
        return replace(points, area=np.where(np.isin(points.area, self._split_areas), NO_GROUP, points.area))

    def local(self, first: Points, second: Points) -> Floats:
        return local_covariance(self.hyper, self.within_blocks(first), self.within_blocks(second))
