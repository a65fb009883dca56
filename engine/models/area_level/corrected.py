"""The default error: the predictor's squared error, averaged over all the variances that the data allow.

A second-order formula takes A at its estimate, and fails when that is near 0. Here A and rho are integrated out under
the restricted likelihood (Datta, Rao and Smith 2005), with priors flat in log(A + median psi) and in rho. So is a
factor c on all of V, whose inverse is chi-squared over the degrees of freedom behind the sampling variances.

Areas at a high level often differ more than those at a low one, so the effects' spread may follow the level. That
bears on the errors alone: the estimates stay those of the model with one A.
"""

from itertools import product

import numpy as np

from engine.arrays import Floats
from engine.models.area_level.direct_estimates import DirectEstimates
from engine.models.area_level.likelihood import LARGEST_RHO, AreaRegression, Blup
from engine.models.area_level.smoothed_variances import normal_scores
from engine.parallel.runner import Runner
from engine.uncertainty.mean_errors import MeanErrors

_NODES = 12
"""For each parameter."""
_NEGLIGIBLE = 8.0
"""How far a node's log density may lie under the highest."""
_MOST_NARROWINGS = 12


def _blup_at(regression: AreaRegression, node: Floats) -> Blup:
    """A node holds the root of log(1 + A / median psi), which resolves small A finely, and then any rho."""
    return regression.at(float(node[0]) ** 2, *node[1:].tolist())


def _log_density(regression: AreaRegression, node: Floats, total_df: float) -> float:
    blup = _blup_at(regression, node)
    misfit = blup.sum_of_squares
    if np.isfinite(total_df):
        misfit = (total_df + regression.residual_df) * np.log1p(misfit / total_df)
    return float(np.log(node[0]) - (blup.log_determinant(reml=True) + misfit) / 2)


def _posterior(regression: AreaRegression, total_df: float, runner: Runner) -> tuple[Floats, Floats]:
    """Return the nodes and weights of a midpoint rule, on a box that is narrowed until the posterior fills it."""
    parameters = 2 if regression.is_spatial else 1
    low = np.array([0.0, -LARGEST_RHO])[:parameters]
    high = np.array([np.sqrt(regression.largest_log_ratio), LARGEST_RHO])[:parameters]
    midpoints = np.array(list(product(np.arange(_NODES) + 0.5, repeat=parameters)))
    for narrowing in range(_MOST_NARROWINGS):
        runner.report(narrowing / _MOST_NARROWINGS)
        spacing = (high - low) / _NODES
        nodes = low + midpoints * spacing
        densities = np.array([_log_density(regression, node, total_df) for node in nodes])
        matters = densities > densities.max() - _NEGLIGIBLE
        next_low = np.maximum(nodes[matters].min(axis=0) - spacing, low)
        next_high = np.minimum(nodes[matters].max(axis=0) + spacing, high)
        if (next_high - next_low > 0.7 * (high - low)).all():
            break
        low = next_low
        high = next_high
    weights = np.exp(densities[matters] - densities.max())
    return nodes[matters], weights / weights.sum()


def effect_scales(fitted: Blup, direct: DirectEstimates) -> Floats:
    """Return exp(k u / 2), with u the normal score of each area's regression value, at the posterior mode of k.

    The prior of k is normal with variance 1, about the slope that the units' own variance has.
    """
    from scipy.optimize import minimize  # slow to import

    regression = fitted.regression
    scores = normal_scores(regression.X @ fitted.beta)
    scores -= scores[regression.is_sampled].mean()  # The scales' Jacobian is then 1.

    def misfit(point: Floats) -> float:
        slope, root = point
        scaled = regression.divided_by(np.exp(slope * scores / 2))
        log_density = _log_density(scaled, np.array([root, fitted.rho]), direct.total_df)
        return (slope - direct.variance_slope) ** 2 / 2 - log_density

    bounds = [(direct.variance_slope - 3, direct.variance_slope + 3), (1e-3, np.sqrt(regression.largest_log_ratio))]
    start = [direct.variance_slope, 1.0]
    found = minimize(misfit, start, method="L-BFGS-B", jac="3-point", bounds=bounds, options={"ftol": 1e-13})
    return np.exp(found.x[0] * scores / 2)


def _from_own_variance(direct: DirectEstimates, gamma: Floats, g1: Floats) -> Floats:
    """Return what an area's true sampling variance adds by differing from psi. gamma is its own estimate's weight.

    A psi that is the area's own, on d degrees of freedom, adds 4 gamma (1 - gamma) g1 / d (Wang and Fuller 2003). A
    smoothed one is set right in the part of g1 that is sampling error: gamma**2 psi = gamma g1.
    """
    if direct.own_factors is None:
        return 4 * gamma * (1 - gamma) * g1 / direct.df
    return (direct.own_factors - 1) * gamma * g1


def corrected_errors(fitted: Blup, direct: DirectEstimates, runner: Runner) -> MeanErrors:
    """Return the mean of c (g1 + g2) + (prediction - the fitted one)**2, and what each area's own psi adds.

    The interval's degrees of freedom are Satterthwaite's.
    """
    scales = effect_scales(fitted, direct)
    regression = fitted.regression.divided_by(scales)
    nodes, weights = _posterior(regression, direct.total_df, runner.step(0.0, 0.7))
    averaging = runner.step(0.7, 1.0)
    mse = np.zeros(len(fitted.values))
    own_weights = np.zeros(len(mse))
    for done, (node, weight) in enumerate(zip(nodes, weights, strict=True)):
        averaging.report(done / len(nodes))
        blup = _blup_at(regression, node)
        excess = blup.sum_of_squares - regression.residual_df + 2
        factor = 1 + excess / (direct.total_df + regression.residual_df - 2)
        gamma = blup.g1 * regression.weights
        from_own_variance = _from_own_variance(direct, gamma, blup.g1)
        variance = factor * scales**2 * (blup.g1 + blup.g2 + from_own_variance)
        mse += weight * (variance + (scales * blup.values - fitted.values) ** 2)
        own_weights += weight * gamma
    return MeanErrors(mse, 1 / (own_weights**2 / direct.df + (1 - own_weights) ** 2 / regression.residual_df))
