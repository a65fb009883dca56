"""Low-rank spline bases (Pratesi 2008, eqs. 1 and 4), and their penalty by generalised cross-validation."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import SortedUnits
from engine.numerics.search import Bound, bound_reached, minimise, refine


@dataclass(frozen=True)
class TruncatedLineBasis:
    """Truncated lines max(x - knot, 0) in one standardised covariate x, which is ``X @ direction``."""

    direction: Floats
    knots: Floats

    @property
    def penalised(self) -> int:
        """The number of penalised columns, which end the basis."""
        return len(self.knots)

    def __call__(self, points: SortedUnits) -> Floats:
        """Return the basis at these units: the covariates, then the truncated lines."""
        covariate = points.X @ self.direction
        return np.hstack([points.X, np.maximum(covariate[:, None] - self.knots, 0.0)])


@dataclass(frozen=True)
class RadialBasis:
    """A plane and radial functions, r^2 log r or r^3, in coordinates divided by ``radius``."""

    radius: float
    knots: Floats
    cubic: bool
    plane: tuple[int, ...]
    """The coordinates that the covariates do not already span."""
    root: Floats
    """The inverse square root of the radial functions' matrix at the knots."""

    @classmethod
    def through(cls, sample: SortedUnits, radius: float, knots: Floats, cubic: bool) -> "RadialBasis":
        """Build the basis. The knot matrix is indefinite, so its inverse root uses the sizes of its eigenvalues."""
        eigenvalues, eigenvectors = np.linalg.eigh(_radial(knots, knots, cubic))
        sizes = np.abs(eigenvalues)
        kept = sizes > 1e-10 * sizes.max()
        root = eigenvectors[:, kept] / np.sqrt(sizes[kept])
        plane: list[int] = []
        for axis in (0, 1):
            design = np.hstack([sample.X, sample.coords[:, plane] / radius])
            coordinate = sample.coords[:, axis] / radius
            residuals = coordinate - design @ np.linalg.lstsq(design, coordinate)[0]
            if np.std(residuals) > 1e-6:
                plane.append(axis)
        return cls(radius, knots, cubic, tuple(plane), root)

    @property
    def penalised(self) -> int:
        """The number of penalised columns, which end the basis."""
        return int(self.root.shape[1])

    def __call__(self, points: SortedUnits) -> Floats:
        """Return the basis at these units: the covariates, the plane, then the radial functions."""
        scaled = points.coords / self.radius
        radial = _radial(scaled, self.knots, self.cubic) @ self.root
        return np.hstack([points.X, scaled[:, list(self.plane)], radial])


Spline = TruncatedLineBasis | RadialBasis


def _squared_distances(a: Floats, b: Floats) -> Floats:
    return (a[:, :1] - b[:, 0]) ** 2 + (a[:, 1:] - b[:, 1]) ** 2


def _radial(points: Floats, knots: Floats, cubic: bool) -> Floats:
    """Return r^3 or r^2 log r, for the distance r from each point to each knot."""
    squares = _squared_distances(points, knots)
    if cubic:
        return squares * np.sqrt(squares)
    return squares * (0.5 * np.log(np.maximum(squares, 1e-300)))


def spread_knots(places: Floats, count: int) -> Floats:
    """Return k-means centres of distinct places, started from those that lie furthest apart. Nothing is random.

    Distances are rounded, so that ties on a regular layout break the same way after a shift of the coordinates.
    """
    most_central = int(np.argmin((places**2).sum(axis=1).round(6)))
    chosen = [most_central]
    to_nearest_chosen = np.full(len(places), np.inf)
    while len(chosen) < count:
        to_latest = _squared_distances(places, places[chosen[-1:]])[:, 0]
        to_nearest_chosen = np.minimum(to_nearest_chosen, to_latest)
        chosen.append(int(np.argmax(to_nearest_chosen.round(6))))
    knots = places[chosen]
    for _ in range(10):
        nearest = _squared_distances(places, knots).round(6).argmin(axis=1)
        members = np.bincount(nearest, minlength=count)[:, None]
        sums = np.column_stack([np.bincount(nearest, places[:, axis], count) for axis in (0, 1)])
        knots = np.where(members > 0, sums / np.maximum(members, 1), knots)
    return knots


