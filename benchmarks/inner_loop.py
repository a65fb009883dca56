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
from engine.numerics.huber import Huber, Scratch, fit
from engine.numerics.kernels import PackedSample


@numba.njit(fastmath=True)
def bare(x: Floats, y: Floats, k: Floats, beta: Floats, limit: float, repeats: int) -> float:
    total = 0.0
    for repeat in range(repeats):
        level, slope = beta[0] + 1e-12 * repeat, beta[1]
        s0 = s1 = s2 = g0 = g1 = o0 = o1 = 0.0
        for i in range(len(y)):
            r = y[i] - level - slope * x[i]
            weight, inside = k[i] * (0.8 if r > 0.0 else 1.2), abs(r) <= limit
            signed = 0.0 if inside else (weight if r > 0.0 else -weight)
            weight = weight if inside else 0.0
            score = weight * r + signed * limit
            s0, s1, s2 = s0 + weight, s1 + weight * x[i], s2 + weight * x[i] * x[i]
            g0, g1, o0, o1 = g0 + score, g1 + score * x[i], o0 + signed, o1 + signed * x[i]
        total += s0 * s1 * s2 + g0 * g1 + o0 * o1
    return total


@numba.njit(fastmath=True, _nrt=False)  # type: ignore[call-overload]
def steps(units: PackedSample, k: Floats, rule: Huber, beta: Floats, work: Scratch, repeats: int) -> float:
    """A fit that starts at its answer takes exactly one step."""
    scale = 1.0
    for _ in range(repeats):
        scale, _ = fit(units, units.y, k, 0.4, rule, beta, scale, work)
    return scale


def rates(n: int) -> tuple[float, float]:
    data = ModelData.of(simulated(10_500, n, 6, 5, 1, 0), with_frame=False)
    units, repeats = PackedSample.pack(data.sample.X, data.y, data.sample.coords), 10**8 // n
    k, beta = units.present * np.random.default_rng(0).random(len(units.y)), np.zeros(2)
    rule, work = Huber(1.345, 1e-6, np.zeros(2)), Scratch.over(units)
    limit = rule.c * steps(units, k, rule, beta, work, 1)
    bare(units.X[1], units.y, k, beta, limit, 1)
    ours = seconds(lambda count: steps(units, k, rule, beta, work, count), [repeats] * 5)
    least = seconds(lambda count: bare(units.X[1], units.y, k, beta, limit, count), [repeats] * 5)
    return n * repeats / ours, n * repeats / least


def main() -> None:
    for n in (600, 10_000):
        ours, limit = rates(n)
        print(f"n = {n:>6,}: {ours / 1e9:.2f} billion a second, bare loop {limit / 1e9:.2f}: {ours / limit:.0%} of it")


if __name__ == "__main__":
    main()
