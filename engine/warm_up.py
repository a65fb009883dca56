"""Compiling the kernels before a user needs them."""

from dataclasses import replace

import numpy as np

from engine.api import fit
from engine.data.study import Frame, Sample, Study
from engine.models.registry import MODELS


def warm_up() -> None:
    """Compile the kernels of every model's default options, or load them from the cache, by fitting a tiny study."""
    random = np.random.default_rng(0)
    X = np.column_stack([np.ones(240), random.random(240)])
    coords = random.random((240, 2))
    area = np.arange(240) % 4
    study = Study(
        sample=Sample(y=X[:200, 1] + random.normal(size=200), X=X[:200], area=area[:200], coords=coords[:200]),
        areas=tuple("abcd"),
        outcome="y",
        terms=("Intercept", "x"),
        formula="y ~ x",
        frame=Frame(X=X, area=area, coords=coords),
        sizes=np.bincount(area),
    )
    # The local models use every kernel. The last of them need the most, and are the likeliest to be asked for.
    for model in reversed(list(MODELS.values())):
        if model.offers.local_coefficients:
            fit(study, model.name, indicators=["median"], threads=1)
    # Neighbourhoods are gathered only where some of the sample is out of reach, and with 100 units a coefficient.
    apart = replace(study, sample=replace(study.sample, coords=coords[:200] + 100 * (area[:200, None] == 0)))
    fit(apart, "mqgwr-li", bandwidth=1.0, shortcuts="on", threads=1)
