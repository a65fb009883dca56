"""Making area means add up to the direct estimate of the whole, or of larger regions."""

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.errors import InputError, listing
from engine.messages import Message, marked_areas, warning


def regions_of(study: Study, by: str) -> tuple[Ints, list[str]]:
    """Return each area's region as a number, and the regions' names."""
    if study.sizes is None:
        raise InputError("Benchmarking needs each area's number of units. Give a frame or area means.")
    if by == "all":
        return np.zeros(len(study.areas), int), ["the whole"]
    columns = [] if study.attributes is None else list(study.attributes.columns)
    if study.attributes is None or by not in columns:
        raise InputError(
            f"Cannot benchmark by {by!r}: the areas have no such column. Choose from {listing(['all', *columns])}, "
            "or name the column with the region option."
        )
    regions, names = study.attributes[by].replace("", None).factorize()
    if (regions < 0).any():
        blank = listing(marked_areas(study.areas, regions < 0))
        raise InputError(f"Cannot benchmark by {by!r}: it is empty for {blank}. Fill it in, or benchmark by 'all'.")
    return regions, [str(name) for name in names]


def _expansion_weights(data: ModelData) -> Floats:
    """Without survey weights, a unit stands for N / n of its area."""
    if data.survey_weights is not None:
        return data.survey_weights * data.sample_mass
    return (data.population_sizes / np.maximum(data.sample_sizes, 1))[data.sample.area] * data.sample_mass


def _closing_gap(means: Floats, mass: Floats, gap: float) -> Floats:
    """Return the means with ``gap`` added to their total: by one factor if they stay positive, else by one shift."""
    if (means > 0).all():
        factor = 1 + gap / (mass @ means)
        if factor > 0:
            return means * factor
    return means + gap / mass.sum()


def benchmarked(study: Study, data: ModelData, means: Floats, by: str) -> tuple[Floats, list[Message]]:
    """Return means that average to each region's weighted sample mean. Fully sampled areas stay as they are."""
    regions, names = regions_of(study, by)
    y = study.sample.y[data.study_row]
    weights = _expansion_weights(data)
    mass = data.population_mass
    estimated = np.isfinite(means)
    adjusted = means.copy()
    has_sample = np.bincount(regions, data.sample_sizes, len(names)) > 0
    for region in np.flatnonzero(has_sample):
        areas = (regions == region) & estimated
        units = regions[data.sample.area] == region
        free = areas & ~data.is_census
        if free.any():
            target = np.average(y[units], weights=weights[units]) * mass[areas].sum()
            adjusted[free] = _closing_gap(means[free], mass[free], target - mass[areas] @ means[areas])
    messages = []
    if not has_sample.all():
        skipped = listing(marked_areas(names, ~has_sample))
        text = f"These regions have no sample, and their areas are not benchmarked: {skipped}."
        messages.append(warning("region_not_benchmarked", text, marked_areas(data.areas, ~has_sample[regions])))
    if (estimated & ~data.is_sampled).any():
        text = (
            "The benchmark comes from sampled areas but is imposed on unsampled ones too. That is sound only if they "
            "were left out by chance, or the survey weights allow for them."
        )
        messages.append(warning("benchmark_on_unsampled", text, marked_areas(data.areas, estimated & ~data.is_sampled)))
    return adjusted, messages
