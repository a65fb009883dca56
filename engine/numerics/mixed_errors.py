"""The terms of a mixed model's MSE, g1 + g2 + 2 g3 (Prasad and Rao 1990). The model itself gives g1.

The covariance of the variance components is the inverse of the ML information matrix.
"""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints, area_sums
from engine.cancelling import stop_if_cancelled
from engine.numerics.mixed import MixedModelFit

_AREAS_AT_ONCE = 64
_PROBES_AT_ONCE = 32


def _row_products(a: Floats, b: Floats) -> Floats:
    return np.einsum("ja,ja->j", a, b)


def g2(model: MixedModelFit, targets: Floats) -> Floats:
    """Return d' Var(beta) d, the error from estimating beta and the spline.

    For each area, d is its target row of the basis, less the part that its predicted effect accounts for.
    """
    d = targets - model.absorbed
    return model.sigma2_e * _row_products(d @ model.covariance, d)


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


def _g3(ratios: Floats, traces: Floats, pair_traces: Floats, forms: Floats, n: int) -> tuple[Floats, Floats]:
    """Return g3 = tr(db' V db Var(theta)) over sigma2_e (Prasad and Rao 1990), and the parameters' covariance.

    For the parameters a and b of the random effects, the arguments are tr(V^-1 dV_a), tr(V^-1 dV_a V^-1 dV_b), and each
    area's db_a' V db_b. Those for sigma2_e follow, since V = I + sum ratio_a dV_a, with a ratio of 0 for rho.
    """
    with_unit = traces - pair_traces @ ratios
    of_unit = n - ratios @ (traces + with_unit)
    covariance = _invert_information(0.5 * np.block([[pair_traces, with_unit[:, None]], [with_unit, of_unit]]))
    to_ratios = np.column_stack([np.eye(len(ratios)), -ratios])
    return np.maximum(np.einsum("ab,abj->j", to_ratios @ covariance @ to_ratios.T, forms), 0.0), covariance


def g3_spline(model: MixedModelFit, splines: Floats, bounds: Ints, targets: Floats) -> Floats:
    """Return g3 for independent area effects beside a spline S, with no matrix of areas by areas.

    With V0 = I + area_ratio ZZ', everything follows from F = Z'V0^-1 S and J = (I + spline_ratio S'V0^-1 S)^-1.
    """
    a, s = model.area_ratio, model.spline_ratio
    counts = np.diff(bounds)
    d = 1 / (1 + a * counts)
    precisions = counts * d
    sums = area_sums(splines, bounds)
    F = d[:, None] * sums
    within = splines - np.repeat(sums / np.maximum(counts, 1)[:, None], counts, axis=0)
    products = within.T @ within + (F.T / np.maximum(counts, 1)) @ sums
    J = np.linalg.inv(np.eye(len(products)) + s * products)
    FF = F.T @ F
    weighted_FF = (F.T * precisions) @ F
    of_spline = products @ J
    shared = s * J @ FF

    traces = np.array([precisions.sum() - np.trace(shared), np.trace(of_spline)])
    both_areas = precisions @ precisions - 2 * s * np.sum(J * weighted_FF) + np.sum(shared * shared.T)
    mixed = np.trace(J @ FF @ J)
    pair_traces = np.array([[both_areas, mixed], [mixed, np.sum(of_spline * of_spline.T)]])

    u = (targets - a * F) @ J
    w = d[:, None] * F - s * u @ FF
    in_areas = precisions * d * (d - 2 * s * _row_products(F, u)) + s**2 * _row_products(u @ weighted_FF, u)
    in_areas -= s * _row_products(w @ J, w)
    in_both = _row_products(w @ J, u)
    forms = np.array([[in_areas, in_both], [in_both, _row_products(u @ of_spline, u)]])
    return model.sigma2_e * _g3(np.array([a, s]), traces, pair_traces, forms, len(splines))[0]


@dataclass(frozen=True)
class SpatialG3:
    g3: Floats
    rho_standard_error: float
    probes: int
    """The random vectors from which it is estimated, or 0 if it is exact."""


