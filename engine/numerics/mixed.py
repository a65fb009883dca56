"""The linear mixed model y = X beta + S gamma + Z v + e, by REML or ML, from area sums alone.

The area effects v are independent (Battese, Harter and Fuller 1988), or SAR with precision
Q = (I - rho W)'(I - rho W) (Pratesi and Salvati 2008). The spline coefficients gamma are optional (Opsomer et al.
2008). Variances are carried as ratios to that of e. Q is sparse, so one factor serves every case.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats, Ints
from engine.numerics.factors import SelectedInverse
from engine.numerics.mixed_likelihood import ProfileLikelihood, is_zero
from engine.numerics.precision import MANY_AREAS, Precision
from engine.numerics.search import minimise

if TYPE_CHECKING:
    from scipy.sparse import csr_array

RHO_BOUND = 0.999
_RHO_GRID = (-RHO_BOUND, -0.8, -0.4, 0.0, 0.4, 0.7, 0.9, 0.98, RHO_BOUND)
_SCAN_UP_TO = 500
"""Areas."""
_CLEAR_EFFECTS = 10.0
"""Of deviance."""


@dataclass(frozen=True, kw_only=True)
class VarianceComponents:
    """The variance of the unit errors, and the others as ratios to it."""

    sigma2_e: float
    area_ratio: float
    cluster_ratio: float = 0.0
    spline_ratio: float = 0.0
    rho: float = 0.0
    loglik: float = np.nan


@dataclass(frozen=True)
class MixedModelFit:
    """A fitted model. Its basis is [X S]; with the ratios held fixed, every prediction is linear in y."""

    beta: Floats
    """The coefficients of the whole basis: beta, then gamma."""
    effects: Floats
    """The predicted area effects v."""
    sigma2_e: float
    area_ratio: float
    spline_ratio: float
    rho: float
    loglik: float
    precision: Precision
    counts: Ints
    """The units in each area."""
    absorbed: Floats
    """(m, P): the area effects that each column of the basis would get as the outcome."""
    covariance: Floats
    """The covariance of the errors in beta, over sigma2_e."""

    @property
    def sigma2_u(self) -> float:
        """The variance of the area effects, or of their innovations if they are SAR."""
        return 0.0 if is_zero(self.area_ratio) else self.sigma2_e * self.area_ratio

    @property
    def variances(self) -> VarianceComponents:
        return VarianceComponents(
            sigma2_e=self.sigma2_e,
            area_ratio=0.0 if is_zero(self.area_ratio) else self.area_ratio,
            spline_ratio=self.spline_ratio,
            rho=self.rho,
            loglik=self.loglik,
        )

    @cached_property
    def inverse(self) -> SelectedInverse:
        """That of Q + area_ratio Z'Z. Times area_ratio, it turns the areas' residual sums into their effects."""
        return self.precision.pattern.selected_inverse(self.precision.values(self.rho, self.area_ratio * self.counts))

    def effect_variances(self) -> Floats:
        """Return g1, the variance of each area's effect given the data and beta."""
        return self.sigma2_e * self.area_ratio * self.inverse.inverse_diagonal()


def fit_mixed(
    basis: Floats,
    y: Floats,
    bounds: Ints,
    *,
    reml: bool = True,
    splines: int = 0,
    W: csr_array | None = None,
    rho: float | None = None,
) -> MixedModelFit:
    """Maximise the profile likelihood, then solve the mixed model equations (Henderson 1975).

    The searches are nested: rho outermost, then the area ratio, then the spline ratio. With many areas the first two
    are searched together. With no area holding two units, independent effects cannot be told from e and are 0.

    Parameters
    ----------
    basis, y
        The columns [X S], which start with the intercept, and the outcome. Units are sorted by area.
    bounds
        Area j has the units from bounds[j] to bounds[j + 1] - 1.
    reml
        Whether the likelihood is the restricted one.
    splines
        The number of columns of S.
    W
        Row-standardised neighbour weights, or None for independent effects.
    rho
        A fixed autocorrelation, or None to estimate it.

    Returns
    -------
    MixedModelFit
        The fitted model.
    """
    likelihood = ProfileLikelihood(basis, y, bounds, splines, reml, Precision(len(bounds) - 1, W))
    estimate_rho = rho is None and W is not None
    if estimate_rho:
        area_ratio, rho, deviance = _best_ratio_and_rho(likelihood)
    else:
        rho = rho or 0.0
        area_ratio, deviance = likelihood.best_area_ratio(rho)
    if estimate_rho and is_zero(area_ratio):
        rho = 0.0  # effects that vanish have no autocorrelation
    return _solve_equations(likelihood, area_ratio, rho, deviance)


def _best_ratio_and_rho(likelihood: ProfileLikelihood) -> tuple[float, float, float]:
    """Return them with the deviance. Where the effects are faint it can have several minima, so rho is scanned."""
    m = len(likelihood.counts)
    if m > MANY_AREAS:
        area_ratio, rho, deviance = likelihood.best_ratio_and_rho(RHO_BOUND)
        if m > _SCAN_UP_TO or likelihood.deviance_without_effects() - deviance > _CLEAR_EFFECTS:
            return area_ratio, rho, deviance
    rho = minimise(lambda trial: likelihood.best_area_ratio(trial)[1], _RHO_GRID)
    area_ratio, deviance = likelihood.best_area_ratio(rho)
    return area_ratio, rho, deviance


def _solve_equations(likelihood: ProfileLikelihood, area_ratio: float, rho: float, deviance: float) -> MixedModelFit:
    """Return the coefficients and the best linear unbiased predictors of the effects, at these parameters."""
    precision = likelihood.precision
    splines = likelihood.splines
    factor, net_products = likelihood.eliminate_area_effects(rho, area_ratio)
    spline_ratio = likelihood.final_spline_ratio(net_products)

    # The likelihood's columns are [S X y], and the model's are [X S].
    basis_columns = np.roll(np.arange(len(net_products) - 1), -splines)
    equations = likelihood.penalised(net_products, spline_ratio)[np.ix_(basis_columns, basis_columns)]
    right_side = net_products[basis_columns, -1]
    covariance = np.linalg.inv(equations)
    beta = covariance @ right_side
    rss = max(float(net_products[-1, -1] - beta @ right_side), 1e-14 * likelihood.products[-1, -1])

    effects_by_column = area_ratio * factor.solve(likelihood.area_sums)
    absorbed = effects_by_column[:, basis_columns]
    effects = effects_by_column[:, -1] - absorbed @ beta
    beta[0] += likelihood.y_mean
    if not splines or is_zero(spline_ratio / likelihood.spline_unit):
        spline_ratio = 0.0
    return MixedModelFit(
        beta=beta,
        effects=effects,
        sigma2_e=rss / likelihood.degrees_of_freedom,
        area_ratio=area_ratio,
        spline_ratio=spline_ratio,
        rho=rho,
        loglik=likelihood.log_likelihood(deviance),
        precision=precision,
        counts=likelihood.counts,
        absorbed=absorbed,
        covariance=covariance,
    )
