"""A small simulated study whose frame holds the outcome."""

import numpy as np

from engine.data.study import Frame, Sample, Study

SIZES = (40, 60, 50, 30, 80, 40)


def small_study(sizes=SIZES, sampled=(4, 2, 6, 0, 5, 3), *, truth=True, linked=True):
    rng = np.random.default_rng(5)
    area = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    coords = np.column_stack([10.0 * area, np.zeros(len(area))]) + rng.uniform(0, 10, (len(area), 2))
    X = np.column_stack([np.ones(len(area)), rng.uniform(0, 4, len(area))])
    y = 10 + X[:, 1] + 0.2 * coords[:, 0] + rng.normal(size=len(area))
    rows = np.concatenate([np.flatnonzero(area == index)[:count] for index, count in enumerate(sampled)])
    return Study(
        sample=Sample(y=y[rows], X=X[rows], area=area[rows], coords=coords[rows], frame_row=rows if linked else None),
        frame=Frame(X=X, area=area, coords=coords, truth=y if truth else None),
        areas=tuple("abcdefgh"[: len(sizes)]),
        sizes=np.array(sizes),
        outcome="y",
        terms=("Intercept", "x"),
        formula="y ~ x",
    )
