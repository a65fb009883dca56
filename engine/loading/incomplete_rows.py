"""What is done with rows that lack a value: the sample's are dropped, and the frame's are the user's choice."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.errors import InputError, counted, listing
from engine.loading.units import Units
from engine.readers.codes import Coded
from engine.readers.read_options import ReadOptions, ambiguous, named

_WEIGHT = "a weight above zero"


def complete_sample(sample: Units, outcome: str, read_options: ReadOptions) -> Units:
    """Return the sampled units that have every value, and a positive weight where there are weights."""
    assert sample.y is not None
    gaps = {f"'{outcome}'": np.isnan(sample.y)} | sample.gaps()
    if sample.weights is not None:
        negative = int((sample.weights < 0).sum())
        if negative:
            raise InputError(
                f"{sample.name}: the weight is negative in {counted(negative, 'row')}. Survey weights must be "
                f"positive. Correct them, or leave out {named('weights')}."
            )
        gaps[_WEIGHT] = ~(sample.weights > 0)
    gaps = {name: rows for name, rows in gaps.items() if rows.any()}
    lacking = sample.lacking(gaps)
    if lacking.all():
        raise InputError(f"{sample.name} has no complete row. Missing: {_tally(gaps)}. Choose other columns.")
    if gaps:
        advice = " Without weights, rows that lack only a weight are kept." if _WEIGHT in gaps else ""
        read_options.note(
            f"{sample.name}: dropped {int(lacking.sum()):,} of {sample.size:,} rows with missing values "
            f"({_tally(gaps)}).{advice}",
            code="sample_rows_dropped",
            areas=sample.areas_of(lacking),
        )
    return sample.kept(~lacking)


def complete_frame(frame: Units, read_options: ReadOptions) -> Units:
    """Return the frame without gaps, as ``frame_missing`` says."""
    gaps = frame.gaps()
    if not gaps:
        return frame
    lacking = frame.lacking(gaps)
    found = f"{int(lacking.sum()):,} of {frame.size:,} rows with missing values ({_tally(gaps)})"
    if frame.counts is not None:
        found += f", which stand for {frame.counts[lacking].sum():,.12g} units"
    if lacking.all():
        raise InputError(f"{frame.name} has {found}. Choose other columns.")
    if read_options.frame_missing == "refuse":
        raise ambiguous(
            f"{frame.name} has {found}, the first in data row {frame.first_data_row(lacking):,}. Leaving units out "
            "of a frame can bias the estimates.",
            "frame_missing",
            "to drop to leave them out, or to fill to give them their area's mean or commonest category",
        )
    if read_options.frame_missing == "fill":
        return _filled(frame, read_options)
    read_options.note(
        f"{frame.name}: dropped {found}. The estimates are for the units that remain.",
        code="frame_rows_dropped",
        areas=frame.areas_of(lacking),
    )
    return without_rows(frame, lacking, read_options)


def without_rows(frame: Units, dropped: Flags, read_options: ReadOptions) -> Units:
    """Return the frame without the marked rows, and note the areas that this empties."""
    emptied = sorted(set(frame.areas_of(dropped)) - set(frame.areas_of(~dropped)))
    if emptied:
        read_options.note(
            f"{frame.name}: no unit remains in {counted(len(emptied), 'area')}: {listing(emptied)}.",
            code="areas_emptied",
            areas=emptied,
        )
    return frame.kept(~dropped)


def _tally(gaps: dict[str, Flags]) -> str:
    return listing(f"{name} in {int(rows.sum()):,}" for name, rows in gaps.items())


def _filled(frame: Units, read_options: ReadOptions) -> Units:
    assert frame.area is not None
    without_area = frame.area.index < 0
    if without_area.any():
        read_options.note(
            f"{frame.name}: dropped {counted(int(without_area.sum()), 'row')} with no area.", code="frame_rows_dropped"
        )
        frame = frame.kept(~without_area)
    gaps = frame.gaps()
    if not gaps:
        return frame
    read_options.note(
        f"{frame.name}: filled missing values with their area's mean or commonest category ({_tally(gaps)}). "
        "The errors do not allow for this.",
        code="frame_values_filled",
        areas=frame.areas_of(frame.lacking(gaps)),
    )
    assert frame.area is not None
    area = frame.area.index
    counts = np.ones(frame.size) if frame.counts is None else frame.counts
    return replace(
        frame,
        numbers={name: _with_area_means(values, area, counts) for name, values in frame.numbers.items()},
        categories={name: _with_area_modes(coded, area, counts) for name, coded in frame.categories.items()},
        persons=None if frame.persons is None else _with_area_means(frame.persons, area, counts),
    )


def _with_area_means(values: Floats, area: Ints, counts: Floats) -> Floats:
    """Fill gaps with the mean of the area's units, or with the overall mean in an area that has no value."""
    known = ~np.isnan(values)
    units = np.bincount(area, np.where(known, counts, 0))
    total = np.bincount(area, np.where(known, counts * values, 0))
    means = np.full(len(units), total.sum() / units.sum())
    np.divide(total, units, out=means, where=units > 0)
    return np.where(known, values, means[area])


def _with_area_modes(coded: Coded, area: Ints, counts: Floats) -> Coded:
    """Fill gaps with the area's commonest category, or with the overall one in an area that has none."""
    known = coded.index >= 0
    units = np.zeros((area.max() + 1, len(coded.levels)))
    np.add.at(units, (area[known], coded.index[known]), counts[known])
    modes = np.where(units.any(axis=1), units.argmax(axis=1), units.sum(axis=0).argmax())
    return Coded(coded.levels, np.where(known, coded.index, modes[area]))
