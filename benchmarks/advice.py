"""How often the stationarity tests reject, on simulated designs.

python -m benchmarks.advice [--replicates 200] [--only DESIGN]
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.validation.stationarity import rejections
from engine.arrays import Floats
from engine.data.study import Study
from engine.simulation.experiment import prepare

PAPER = (
    "mqgwr-stationary",
    "mqgwr-stationary-chi2",
    "mqgwr-nonstationary",
    "mqgwr-nonstationary-chi2",
    "gw-stationary",
    "gw-nonstationary",
)
Signal = Callable[[Floats, Floats, Floats, Floats], Floats]
"""What is added to the stationary design's outcome, from a plane and a wave over the region, and x and z."""
CHANGES: dict[str, tuple[Signal, bool]] = {
    "level-plane": (lambda plane, wave, x, z: 5 * plane, False),
    "level-wave": (lambda plane, wave, x, z: wave, True),
    "slope-plane": (lambda plane, wave, x, z: plane * (x - 0.5), False),
    "slope-wave": (lambda plane, wave, x, z: wave * (x + 0.5), True),
}
"""Each signal, and whether the covariates follow the wave too."""


def changed(study: Study, signal: Signal, trending: bool, index: int) -> Study:
    """The stationary design with a second covariate z that is correlated with x, and this signal added."""
    sample = study.sample
    assert sample.coords is not None
    east, north = sample.coords.T / 50
    plane = east + north - 1
    wave = np.sin(2 * np.pi * east) * np.cos(np.pi * north)
    x = sample.X[:, 1] + trending * (wave + east) / 2
    z = x + np.random.default_rng(index).random(len(x)) + trending * north
    y = sample.y + 2 * (x - sample.X[:, 1]) + z + signal(plane, wave, x, z)
    sample = replace(sample, X=np.column_stack([sample.X[:, 0], x, z]), y=y)
    return replace(study, sample=sample, terms=("Intercept", "x", "z"), frame=None)


def tests(only: list[str], replicates: int) -> None:
    """The percentage of replicates in which each test rejects at the 5% level."""
    draws: dict[str, Callable[[int], Study]] = {name: prepare(name).draw for name in PAPER}

    def draw(signal: Signal, trending: bool, index: int) -> Study:
        return changed(draws["mqgwr-stationary"](index), signal, trending, index)

    draws |= {name: partial(draw, *change) for name, change in CHANGES.items()}
    for name in only or draws:
        rates = "  ".join(f"{test} {rate:.1f}" for test, rate in rejections(draws[name], replicates).items())
        print(f"{name}: {rates}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replicates", type=int, default=200, help="default: 200")
    parser.add_argument("--only", action="append", choices=[*PAPER, *CHANGES], default=[])
    arguments = parser.parse_args()
    tests(arguments.only, arguments.replicates)


if __name__ == "__main__":
    main()
