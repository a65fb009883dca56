"""The area, cluster and unit variances of the geographically weighted mixed model in a clustered sample."""

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.models.linear.prediction import predict
from engine.models.mixed.local_variances import LocalMixedSmoother
from engine.numerics.mixed import VarianceComponents
from engine.parallel.runner import Runner
from engine.uncertainty.linear_weights import LinearWeights

_MOST_ROUNDS = 100
_TOLERANCE = 1e-3
"""Of a ratio's relative change, far below its sampling error."""
_SMALL_RATIO = 0.02


def _scoring_step(data: ModelData, smoother: LocalMixedSmoother, reml: bool, runner: Runner) -> VarianceComponents:
    """Equate three sums of squared residuals to their means: between areas, between clusters, and within clusters.

    REML takes those means after the local fit, through I - H, and ML as if the coefficients were known.
    """
    from scipy.optimize import nnls  # slow to import

    segments = data.segments
    sizes = segments.sizes
    equal_shares = 1 / sizes[segments.of_unit]
    fitted = predict(
        smoother, data, data.sample, runner, mode="synthetic", with_weights=reml, shares=equal_shares, by_segment=True
    )
    residuals = data.y - fitted.values
    segment_means = (fitted.weights if reml else LinearWeights.of(data, None, segments.bounds)).of_residuals(
        equal_shares
    )
    reducing = runner.step(1.0, 1.0)
    within_df = float(len(residuals) - len(segments))
    if reml:
        within_df = fitted.leverage.sum() - sizes @ segment_means.in_one_pass(LinearWeights.variance, reducing)

    precisions = 1 / (smoother.effects.cluster_ratio + 1 / sizes)
    area_precisions = segments.area_sums(precisions)
    shares = precisions / area_precisions[segments.area]

    def parts(rows: LinearWeights) -> tuple[Floats, Floats, Floats]:
        return (
            rows.area_effect_variance(np.ones(data.m)),
            rows.cluster_effect_variance(np.ones(len(sizes))),
            rows.variance(),
        )

    # Each segment stands for its share of its area's mean, and then for its own difference from that mean.
    of_areas = (area_precisions / (1 + smoother.effects.ratio * area_precisions)) ** 2
    means = segments.means(residuals)
    area_means = segments.area_sums(shares * means)[segments.area]
    observed = []
    expected = []
    for weights, own, mean in ((shares * of_areas[segments.area], 0.0, 1.0), (precisions**2, 1.0, -1.0)):
        rows = segment_means.with_group_means(segments.area, shares, own=own, mean=mean)
        observed.append(weights @ (own * means + mean * area_means) ** 2)
        expected.append([weights @ part for part in rows.in_one_pass(parts, reducing)])
    within_squares = np.sum((residuals - segments.means(residuals)[segments.of_unit]) ** 2)
    sigma2_e = max(within_squares / max(within_df, 1e-9), 1e-14 * data.y.var(), 1e-300)

    equations: Floats = np.array(expected)
    excess = np.array(observed) / sigma2_e - equations[:, 2]
    if segments.per_area.max() == 1:
        return VarianceComponents(sigma2_e=sigma2_e, area_ratio=max(excess[0] / max(equations[0, 0], 1e-300), 0.0))
    # Each form's standard deviation is in proportion to the root of its own variance's coefficient.
    scale = np.sqrt(equations.diagonal()) + 1e-150
    area_ratio, cluster_ratio = nnls(equations[:, :2] / scale[:, None], excess / scale)[0]
    return VarianceComponents(sigma2_e=sigma2_e, area_ratio=area_ratio, cluster_ratio=cluster_ratio)


def estimate_cluster_variances(
    data: ModelData, smoother: LocalMixedSmoother, reml: bool, runner: Runner
) -> tuple[VarianceComponents, bool]:
    """Alternate between local coefficients and variances. Return the variances, and whether they converged."""
    ratios = np.array([0.1, 0.1])
    last_move = np.zeros(2)
    stride = 1.0
    for done in range(_MOST_ROUNDS):
        step = runner.step(1 - 0.75**done, 1 - 0.75 ** (done + 1))
        found = _scoring_step(data, smoother.with_ratios(*ratios), reml, step)
        move = np.array([found.area_ratio, found.cluster_ratio]) - ratios
        if (np.abs(move) <= _TOLERANCE * (ratios + _SMALL_RATIO)).all():
            return found, True
        if move @ last_move < 0:
            stride = max(0.7 * stride, 0.1)
        ratios = ratios + stride * move
        last_move = move
    return found, False
