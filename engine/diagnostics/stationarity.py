"""Whether coefficients vary over space by more than independent area effects explain.

Three kinds of statistic are taken at each bandwidth of a ladder that the locations alone decide:

- RSS_OLS / RSS_GWR, against the random-intercept model;
- for the intercept, kernel sums of that model's residuals;
- for a slope, kernel sums of residual times covariate, against the same model with a smooth surface added, so that
  a varying intercept is part of the null. The covariate is first freed of the surface and of the other covariates.

The last two are score statistics for a coefficient that follows a smooth random field.
"""

from typing import Any

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData, SortedUnits
from engine.diagnostics.anova import residual_rows, row_blocks
from engine.diagnostics.null import DRAW_COUNT, Null, evidence, score_statistic, simulated_p
from engine.diagnostics.random_streams import RandomStreams
from engine.numerics.kernels import Kernel, PackedSample
from engine.parallel.runner import Runner

LADDER = (1.0, 1 / 2, 1 / 4, 1 / 8)
"""Gaussian bandwidths, as shares of the sample's root mean square distance from its centre."""
_BISQUARE_REACH = 2.5
"""A bisquare kernel has about the spread of a Gaussian one when its bandwidth is this many times larger."""
_MOST_CENTRES = 300
_MOST_KNOTS = 100


def ladder(data: ModelData, kernel: Kernel) -> list[Kernel]:
    reach = data.radius * (_BISQUARE_REACH if kernel.bisquare else 1.0)
    return [kernel._replace(bandwidth=reach * share) for share in LADDER]


def _distances(points: Floats, coords: Floats) -> Floats:
    return np.hypot(points[:, :1] - coords[:, 0], points[:, 1:] - coords[:, 1])


def _spread_out(data: ModelData, chance: RandomStreams) -> tuple[Floats, Floats]:
    """Sampled places, each the furthest from those before it, and that distance."""
    coords = data.sample.coords[np.argsort(chance.units)]
    chosen: list[int] = []
    gaps, nearest = [], np.full(len(coords), np.inf)
    while len(chosen) < _MOST_CENTRES and (gap := nearest.max()) > 1e-6 * data.radius:
        chosen.append(int(np.argmax(nearest >= gap * (1 - 1e-9))))
        gaps.append(gap)
        nearest = np.minimum(nearest, _distances(coords[chosen[-1:]], coords)[0])
    return coords[chosen], np.array(gaps)


def _surface(data: ModelData, knots: Floats) -> Floats:
    """A basis whose independent coefficients give a Matern field (smoothness 3/2) as wide as the sample."""

    def covariance(coords: Floats) -> Floats:
        t = _distances(knots, coords) / data.radius
        return (1 + t) * np.exp(-t)

    factor = np.linalg.cholesky(covariance(knots) + 1e-8 * np.eye(len(knots)))
    return np.linalg.solve(factor, covariance(data.sample.coords)).T


def _own_parts(data: ModelData, surface: Floats) -> list[Floats | None]:
    """Each covariate less its regression on the others and the surface; None where nothing is left of it."""
    X = data.sample.X @ np.linalg.inv(data.unwhitening).T[:, 1:]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    smooth = np.linalg.qr(np.column_stack([np.ones(len(X)), surface]))[0]
    X -= smooth @ (smooth.T @ X)
    X[:, np.abs(X).max(axis=0) < 1e-7] = 0.0
    products, parts = X.T @ X, []
    for k in range(X.shape[1]):
        others = np.arange(X.shape[1]) != k
        parts.append(X[:, k] - X[:, others] @ np.linalg.lstsq(products[others][:, others], products[others, k])[0])
    return [part if part.std() > 1e-6 else None for part in parts]


def _local_squares(shared: tuple[PackedSample, SortedUnits, Floats], task: tuple[Kernel, Ints]) -> Floats:
    (units, sample, outcomes), (kernel, rows) = shared, task
    return np.sum((residual_rows(units, kernel, sample, rows) @ outcomes) ** 2, axis=0)


