"""Survey weights that already count each unit's persons, which ``size`` would then count again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Sample, Study
from engine.readers.read_options import ReadOptions, ambiguous, named


def with_unit_weights(study: Study, name: str, read_options: ReadOptions) -> Study:
    """Return the study with the weights of its units. Weights that look like those of persons must be declared."""
    sample = study.sample
    if sample.weights is None:
        return study
    if sample.persons is None:
        _note_excess(study, name, read_options)
        return study
    if read_options.weights_of == "persons":
        read_options.note(
            f"{name}: the weights count persons, and were divided by each unit's size.", code="person_weights_divided"
        )
        replicates = None if sample.replicate_weights is None else sample.replicate_weights / sample.persons[:, None]
        of_units = replace(sample, weights=sample.weights / sample.persons, replicate_weights=replicates)
        return replace(study, sample=of_units)
    if read_options.weights_of == "auto" and (sign := _sign_of_persons(study)):
        raise ambiguous(
            f"{name}: the weights {sign}, as the weights of persons do. With {named('size')}, those would count each "
            "unit's persons twice.",
            "weights_of",
            "to persons to divide them by the size, or to units if they are the units' own",
        )
    return study


def _sign_of_persons(study: Study) -> str | None:
    sample = study.sample
    assert sample.weights is not None
    if _rise_with_size(sample):
        return "rise in proportion to the size"
    frame = study.frame
    if frame is None or frame.persons is None:
        return None
    rows = np.ones(len(frame.area)) if frame.counts is None else frame.counts
    total = sample.weights.sum()
    for covered in (np.ones(len(frame.area), bool), study.sample_sizes[frame.area] > 0):
        persons = rows[covered] @ frame.persons[covered]
        if persons > 1.5 * rows.sum() and abs(total / persons - 1) < 0.15:
            return f"add up to {total:,.0f}, which is near the frame's {persons:,.0f} persons"
    return None


def _rise_with_size(sample: Sample) -> bool:
    """Return whether the slope of log weight on log size, within areas, is nearer 1 than 0, and clearly above 0."""
    assert sample.weights is not None and sample.persons is not None
    size = _within_areas(np.log(sample.persons), sample.area)
    weight = _within_areas(np.log(sample.weights), sample.area)
    df = len(size) - len(np.unique(sample.area)) - 1
    if df < 1 or size @ size < 1e-9:
        return False
    slope = float(size @ weight / (size @ size))
    residuals = weight - slope * size
    standard_error = float(np.sqrt(residuals @ residuals / df / (size @ size)))
    return slope > max(0.5, 3 * standard_error)


def _within_areas(values: Floats, area: Ints) -> Floats:
    return values - np.bincount(area, values)[area] / np.bincount(area)[area]


def _note_excess(study: Study, name: str, read_options: ReadOptions) -> None:
    """Caution where the weights add up to as many more than the frame's units as households have members."""
    assert study.sample.weights is not None
    if study.frame is None or study.sizes is None:
        return
    total = study.sample.weights.sum()
    if 1.5 < total / study.sizes.sum() < 10:
        read_options.note(
            f"{name}: the weights add up to {total:,.0f}, but the frame has {study.sizes.sum():,.0f} units, and the "
            f"figures are per unit. If the weights count the persons in households, set {named('size')} for figures "
            "per person.",
            code="weights_exceed_frame",
        )
