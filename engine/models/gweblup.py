"""The geographically weighted EBLUP (Chandra, Salvati, Chambers and Tzavidis 2010)."""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.estimation import ErrorTerms, Estimation, Options, unsampled_means
from engine.models.mixed_family import bound_warnings
from engine.models.spatial_terms import chosen_kernel
from engine.numerics import local_mixed
from engine.numerics.kernels import Kernel, PackedSample
from engine.numerics.mixed_errors import ratio_variance
from engine.numerics.sites import AREA_SQUARES, M1, M2, M3, Sites, Solved
from engine.parallel.runner import Runner
from engine.smoothers.local import LocalSmoother
from engine.smoothers.sweep import Mode, Sweep, sweep
from engine.uncertainty.between import area_weights

_MOST_ROUNDS = 40


@dataclass(frozen=True)
class LocalMixed(LocalSmoother):
    effects: local_mixed.Effects

    def solve(self, sites: Sites, mode: Mode, rows: int) -> Solved:
        effects = self.effects._replace(predicted=self.effects.predicted and mode == "fitted")
        return local_mixed.fit_sites(self.units, self.kernel, effects, sites, rows)


@dataclass(frozen=True)
class LocalComponents:
    sigma2_u: float
    sigma2_e: float
    counts: Ints

    def terms(self, data: ModelData, frame: Sweep, *, whole: bool = False) -> ErrorTerms:
        """Eqs. 18, 19 and 22, each averaged over the area's units, who share its effect."""
        g3 = self.sigma2_e * ratio_variance(self.sigma2_u / self.sigma2_e, self.counts) * frame.facts[:, M3]
        return ErrorTerms(self.effect_variances(frame), self.sigma2_e * frame.facts[:, M2], g3, exact=False)

    def effect_variances(self, frame: Sweep) -> Floats:
        return self.sigma2_u * frame.facts[:, M1]

    def draw_effects(self, random: np.random.Generator) -> Floats:
        return random.normal(0.0, np.sqrt(self.sigma2_u), len(self.counts))


def smoother_at(data: ModelData, kernel: Kernel, ratio: float, synthetic: bool) -> LocalMixed:
    sample = data.sample
    targets = unsampled_means(data, data.frame_means(data.frame.X), sample.X)
    effects = local_mixed.Effects(data.bounds, float(ratio), not synthetic, targets)
    return LocalMixed(PackedSample.pack(sample.X, data.y, sample.coords), kernel, data.bounds, effects)


def _scoring_step(data: ModelData, smoother: LocalMixed, reml: bool, runner: Runner) -> tuple[float, float]:
    """The ratio and sigma2_e at which the likelihood's two quadratic forms in the residuals equal their means.

    ML takes those means as if the local coefficients were known. REML allows for their fit, through I - H.
    """
    fitted = sweep(smoother, data, data.sample, runner, mode="synthetic", weights=reml)
    seen, r = data.sample_sizes > 0, data.y - fitted.values
    n, means = data.sample_sizes[seen], data.area_sums(r) / np.maximum(data.sample_sizes, 1)
    between = np.column_stack([np.ones(len(n)), 1 / n])
    within = np.array([0.0, (n - 1).sum()])
    if reml:
        rows = -fitted.weights
        rows[data.sample.area, np.arange(len(r))] += data.shares(False)
        rows = rows[seen]
        area_parts = area_weights(data, rows)
        between = np.column_stack([(area_parts**2).sum(axis=1), np.einsum("jn,jn->j", rows, rows)])
        within = np.array([n @ fitted.facts[seen, AREA_SQUARES], fitted.leverage.sum()]) - n @ between
    w = n / (1 + smoother.effects.ratio * n)
    forms = np.array([w**2, w**2 / n])
    observed = forms @ means[seen] ** 2 + [0.0, np.sum((r - means[data.sample.area]) ** 2)]
    expected = forms @ between + [np.zeros(2), within]
    sigma2_u, sigma2_e = np.linalg.lstsq(expected, observed, rcond=1e-12)[0]
    least = 1e-14 * data.y.var()
    if sigma2_u <= 0 or n.max() == 1:
        return 0.0, max(observed[1] / max(expected[1, 1], 1e-9), least)
    sigma2_e = max(sigma2_e, 1e-8 * sigma2_u, least)
    return sigma2_u / sigma2_e, sigma2_e


def _variances(data: ModelData, smoother: LocalMixed, reml: bool, runner: Runner) -> tuple[float, float, bool]:
    """Alternate between local coefficients and variances, as the paper does, with secant steps to the fixed point."""
    ratio, last = 0.1, None
    for round_ in range(_MOST_ROUNDS):
        trial = replace(smoother, effects=smoother.effects._replace(ratio=ratio))
        found, sigma2_e = _scoring_step(data, trial, reml, runner.step(1 - 0.75**round_, 1 - 0.75 ** (round_ + 1)))
        move = found - ratio
        if abs(move) <= 1e-8 * (found + 1e-3):
            return found, sigma2_e, True
        gain = (ratio - last[0]) / (last[1] - move) if last and last[1] != move and found > 0 else 1.0
        last, ratio = (ratio, move), float(max(ratio + move * (min(gain, 20.0) if gain > 0 else 2.0), 0.0))
    return found, sigma2_e, False


def estimate(study: Study, data: ModelData, options: Options, runner: Runner) -> Estimation:
    kernel, warnings = chosen_kernel(data, options, "area", runner.step(0.0, 0.4, "Choosing the bandwidth"))
    smoother, converged = smoother_at(data, kernel, 0.0, options["synthetic"]), True
    if options["variances"] is None:
        step = runner.step(0.4, 1.0, "Estimating the variances")
        ratio, sigma2_e, converged = _variances(data, smoother, options["method"] == "reml", step)
        warnings += bound_warnings(ratio)
    else:
        ratio, sigma2_e = options["variances"][0] / options["variances"][1], options["variances"][1]
    if not converged:
        warnings.append(f"The variances did not converge in {_MOST_ROUNDS} rounds. Try a larger bandwidth.")
    chosen = {"bandwidth": kernel.bandwidth}
    return Estimation(
        replace(smoother, effects=smoother.effects._replace(ratio=float(ratio))),
        {**chosen, "sigma2_u": ratio * sigma2_e, "sigma2_e": sigma2_e, "converged": converged},
        warnings,
        chosen,
        components=LocalComponents(ratio * sigma2_e, sigma2_e, data.sample_sizes),
    )
