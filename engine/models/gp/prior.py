"""The process as a part that all units share, and a remainder that reaches only a short way.

    covariance = U U' + (K_local - Phi Phi')

U holds the design, the bends, the neighbourhood terms and Phi, the surfaces and the short-range term as seen from a few
knots. This is the full-scale form of Sang and Huang (2012). With one block there are no knots.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints
from engine.models.gp.covariance import Hyperparameters, local_covariance
from engine.models.gp.knots import KnotShortTerm, KnotSurfaces
from engine.models.gp.partition import Partition
from engine.models.gp.points import NO_GROUP, Points
from engine.models.gp.surroundings import Surroundings

_LINK_PRIOR_PRECISION = 1e-2
"""Of a coefficient on the link's scale, about the plain regression's. It keeps a block with no event finite."""
_FLAT = 1e-10
"""The prior precision that stands for none, as a share of the noise's."""


def fixed_precision(hyper: Hyperparameters) -> float:
    """Return the prior precision of the design's coefficients. A predictor on a link's scale has no noise."""
    return _FLAT / hyper.noise if hyper.noise else _LINK_PRIOR_PRECISION


@dataclass(frozen=True, eq=False)
class Prior:
    sample: Points
    hyper: Hyperparameters
    term_of_column: Ints
    partition: Partition
    surroundings: Surroundings
    surfaces: KnotSurfaces
    short: KnotShortTerm

    def at(self, hyper: Hyperparameters) -> Prior:
        """Return the prior at other parameters, with the same knots and columns."""
        surfaces, short = replace(self.surfaces, hyper=hyper), replace(self.short, hyper=hyper)
        return replace(self, hyper=hyper, surfaces=surfaces, short=short)

    @cached_property
    def _split_areas(self) -> Ints:
        return np.flatnonzero(self.partition.is_split)

    def plain_columns(self, points: Points) -> Floats:
        """Return U without Phi. An area that spans several blocks has its effect here."""
        smooth = points.smooth * np.sqrt(self.hyper.smooths[self.term_of_column])
        areas = (points.area[:, None] == self._split_areas) * np.sqrt(self.hyper.area)
        return np.hstack([points.X, smooth, areas])

    def columns(self, points: Points) -> Floats:
        """Return U."""
        return np.hstack([self.plain_columns(points), self.surfaces.columns(points), self.short.columns(points)])

    def projected(self, points: Points, values: Floats) -> Floats:
        """Return Phi' times the values."""
        return np.append(self.surfaces.projected(points, values), self.short.projected(points, values))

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
