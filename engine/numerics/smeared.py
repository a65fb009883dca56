"""Quantiles of all sums of a prediction and a residual, without listing the sums."""

from engine.arrays import Floats
from engine.numerics.compiled import kernel, kernel_part

_HUGE = 1e300


@kernel_part
def _count(ordered: Floats, shift: float, trial: float, below: float, above: float) -> tuple[int, float, float]:
    """Return how many shifted values are at most the trial, and the nearest values so far on each side of it."""
    low = 0
    high = len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] + shift <= trial:
            low = middle + 1
        else:
            high = middle
    if low > 0:
        below = max(below, ordered[low - 1] + shift)
    if low < len(ordered):
        above = min(above, ordered[low] + shift)
    return low, below, above


@kernel
def smeared_quantiles(
    predictions: Floats,
    predicted_mass: Floats,
    residuals: Floats,
    shares: Floats,
    observed: Floats,
    observed_mass: Floats,
    targets: Floats,
    out: Floats,
) -> None:
    """Bisect for each target mass. Values are sorted, and their masses are cumulative, starting from 0.

    Row t of ``out`` gets the value at which the mass passes targets[t], twice, or the two values that it parts.
    """
    for t in range(len(targets)):
        low = trial = -_HUGE
        high = _HUGE
        while low < high:
            count, below, above = _count(observed, 0.0, trial, -_HUGE, _HUGE)
            mass = observed_mass[count]
            for k in range(len(residuals)):
                count, below, above = _count(predictions, residuals[k], trial, below, above)
                mass += shares[k] * predicted_mass[count]
            if abs(mass - targets[t]) <= 1e-12 * targets[t] and above < _HUGE:
                low = below
                high = above
                break
            if mass < targets[t] and above < _HUGE:
                low = above
            else:
                high = below
            trial = high if high == _HUGE else 0.5 * (low + high)
            if high <= trial < _HUGE:
                trial = low
        out[t, 0] = min(low, high)
        out[t, 1] = high
