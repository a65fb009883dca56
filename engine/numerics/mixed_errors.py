"""The terms of a mixed model's MSE, g1 + g2 + 2 g3 (Prasad and Rao 1990). The model itself gives g1.

The covariance of the variance components is the inverse of the ML information matrix.
"""

import numpy as np

from engine.arrays import Floats, Ints, area_sums
from engine.numerics.mixed import MixedModelFit


def g2(model: MixedModelFit, targets: Floats) -> Floats:
    """Return d' Var(beta) d, the error from estimating beta and the spline.

    For each area, d is its target row of the basis, less the part that its predicted effect accounts for.
    """
    d = targets - model.absorbed
    return model.sigma2_e * np.einsum("ja,ja->j", d @ model.covariance, d)


def _invert_information(information: Floats) -> Floats:
    """Return a generalised inverse, taken at a unit diagonal so that the parameters' units do not decide the rank."""
    diagonal = information.diagonal()
    roots = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scale = np.outer(roots, roots)
    return np.linalg.pinv(information / scale, rcond=1e-10, hermitian=True) / scale


def ratio_variance(ratio: float, counts: Ints) -> float:
    """Return the variance of the estimate of sigma2_u / sigma2_e for independent effects, by the delta method.

    With a_j = 1 + ratio n_j, twice the information on (sigma2_u, sigma2_e) has the entries sum n_j^2 / a_j^2,
    sum n_j / a_j^2 and sum (n_j - 1 + 1 / a_j^2), in units of sigma2_e (Rao and Molina 2015, chapter 7).
    """
    n = counts[counts > 0].astype(float)
    if n.max() <= 1:
        return 0.0
    inverse_squares = (1 + ratio * n) ** -2.0
    between = n**2 @ inverse_squares
    joint = n @ inverse_squares
    within = (n - 1 + inverse_squares).sum()
    information = 0.5 * np.array([[between, joint], [joint, within]])
    gradient = np.array([1.0, -ratio])
    return float(gradient @ _invert_information(information) @ gradient)


def g3_independent(model: MixedModelFit, counts: Ints) -> Floats:
    """Return sigma2_e Var(ratio) n_j / (1 + ratio n_j)^3, the error from estimating the variance components."""
    return model.sigma2_e * ratio_variance(model.area_ratio, counts) * counts / (1 + model.area_ratio * counts) ** 3


def _effects_covariance(model: MixedModelFit, K: int, m: int, free_rho: bool) -> tuple[Floats, list[Floats]]:
    """Return G, the covariance of K spline coefficients and m area effects, and its derivatives.

    They are taken in the area variance, then in the spline variance and in rho where those are estimated.
    """

    def embedded(block: Floats, part: slice) -> Floats:
        out = np.zeros((K + m, K + m))
        out[part, part] = block
        return out

    spline_part = slice(K)
    area_part = slice(K, None)
    W = np.zeros((m, m)) if model.precision.W is None else model.precision.W.toarray()
    spatial_filter = np.eye(m) - model.rho * W
    C = np.linalg.inv(spatial_filter.T @ spatial_filter)
    derivatives = [embedded(C, area_part)]
    G = model.area_ratio * derivatives[0]
    if K:
        derivatives.append(embedded(np.eye(K), spline_part))
        G += model.spline_ratio * derivatives[-1]
    if free_rho:
        in_rho = model.area_ratio * C @ (W.T @ spatial_filter + spatial_filter.T @ W) @ C
        derivatives.append(embedded(in_rho, area_part))
    return G, derivatives


def _information(M: Floats, T: Floats, derivatives: list[Floats], n: int) -> Floats:
    """Return the matrix tr(V^-1 dV_a V^-1 dV_b) / 2, for the parameters of G and then sigma2_e."""
    MT = M @ T  # R'V^-1 R
    MTT = MT @ T  # R'V^-2 R
    products = [MT @ derivative for derivative in derivatives]
    traces = np.empty((len(derivatives) + 1, len(derivatives) + 1))
    for a, first in enumerate(products):
        traces[a, :-1] = [np.sum(first * second.T) for second in products]
        traces[a, -1] = traces[-1, a] = np.sum(MTT * derivatives[a])
    traces[-1, -1] = n - len(T) + np.sum(T * T.T)
    return 0.5 * traces


def g3_general(
    model: MixedModelFit, splines: Floats, bounds: Ints, targets: Floats, free_rho: bool
) -> tuple[Floats, float]:
    """Return g3 = tr(db' V db Var(theta)) for any model here (Prasad and Rao 1990), and the standard error of rho.

    With R = [S Z], M = R'R, G the variance of the random effects and T = (I + GM)^-1, the BLUP's weights are
    b = R T G l, so that no matrix is larger than the number of random effects. All is in units of sigma2_e.
    """
    n, K = splines.shape
    m = len(bounds) - 1
    sums = area_sums(splines, bounds)
    M = np.block([[splines.T @ splines, sums.T], [sums, np.diag(np.diff(bounds).astype(float))]])
    G, derivatives = _effects_covariance(model, K, m, free_rho)
    T = np.linalg.inv(np.eye(K + m) + G @ M)
    parameter_covariance = _invert_information(_information(M, T, derivatives, n))

    loadings = np.vstack([targets.T, np.eye(m)])  # l, one area a column
    weights = T @ (G @ loadings)
    remainder = loadings - M @ weights
    weight_derivatives = [T @ (derivative @ remainder) for derivative in derivatives]
    weight_derivatives.append(-T @ weights)  # in sigma2_e

    RVR = M + M @ G @ M
    g3 = np.zeros(m)
    for derivative, covariances in zip(weight_derivatives, parameter_covariance, strict=True):
        combined = sum(covariance * other for covariance, other in zip(covariances, weight_derivatives, strict=True))
        g3 += np.einsum("aj,aj->j", RVR @ derivative, combined)
    rho_standard_error = float(np.sqrt(parameter_covariance[-2, -2])) if free_rho else np.nan
    return model.sigma2_e * np.maximum(g3, 0.0), rho_standard_error
