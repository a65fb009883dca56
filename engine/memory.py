"""Refusing a job that would not fit in memory, before it starts."""

from collections.abc import Mapping
from typing import Any

from engine.data.study import Study
from engine.errors import InputError
from engine.parallel.resources import available_bytes, cores


def needed_bytes(study: Study, model: str, options: Mapping[str, Any]) -> int:
    """What a fit needs beyond the study: a sorted copy of the frame, and a few tables of areas by sampled units."""
    (n, p), m = study.sample.X.shape, len(study.areas)
    units = 0 if study.frame is None or model == "direct" else len(study.frame.area)
    squares = 22 if model in ("seblup", "npeblup", "auto") else 2
    replicates = 8 * units * cores() if options.get("mse") == "bootstrap" else 0
    return 8 * (units * (p + 10) + 6 * m * n + squares * m * m + 600 * n + replicates)


def check_memory(study: Study, model: str, options: Mapping[str, Any]) -> None:
    needed = needed_bytes(study, model, options)
    if needed > 1e8 and needed > (free := available_bytes()):
        raise InputError(f"This fit needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. Fit "
                         "one region at a time, use larger areas, or run it on a larger machine.")  # fmt: skip