def gcv_penalty(basis: Floats, y: Floats, w: Floats, penalised: int) -> tuple[float, float, Bound]:
    """Return the penalty lambda, the spline's degrees of freedom, and the bound of the search that was reached.

    Lambda minimises weighted RSS / (1 - tr S / n)^2, where S is the smoother matrix (Craven and Wahba 1979).
    With the unpenalised columns projected out, S shrinks y's component along each singular vector of the other
    columns by d^2 / (d^2 + lambda), so one decomposition serves every lambda.
    """
    root_weights = np.sqrt(w)[:, None]
    unpenalised, singular_values, _ = np.linalg.svd(basis[:, :-penalised] * root_weights, full_matrices=False)
    unpenalised = unpenalised[:, singular_values > 1e-9 * singular_values[0]]
    projected = np.column_stack([basis[:, -penalised:], y]) * root_weights
    projected -= unpenalised @ (unpenalised.T @ projected)
    outcome = projected[:, -1]

    vectors, singular_values, _ = np.linalg.svd(projected[:, :-1], full_matrices=False)
    eigenvalues = np.maximum(singular_values**2, 1e-12)
    components = vectors.T @ outcome
    least_rss = float(np.sum((outcome - vectors @ components) ** 2))

    def shrinkage(log_penalty: float) -> Floats:
        return eigenvalues / (eigenvalues + np.exp(log_penalty))

    def score(log_penalty: float) -> float:
        kept = shrinkage(log_penalty)
        rss = least_rss + np.sum((components * (1 - kept)) ** 2)
        residual_df = len(y) - unpenalised.shape[1] - kept.sum()
        return float(rss / max(residual_df, 1e-3) ** 2)

    grid = list(np.log(eigenvalues[0]) + np.arange(-18.0, 13.0))
    best = minimise(score, grid)
    return float(np.exp(best)), float(shrinkage(best).sum()), bound_reached(best, lower=grid[0], upper=grid[-1])


def cross_validated_penalty(
    basis: Floats, y: Floats, w: Floats, penalised: int, folds: Ints
) -> tuple[float, float, Bound]:
    """Return the same as ``gcv_penalty``, for the lambda that best predicts whole folds.

    GCV takes the units as independent, and would bend the spline to each cluster.
    """
    columns = np.column_stack([basis, y - np.average(y, weights=w)])
    by_fold = np.stack(
        [(columns[folds == fold].T * w[folds == fold]) @ columns[folds == fold] for fold in np.unique(folds)]
    )
    whole = by_fold.sum(axis=0)
    rest = whole - by_fold
    is_penalised = np.arange(basis.shape[1]) >= basis.shape[1] - penalised

    def penalty(log_penalty: float) -> Floats:
        return np.diag(np.where(is_penalised, np.exp(log_penalty), 1e-9 * whole[0, 0]))

    def score(log_penalty: float) -> float:
        beta = np.linalg.solve(rest[:, :-1, :-1] + penalty(log_penalty), rest[:, :-1, -1:])[:, :, 0]
        residual = np.column_stack([-beta, np.ones(len(beta))])
        return float(np.einsum("fa,fab,fb->", residual, by_fold, residual))

    grid = list(np.log(whole.diagonal()[:-1][is_penalised].sum()) + np.arange(-18.0, 9.0, 2.0))
    best = refine(score, grid, [score(point) for point in grid], 1e-2)
    influence = np.linalg.solve(whole[:-1, :-1] + penalty(best), whole[:-1, :-1]).diagonal()
    return float(np.exp(best)), float(influence[is_penalised].sum()), bound_reached(best, lower=grid[0], upper=grid[-1])