class _SpatialSums:
    """The arguments of ``_g3`` for SAR effects, summed over some vectors: unit ones, or random signs (Hutchinson 1989).

    With N = Z'Z, M = Q + area_ratio N and C = Q^-1, the effects' covariance has the slopes C Q_a C. Q_a is Q for the
    variance, and -area_ratio dQ / drho for rho. The traces are those of products of N M^-1 Q_a C. An area's
    db_a' V db_b is the product of its rows of M^-1 Q_a M^-1 H and M^-1 Q_b M^-1 H, where H H' = N + area_ratio N C N.
    """

    def __init__(self, model: MixedModelFit, free_rho: bool) -> None:
        self.model = model
        self.count = 2 if free_rho else 1
        self.counts = model.counts[:, None]
        self.of_data = model.inverse.solve
        self.of_prior = model.precision.factor(model.rho).solve

    def _rho_slope(self, columns: Floats) -> Floats:
        return -self.model.area_ratio * self.model.precision.slope_times(self.model.rho, columns)

    def traces(self, vectors: Floats) -> tuple[Floats, Floats]:
        left = [self.of_data(self.counts * vectors)]
        right = [self.counts * self.of_data(vectors)]
        if self.count == 2:
            left.append(self.of_prior(self._rho_slope(left[0])))
            right.append(self.counts * self.of_data(self._rho_slope(self.of_prior(vectors))))
        pairs = np.array([[np.vdot(first, second) for second in right] for first in left])
        return np.array([np.vdot(vectors, each) for each in right]), (pairs + pairs.T) / 2

    def from_units(self, vectors: Floats) -> Floats:
        return np.sqrt(self.counts) * vectors

    def from_effects(self, vectors: Floats) -> Floats:
        model = self.model
        assert model.precision.W is not None
        effects = self.of_prior(vectors - model.rho * (model.precision.W.T @ vectors))
        return np.sqrt(model.area_ratio) * self.counts * effects

    def forms(self, columns: Floats) -> Floats:
        solved = self.of_data(columns)
        slopes = [self.of_data(self.model.precision.times(self.model.rho, solved))]
        if self.count == 2:
            slopes.append(self.of_data(self._rho_slope(solved)))
        return np.array([[_row_products(first, second) for second in slopes] for first in slopes])

    def combined(self, sums: tuple[Floats, Floats, Floats], probes: int) -> SpatialG3:
        model = self.model
        traces, pair_traces, forms = (each / max(probes, 1) for each in sums)
        ratios = np.array([model.area_ratio, 0.0])[: self.count]
        g3, covariance = _g3(ratios, traces, pair_traces, forms, int(model.counts.sum()))
        return SpatialG3(model.sigma2_e * g3, float(np.sqrt(covariance[1, 1])) if self.count == 2 else np.nan, probes)


def g3_spatial(model: MixedModelFit, free_rho: bool, rest_of_mse: Floats | None) -> SpatialG3:
    """Return g3 for SAR effects. It is exact unless ``rest_of_mse`` is given, and takes time in the areas squared.

    From k random vectors, an area's g3 has a relative standard error of at most sqrt(2 / k). They are added until four
    such errors would move no area's RMSE by more than 1%.
    """
    m = len(model.effects)
    parts = _SpatialSums(model, free_rho)
    total = np.zeros(parts.count), np.zeros((parts.count, parts.count)), np.zeros((parts.count, parts.count, m))

    def add(vectors: Floats, *columns: Floats) -> None:
        stop_if_cancelled()
        for whole, part in zip(total, (*parts.traces(vectors), sum(map(parts.forms, columns))), strict=True):
            whole += part

    if rest_of_mse is not None:
        random = np.random.default_rng(0)
        for probes in range(_PROBES_AT_ONCE, m, _PROBES_AT_ONCE):
            first, second = random.choice([-1.0, 1.0], (2, m, _PROBES_AT_ONCE))
            add(first, parts.from_units(first) + parts.from_effects(second))
            found = parts.combined(total, probes)
            if np.all(4 * np.sqrt(2 / probes) * found.g3 <= 0.01 * (rest_of_mse + 2 * found.g3)):
                return found
        for whole in total:
            whole[:] = 0.0
    for start in range(0, m, _AREAS_AT_ONCE):
        vectors = np.eye(m, min(_AREAS_AT_ONCE, m - start), -start)
        add(vectors, parts.from_units(vectors), parts.from_effects(vectors))
    return parts.combined(total, 0)
