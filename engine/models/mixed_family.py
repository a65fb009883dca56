"""What the three global mixed models share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.models.estimation import ErrorTerms, Estimation, Options, unsampled_means
from engine.numerics import mixed_errors
from engine.numerics.mixed import RHO_BOUND, Mixed, fit_mixed
from engine.numerics.splines import Spline
from engine.parallel.runner import Runner
from engine.smoothers.linear import MixedSmoother, plain
from engine.smoothers.sweep import Sweep

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class GlobalComponents:
    smoother: MixedSmoother
    splines: int
    free_rho: bool

    @property
    def sigma2_u(self) -> float:
        return self.smoother.model.sigma2_u

    @property
    def sigma2_e(self) -> float:
        return self.smoother.model.sigma2_e

    def _targets(self, data: ModelData) -> Floats:
        totals = np.zeros((data.m, self.smoother.design.shape[1]))
        for start in range(0, len(data.frame), 1 << 16):
            part = data.frame[start : start + (1 << 16)]
            areas, starts = np.unique(part.area, return_index=True)
            totals[areas] += np.add.reduceat(self.smoother.basis(part), starts)
        return totals / totals[:, :1]

    def terms(self, data: ModelData, frame: Sweep, *, whole: bool = False) -> ErrorTerms:
        model, design, targets = self.smoother.model, self.smoother.design, self._targets(data)
        if not whole:
            targets = unsampled_means(data, targets, design)
        g1, g2 = model.effect_variances(), mixed_errors.g2(model, targets)
        if not self.splines and model.precision.W is None:
            return ErrorTerms(g1, g2, mixed_errors.g3_independent(model, data.sample_sizes))
        curved = slice(design.shape[1] - self.splines, None)
        g3, rho_se = mixed_errors.g3_general(model, design[:, curved], data.bounds, targets[:, curved], self.free_rho)
        return ErrorTerms(g1, g2, g3, parameters={"rho_se": rho_se} if self.free_rho else {})

    def effect_variances(self, frame: Sweep) -> Floats:
        return self.smoother.model.effect_variances()

    def draw_effects(self, random: np.random.Generator) -> Floats:
        model = self.smoother.model
        effects = random.normal(0.0, np.sqrt(model.sigma2_u), len(model.effects))
        if model.precision.W is None:
            return effects
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spsolve

        return spsolve((eye_array(len(effects)) - model.rho * model.precision.W).tocsc(), effects)


def bound_warnings(sigma2_u: float, rho: float = 0.0) -> list[str]:
    warnings = []
    if sigma2_u == 0:
        warnings.append("The variance of the area effects is estimated at its bound, 0: the model sees no difference "
                        "between areas beyond its other terms, and gives no area an effect of its own.")  # fmt: skip
    if abs(rho) > RHO_BOUND - 1e-5:
        warnings.append(f"The spatial correlation rho ended on its bound, {rho:.3f}. The area effects follow a trend "
                        "that the model lacks: try one with a smooth trend or with local slopes.")  # fmt: skip
    return warnings


def estimate_mixed(
    data: ModelData, options: Options, runner: Runner, *, spline: Spline | None = None, W: csr_array | None = None
) -> tuple[Estimation, Mixed]:
    basis = spline or plain
    design, p, splines = basis(data.sample), data.sample.X.shape[1], spline.penalised if spline else 0
    rho = options.get("rho")
    model = fit_mixed(design, data.y, data.bounds, reml=options["method"] == "reml", splines=splines, W=W,
                      rho=rho, runner=runner)  # fmt: skip
    smoother = MixedSmoother(basis, design, data.y, data.bounds, model)
    # The restricted likelihood depends on the design's scale: report it for the study's own.
    rescaling = np.log(np.abs(data.unwhitening.diagonal())).sum() if options["method"] == "reml" else 0.0
    estimation = Estimation(
        smoother,
        {"sigma2_u": model.sigma2_u, "sigma2_e": model.sigma2_e, "loglik": model.loglik + rescaling},
        bound_warnings(model.sigma2_u, model.rho if rho is None else 0.0),
        coefficients=(model.beta[:p], model.sigma2_e * model.covariance[:p, :p]),
        components=GlobalComponents(smoother, splines, W is not None and rho is None and model.sigma2_u > 0),
    )
    return estimation, model
