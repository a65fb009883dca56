"""Whether coefficients vary over space by more than independent effects of areas and clusters explain.

Three kinds of statistic are taken at each bandwidth of a ladder that the locations alone decide:

- RSS_OLS / RSS_GWR, against the null model, which has those effects;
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
from engine.diagnostics.null_model import NullModel
from engine.diagnostics.random_streams import RandomStreams
from engine.diagnostics.simulated_tests import DRAW_COUNT, normal_scores, score_statistic, simulated_p
from engine.numerics.kernels import Kernel, PackedSample
from engine.parallel.runner import Runner

LADDER = (1.0, 1 / 2, 1 / 4, 1 / 8)
"""Gaussian bandwidths, as shares of the sample's root mean square distance from its centre."""
_BISQUARE_REACH = 2.5
"""A bisquare kernel has about the spread of a Gaussian one when its bandwidth is this many times larger."""
_MOST_CENTRES = 300
_MOST_KNOTS = 100


def _reach(kernel: Kernel) -> float:
    return _BISQUARE_REACH if kernel.bisquare else 1.0


def ladder(data: ModelData, kernel: Kernel) -> list[Kernel]:
    """Return the kernel at each bandwidth of the ladder."""
    widest = data.radius * _reach(kernel)
    return [kernel._replace(bandwidth=widest * share) for share in LADDER]


def _distances(points: Floats, coords: Floats) -> Floats:
    return np.hypot(points[:, :1] - coords[:, 0], points[:, 1:] - coords[:, 1])


def _farthest_points(data: ModelData, streams: RandomStreams) -> tuple[Floats, Floats]:
    """Return sampled places, each the furthest from those before it, and those distances."""
    coords = data.sample.coords[np.argsort(streams.units)]
    chosen: list[int] = []
    gaps = []
    to_nearest = np.full(len(coords), np.inf)
    while len(chosen) < _MOST_CENTRES:
        gap = to_nearest.max()
        if gap <= 1e-6 * data.radius:
            break
        chosen.append(int(np.argmax(to_nearest >= gap * (1 - 1e-9))))
        gaps.append(gap)
        to_nearest = np.minimum(to_nearest, _distances(coords[chosen[-1:]], coords)[0])
    return coords[chosen], np.array(gaps)


def _matern_basis(data: ModelData, knots: Floats) -> Floats:
    """Return a basis whose independent coefficients give a Matern field (smoothness 3/2) as wide as the sample."""

    def covariance(coords: Floats) -> Floats:
        t = _distances(knots, coords) / data.radius
        return (1 + t) * np.exp(-t)

    factor = np.linalg.cholesky(covariance(knots) + 1e-8 * np.eye(len(knots)))
    return np.linalg.solve(factor, covariance(data.sample.coords)).T


def _partial_covariates(data: ModelData, covariates: tuple[str, ...], surface: Floats) -> dict[str, Floats]:
    """Return each covariate less its regression on the others and the surface, unless nothing is left of it."""
    X = data.sample.X @ np.linalg.inv(data.unwhitening).T[:, 1:]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    smooth = np.linalg.qr(np.column_stack([np.ones(len(X)), surface]))[0]
    X -= smooth @ (smooth.T @ X)
    X[:, np.abs(X).max(axis=0) < 1e-7] = 0.0
    products = X.T @ X
    partials = {}
    for k, covariate in enumerate(covariates):
        others = np.arange(X.shape[1]) != k
        coefficients = np.linalg.lstsq(products[others][:, others], products[others, k])[0]
        partial = X[:, k] - X[:, others] @ coefficients
        if partial.std() > 1e-6:
            partials[covariate] = partial
    return partials


def _local_rss(shared: tuple[PackedSample, SortedUnits, Floats], task: tuple[Kernel, Ints]) -> Floats:
    units, sample, outcomes = shared
    kernel, rows = task
    return np.sum((residual_rows(units, kernel, sample, rows) @ outcomes) ** 2, axis=0)


