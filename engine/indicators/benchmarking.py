"""Making area means add up to the direct estimate of the whole, or of larger regions."""

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints
from engine.data.study import Study
from engine.errors import InputError, listing


def regions_of(study: Study, by: str) -> tuple[Ints, list[str]]:
    if study.sizes is None:
        raise InputError("Benchmarking needs each area's number of units. Give a frame or area means.")
    if by == "all":
        return np.zeros(len(study.areas), int), ["the whole"]
    columns = [] if study.attributes is None else list(study.attributes.columns)
    if study.attributes is None or by not in columns:
        raise InputError(f"Cannot benchmark by {by!r}: the areas have no such column. Choose from "
                         f"{listing(['all', *columns])}, or name the column with the region option.")  # fmt: skip
    codes, names = pd.factorize(study.attributes[by].replace("", None))
    if (codes < 0).any():
        blank = listing(study.areas[j] for j in np.flatnonzero(codes < 0))
        raise InputError(f"Cannot benchmark by {by!r}: it is empty for {blank}. Fill it in, or benchmark by 'all'.")
    return codes, [str(name) for name in names]


def benchmarked(study: Study, means: Floats, by: str) -> tuple[Floats, list[str]]:
    """One factor for each region if its means are all positive, else one shift. Fully sampled areas stay as they are.

    The target is the region's weighted sample mean. Without survey weights, a unit stands for N / n of its area.
    """
    regions, names = regions_of(study, by)
    assert study.sizes is not None
    sample, sizes, counts = study.sample, study.sizes, study.sample_sizes
    weights = (sizes / np.maximum(counts, 1))[sample.area] if sample.weights is None else sample.weights
    out, warnings, skipped = means.copy(), [], []
    for region, name in enumerate(names):
        areas, units = (regions == region) & np.isfinite(means), regions[sample.area] == region
        free = areas & (counts < sizes)
        if not units.any():
            skipped.append(name)
        elif free.any():
            gap = np.average(sample.y[units], weights=weights[units]) * sizes[areas].sum() - sizes[areas] @ means[areas]
            factor = 1 + gap / (sizes[free] @ means[free]) if (means[free] > 0).all() else 0.0
            out[free] = means[free] * factor if factor > 0 else means[free] + gap / sizes[free].sum()
    if skipped:
        warnings.append(f"These regions have no sample, and their areas are not benchmarked: {listing(skipped)}.")
    if ((counts == 0) & np.isfinite(means)).any():
        warnings.append("The benchmark comes from sampled areas but is imposed on unsampled ones too. That is sound "
                        "only if they were left out by chance, or the survey weights allow for them.")  # fmt: skip
    return out, warnings
