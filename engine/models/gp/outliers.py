"""Resisting a few huge values, by giving each the noise variance under which it is not surprising."""

import numpy as np

from engine.arrays import Floats

SURPRISING = 2.5
"""Standard deviations of a unit's error when it is predicted from all the others."""


def inflated_noise(errors: Floats, error_variances: Floats, noise: Floats, usual_noise: Floats) -> Floats:
    """Return the noise variances that bring every leave-one-out error within the limit.

    ``noise`` holds the variances that the errors' own include, and ``usual_noise`` those of units that are no outliers.
    """
    signal = np.maximum(error_variances - noise, 0.0)
    return np.maximum(usual_noise, (errors / SURPRISING) ** 2 - signal)
