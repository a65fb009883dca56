"""Areas whose covariates lie beyond those that the model has seen."""

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData

_ROUNDING = 1 + 1e-9


def _squared_distances(X: Floats) -> Floats:
    """The design is whitened, so this is Mahalanobis's distance from the sample's mean, plus 1 for the intercept."""
    return np.einsum("ua,ua->u", X, X)


def beyond_sample(data: ModelData) -> Flags:
    """Mark areas whose mean covariates lie further out than 99% of sampled units, or most of whose units beyond all."""
    sampled = _squared_distances(data.sample.X)
    mean_is_far = _squared_distances(data.frame_means(data.frame.X)) > np.quantile(sampled, 0.99) * _ROUNDING
    share_beyond = data.frame_means(_squared_distances(data.frame.X) > sampled.max() * _ROUNDING)
    return mean_is_far | (share_beyond > 0.5)
