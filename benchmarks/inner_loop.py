"""Unit weights a second in one step of a local Huber fit, against one bare vectorised loop with the same arithmetic.

python -m benchmarks.inner_loop

A step works out each unit's residual, Huber weight and part of the normal equations. The bare loop is written for
one covariate, and is given the scale. The real step takes any number, finds the median residual and solves.
"""

import numba
import numpy as np

from benchmarks.populations import simulated
from benchmarks.timing import seconds
from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.numerics.huber import HuberSettings, Scratch, fit
from engine.numerics.kernels import PackedSample


@numba.njit(fastmath=True)
def bare_steps(x: Floats, y: Floats, k: Floats, beta: Floats, limit: float, repeats: int) -> float:
    """Repeat the sums of one step at q = 0.4. The total only keeps the compiler from dropping them."""
    total = 0.0
    for repeat in range(repeats):
        intercept = beta[0] + 1e-12 * repeat
        slope = beta[1]
        sum_w = sum_wx = sum_wxx = 0.0
        sum_score = sum_score_x = 0.0
        sum_clipped = sum_clipped_x = 0.0
        for i in range(len(y)):
            r = y[i] - intercept - slope * x[i]
            weight = k[i] * (0.8 if r > 0.0 else 1.2)
            signed_weight = weight if r > 0.0 else -weight
            inside = abs(r) <= limit
            clipped = 0.0 if inside else signed_weight
            w = weight if inside else 0.0
            score = w * r + clipped * limit
            sum_w += w
            sum_wx += w * x[i]
            sum_wxx += w * x[i] * x[i]
            sum_score += score
            sum_score_x += score * x[i]
            sum_clipped += clipped
            sum_clipped_x += clipped * x[i]
        total += sum_w * sum_wx * sum_wxx + sum_score * sum_score_x + sum_clipped * sum_clipped_x
    return total


@numba.njit(fastmath=True, _nrt=False)  # type: ignore[call-overload]
def real_steps(units: PackedSample, k: Floats, rule: HuberSettings, beta: Floats, work: Scratch, repeats: int) -> float:
    """Repeat a fit. One that starts at its answer takes exactly one step."""
    scale = 1.0
    for _ in range(repeats):
        scale, _ = fit(units, units.y, k, 0.4, rule, beta, scale, work)
    return scale


def rates(n: int) -> tuple[float, float]:
    """Return the unit weights a second of the real step and of the bare loop, in a sample of n."""
    data = ModelData.of(simulated(10_500, n, 6, 5, 1, 0), with_frame=False)
    units = PackedSample.pack(data.sample.X, data.y, data.sample.coords)
    k = units.present * np.random.default_rng(0).random(len(units.y))
    beta = np.zeros(2)
    rule = HuberSettings(1.345, 1e-6, np.zeros(2))
    work = Scratch.over(units)
    # These first calls compile both loops, and leave beta at the answer.
    limit = rule.c * real_steps(units, k, rule, beta, work, 1)
    bare_steps(units.X[1], units.y, k, beta, limit, 1)
    repeats = 10**8 // n
    real_seconds = seconds(lambda count: real_steps(units, k, rule, beta, work, count), [repeats] * 5)
    bare_seconds = seconds(lambda count: bare_steps(units.X[1], units.y, k, beta, limit, count), [repeats] * 5)
    return n * repeats / real_seconds, n * repeats / bare_seconds


def main() -> None:
    for n in (600, 10_000):
        real, bare = rates(n)
        print(f"n = {n:>6,}: {real / 1e9:.2f} billion a second, bare loop {bare / 1e9:.2f}: {real / bare:.0%} of it")


if __name__ == "__main__":
    main()
