"""The mean covariates of the frame's units round a place. A home among large homes is dearer than its own size says."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from engine.arrays import Floats, Ints
from engine.cancelling import stop_if_cancelled

NEIGHBOURS = 30
"""Units. Those at the edge of a neighbourhood have no weight."""
_PLACES_AT_ONCE = 1 << 13


def sites_of(coords: Floats) -> tuple[Floats, Ints]:
    """Return the places of some sorted rows, without those that repeat the one before, and each row's place."""
    is_new = np.append(True, (coords[1:] != coords[:-1]).any(axis=1))
    return coords[is_new], np.cumsum(is_new) - 1


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    tree: KDTree
    counts: Floats
    """The units at each of the tree's places."""
    means: Floats

    @classmethod
    def of(cls, coords: Floats, X: Floats, counts: Floats | None) -> Neighbourhoods:
        """``counts`` holds the units that each row stands for."""
        places, place = sites_of(coords)
        counts = np.ones(len(X)) if counts is None else counts
        starts = np.flatnonzero(np.diff(place, prepend=-1))
        totals = np.add.reduceat(counts, starts)
        means = np.add.reduceat(X * counts[:, None], starts) / totals[:, None]
        return cls(KDTree(places, balanced_tree=False), totals, means)

    def at(self, coords: Floats) -> Floats:
        places, place = sites_of(coords)
        parts = [self._at(places[start : start + _PLACES_AT_ONCE]) for start in range(0, len(places), _PLACES_AT_ONCE)]
        return np.vstack(parts)[place]

    def _at(self, places: Floats) -> Floats:
        """Weights fall as 1 - (distance / radius)**2, so that a tie at the edge changes nothing."""
        stop_if_cancelled()
        ranks = np.arange(1, min(NEIGHBOURS + 1, len(self.counts)) + 1)
        distances, nearest = self.tree.query(places, ranks)
        counts = self.counts[nearest]
        edge = np.minimum((np.cumsum(counts, axis=1) < NEIGHBOURS).sum(axis=1) + 1, len(ranks) - 1)
        radii = np.maximum(distances[np.arange(len(places)), edge], 1e-100)
        weights = counts * np.maximum(1 - (distances / radii[:, None]) ** 2, 0.0)
        weights[:, 0] += 1e-9
        return np.einsum("uk,uka->ua", weights, self.means[nearest]) / weights.sum(axis=1, keepdims=True)
