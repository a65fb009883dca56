"""Maximum likelihood for g(E y) = offset + X beta + S gamma + Z v + Z_c c, by Laplace's approximation.

    log L = log p(y | f) - f'K^-1 f / 2 - log |I + W K| / 2, at the mode f of the random effects

beta is searched along with the variances, since W depends on it (Bates et al. 2015; lme4's glmer). Its gradient is
that of Rasmussen and Williams (2006, eq. 5.23), and those of the few variances are central differences.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats
from engine.cancelling import stop_if_cancelled
from engine.data.clusters import Segments
from engine.data.family import POISSON, Poisson
from engine.models.latent.mode import Mode, Outcomes, find_mode
from engine.models.mixed.generalised.effects import EffectsPosterior, EffectsPrior, EffectVariances
from engine.numerics.mixed import RHO_BOUND
from engine.numerics.precision import Precision

LARGEST_DEVIATION = 6.0
"""Of an effect, on the link's scale. Beyond it every area is all events or none."""
_BOUNDS = {
    "area": (-LARGEST_DEVIATION, LARGEST_DEVIATION),
    "cluster": (-LARGEST_DEVIATION, LARGEST_DEVIATION),
    "spline": (-3 * LARGEST_DEVIATION, 3 * LARGEST_DEVIATION),
    "rho": (-np.arctanh(RHO_BOUND), np.arctanh(RHO_BOUND)),
    "dispersion": (-9.0, 5.0),
}
"""The search is over standard deviations of either sign, the inverse tanh of rho, and the log of the dispersion."""
_START = 0.5
_STEP = 1e-4
_NEGLIGIBLE_DEVIATION = 1e-3
_POSTERIOR_POINTS = 12
_OVERDISPERSED_FROM = 2.71 / 2
"""A gain in log likelihood: the 5% point of the test of a variance at its bound (Self and Liang 1987)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneralisedDesign:
    X: Floats
    S: Floats
    """The spline's penalised columns. There may be none."""
    offset: Floats
    segments: Segments
    has_clusters: bool
    precision: Precision
    rho: float | None
    """None if it is to be estimated."""

    def prior(self, variances: EffectVariances, *, with_beta: bool = False) -> EffectsPrior:
        """The dense basis is X, if beta is unknown too, and then S times its standard deviation."""
        X = self.X if with_beta else self.X[:, :0]
        dense = np.hstack([X, self.S * np.sqrt(variances.spline)])
        precisions = np.repeat([1e-10, 1.0], [X.shape[1], self.S.shape[1]])
        return EffectsPrior(self.segments, self.precision, variances, dense, precisions)

    def mode(self, outcomes: Outcomes, prior: EffectsPrior, beta: Floats, start: Floats) -> Mode[EffectsPosterior]:
        def newton(curvatures: Floats, scores: Floats) -> tuple[Floats, EffectsPosterior]:
            posterior = EffectsPosterior(prior, curvatures)
            return posterior.times(scores).unit, posterior

        return find_mode(outcomes, self.offset + self.X @ beta, start, newton)


@dataclass(frozen=True, eq=False)
class LaplaceFit:
    outcomes: Outcomes
    """Its family has the estimated dispersion."""
    beta: Floats
    variances: EffectVariances
    mode: Mode[EffectsPosterior]
    converged: bool = True

    @property
    def loglik(self) -> float:
        return self.mode.log_density - self.mode.posterior.log_determinant / 2


