"""The null model of a yes or no, or of a count: a mixed model that is straight on the logit or the log scale.

The tests are given its Pearson residuals in place of the outcome, so the link's own bend is no part of what they see.
The simulated samples are outcomes drawn from it (a parametric bootstrap), and become residuals in the same way.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.data.family import LinkFamily
from engine.data.model_data import ModelData
from engine.diagnostics.null_model import NullModel
from engine.diagnostics.random_streams import DRAWS, RandomStreams
from engine.diagnostics.simulated_tests import DRAW_COUNT
from engine.models.latent.mode import Outcomes, offsets
from engine.models.latent.separation import plain_regression
from engine.models.mixed.generalised.laplace import GeneralisedDesign, LaplaceFit, fit_laplace
from engine.numerics.precision import Precision

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_STEP = 1e-4
_LEAST_VARIANCE = 1e-3
"""As a share of the mean variance, so that one event where none is expected cannot outweigh all other units."""


@dataclass(frozen=True, eq=False)
class LinkRegression:
    """link(E y) = log exposure + X beta + S gamma + area effect + cluster effect. S may be empty."""

    data: ModelData
    fit: LaplaceFit
    basis: Floats
    eta: Floats
    """The linear predictor without the effects of areas and clusters."""

    @classmethod
    def of(cls, data: ModelData, family: LinkFamily, surface: Floats) -> LinkRegression:
        X = data.sample.X
        design = GeneralisedDesign(
            X=X,
            S=surface,
            offset=offsets(data.sample),
            segments=data.segments,
            has_clusters=data.has_clusters,
            precision=Precision(data.m, None),
            rho=0.0,
        )
        start = plain_regression(Outcomes(family, data.y, np.ones(len(data.y))), X, design.offset)
        fit = fit_laplace(design, start.outcomes, start.beta)
        posterior = fit.mode.posterior
        smooth = posterior.prior.dense @ posterior.times(fit.mode.working_scores).dense
        return cls(data, fit, np.column_stack([X, surface]), design.offset + X @ fit.beta + smooth)

    @property
    def family(self) -> LinkFamily:
        """With the estimated dispersion."""
        return self.fit.outcomes.family

    def means(self, shift: float = 0.0) -> Floats:
        """Return each unit's expected outcome, averaged over the effects of areas and clusters."""
        return self.family.mean(self.eta + shift, self.fit.variances.area + self.fit.variances.cluster)

    @cached_property
    def _deviations(self) -> Floats:
        means = self.means()
        variances = self.family.variance(means) + self.family.overdispersion * means**2
        return np.sqrt(np.maximum(variances, _LEAST_VARIANCE * variances.mean()))

    @cached_property
    def _directions(self) -> Floats:
        """An orthonormal basis of the changes in the residuals that other coefficients would make."""
        slopes = (self.means(_STEP) - self.means(-_STEP)) / (2 * _STEP)
        return np.linalg.qr(self.basis * (slopes / self._deviations)[:, None])[0]

    def residuals(self, outcomes: Floats) -> Floats:
        """Return each column's Pearson residuals, after the one Newton step that fits the coefficients to it."""
        pearson = (outcomes - self.means()[:, None]) / self._deviations[:, None]
        return pearson - self._directions @ (self._directions.T @ pearson)

    def draw(self, streams: RandomStreams, random: np.random.Generator, columns: int) -> Floats:
        """Return (n, columns) of outcomes, with new effects of areas and clusters."""
        data = self.data
        variances = self.fit.variances
        order = np.argsort(streams.units)
        eta = np.repeat(self.eta[order, None], columns, axis=1)
        for group, variance in ((data.sample.area, variances.area), (data.segments.cluster_of_unit, variances.cluster)):
            _, first, member = np.unique(group[order], return_index=True, return_inverse=True)
            effects = random.normal(0.0, np.sqrt(variance), (len(first), columns))
            eta += effects[np.argsort(np.argsort(first))[member]]
        return self.family.draw(random, self.family.mean(eta))[streams.units]


@dataclass(frozen=True)
class GeneralisedNull(NullModel):
    """``data`` holds the Pearson residuals as its outcome, and ``linear`` is the linear mixed model of them."""

    linear: NullModel
    regression: LinkRegression
    family: LinkFamily

    @classmethod
    def fitted(cls, data: ModelData, family: LinkFamily) -> GeneralisedNull:
        regression = LinkRegression.of(data, family, data.sample.X[:, :0])
        linear = NullModel.of(replace(data, y=regression.residuals(data.y[:, None])[:, 0]))
        return cls(linear.data, linear.basis, linear.variances, linear, regression, family)

    def with_surface(self, surface: Floats) -> NullModel:
        regression = LinkRegression.of(self.regression.data, self.family, surface)
        linear = NullModel.of(self.data, surface)
        return replace(self, basis=linear.basis, variances=linear.variances, linear=linear, regression=regression)

    def outcomes(self, streams: RandomStreams) -> Floats:
        outcomes = self._draw_errors(streams, streams.stream(DRAWS), 1 + DRAW_COUNT)
        outcomes[:, :1] = self.regression.residuals(self.regression.data.y[:, None])
        return outcomes

    def _draw_errors(self, streams: RandomStreams, random: np.random.Generator, columns: int) -> Floats:
        return self.regression.residuals(self.regression.draw(streams, random, columns))

    @property
    def beta(self) -> Floats:
        return self.linear.beta

    def conditional_residuals(self, outcomes: Floats) -> Floats:
        return self.linear.conditional_residuals(outcomes)

    @property
    def residuals(self) -> Floats:
        return self.linear.residuals

    @property
    def _residual_variances(self) -> Floats:
        return self.linear._residual_variances

    def loglik_with_neighbours(self, W: csr_array) -> float:
        return self.linear.loglik_with_neighbours(W)
