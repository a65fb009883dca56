"""The surfaces and the short-range term as seen from a few knots, through which the blocks of a sample are tied."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from engine.arrays import Floats, Ints
from engine.models.gp.anisotropy import Anisotropy
from engine.models.gp.covariance import Hyperparameters
from engine.models.gp.partition import BLOCK_UNITS
from engine.models.gp.points import Points, matern
from engine.numerics.splines import spread_knots

_PLACES_FOR_KNOTS = 4000
_MAP_AREA = 6.0
"""Of a square, in its radii."""
_SHORT_KNOTS_A_BLOCK = 8
_LEAST_UNEXPLAINED = 1e-7
"""Of a knot's variance. With less, the other knots stand for it."""
_NEGLIGIBLE = 0.005
"""A column whose variance, summed over the sample, is under this share of one unit's noise is left to the blocks."""


class Resolution(NamedTuple):
    knots: int
    most_columns: int
    most_short_knots: int


FINE = Resolution(knots=300, most_columns=500, most_short_knots=300)
COARSE = Resolution(knots=100, most_columns=200, most_short_knots=0)
"""Enough for the likelihood, which gains more from a block's neighbours than from knots. Its gradient allows for the
surfaces' knots alone."""


def _in_order_of_worth(correlations: Floats) -> tuple[Ints, Floats]:
    """Order the knots so that each explains the most of what the earlier ones leave, and say how much that is."""
    left = correlations.copy()
    order, explained = [], []
    while (is_new := left.diagonal() > _LEAST_UNEXPLAINED).any():
        worth = is_new * (left**2).sum(axis=0) / np.maximum(left.diagonal(), _LEAST_UNEXPLAINED)
        best = int(np.argmax((worth / worth.max()).round(5)))  # so that a regular layout's ties break the same way
        order.append(best)
        explained.append(worth[best])
        left -= np.outer(left[best], left[best] / left[best, best])
    return np.array(order), np.minimum.accumulate(explained)


@dataclass(frozen=True, eq=False)
class KnotSurfaces:
    """A function is what one knot tells of a surface beyond the earlier knots.

    A column of Phi is a function times a covariate. Columns are in the order of the terms, and each term has the first
    few functions. Its remainder is then 0 at those knots, and so reaches little further than from one to the next.
    Leading eigenfunctions would leave a smaller remainder, but one that ripples across the map, beyond any block.
    """

    knots: Floats
    function: Ints
    term: Ints
    hyper: Hyperparameters

    @staticmethod
    def _variances(hyper: Hyperparameters) -> Floats:
        return hyper.surfaces

    @staticmethod
    def _correlation(distances: Floats, hyper: Hyperparameters) -> Floats:
        return matern(distances, hyper.reach)

    @classmethod
    def none(cls, hyper: Hyperparameters) -> Self:
        no_columns = np.zeros(0, int)
        return cls(np.zeros((0, 2)), no_columns, no_columns, hyper)

    @classmethod
    def of(cls, points: Points, hyper: Hyperparameters, most_knots: int, most_columns: int) -> Self:
        """A predictor on a link's scale has no noise of its own."""
        noise = hyper.noise or 1.0
        anisotropy = hyper.anisotropy
        places = np.unique(points.coords.round(9), axis=0)
        places = places[np.unique(np.linspace(0, len(places) - 1, _PLACES_FOR_KNOTS).astype(int))]
        places = anisotropy.stretched(places)
        knots = places if len(places) <= most_knots else spread_knots(places, most_knots)
        order, explained = _in_order_of_worth(cls._correlation(cdist(knots, knots), hyper))
        sizes = np.outer(cls._variances(hyper), explained) * (len(points) / len(knots) / noise)
        largest = np.argsort(-sizes, axis=None, kind="stable")[:most_columns]
        term, function = np.divmod(np.sort(largest[sizes.ravel()[largest] > _NEGLIGIBLE]), len(order))
        used = knots[order[: function.max(initial=-1) + 1]]
        return cls(Anisotropy(-anisotropy.a, -anisotropy.b).stretched(used), function, term, hyper)

    @cached_property
    def weights(self) -> Floats:
        """(knots, functions): their weights on the correlations with the knots, which make them uncorrelated."""
        factor = np.linalg.cholesky(self.correlations(self.knots))
        return solve_triangular(factor, np.eye(len(factor)), lower=True).T

    @property
    def deviations(self) -> Floats:
        return np.sqrt(self._variances(self.hyper)[self.term])

    def correlations(self, coords: Floats) -> Floats:
        stretched = self.hyper.anisotropy.stretched
        return self._correlation(cdist(stretched(coords), stretched(self.knots)), self.hyper)

    def functions(self, coords: Floats) -> Floats:
        return self.correlations(coords) @ self.weights

    def by_column(self, functions: Floats, points: Points) -> Floats:
        """Return each column's function, times its covariate and its surface's standard deviation."""
        columns = np.empty((len(points), len(self.term)))
        terms, starts, counts = np.unique(self.term, return_index=True, return_counts=True)
        for term, start, count in zip(terms, starts, counts, strict=True):
            scales = points.varying[:, term, None] * np.sqrt(self._variances(self.hyper)[term])
            np.multiply(functions[:, :count], scales, out=columns[:, start : start + count])
        return columns

    def columns(self, points: Points) -> Floats:
        return self.by_column(self.functions(points.coords), points)

    def projected(self, points: Points, values: Floats) -> Floats:
        """Return Phi' times the values."""
        by_term = self.weights.T @ (self.correlations(points.coords).T @ (points.varying * values[:, None]))
        return by_term[self.function, self.term] * self.deviations

    def knot_weights(self, coefficients: Floats) -> Floats:
        """Return (knots, terms): the weights on the correlations that give each surface, for coefficients of Phi."""
        by_function = np.zeros((len(self.knots), len(self._variances(self.hyper))))
        by_function[self.function, self.term] = coefficients * self.deviations
        return self.weights @ by_function


class KnotShortTerm(KnotSurfaces):
    """The short-range term is one more surface of the intercept. It needs knots only if it reaches beyond a block."""

    @staticmethod
    def _variances(hyper: Hyperparameters) -> Floats:
        return np.array([hyper.short])

    @staticmethod
    def _correlation(distances: Floats, hyper: Hyperparameters) -> Floats:
        return np.exp(distances / -hyper.short_reach)

    @classmethod
    def where_needed(cls, points: Points, hyper: Hyperparameters, most_knots: int) -> Self:
        blocks = len(points) / BLOCK_UNITS
        between_blocks = hyper.short * np.exp(-np.sqrt(_MAP_AREA / blocks) / hyper.short_reach)
        if not most_knots or between_blocks * BLOCK_UNITS / (hyper.noise or 1.0) < _NEGLIGIBLE:
            return cls.none(hyper)
        knots = min(int(_SHORT_KNOTS_A_BLOCK * blocks), most_knots)
        return cls.of(points, hyper, knots, knots)