def _ratios(data: ModelData, kernels: list[Kernel], outcomes: Floats, rows: Ints, runner: Runner) -> Floats:
    """(bandwidths, columns): RSS_OLS / RSS_GWR, with both sums taken over these units."""
    sample, blocks = data.sample, row_blocks(rows, len(data.y))
    basis = np.linalg.qr(sample.X)[0]
    global_squares = np.sum((outcomes[rows] - basis[rows] @ (basis.T @ outcomes)) ** 2, axis=0)
    shared = (PackedSample.pack(sample.X, data.y, sample.coords), sample, outcomes)
    parts = list(runner.map(_local_squares, shared, [(kernel, block) for kernel in kernels for block in blocks]))
    local_squares = np.reshape(parts, (len(kernels), len(blocks), -1)).sum(axis=1)
    return global_squares / np.maximum(local_squares, 1e-12 * global_squares.max())


def _windows(data: ModelData, kernel: Kernel, centres: Floats, gaps: Floats) -> Floats:
    """(centres, n) kernel weights, round places that are about a bandwidth apart."""
    spacing = kernel.bandwidth / (_BISQUARE_REACH if kernel.bisquare else 1.0)
    count = max(np.count_nonzero(gaps > spacing * (1 + 1e-9)), 3)
    t = np.minimum(_distances(centres[:count], data.sample.coords) / kernel.bandwidth, 20.0) ** 2
    return np.maximum(1 - t, 0.0) ** 2 if kernel.bisquare else np.exp(-t / 2)


def _scores(shared: tuple[list[Floats], Floats], multiplier: Floats) -> Floats:
    windows, residuals = shared
    return np.array([score_statistic((window * multiplier) @ residuals) for window in windows])


def stationarity(
    null: Null, terms: tuple[str, ...], kernels: list[Kernel], rows: Ints, chance: RandomStreams, runner: Runner
) -> dict[str, Any]:
    """``rows`` are the units over which squared residuals are summed. A term that cannot be tested has p None.

    ``surface_gain`` is what the smooth surface adds to the restricted log-likelihood.
    """
    data, outcomes = null.data, null.outcomes(chance)
    ratios = _ratios(data, kernels, outcomes, rows, runner.step(0.0, 0.6))
    centres, gaps = _spread_out(data, chance)
    windows = [_windows(data, kernel, centres, gaps) for kernel in kernels]
    level = _scores((windows, null.residuals(outcomes)), np.ones(len(data.y)))
    surface = _surface(data, centres[: int(np.clip((len(data.y) - len(terms)) // 4, 1, _MOST_KNOTS))])
    wider, slopes = Null.of(data, surface), {}
    if len(terms) > 1:
        parts = {term: part for term, part in zip(terms[1:], _own_parts(data, surface), strict=True)
                 if part is not None}  # fmt: skip
        shared = (windows, wider.residuals(wider.outcomes(chance)))
        slopes = dict(zip(parts, runner.step(0.7, 1.0).map(_scores, shared, list(parts.values())), strict=True))
    everything = np.array([ratios - 1, level, *slopes.values()])
    strongest = int(np.argmax(evidence(everything)[:, :, 0].max(axis=0).round(9)))
    tested = {terms[0]: level, **slopes}
    return {
        "p": simulated_p(everything),
        "statistic": float(ratios[strongest, 0]),
        "bandwidth": kernels[strongest].bandwidth,
        "terms": {term: simulated_p(tested[term]) if term in tested else None for term in terms},
        "slopes_p": simulated_p(everything[2:]) if slopes else None,
        "bandwidths": [kernel.bandwidth for kernel in kernels],
        "draws": DRAW_COUNT,
        "surface_gain": wider.model.loglik - null.model.loglik,
        "neighbours_gain": None,
    }