def _rss_ratios(data: ModelData, kernels: list[Kernel], outcomes: Floats, rows: Ints, runner: Runner) -> Floats:
    """Return (bandwidths, columns) of RSS_OLS / RSS_GWR, with both sums taken over these units."""
    sample = data.sample
    basis = np.linalg.qr(sample.X)[0]
    global_rss = np.sum((outcomes[rows] - basis[rows] @ (basis.T @ outcomes)) ** 2, axis=0)
    blocks = row_blocks(rows, len(data.y))
    shared = (PackedSample.pack(sample.X, data.y, sample.coords), sample, outcomes)
    tasks = [(kernel, block) for kernel in kernels for block in blocks]
    parts = list(runner.map(_local_rss, shared, tasks))
    local_rss = np.reshape(parts, (len(kernels), len(blocks), -1)).sum(axis=1)
    return global_rss / np.maximum(local_rss, 1e-12 * global_rss.max())


def _kernel_weights(data: ModelData, kernel: Kernel, centres: Floats, gaps: Floats) -> Floats:
    """Return (centres, n) weights, round places that are about a bandwidth apart."""
    spacing = kernel.bandwidth / _reach(kernel)
    count = max(np.count_nonzero(gaps > spacing * (1 + 1e-9)), 3)
    squares = np.minimum(_distances(centres[:count], data.sample.coords) / kernel.bandwidth, 20.0) ** 2
    return np.maximum(1 - squares, 0.0) ** 2 if kernel.bisquare else np.exp(-squares / 2)


def _score_statistics(shared: tuple[list[Floats], Floats], covariate: Floats) -> Floats:
    """Return (bandwidths, columns) of the statistic of the scores sum_i w(centre, i) x_i r_i."""
    kernel_weights, residuals = shared
    return np.array([score_statistic((weights * covariate) @ residuals) for weights in kernel_weights])


def stationarity(
    null_model: NullModel,
    terms: tuple[str, ...],
    kernels: list[Kernel],
    rows: Ints,
    streams: RandomStreams,
    runner: Runner,
) -> dict[str, Any]:
    """Test all coefficients together, the slopes together, and each term. One that cannot be tested has p None.

    ``rows`` are the units over which squared residuals are summed. ``surface_gain`` is what the smooth surface adds to
    the restricted log-likelihood.
    """
    data = null_model.data
    n = len(data.y)
    outcomes = null_model.outcomes(streams)
    ratios = _rss_ratios(data, kernels, outcomes, rows, runner.step(0.0, 0.6))

    centres, gaps = _farthest_points(data, streams)
    kernel_weights = [_kernel_weights(data, kernel, centres, gaps) for kernel in kernels]
    intercept = _score_statistics((kernel_weights, null_model.conditional_residuals(outcomes)), np.ones(n))

    knot_count = int(np.clip((n - len(terms)) // 4, 1, _MOST_KNOTS))
    surface = _matern_basis(data, centres[:knot_count])
    runner.report(0.6)
    surface_model = null_model.with_surface(surface)
    slopes = {}
    if len(terms) > 1:
        partials = _partial_covariates(data, terms[1:], surface)
        shared = (kernel_weights, surface_model.conditional_residuals(surface_model.outcomes(streams)))
        statistics = runner.step(0.7, 1.0).map(_score_statistics, shared, list(partials.values()))
        slopes = dict(zip(partials, statistics, strict=True))

    all_statistics = np.array([ratios - 1, intercept, *slopes.values()])
    survey_scores = normal_scores(all_statistics)[:, :, 0]
    strongest = int(np.argmax(survey_scores.max(axis=0).round(9)))
    tested = {terms[0]: intercept, **slopes}
    return {
        "p": simulated_p(all_statistics),
        "statistic": float(ratios[strongest, 0]),
        "bandwidth": kernels[strongest].bandwidth,
        "terms": {term: simulated_p(tested[term]) if term in tested else None for term in terms},
        "slopes_p": simulated_p(all_statistics[2:]) if slopes else None,
        "bandwidths": [kernel.bandwidth for kernel in kernels],
        "draws": DRAW_COUNT,
        "surface_gain": surface_model.variances.loglik - null_model.variances.loglik,
        "neighbours_gain": None,
    }
