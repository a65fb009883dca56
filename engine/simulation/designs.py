"""The list of built-in designs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from numpy.random import Generator

from engine.simulation import generators
from engine.simulation.population import Population


@dataclass(frozen=True)
class Design:
    """A built-in population, with the models and the number of replicates to run by default."""

    name: str
    title: str
    description: str
    replicates: int
    """As many as its paper ran."""
    models: tuple[str, ...]
    """The models that its paper compared, each with any options of its own."""
    build: Callable[[Generator], Population]


_PROCESSES = ((False, "stationary", "the same slope everywhere"), (True, "nonstationary", "slopes that vary in space"))


def _mqgwr() -> Iterator[Design]:
    for skewed, suffix, errors in ((False, "", "Gaussian"), (True, "-chi2", "chi-squared")):
        for varying, process, words in _PROCESSES:
            yield Design(
                f"mqgwr-{process}{suffix}",
                f"MQGWR paper: {words}, {errors} errors",
                f"30 areas of 350 units on a 6 by 5 grid, with 20 sampled in each. A line with {words}, and {errors} "
                "area effects and errors. Each replicate has a new population.",
                200,
                ("eblup", "seblup", "mq", "mqgwr", "mqgwr-li"),
                partial(generators.mqgwr, varying=varying, skewed=skewed),
            )
    for varying, process, words in _PROCESSES:
        yield Design(
            f"mqgwr-{process}-outliers",
            f"MQGWR paper: {words}, with gross outliers",
            f"As mqgwr-{process}, but 3% of units gain a further error with a mean and a standard deviation of 4, "
            "which is ten times the usual one's.",
            200,
            ("eblup", "mq", "mqgwr", "gp"),
            partial(generators.mqgwr, varying=varying, skewed=False, outliers=0.03),
        )


def _gweblup() -> Iterator[Design]:
    for varying, process, words in _PROCESSES:
        yield Design(
            f"gw-{process}",
            f"GWEBLUP paper: {words}",
            f"20 areas of 450 to 500 units on a 5 by 4 grid, with 400 sampled in proportion. A line with {words}. "
            "The frame gives only each area's centroid. Each replicate has a new population.",
            1000,
            ("eblup", "gweblup"),
            partial(generators.gweblup, varying=varying),
        )


def _spline() -> Iterator[Design]:
    for shape, words in (("linear", "a straight line"), ("cycle", "a sine wave"), ("jump", "a line with a jump")):
        yield Design(
            f"spline-{shape}",
            f"Spline paper: {words}",
            "One fixed population of 10,550 units in 30 areas, with no locations, and simple random samples of 600. "
            f"The outcome follows {words} in the covariate.",
            500,
            ("spline-mq", "mq", "eblup", "npeblup"),
            partial(generators.spline, shape=shape),
        )


def _sar() -> Iterator[Design]:
    for rho in (0.75, 0.5, 0.25, -0.25, -0.5, -0.75):
        yield Design(
            f"sar{rho:+}",
            f"Spatial M-quantile paper: neighbours correlated at {rho}",
            "42 areas of 100 units on a 7 by 6 grid, with 5 sampled in each. Large area effects with a spatial "
            f"correlation of {rho} stay fixed. Each replicate has new units, whose variance grows with the covariate.",
            200,
            ("direct", "seblup", "eblup", "mq:predictor=plugin", "mq", "spatial-mq:predictor=plugin", "spatial-mq"),
            partial(generators.sar, rho=rho),
        )


_OWN_MODELS = (
    Design(
        "seblup-model",
        "SEBLUP's own model",
        "80 areas of 100 units on a 10 by 8 grid, with 5 sampled in each. Gaussian area effects with a spatial "
        "correlation of 0.6, and Gaussian errors. Each replicate has a new population.",
        200,
        ("eblup", "seblup"),
        generators.seblup_model,
    ),
    Design(
        "npeblup-model",
        "NPEBLUP's own model",
        "30 areas of 350 units, with no locations and 10 sampled in each. A line with 20 random bends, and Gaussian "
        "area effects and errors. Each replicate has a new curve and a new population.",
        200,
        ("eblup", "npeblup"),
        generators.npeblup_model,
    ),
)

_SURVEYS = (
    Design(
        "clustered-stationary",
        "A clustered survey: the same slope everywhere",
        "30 areas of 16 blocks of 25 units on a 6 by 5 grid, with 5 units sampled in each of 4 blocks an area. A line "
        "with Gaussian area effects, block effects and errors. Each replicate has a new population.",
        200,
        ("direct", "direct:ignore=clusters", "eblup", "eblup:ignore=clusters", "mq", "mq:ignore=clusters"),
        generators.clustered,
    ),
    Design(
        "informative",
        "A weighted survey: selection depends on the outcome",
        "30 areas of 350 units on a 6 by 5 grid, with 20 sampled in each. An area's highest outcome is 5.6 times as "
        "likely to be drawn as its lowest. Each replicate has a new population.",
        200,
        ("direct", "direct:ignore=weights", "eblup", "eblup:ignore=weights", "mq", "mq:ignore=weights"),
        generators.informative,
    ),
)

DESIGNS = {design.name: design for design in (*_mqgwr(), *_gweblup(), *_spline(), *_sar(), *_OWN_MODELS, *_SURVEYS)}
