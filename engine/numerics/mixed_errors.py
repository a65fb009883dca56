"""The Prasad-Rao terms of a mixed model. Variance components get the inverse of the ML information matrix."""

import numpy as np

from engine.arrays import Floats, Ints, area_sums
from engine.numerics.mixed import Mixed


def g2(model: Mixed, targets: Floats) -> Floats:
    """The error from estimating beta (and the spline), at each area's target row of the basis."""
    d = targets - model.absorbed
    return model.sigma2_e * np.einsum("ja,ja->j", d @ model.covariance, d)


def _inverse(information: Floats) -> Floats:
    size = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1.0))
    return np.linalg.pinv(information / np.outer(size, size), rcond=1e-10, hermitian=True) / np.outer(size, size)


def ratio_variance(ratio: float, counts: Ints) -> float:
    """The variance of the estimate of sigma2_u / sigma2_e, for independent area effects."""
    n = counts[counts > 0].astype(float)
    squares = (1 + ratio * n) ** -2.0
    information = 0.5 * np.array([[n**2 @ squares, n @ squares], [n @ squares, (n - 1 + squares).sum()]])
    slope = np.array([1.0, -ratio])
    return float(slope @ _inverse(information) @ slope) if n.max() > 1 else 0.0


def g3_independent(model: Mixed, counts: Ints) -> Floats:
    return model.sigma2_e * ratio_variance(model.area_ratio, counts) * counts / (1 + model.area_ratio * counts) ** 3


def g3_general(model: Mixed, splines: Floats, bounds: Ints, targets: Floats, free_rho: bool) -> tuple[Floats, float]:
    """g3 = tr(db' V db Var(theta)) for any model here, and the standard error of rho.

    With R = [S Z], M = R'R and G the variance of the random effects, the BLUP's weights are b = R (I + GM)^-1 G l,
    so that no matrix is larger than the number of random effects. All is in units of sigma2_e.
    """
    n, K = splines.shape
    m = len(bounds) - 1
    sums = area_sums(splines, bounds)
    M = np.block([[splines.T @ splines, sums.T], [sums, np.diag(np.diff(bounds).astype(float))]])
    eye = np.eye(K + m)

    def placed(block: Floats, part: slice) -> Floats:
        out = np.zeros_like(eye)
        out[part, part] = block
        return out

    W = np.zeros((m, m)) if model.precision.W is None else model.precision.W.toarray()
    lagged = np.eye(m) - model.rho * W
    C = np.linalg.inv(lagged.T @ lagged)
    slopes = [placed(C, slice(K, None))]
    G = model.area_ratio * slopes[0]
    if K:
        slopes.append(placed(np.eye(K), slice(K)))
        G += model.spline_ratio * slopes[-1]
    if free_rho:
        slopes.append(placed(model.area_ratio * C @ (W.T @ lagged + lagged.T @ W) @ C, slice(K, None)))
    T = np.linalg.inv(eye + G @ M)
    whitened = M @ T
    turned = [whitened @ slope for slope in slopes]
    information = np.empty((len(slopes) + 1, len(slopes) + 1))
    for a, first in enumerate(turned):
        information[a, :-1] = [np.sum(first * second.T) for second in turned]
        information[a, -1] = information[-1, a] = np.sum((whitened @ T) * slopes[a])
    information[-1, -1] = n - K - m + np.sum(T * T.T)
    variance = _inverse(0.5 * information)
    wanted = np.vstack([targets.T, np.eye(m)])
    weights = T @ (G @ wanted)
    moves = [T @ (slope @ (wanted - M @ weights)) for slope in slopes] + [-T @ weights]
    spread = M + M @ G @ M
    g3 = np.zeros(m)
    for a, move in enumerate(moves):
        g3 += np.einsum("aj,aj->j", spread @ move, sum(v * other for v, other in zip(variance[a], moves, strict=True)))
    return model.sigma2_e * np.maximum(g3, 0.0), float(np.sqrt(variance[-2, -2])) if free_rho else np.nan
