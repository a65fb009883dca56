"""A fitted area-level model: its figures on the outcome's scale, their errors, and what it tells of itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.data.transform import ClosedFormTransform
from engine.indicators.names import Figures
from engine.indicators.smearing import with_census_means
from engine.messages import Message, warning
from engine.models.area_level.corrected import corrected_errors, shortcuts_taken
from engine.models.area_level.direct_estimates import DirectEstimates
from engine.models.area_level.likelihood import LARGEST_RHO, Blup
from engine.models.area_level.published import published_mse
from engine.models.options import FitOptions
from engine.models.protocol import Errors, ModelReport
from engine.parallel.runner import Runner
from engine.uncertainty.bootstrap import bootstrap_mse
from engine.uncertainty.mean_errors import MeanErrors


def outcome_means(blup: Blup, transform: ClosedFormTransform) -> Floats:
    """Return E t^-1(theta) for theta normal about the prediction with variance g1 (Slud and Maiti 2006).

    A bounded figure stays as far from its bound as a prediction at the bound would, given its whole error.
    """
    if transform.is_linear:
        return blup.values
    variances = blup.g1 + blup.g2
    lowest = transform.normal_mean(np.full(len(variances), -np.inf), variances)
    highest = transform.normal_mean(np.full(len(variances), np.inf), variances)
    return np.clip(transform.normal_mean(blup.values, blup.g1), lowest, highest)


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedAreaModel:
    data: ModelData
    """The y of direct estimates is on the model's scale, and that of units on the outcome's."""
    options: FitOptions
    transform: ClosedFormTransform
    direct: DirectEstimates
    blup: Blup
    converged: bool
    messages: Sequence[Message]

    @cached_property
    def _means(self) -> Floats:
        return outcome_means(self.blup, self.transform)

    @cached_property
    def slopes(self) -> Floats:
        """What carries an error from the model's scale to the outcome's."""
        return 1 / self.transform.slope(self._means)

    def estimates(self, names: Sequence[str], runner: Runner) -> Figures:
        return {"mean": with_census_means(self.data, self._means)}

    def errors(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Errors:
        options = self.options
        if options.mse == "bootstrap":
            step = runner.step(0.0, 1.0, "Refitting on bootstrap replicates")
            mse = bootstrap_mse(self._replicate, options.replicates, options.seed, step)
            return Errors(mse, np.full(self.data.m, np.inf))
        messages = []
        if options.mse == "corrected":
            errors = corrected_errors(self.blup, self.direct, options, runner)
            messages = shortcuts_taken(self.blup, options)
        else:
            errors = MeanErrors.normal(published_mse(self.blup, options.method == "reml", runner))
        return Errors({"mean": errors.mse * self.slopes**2}, errors.df, messages=messages)

    def _replicate(self, random: np.random.Generator) -> tuple[Figures, Figures]:
        """Draw area effects and sampling errors from the fitted model, and estimate every parameter again."""
        regression = self.blup.regression
        truth = regression.X @ self.blup.beta + self.blup.draw_effects(random)
        z = truth + np.sqrt(regression.psi) * random.standard_normal(len(truth))
        again, _ = replace(regression, z=z).estimate(self.options.method == "reml")
        return {"mean": outcome_means(again, self.transform)}, {"mean": self.transform.inverse(truth)}

    def report(self) -> ModelReport:
        data = self.data
        blup = self.blup
        parameters = self.transform.parameters | {"sigma2_u": blup.sigma2_u, "converged": self.converged}
        if blup.regression.is_spatial:
            parameters["rho"] = blup.rho
        covariance = data.unwhitening.T @ blup.beta_covariance @ data.unwhitening
        fitted = blup.values if data.transform == self.transform else self._means
        return ModelReport(
            fitted=fitted[data.sample.area],
            is_synthetic=~data.is_sampled,
            is_extrapolated=self._is_extrapolated(),
            parameters=parameters,
            messages=[*self.direct.messages, *self.messages, *self._cautions()],
            coefficients=blup.beta @ data.unwhitening,
            coefficient_errors=np.sqrt(np.diag(covariance)),
        )

    def _is_extrapolated(self) -> Flags:
        """Mark the areas whose covariates have more leverage than those of any sampled one."""
        X = self.blup.regression.X
        sampled = self.data.is_sampled
        leverages = np.sum((X @ np.linalg.inv(X[sampled].T @ X[sampled])) * X, axis=1)
        return leverages > leverages[sampled].max() * (1 + 1e-6)

    def _cautions(self) -> list[Message]:
        messages = []
        if self.blup.sigma2_u == 0:
            text = (
                "The area variance is estimated as 0, so every area gets the regression's figure, whatever its own "
                "sample shows. Only the corrected error allows for the variance being larger."
            )
            messages.append(warning("area_variance_at_zero", text))
        if abs(self.blup.rho) >= LARGEST_RHO:
            text = f"The spatial correlation stopped at its limit, {self.blup.rho:g}. Compare the figures with fh's."
            messages.append(warning("rho_at_bound", text))
        if not self.converged:
            text = "The search for the area variance and the spatial correlation did not converge. Fit fh."
            messages.append(warning("not_converged", text))
        return messages
