"""Quantiles of all sums of a prediction and a residual, without listing the sums."""

from engine.arrays import Floats
from engine.numerics.compiled import kernel, kernel_part


@kernel_part
def _count(ordered: Floats, shift: float, trial: float, below: float, above: float) -> tuple[int, float, float]:
    """How many shifted values are at most the trial, and the nearest values so far on each side of it."""
    low, high = 0, len(ordered)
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
    predictions: Floats, residuals: Floats, shares: Floats, observed: Floats, targets: Floats, out: Floats
) -> None:
    """Row t of ``out`` gets the value at which the mass passes targets[t], twice, or the two values that it parts."""
    for t in range(len(targets)):
        low, high, trial = -1e300, 1e300, -1e300
        while low < high:
            count, below, above = _count(observed, 0.0, trial, -1e300, 1e300)
            mass = float(count)
            for k in range(len(residuals)):
                count, below, above = _count(predictions, residuals[k], trial, below, above)
                mass += shares[k] * count
            if abs(mass - targets[t]) <= 1e-12 * targets[t] and above < 1e300:
                low, high = below, above
                break
            if mass < targets[t] and above < 1e300:
                low = above
            else:
                high = below
            trial = high if high == 1e300 else 0.5 * (low + high)
            trial = low if high <= trial < 1e300 else trial
        out[t, 0], out[t, 1] = min(low, high), high