class _Search:
    def __init__(self, design: GeneralisedDesign, outcomes: Outcomes) -> None:
        self.design = design
        self.outcomes = outcomes
        self.latent: Floats = np.zeros(len(outcomes.y))

    def at(self, searched: Mapping[str, float], beta: Floats) -> LaplaceFit:
        stop_if_cancelled()
        design = self.design
        squares = {name: searched.get(name, 0.0) ** 2 for name in ("area", "cluster", "spline")}
        variances = EffectVariances(**squares, rho=np.tanh(searched["rho"]) if design.rho is None else design.rho)
        outcomes = self.outcomes
        if "dispersion" in searched:
            outcomes = replace(outcomes, family=Poisson(float(np.exp(searched["dispersion"]))))
        mode = design.mode(outcomes, design.prior(variances), beta, self.latent)
        if not mode.converged:
            mode = design.mode(outcomes, design.prior(variances), beta, np.zeros_like(self.latent))
        self.latent = mode.latent
        return LaplaceFit(outcomes, beta, variances, mode)

    def _beta_gradient(self, fit: LaplaceFit) -> Floats:
        derivatives = fit.mode.derivatives
        posterior = fit.mode.posterior
        through_determinant = -posterior.unit_variances * derivatives.curvature_slope / 2
        given_way = derivatives.curvature * posterior.times(through_determinant).unit
        return (derivatives.score + through_determinant - given_way) @ self.design.X

    def maximum(self, start: dict[str, float], beta: Floats) -> LaplaceFit:
        """beta is searched in units of its own uncertainty, and the variances in about theirs."""
        from scipy.optimize import minimize

        first = self.at(start, beta)
        with_beta = EffectsPosterior(
            self.design.prior(first.variances, with_beta=True), first.mode.derivatives.curvature
        )
        root = np.linalg.cholesky(with_beta.dense_covariance[: len(beta), : len(beta)])
        unit = 1 / np.sqrt(np.count_nonzero(self.design.segments.per_area))
        units = np.array([0.5 if name == "spline" else unit for name in start])

        def read(point: Floats) -> tuple[dict[str, float], Floats]:
            return dict(zip(start, point[: len(start)] * units, strict=True)), beta + root @ point[len(start) :]

        def loss(point: Floats) -> tuple[float, Floats]:
            searched, beta = read(point)
            fit = self.at(searched, beta)
            ends = [
                [self.at(searched | {name: value + step}, beta).loglik for step in (_STEP, -_STEP)]
                for name, value in searched.items()
            ]
            by_variance = -np.diff(ends)[:, 0] / (2 * _STEP) * units
            return first.loglik - fit.loglik, -np.append(by_variance, self._beta_gradient(fit) @ root)

        lower, upper = np.array([_BOUNDS[name] for name in start]).T / units
        bounds = [*zip(lower, upper, strict=True), *[(None, None)] * len(beta)]
        point = np.append(np.array(list(start.values())) / units, np.zeros(len(beta)))
        settings = {"ftol": 1e-13, "gtol": 2e-6, "maxiter": 200, "maxls": 10}
        found = minimize(loss, point, jac=True, method="L-BFGS-B", bounds=bounds, options=settings)
        searched, beta = read(found.x)
        for name in searched.keys() & {"area", "cluster", "spline"}:
            searched[name] *= abs(searched[name]) > _NEGLIGIBLE_DEVIATION
        is_inside = np.append(
            (lower < found.x[: len(start)]) & (found.x[: len(start)] < upper), np.ones(len(beta), bool)
        )
        fit = self.at(searched, beta)
        return replace(fit, converged=fit.mode.converged and np.abs(found.jac[is_inside]).max() < 0.05)


def fit_laplace(design: GeneralisedDesign, outcomes: Outcomes, beta: Floats) -> LaplaceFit:
    """A count is negative binomial where a likelihood-ratio test finds it overdispersed, and otherwise Poisson."""
    present = {"area": True, "cluster": design.has_clusters, "spline": design.S.size > 0, "rho": design.rho is None}
    search = _Search(design, outcomes)
    start = {name: _START for name, is_present in present.items() if is_present}
    fit = search.maximum(start, beta)
    if outcomes.family != POISSON:
        return fit
    overdispersed = search.maximum(start | {"dispersion": -1.0}, fit.beta)
    return overdispersed if overdispersed.loglik - fit.loglik > _OVERDISPERSED_FROM else fit


def expected_area_variance(design: GeneralisedDesign, fit: LaplaceFit) -> float:
    """Return the posterior mean of the area variance, under a flat prior on its root and with all else held.

    With few areas, or an estimate near 0, it lies well above the maximum of the likelihood.
    """
    estimate = np.sqrt(fit.variances.area)
    reach = 4 * (estimate + 1) / np.sqrt(np.count_nonzero(design.segments.per_area))
    edges = np.linspace(max(estimate - reach, 0.0), min(estimate + reach, LARGEST_DEVIATION), _POSTERIOR_POINTS + 1)
    variances = ((edges[1:] + edges[:-1]) / 2) ** 2
    priors = (design.prior(replace(fit.variances, area=variance)) for variance in variances)
    modes = (design.mode(fit.outcomes, prior, fit.beta, fit.mode.latent) for prior in priors)
    logliks = np.array([replace(fit, mode=mode).loglik for mode in modes])
    return float(np.average(variances, weights=np.exp(logliks - logliks.max())))
