"""The Fay-Herriot model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.data.transform import IDENTITY, Arcsin, ClosedFormTransform, Log
from engine.errors import InputError
from engine.messages import Message
from engine.models.area_level.corrected import corrected_errors
from engine.models.area_level.direct_estimates import NO_VARIANCES, DirectEstimates, from_table, from_units
from engine.models.area_level.fitted import FittedAreaModel, outcome_means
from engine.models.area_level.likelihood import AreaRegression, Blup
from engine.models.options import FitOptions
from engine.models.protocol import AreaLevelModel, Needs, Offers
from engine.numerics.precision import Precision
from engine.parallel.runner import Runner

_SPARE_AREAS = 3
"""Beyond one for each term. With fewer, an unsampled area's error has no finite variance."""


class FayHerriot(AreaLevelModel):
    """t(direct_j) = x_j'beta + v_j + e_j, with var(v_j) = A and known var(e_j) = psi_j (Fay and Herriot 1979)."""

    name = "fh"
    label = "Area-level model"
    acronym = "FH"
    summary = "Each area's direct estimate, shrunk towards a regression on area covariates. It needs no unit data."
    needs = Needs(units=False, two_sampled_areas=True)
    offers = Offers(area_coefficients=False, distributions=False)
    own_options: ClassVar[tuple[str, ...]] = ("method", "transform")

    def unmet_requirement(self, study: Study) -> str | None:
        if reason := super().unmet_requirement(study):
            return reason
        fewest = len(study.terms) + _SPARE_AREAS
        sampled = np.count_nonzero(study.sample_sizes)
        if sampled < fewest:
            return (
                f"{self.name} needs at least {fewest} sampled areas for this formula, and there are {sampled}. Use "
                "fewer covariates, or fit direct."
            )
        return None

    def transform(self, study: Study, options: FitOptions) -> ClosedFormTransform:
        if options.transform in ("none", "auto") or (study.log_outcome and options.transform == "log"):
            return study.transform
        if study.log_outcome:
            raise InputError(
                f"The formula takes the log of {study.outcome}, but transform is {options.transform}. Keep only one."
            )
        if options.transform not in ("log", "arcsin"):
            raise InputError(f"{self.name} takes the transform none, log or arcsin, and not {options.transform}.")
        return Log() if options.transform == "log" else Arcsin()

    def precision(self, study: Study, options: FitOptions) -> tuple[Precision, list[Message]]:
        """Return the precision of the area effects, and what the user should know of it."""
        return Precision(len(study.areas), None), []

    def fit(self, study: Study, options: FitOptions, runner: Runner) -> FittedAreaModel:
        scale = self.transform(study, options) if study.is_area_level else IDENTITY
        with np.errstate(divide="ignore", invalid="ignore"):  # Estimates outside the scale's range are refused next.
            data = ModelData.of(study, transform=scale)
        return self._fit_to(study, data, options)

    def _fit_to(self, study: Study, data: ModelData, options: FitOptions) -> FittedAreaModel:
        transform = self.transform(study, options)
        direct = from_table(study, transform) if study.is_area_level else from_units(data, transform)
        precision, messages = self.precision(study, options)
        blup, converged = _regression(data, direct, precision).estimate(options.method == "reml")
        return FittedAreaModel(
            data=data,
            options=options,
            transform=transform,
            direct=direct,
            blup=blup,
            converged=converged,
            messages=messages,
        )

    def tune(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> TunedAreaModel:
        fitted = self._fit_to(study, _on_outcome_scale(data), options)
        return TunedAreaModel(data, fitted.transform, fitted.blup)

    def area_rmse(self, study: Study, options: FitOptions, runner: Runner) -> tuple[Floats, Floats]:
        """Without its sample, an area's MSE gains the square of the change in its prediction."""
        fitted = self.fit(study, options, runner)
        blup = fitted.blup
        mse = corrected_errors(blup, fitted.direct, options, runner).mse
        left_out_mse = mse + (blup.left_out() - blup.values) ** 2
        sampled = fitted.data.is_sampled
        return (np.sqrt(mse) * fitted.slopes)[sampled], (np.sqrt(left_out_mse) * fitted.slopes)[sampled]


def _on_outcome_scale(data: ModelData) -> ModelData:
    return replace(data, y=data.transform.inverse(data.y), transform=IDENTITY)


def _regression(data: ModelData, direct: DirectEstimates, precision: Precision) -> AreaRegression:
    sampled = direct.is_sampled
    if np.isnan(direct.variances[sampled]).any():
        raise InputError(NO_VARIANCES)
    X = data.frame_means(data.frame.X)
    # The design is whitened over the sample's rows, so this is on the scale of each covariate's own spread.
    if np.linalg.matrix_rank(X[sampled] / np.sqrt(sampled.sum()), tol=1e-6) < X.shape[1]:
        raise InputError(
            "The covariates' area means are constant or collinear over the sampled areas, so an area-level model "
            "cannot tell their effects apart. Leave out a covariate that does not differ between areas."
        )
    return AreaRegression(X, direct.values, direct.variances, precision)


@dataclass(frozen=True, eq=False)
class TunedAreaModel:
    """Predicts a unit by its area's mean. A and rho are held, and the direct estimates are made again in each refit."""

    data: ModelData
    transform: ClosedFormTransform
    blup: Blup
    adds_mean_residual: bool = False
    shortcuts: Sequence[Message] = ()
    equivalent: str | None = None

    def predict_left_out_areas(self, runner: Runner) -> Floats:
        blup = self.blup
        # Leaving out an area raises g1 as it raises the whole error variance, by 1 / (1 - its own weight).
        variances = blup.g1 / np.maximum(1 - blup.g1 * blup.regression.weights, 1e-12)
        means = self.transform.normal_mean(blup.left_out(), variances)
        return self.data.transform.forward(means)[self.data.sample.area]

    def predict_held_out(self, held: Flags) -> Floats:
        kept = _on_outcome_scale(self.data.keeping(~held))
        regression = _regression(kept, from_units(kept, self.transform), self.blup.regression.precision)
        means = outcome_means(Blup(regression, self.blup.sigma2_u, self.blup.rho), self.transform)
        return self.data.transform.forward(means)[self.data.sample.area[held]]


MODEL = FayHerriot()
