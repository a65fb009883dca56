"""The process as a part that all units share, and a remainder that reaches only a short way.

    covariance = U U' + (K_local - Phi Phi')

U holds the design, the bends, the neighbourhood terms and Phi, the surfaces as seen from a few knots. This is the
full-scale form of Sang and Huang (2012). With one block there are no knots.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from engine.arrays import Floats, Ints
from engine.models.gp.anisotropy import Anisotropy
from engine.models.gp.covariance import Hyperparameters, local_covariance
from engine.models.gp.partition import Partition
from engine.models.gp.points import NO_GROUP, Points, matern
from engine.models.gp.surroundings import Surroundings
from engine.numerics.splines import spread_knots

_PLACES_FOR_KNOTS = 4000
_LEAST_EIGENVALUE = 1e-9
"""As a share of the largest."""
_NEGLIGIBLE = 0.01
"""A column whose variance, summed over the sample, is under this share of one unit's noise is left to the blocks."""
_LINK_PRIOR_PRECISION = 1e-2
"""Of a coefficient on the link's scale, about the plain regression's. It keeps a block with no event finite."""
_FLAT = 1e-10
"""The prior precision that stands for none, as a share of the noise's."""


class Resolution(NamedTuple):
    knots: int
    most_columns: int


FINE = Resolution(knots=300, most_columns=500)
COARSE = Resolution(knots=100, most_columns=200)
"""Enough for the likelihood, which gains more from a block's neighbours than from knots."""


def fixed_precision(hyper: Hyperparameters) -> float:
    """Return the prior precision of the design's coefficients. A predictor on a link's scale has no noise."""
    return _FLAT / hyper.noise if hyper.noise else _LINK_PRIOR_PRECISION


@dataclass(frozen=True, eq=False)
class KnotSurfaces:
    """The leading eigenfunctions of the surfaces. Each column of Phi is one of them, times one covariate.

    Columns are in the order of the terms, and each term has the first few functions.
    """

    knots: Floats
    directions: Floats
    """(knots, functions): the combinations of the surfaces at the knots, through which the blocks are tied."""
    function: Ints
    term: Ints
    hyper: Hyperparameters

    @classmethod
    def none(cls, hyper: Hyperparameters) -> KnotSurfaces:
        no_columns = np.zeros(0, int)
        return cls(np.zeros((0, 2)), np.zeros((0, 0)), no_columns, no_columns, hyper)

    @classmethod
    def of(cls, points: Points, hyper: Hyperparameters, resolution: Resolution) -> KnotSurfaces:
        """A predictor on a link's scale has no noise of its own."""
        noise = hyper.noise or 1.0
        anisotropy = hyper.anisotropy
        places = np.unique(points.coords.round(9), axis=0)
        places = places[np.unique(np.linspace(0, len(places) - 1, _PLACES_FOR_KNOTS).astype(int))]
        places = anisotropy.stretched(places)
        knots = places if len(places) <= resolution.knots else spread_knots(places, resolution.knots)
        eigenvalues, eigenvectors = np.linalg.eigh(matern(cdist(knots, knots), hyper.reach))
        eigenvalues, eigenvectors = eigenvalues[::-1], eigenvectors[:, ::-1]
        eigenvalues = np.where(eigenvalues > _LEAST_EIGENVALUE * eigenvalues[0], eigenvalues, 0.0)
        sizes = np.outer(hyper.surfaces, eigenvalues) * (len(points) / len(knots) / noise)
        largest = np.argsort(-sizes, axis=None, kind="stable")[: resolution.most_columns]
        term, function = np.divmod(np.sort(largest[sizes.ravel()[largest] > _NEGLIGIBLE]), len(knots))
        directions = eigenvectors[:, : function.max(initial=-1) + 1]
        return cls(Anisotropy(-anisotropy.a, -anisotropy.b).stretched(knots), directions, function, term, hyper)

    @cached_property
    def eigenfunctions(self) -> Floats:
        """(knots, functions): their weights on the correlations with the knots, which make them uncorrelated."""
        among = self.directions.T @ self.correlations(self.knots) @ self.directions
        return solve_triangular(np.linalg.cholesky(among), self.directions.T, lower=True).T

    @property
    def deviations(self) -> Floats:
        return np.sqrt(self.hyper.surfaces[self.term])

    def correlations(self, coords: Floats) -> Floats:
        stretched = self.hyper.anisotropy.stretched
        return matern(cdist(stretched(coords), stretched(self.knots)), self.hyper.reach)

    def functions(self, coords: Floats) -> Floats:
        return self.correlations(coords) @ self.eigenfunctions

    def by_column(self, functions: Floats, points: Points) -> Floats:
        """Return each column's function, times its covariate and its surface's standard deviation."""
        columns = np.empty((len(points), len(self.term)))
        terms, starts, counts = np.unique(self.term, return_index=True, return_counts=True)
        for term, start, count in zip(terms, starts, counts, strict=True):
            scales = points.varying[:, term, None] * np.sqrt(self.hyper.surfaces[term])
            np.multiply(functions[:, :count], scales, out=columns[:, start : start + count])
        return columns

    def columns(self, points: Points) -> Floats:
        return self.by_column(self.functions(points.coords), points)

    def projected(self, points: Points, values: Floats) -> Floats:
        """Return Phi' times the values."""
        by_term = self.eigenfunctions.T @ (self.correlations(points.coords).T @ (points.varying * values[:, None]))
        return by_term[self.function, self.term] * self.deviations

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
    surroundings: Surroundings
    surfaces: KnotSurfaces

    def at(self, hyper: Hyperparameters) -> Prior:
        """Return the prior at other parameters, with the same knots and columns."""
        return replace(self, hyper=hyper, surfaces=replace(self.surfaces, hyper=hyper))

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
        return np.where(np.arange(columns) < self.sample.X.shape[1], fixed_precision(self.hyper), 1.0)

    @cached_property
    def parameter_of_column(self) -> Ints:
        """For each column of U after the design, the place of its variance among the hyperparameters."""
        p = len(self.hyper.surfaces)
        of_areas = np.full(len(self._split_areas), p + len(self.hyper.smooths) + 1)
        return np.concatenate([p + self.term_of_column, of_areas, self.surfaces.term])

    def within_blocks(self, points: Points) -> Points:
        """Return the points without the areas whose effects are in U."""
        return replace(points, area=np.where(np.isin(points.area, self._split_areas), NO_GROUP, points.area))

    def local(self, first: Points, second: Points) -> Floats:
        return local_covariance(self.hyper, self.within_blocks(first), self.within_blocks(second))
