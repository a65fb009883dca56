"""The exposure of a count, such as the years at risk: a rate is the count over it."""

from __future__ import annotations

import numpy as np

from engine.arrays import Flags, Floats
from engine.errors import InputError, counted
from engine.loading.units import Units
from engine.readers.read_options import ReadOptions, named


def check_exposures(sample: Units, other: Units | None, outcome: str, read_options: ReadOptions) -> None:
    """Refuse an outcome that is no count, and exposures that are missing, negative, or zero under a count."""
    if sample.exposure is None:
        return
    assert sample.y is not None
    is_complete = ~sample.lacking(sample.gaps())
    is_fitted = is_complete & ~np.isnan(sample.y)
    _refuse(
        sample,
        is_fitted & ((sample.y < 0) | (sample.y % 1 != 0)),
        f"'{outcome}' is not a whole number of 0 or more",
        f"With {named('exposure')}, the outcome is a count. Give the count and not the rate, or leave it out.",
    )
    # A sampled unit that is added to the frame needs its exposure there, even without an outcome.
    _check_values(sample, is_complete if read_options.frame_excludes_sample else is_fitted)
    _refuse(
        sample,
        is_fitted & (sample.exposure == 0) & (sample.y > 0),
        "a count above 0 has an exposure of 0",
        "Correct or remove those rows.",
    )
    if other:
        _check_values(other, np.ones(other.size, bool))
        if is_fitted.any():
            _compare_scales(sample.exposure[is_fitted], other, read_options)


def _check_values(units: Units, used: Flags) -> None:
    assert units.exposure is not None
    remedy = "Every unit needs its exposure, or 0. Correct or remove those rows."
    _refuse(units, used & np.isnan(units.exposure), "the exposure is missing", remedy)
    _refuse(units, used & (units.exposure < 0), "the exposure is negative", remedy)
    if used.any() and not units.exposure[used].any():
        raise InputError(f"{units.name}: the exposure is 0 in every row. Set {named('exposure')} to another column.")


def _refuse(units: Units, rows: Flags, fault: str, remedy: str) -> None:
    if rows.any():
        raise InputError(
            f"{units.name}: {fault} in {counted(int(rows.sum()), 'row')}, first in data row "
            f"{units.first_data_row(rows):,}. {remedy}"
        )


def _compare_scales(sampled: Floats, other: Units, read_options: ReadOptions) -> None:
    """Caution where the other table seems to hold totals, or other units."""
    assert other.exposure is not None
    mean = np.average(other.exposure, weights=other.counts)
    if not sampled.mean() / 3 <= mean <= 3 * sampled.mean():
        read_options.note(
            f"The exposure averages {sampled.mean():.6g} in the sample, but {mean:.6g} in {other.name}. Check that "
            "both give the exposure of one unit, and not the total of a cell or an area, in the same units.",
            code="scales_differ",
        )


def mean_exposures(means: Units) -> Floats | None:
    """Return the exposures of a table with one row for each area, in the order of the area codes."""
    assert means.area is not None
    return None if means.exposure is None else means.exposure[np.argsort(means.area.index)]
