"""The default error: the predictor's squared error, averaged over all the variances that the data allow.

A second-order formula takes A at its estimate, and fails when that is near 0. Here A and rho are integrated out under
the restricted likelihood (Datta, Rao and Smith 2005), with priors flat in log(A + median psi) and in rho. So is a
factor c on all of V, whose inverse is chi-squared over the degrees of freedom behind the sampling variances.

Areas at a high level often differ more than those at a low one, so the effects' spread may follow the level. That
bears on the errors alone: the estimates stay those of the model with one A.
"""

from itertools import product

import numpy as np
from scipy.special import expit, log_expit, logit

from engine.arrays import Floats
from engine.cancelling import stop_if_cancelled
from engine.messages import Message, shortcut
from engine.models.area_level.direct_estimates import DirectEstimates
from engine.models.area_level.likelihood import LARGEST_RHO, AreaRegression, Blup
from engine.models.area_level.smoothed_variances import normal_scores
from engine.models.options import FitOptions
from engine.numerics.search import newton
from engine.parallel.runner import Runner
from engine.uncertainty.mean_errors import MeanErrors

_NODES = 12
"""For each parameter."""
_NEGLIGIBLE = 8.0
"""How far a node's log density may lie under the highest."""
_MOST_NARROWINGS = 12
_SPACING = 1.6
"""Of the lattice about the mode, in posterior standard deviations."""
_LONGEST_SPACING = 0.7
_NEGLIGIBLE_ON_LATTICE = 6.0

_FEW_NODES = shortcut(
    "few_nodes",
    "Few nodes: the errors average over the area variance and the spatial correlation on a small lattice about their "
    "likeliest values. Set shortcuts to off to search their whole range.",
)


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
        spacing = (high - low) / _NODES
        nodes = low + midpoints * spacing
        densities = np.empty(len(nodes))
        for index, node in enumerate(nodes):
            runner.report(narrowing / _MOST_NARROWINGS)
            densities[index] = _log_density(regression, node, total_df)
        matters = densities > densities.max() - _NEGLIGIBLE
        next_low = np.maximum(nodes[matters].min(axis=0) - spacing, low)
        next_high = np.minimum(nodes[matters].max(axis=0) + spacing, high)
        if (next_high - next_low > 0.7 * (high - low)).all():
            break
        low = next_low
        high = next_high
    weights = np.exp(densities[matters] - densities.max())
    return nodes[matters], weights / weights.sum()


def _posterior_about_mode(regression: AreaRegression, fitted: Blup, total_df: float) -> tuple[Floats, Floats]:
    """Return the same from a lattice that is scaled to the posterior's own spread, and grown outwards from its mode.

    In the logit of the root's place in its range, and in atanh(rho), the posterior has no edge.
    """
    largest = np.sqrt(regression.largest_log_ratio)

    def node_at(x: Floats) -> Floats:
        return np.array([largest * expit(x[0]), LARGEST_RHO * np.tanh(x[1])])

    def log_density(x: Floats) -> float:
        stop_if_cancelled()
        log_jacobian = log_expit(x[0]) + log_expit(-x[0]) + log_expit(2 * x[1]) + log_expit(-2 * x[1])
        return _log_density(regression, node_at(x), total_df) + float(log_jacobian)

    root = np.clip(np.sqrt(regression.log_ratio_of(fitted.sigma2_u)) / largest, 0.01, 0.99)
    start = np.array([logit(root), np.arctanh(np.clip(fitted.rho / LARGEST_RHO, -0.9999, 0.9999))])
    mode = newton(lambda x: -log_density(x), start, [(-15.0, 15.0), (-8.0, 8.0)], last_gain=0.1)
    curvatures, axes = np.linalg.eigh(mode.hessian)
    squares = np.minimum(_SPACING**2 / np.maximum(curvatures, 1e-9), _LONGEST_SPACING**2)
    # A triangular root gives a whole row of nodes one rho, and so one determinant of Q.
    steps = np.linalg.cholesky(((axes * squares) @ axes.T)[::-1, ::-1])[::-1, ::-1]
    densities = {(0, 0): log_density(mode.x)}
    inside = [(0, 0)]
    for a, b in inside:
        for place in ((a + 1, b), (a - 1, b), (a, b + 1), (a, b - 1)):
            if place not in densities:
                densities[place] = log_density(mode.x + steps @ place)
                if densities[place] > max(densities.values()) - _NEGLIGIBLE_ON_LATTICE:
                    inside.append(place)
    weights = np.exp([densities[place] - max(densities.values()) for place in inside])
    return np.array([node_at(mode.x + steps @ place) for place in inside]), weights / weights.sum()


def effect_scales(fitted: Blup, direct: DirectEstimates) -> Floats:
    """Return exp(k u / 2), with u the normal score of each area's regression value, at the posterior mode of k.

    The prior of k is normal with variance 1, about the slope that the units' own variance has.
    """
    from scipy.optimize import minimize  # slow to import

    regression = fitted.regression
    scores = normal_scores(regression.X @ fitted.beta)
    scores -= scores[regression.is_sampled].mean()  # The scales' Jacobian is then 1.

    def misfit(point: Floats) -> float:
        stop_if_cancelled()
        slope, root = point
        scaled = regression.divided_by(np.exp(slope * scores / 2))
        log_density = _log_density(scaled, np.array([root, fitted.rho]), direct.total_df)
        return (slope - direct.variance_slope) ** 2 / 2 - log_density

    bounds = [(direct.variance_slope - 3, direct.variance_slope + 3), (1e-3, np.sqrt(regression.largest_log_ratio))]
    if regression.is_large:
        root = max(np.sqrt(regression.log_ratio_of(fitted.sigma2_u)), 0.01)
        slope = newton(
            lambda x: misfit(np.array([x[0], np.exp(x[1])])),
            np.array([direct.variance_slope, np.log(root)]),
            [bounds[0], (np.log(bounds[1][0]), np.log(bounds[1][1]))],
            last_gain=0.01,
        ).x[0]
        return np.exp(slope * scores / 2)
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


def shortcuts_taken(fitted: Blup, options: FitOptions) -> list[Message]:
    """Return the shortcut that ``corrected_errors`` takes, if any."""
    regression = fitted.regression
    return [_FEW_NODES] if regression.is_spatial and regression.is_large and options.shortcuts != "off" else []


def corrected_errors(fitted: Blup, direct: DirectEstimates, options: FitOptions, runner: Runner) -> MeanErrors:
    """Return the mean of c (g1 + g2) + (prediction - the fitted one)**2, and what each area's own psi adds.

    The interval's degrees of freedom are Satterthwaite's.
    """
    scales = effect_scales(fitted, direct)
    regression = fitted.regression.divided_by(scales)
    if shortcuts_taken(fitted, options):
        runner.report(0.3)
        nodes, weights = _posterior_about_mode(regression, fitted, direct.total_df)
    else:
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
