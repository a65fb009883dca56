"""The coefficients of a fitted process at any place, with their posterior variances."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.models.gp.covariance import local_covariance
from engine.models.gp.points import NO_GROUP, Features, Points, matern
from engine.models.gp.posterior import Posterior, SampledBlock


def in_study_terms(data: ModelData, features: Features) -> Floats:
    """Return the matrix by which the standardised covariates' surfaces give those of the study's own terms."""
    return features.standardising.T @ data.unwhitening


@dataclass(frozen=True, eq=False)
class GpCoefficients:
    """They leave out the bends, the neighbourhood terms, the short-range term and the effects of areas and clusters."""

    data: ModelData
    features: Features
    posterior: Posterior
    beta: Floats

    def at(self, coords: Floats) -> tuple[Floats, Floats, Floats]:
        posterior = self.posterior
        partition = posterior.prior.partition
        places = coords / self.features.radius
        fixed = (self.beta + posterior.coefficients.means[: len(self.beta)]) @ self.data.unwhitening
        coefficients = np.empty((len(coords), len(fixed)))
        variances = np.empty_like(coefficients)
        numbers = partition.at(coords)
        for number in np.unique(numbers).tolist():
            rows = numbers == number
            surfaces, _ = posterior.surfaces(number, places[rows])
            coefficients[rows] = fixed + surfaces @ in_study_terms(self.data, self.features)
            block = posterior.evidence.block(number)
            variances[rows] = np.column_stack([self._variances(block, places[rows], k) for k in range(len(fixed))])
        to_sample = partition.tree.query(coords)[0] / self.features.radius
        return coefficients, variances, matern(to_sample, float(np.clip(posterior.prior.hyper.reach, 0.25, 1.0)))

    def _variances(self, block: SampledBlock, places: Floats, term: int) -> Floats:
        """A coefficient is the predictor at a point whose covariates pick that coefficient out."""
        prior = self.posterior.prior
        count = len(places)
        varying = in_study_terms(self.data, self.features)[:, term]
        points = Points(
            coords=places,
            X=np.tile(self.data.unwhitening[:, term], (count, 1)),
            varying=np.tile(varying, (count, 1)),
            smooth=np.zeros((count, len(prior.term_of_column))),
            area=np.full(count, NO_GROUP),
            cluster=np.full(count, NO_GROUP),
        )
        no_short_term = np.zeros((count, len(prior.short.term)))
        columns = np.hstack([prior.plain_columns(points), prior.surfaces.columns(points), no_short_term])
        cross = local_covariance(replace(prior.hyper, short=0.0), points, block.points)
        own, shared = self.posterior.uncertainty(block, columns, cross, prior.hyper.surfaces @ varying**2)
        return own + (shared**2).sum(axis=1)
