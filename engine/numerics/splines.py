"""Low-rank spline bases (Pratesi 2008, eqs. 1 and 4), and their penalty by generalised cross-validation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import SortedUnits
from engine.numerics.search import minimise


@dataclass(frozen=True)
class Curve:
    """Truncated lines in one standardised covariate, which is ``X @ direction``."""

    direction: Floats
    knots: Floats

    @property
    def penalised(self) -> int:
        return len(self.knots)

    def __call__(self, points: SortedUnits) -> Floats:
        return np.hstack([points.X, np.maximum((points.X @ self.direction)[:, None] - self.knots, 0.0)])


@dataclass(frozen=True)
class Surface:
    """A plane and radial functions, in coordinates divided by ``radius``."""

    radius: float
    knots: Floats
    cubic: bool
    plane: tuple[int, ...]
    """The coordinates that the covariates do not already span."""
    root: Floats

    @classmethod
    def through(cls, sample: SortedUnits, radius: float, knots: Floats, cubic: bool) -> "Surface":
        """The knot matrix is indefinite, so its inverse root is taken from the sizes of its eigenvalues."""
        values, vectors = np.linalg.eigh(_radial(knots, knots, cubic))
        kept = np.abs(values) > 1e-10 * np.abs(values).max()
        plane: list[int] = []
        for axis in (0, 1):
            known, new = np.hstack([sample.X, sample.coords[:, plane] / radius]), sample.coords[:, axis] / radius
            if np.std(new - known @ np.linalg.lstsq(known, new)[0]) > 1e-6:
                plane.append(axis)
        return cls(radius, knots, cubic, tuple(plane), vectors[:, kept] / np.sqrt(np.abs(values[kept])))

    @property
    def penalised(self) -> int:
        return int(self.root.shape[1])

    def __call__(self, points: SortedUnits) -> Floats:
        scaled = points.coords / self.radius
        return np.hstack([points.X, scaled[:, list(self.plane)], _radial(scaled, self.knots, self.cubic) @ self.root])


Spline = Curve | Surface


def _squares(a: Floats, b: Floats) -> Floats:
    return (a[:, :1] - b[:, 0]) ** 2 + (a[:, 1:] - b[:, 1]) ** 2


def _radial(points: Floats, knots: Floats, cubic: bool) -> Floats:
    squares = _squares(points, knots)
    return squares * (np.sqrt(squares) if cubic else 0.5 * np.log(np.maximum(squares, 1e-300)))


def spread_knots(places: Floats, count: int) -> Floats:
    """k-means centres of distinct places, started from the places that lie furthest apart. Nothing is random.

    Distances are rounded, so that ties on a regular layout break the same way after a shift of the coordinates.
    """
    chosen = [int(np.argmin((places**2).sum(axis=1).round(6)))]
    gaps = np.full(len(places), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, _squares(places, places[chosen[-1:]])[:, 0])
        chosen.append(int(np.argmax(gaps.round(6))))
    knots = places[chosen]
    for _ in range(10):
        nearest = _squares(places, knots).round(6).argmin(axis=1)
        members = np.bincount(nearest, minlength=count)[:, None]
        sums = np.column_stack([np.bincount(nearest, places[:, axis], count) for axis in (0, 1)])
        knots = np.where(members > 0, sums / np.maximum(members, 1), knots)
    return knots


def gcv_penalty(
    basis: Floats, y: Floats, w: Floats, penalised: int
) -> tuple[float, float, Literal["", "lower", "upper"]]:
    """The lambda that minimises weighted RSS / (1 - tr S / n)^2, the spline's degrees of freedom, and any bound."""
    root = np.sqrt(w)
    linear, singular, _ = np.linalg.svd(basis[:, :-penalised] * root[:, None], full_matrices=False)
    linear = linear[:, singular > 1e-9 * singular[0]]
    rest = np.column_stack([basis[:, -penalised:], y]) * root[:, None]
    rest -= linear @ (linear.T @ rest)
    vectors, singular, _ = np.linalg.svd(rest[:, :-1], full_matrices=False)
    parts, values = vectors.T @ rest[:, -1], np.maximum(singular**2, 1e-12)
    unexplained = float(np.sum((rest[:, -1] - vectors @ parts) ** 2))

    def score(log_penalty: float) -> float:
        kept = values / (values + np.exp(log_penalty))
        free = len(y) - linear.shape[1] - kept.sum()
        return float((unexplained + np.sum((parts * (1 - kept)) ** 2)) / max(free, 1e-3) ** 2)

    grid = list(np.log(values[0]) + np.arange(-18.0, 13.0))
    best = minimise(score, grid)
    freedom = float(np.sum(values / (values + np.exp(best))))
    return float(np.exp(best)), freedom, "lower" if best == grid[0] else "upper" if best == grid[-1] else ""
