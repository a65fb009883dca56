"""An area predictor whose weights on the sampled y are known, and the parts that its analytic errors share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.indicators.means import AreaPredictor, clipped
from engine.uncertainty.between_areas import BetweenAreaVariance
from engine.uncertainty.cluster_variance import ClusterVariance
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.variance_function import ResidualDegreesOfFreedom, VarianceFunction


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearPredictor:
    predictions: AreaPredictor
    frame_weights: LinearWeights
    """Those of each area's mean prediction over the frame."""
    sample_weights: LinearWeights
    """Those of each area's mean fitted value."""
    leverage: Floats
    """The sum of squares of each sampled unit's row of I - H."""
    df: ResidualDegreesOfFreedom
    variance: VarianceFunction
    pooled_area_variances: Floats
    """The variance function's mean over each area's frame, without the area's factor."""
    clusters: ClusterVariance | None
    between: BetweenAreaVariance | None
    cluster_fit_weights: Callable[[Floats], LinearWeights]
    """Gives the weights of each area's sum of fitted values, times some weight for each unit."""
    is_synthetic: Flags
    """The areas whose figure takes nothing from a sample of their own, beyond its part in the regression."""
    fitted_at_centroids: Floats | None
    """The sampled units' predictions at their area's centroid, when that is where the frame's units sit."""

    @property
    def data(self) -> ModelData:
        return self.predictions.data

    @property
    def area_variances(self) -> Floats:
        """sigma_j**2, the mean variance of each area's units."""
        return self.pooled_area_variances * self.variance.area_factors

    def error_weights(self, *, adjusted: bool) -> LinearWeights:
        """Return a_ji: the weights of the estimate, less the 1 / N that a sampled unit has in its area's true mean."""
        data = self.data
        if not adjusted:
            plugin = self.frame_weights.less(self.sample_weights, data.sampling_fraction)
            through_clusters = self.predictions.cluster_weights
            if through_clusters is None:
                return plugin
            return plugin.less(self.cluster_fit_weights(through_clusters)).with_own_units(through_clusters)
        regression = self.frame_weights.less(self.sample_weights)
        return regression.with_own_units(self.predictions.shares - data.weights_in_mean)

    def noise(self, weights: LinearWeights) -> Floats:
        """Return the variance that the errors of units and of clusters, sampled or not, bring to each area's error."""
        data = self.data
        nonsampled = data.nonsampled_variance_factor * self.area_variances
        if self.clusters is None:
            return weights.variance(self.variance.unit_variances) + nonsampled
        population = data.cluster_population
        other_clusters = self.clusters.ratio * population.other_squared_shares * self.pooled_area_variances
        sampled = self.clusters.sampling_variance(weights, population.segment_shares)
        return sampled + other_clusters + self.clusters.within_share * nonsampled

    def cluster_excess(self, weights: LinearWeights) -> Floats | float:
        """Return what clusters add to the noise that independent units would bring."""
        if self.clusters is None:
            return 0.0
        return np.maximum(self.noise(weights) - replace(self, clusters=None).noise(weights), 0.0)

    def conditional_bias(self, weights: LinearWeights, expected: Floats, expected_means: Floats) -> Floats:
        """Return the estimate less the truth, were every y at its expected value (Chandra et al. 2010, eq. 17)."""
        return weights.times(expected) + self.data.sampled_part(expected) - expected_means

    def passed(self, residuals: Floats) -> Floats:
        """Return the residuals as the predictor lets them through."""
        return clipped(residuals) if self.predictions.predictor == "robust" else residuals

    @cached_property
    def squared_clipping_bias(self) -> Floats:
        """The squared mean of what the robust predictor cuts off in the area, plus that in the whole sample."""
        residuals = self.predictions.residuals
        cut = residuals - self.passed(residuals)
        return self.data.area_sums(self.predictions.shares * cut) ** 2 + cut.mean() ** 2
