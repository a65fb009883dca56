"""A generalised mixed regression of one sample, and its predictions for units that are left out of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.family import FAMILIES, LinkFamily
from engine.data.model_data import ModelData
from engine.messages import Message
from engine.models.latent.mode import offsets, sampled_outcomes
from engine.models.latent.separation import PlainRegression, plain_regression
from engine.models.mixed.generalised.basis import Basis
from engine.models.mixed.generalised.laplace import GeneralisedDesign, LaplaceFit, fit_laplace
from engine.models.mixed.nested_error import NestedErrorEstimator
from engine.numerics.precision import Precision
from engine.parallel.runner import Runner

_AREA_FOLDS = 20


@dataclass(frozen=True, eq=False)
class GeneralisedRegression:
    data: ModelData
    basis: Basis
    design: GeneralisedDesign
    fit: LaplaceFit
    messages: Sequence[Message]
    adds_mean_residual: bool = False
    shortcuts: Sequence[Message] = ()
    equivalent: str | None = None

    @classmethod
    def of(cls, data: ModelData, family: LinkFamily, terms: NestedErrorEstimator) -> GeneralisedRegression:
        """``terms`` holds the spline and the neighbours that the linear model of the same name would have."""
        basis = Basis.of(terms.spline, data.sample)
        X, S = basis(data.sample)
        design = GeneralisedDesign(
            X=X,
            S=S,
            offset=offsets(data.sample),
            segments=data.segments,
            has_clusters=data.has_clusters,
            precision=Precision(data.m, terms.W),
            rho=0.0 if terms.W is None else terms.rho,
        )
        start = _start(data, family, design)
        return cls(data, basis, design, fit_laplace(design, start.outcomes, start.beta), start.messages)

    def refitted(self, data: ModelData) -> GeneralisedRegression:
        """Return the regression of the same units with other outcomes."""
        family = FAMILIES[self.fit.outcomes.family.name]
        assert isinstance(family, LinkFamily)
        start = _start(data, family, self.design)
        return replace(self, data=data, fit=fit_laplace(self.design, start.outcomes, start.beta))

    def predict_held_out(self, held: Flags) -> Floats:
        """The variances are held, and everything else is estimated again."""
        fit = self.fit
        prior = self.design.prior(fit.variances, with_beta=True)
        prior = replace(prior, dense_precisions=np.maximum(prior.dense_precisions, 1e-2))
        mode = self.design.mode(fit.outcomes.without(held), prior, fit.beta, np.zeros(len(held)))
        return fit.outcomes.family.mean(mode.eta[held], mode.posterior.unit_variances[held])

    def predict_left_out_areas(self, runner: Runner) -> Floats:
        """Every twentieth sampled area is left out at a time."""
        fold = (np.cumsum(self.data.is_sampled) % _AREA_FOLDS)[self.data.sample.area]
        predictions = np.empty(len(fold))
        for number in np.unique(fold):
            runner.report(number / _AREA_FOLDS)
            predictions[fold == number] = self.predict_held_out(fold == number)
        return predictions


def _start(data: ModelData, family: LinkFamily, design: GeneralisedDesign) -> PlainRegression:
    return plain_regression(sampled_outcomes(data, family), design.X, design.offset)
