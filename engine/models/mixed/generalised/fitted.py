"""A fitted generalised mixed model, carried over the frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.family import LinkFamily
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.indicators.names import Figures
from engine.messages import Message, note, warning
from engine.models.extrapolation import beyond_sample
from engine.models.latent.mode import offsets
from engine.models.latent.predictive import Predictive, Shifts, UnitPredictors
from engine.models.mixed.fitted import about_bounds
from engine.models.mixed.generalised.effects import Effects, EffectsPosterior
from engine.models.mixed.generalised.laplace import LARGEST_DEVIATION, expected_area_variance
from engine.models.mixed.generalised.regression import GeneralisedRegression
from engine.models.mixed.smoother import spatially_lagged
from engine.models.options import PAPERS_ERRORS, FitOptions
from engine.models.protocol import Errors, ModelReport
from engine.parallel.runner import Runner
from engine.uncertainty.bootstrap import bootstrap_mse

_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedGeneralised:
    regression: GeneralisedRegression
    options: FitOptions
    sample_as_frame: SortedUnits
    """The sample, at centroids if that is where the frame's units sit."""
    parameters: dict[str, Any]
    messages: Sequence[Message]

    @property
    def data(self) -> ModelData:
        return self.regression.data

    @property
    def family(self) -> LinkFamily:
        return self.regression.fit.outcomes.family

    @cached_property
    def _effects(self) -> Effects:
        mode = self.regression.fit.mode
        return mode.posterior.times(mode.working_scores)

    def _dense(self, units: SortedUnits) -> Floats:
        X, S = self.regression.basis(units)
        return np.hstack([X, S * np.sqrt(self.regression.fit.variances.spline)])

    def _synthetic(self, units: SortedUnits) -> Floats:
        """Return the linear predictors without the effects of area and cluster."""
        coefficients = np.append(self.regression.fit.beta, self._effects.dense)
        starts = range(0, len(units), _ROWS_AT_ONCE)
        parts = [self._dense(units[start : start + _ROWS_AT_ONCE]) @ coefficients for start in starts]
        return offsets(units) + np.concatenate(parts)

    def _predictors(self, units: SortedUnits) -> UnitPredictors:
        """A sampled cluster's effect belongs to its own units, and so reaches the frame only if that names them."""
        fit = self.regression.fit
        eta = self._synthetic(units) + self._effects.area[units.area]
        if self.data.frame.cluster is None or not fit.variances.cluster:
            return UnitPredictors(eta, fit.variances.cluster)
        segment: Ints = self.data.segments.of_rows(units)
        effects = np.append(self._effects.segment, 0.0)
        variances = np.append(fit.mode.posterior.segment_variances, fit.variances.cluster)
        return UnitPredictors(eta + effects[segment], variances[segment])

    @cached_property
    def _frame(self) -> UnitPredictors:
        return self._predictors(self.data.frame)

    @cached_property
    def _typical_rows(self) -> Floats:
        """Each area's mean row of the dense basis. A unit counts as much as its expected outcome moves."""
        frame = self.data.frame
        weights = frame.shares(self.data.m) * np.maximum(self.family.mean_slope(self._frame.eta), 1e-100)
        totals = np.zeros((self.data.m, len(self._with_beta.dense_covariance)))
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            areas, starts = np.unique(frame.area[rows], return_index=True)
            totals[areas] += np.add.reduceat(self._dense(frame[rows]) * weights[rows, None], starts)
        return totals / totals[:, :1]

    @cached_property
    def _with_beta(self) -> EffectsPosterior:
        fit = self.regression.fit
        prior = self.regression.design.prior(fit.variances, with_beta=True)
        return EffectsPosterior(prior, fit.mode.derivatives.curvature)

    def _dense_variances(self, posterior: EffectsPosterior) -> Floats:
        """Return what the dense coefficients of a posterior add to the variance of each area's shift."""
        columns = len(posterior.dense_covariance)
        in_clusters = self.data.cluster_population.segment_shares[:, None] * posterior.absorbed.segment
        absorbed = posterior.absorbed.area + self.data.segments.area_sums(self._per_nonsampled(in_clusters))
        gaps = self._typical_rows[:, self._typical_rows.shape[1] - columns :] - absorbed
        return ((gaps @ posterior.dense_covariance) * gaps).sum(axis=1)

    def _per_nonsampled(self, by_segment: Floats) -> Floats:
        """Turn shares of an area's mean into shares of its unsampled units' mean."""
        rest = np.maximum(1 - self.data.sampling_fraction, 1e-12)
        return (by_segment.T / rest[self.data.segments.area]).T

    @cached_property
    def _given_beta(self) -> Predictive:
        data = self.data
        fit = self.regression.fit
        posterior = fit.mode.posterior
        loadings = posterior.kept[data.segments.of_unit]
        shifts = Shifts.of(data, fit.outcomes, fit.mode.eta, posterior.area_variances, loadings)
        given_way = self._per_nonsampled(data.cluster_population.segment_shares * (1 - posterior.kept))
        shifts = shifts.times(1 - data.segments.area_sums(given_way)).widened(self._dense_variances(posterior))
        sample = self._predictors(self.sample_as_frame)
        return Predictive(data=data, family=self.family, frame=self._frame, sample=sample, shifts=shifts)

    def _cluster_variances(self) -> Floats:
        """Return what an area's few clusters add to the variance of its shift, where the frame names them."""
        data = self.data
        fit = self.regression.fit
        population = data.cluster_population
        sampled = data.segments.area_sums(population.segment_shares**2 * fit.mode.posterior.segment_variances)
        others = population.other_squared_shares * fit.variances.cluster
        return (sampled + others) / np.maximum(1 - data.sampling_fraction, 1e-12) ** 2

    def estimates(self, names: Sequence[str], runner: Runner) -> Figures:
        return {"mean": self._given_beta.means}

    def _from_area_variance(self) -> Floats:
        """Return what each area's shift gains in variance because the area variance is itself uncertain."""
        fit = self.regression.fit
        design = self.regression.design
        prior = design.prior(replace(fit.variances, area=expected_area_variance(design, fit)))
        gain = (
            EffectsPosterior(prior, fit.mode.derivatives.curvature).area_variances - fit.mode.posterior.area_variances
        )
        return np.maximum(gain, 0.0)

    @property
    def predictive(self) -> Predictive:
        """The estimate takes beta and the variances as known, and its error does not."""
        from_beta = self._dense_variances(self._with_beta) - self._dense_variances(self.regression.fit.mode.posterior)
        added = np.maximum(from_beta, 0.0) + self._from_area_variance() + self._cluster_variances()
        shifts = self._given_beta.shifts.widened(added)
        return replace(self._given_beta, shifts=shifts)

    def errors(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Errors:
        predictive = self.predictive
        mse = {"mean": predictive.mse}
        messages = []
        if self.options.mse == "bootstrap":
            step = runner.step(0.01, 1.0, "Refitting on bootstrap replicates")
            mse = bootstrap_mse(self._replicate, self.options.replicates, self.options.seed, step)
        if self.options.mse in PAPERS_ERRORS:
            text = f"The {self.options.mse} error is for linear models. These are the predictive distribution's."
            messages.append(note("predictive_errors", text))
        limits = predictive.limits(estimates["mean"])
        return Errors(mse, np.full(self.data.m, np.inf), limits=limits, messages=messages)

    def _replicate(self, random: np.random.Generator) -> tuple[Figures, Figures]:
        """Draw effects, a sample and its areas' other units from the fitted model, and estimate again."""
        data = self.data
        variances = self.regression.fit.variances
        innovations = random.normal(0.0, np.sqrt(variances.area), data.m)
        areas = spatially_lagged(innovations, self.regression.design.precision.W, variances.rho)
        segments = random.normal(0.0, np.sqrt(variances.cluster), len(data.segments))
        eta = self._synthetic(data.sample) + areas[data.sample.area] + segments[data.segments.of_unit]
        y = self.family.draw(random, self.family.mean(eta))
        frame = self.family.mean(self._synthetic(data.frame) + areas[data.frame.area], variances.cluster)
        rest = self.family.draw(random, data.frame_means(frame), self._given_beta.nonsampled_units)
        truth = data.sampled_part(y) + (1 - data.sampling_fraction) * rest
        again = replace(self, regression=self.regression.refitted(replace(data, y=y)))
        return again.estimates([], Runner()), {"mean": truth}

    def _all_parameters(self) -> dict[str, Any]:
        data = self.data
        fit = self.regression.fit
        design = self.regression.design
        variances = fit.variances
        optional = {
            "sigma2_cluster": (data.has_clusters, variances.cluster),
            "sigma2_spline": (design.S.size > 0, variances.spline / self.regression.basis.scale**2),
            "rho": (design.precision.W is not None, variances.rho if variances.area else 0.0),
            "weighted": (data.survey_weights is not None, data.regression_weights is not None),
        }
        parameters = self.family.parameters | {"sigma2_u": variances.area}
        parameters |= {name: value for name, (applies, value) in optional.items() if applies}
        return parameters | self.parameters | {"loglik": fit.loglik, "converged": fit.converged}

    def _cautions(self) -> list[Message]:
        fit = self.regression.fit
        variances = fit.variances
        messages = about_bounds(variances.area, variances.rho if self.regression.design.rho is None else 0.0)
        if max(variances.area, variances.cluster) > 0.999 * LARGEST_DEVIATION**2:
            text = (
                "A variance ended on its upper bound: nearly every area or cluster has no event, or only events. "
                "Unsampled areas are then all but unknown."
            )
            messages.append(warning("variance_at_upper_bound", text))
        if not fit.converged:
            messages.append(warning("not_converged", "The likelihood's search did not converge. Use fewer covariates."))
        if self.family.overdispersion:
            text = "The counts vary more than Poisson ones, so they are taken as negative binomial."
            messages.append(note("overdispersed", text))
        return messages

    def report(self) -> ModelReport:
        data = self.data
        fit = self.regression.fit
        p = data.sample.X.shape[1]
        covariance = data.unwhitening.T @ self._with_beta.dense_covariance[:p, :p] @ data.unwhitening
        lines = np.tile(fit.beta[:p], (data.m, 1))
        lines[:, 0] += self._effects.area
        return ModelReport(
            fitted=self.family.mean(fit.mode.eta),
            is_synthetic=~data.is_sampled,
            is_extrapolated=beyond_sample(data) & ~data.is_census,
            parameters=self._all_parameters(),
            messages=[*self.messages, *self.regression.messages, *self._cautions()],
            coefficients=fit.beta[:p] @ data.unwhitening,
            coefficient_errors=np.sqrt(np.diag(covariance)),
            area_coefficients=lines @ data.unwhitening,
        )
