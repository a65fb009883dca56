"""The error that an area's lack of a sample brings, as seen when sampled areas are left out in turn."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.smoothers.sweep import Sweep
from engine.uncertainty.spread import Spread


def area_weights(data: ModelData, weights: Floats) -> Floats:
    """(rows, sampled areas): the sum of each row's weights over each sampled area."""
    return np.add.reduceat(weights, data.bounds[:-1][data.sample_sizes > 0], axis=1)


@dataclass(frozen=True)
class Between:
    """An area's effect has a variance of ``ratio`` times that of its units."""

    ratio: float
    ratio_variance: float
    typical: Floats
    """The unit variance of each sampled area, by the variance function alone."""
    offset: float
    """The mean left-out error, in unit standard deviations."""
    standard: Floats
    """The left-out errors, with mean 0 and variance 1."""

    @classmethod
    def of(cls, data: ModelData, left_out: Sweep, spread: Spread) -> "Between":
        """Each left-out error's mean square is known noise plus ratio times a known exposure: solve for the ratio."""
        seen, shares = data.sample_sizes > 0, data.shares(False)
        errors = data.area_sums(shares * (data.y - left_out.values))[seen]
        typical = data.area_sums(shares * spread.at(left_out.values))[seen]
        weights = left_out.weights[seen]
        noise = weights**2 @ spread.unit + data.area_sums(shares**2 * spread.unit)[seen]
        exposure = typical + area_weights(data, weights) ** 2 @ typical
        ratio = float(np.mean(errors**2 / exposure))
        for _ in range(100):
            share = exposure / (noise + ratio * exposure) ** 2
            last, ratio = ratio, 0.5 * ratio + 0.5 * max(float(share @ (errors**2 - noise) / (share @ exposure)), 0.0)
            if abs(ratio - last) < 1e-10 * (1 + ratio):
                break
        total = noise + ratio * exposure
        scores = errors / np.sqrt(total)
        standard = (scores - scores.mean()) / (scores.std() or 1.0)
        offset = float(np.average(errors / np.sqrt(typical), weights=typical / total))
        # A squared normal score has variance 2. A few wild areas raise it, and leave the ratio less certain.
        ratio_variance = max(2.0, float(np.var(scores**2, ddof=1))) / np.sum((exposure / total) ** 2)
        return cls(ratio, float(ratio_variance), typical, offset, standard)
