"""The rows of a sample or a frame as arrays, and what is done about their missing values."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pyarrow as pa

from engine.arrays import Flags, Floats, Ints
from engine.errors import InputError, counted, listing
from engine.readers.codes import Coded
from engine.readers.read_options import ReadOptions, ambiguous, named


@dataclass(kw_only=True)
class Units:
    """Missing numbers are NaN."""

    name: str
    size: int
    numbers: dict[str, Floats] = field(default_factory=dict)
    categories: dict[str, Coded] = field(default_factory=dict)
    area: Coded | None = None
    coords: Floats | None = None
    y: Floats | None = None
    weights: Floats | None = None
    ids: pa.ChunkedArray | None = None
    region: Coded | None = None
    crs: str | None = None
    """The system that a point layer states."""
    aliases: dict[str, str] = field(default_factory=dict)
    """The number behind each area's value label."""

    def kept(self, rows: Flags) -> Units:
        if rows.all():
            return self

        def cut(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: cut(column) for name, column in value.items()}
            if isinstance(value, pa.ChunkedArray):
                return value.filter(rows)
            return value[rows] if isinstance(value, np.ndarray | Coded) else value

        parts = {part.name: cut(getattr(self, part.name)) for part in fields(self)}
        parts["size"] = int(rows.sum())
        return Units(**parts)

    def gaps(self) -> dict[str, Flags]:
        """For the area, the coordinates and each covariate, the rows that lack it."""
        gaps = {f"'{name}'": np.isnan(values) for name, values in self.numbers.items()}
        gaps |= {f"'{name}'": coded.index < 0 for name, coded in self.categories.items()}
        if self.area is not None:
            gaps["the area"] = self.area.index < 0
        if self.coords is not None:
            gaps["the coordinates"] = np.isnan(self.coords[:, 0])
        return {name: rows for name, rows in gaps.items() if rows.any()}

    def lacking(self, gaps: dict[str, Flags]) -> Flags:
        return np.logical_or.reduce([np.zeros(self.size, dtype=bool), *gaps.values()])


def _tally(gaps: dict[str, Flags]) -> str:
    return listing(f"{name} in {int(rows.sum()):,}" for name, rows in gaps.items())


def complete_sample(sample: Units, outcome: str, read_options: ReadOptions) -> Units:
    assert sample.y is not None
    gaps = {f"'{outcome}'": np.isnan(sample.y)} | sample.gaps()
    if sample.weights is not None:
        if (negative := sample.weights < 0).any():
            raise InputError(
                f"{sample.name}: the weight is negative in {counted(int(negative.sum()), 'row')}. Survey weights must "
                f"be positive. Correct them, or leave out {named('weights')}."
            )
        gaps["a weight above zero"] = ~(sample.weights > 0)
    gaps = {name: rows for name, rows in gaps.items() if rows.any()}
    lacking = sample.lacking(gaps)
    if lacking.all():
        raise InputError(f"{sample.name} has no complete row. Missing: {_tally(gaps)}. Choose other columns.")
    if gaps:
        advice = " Without weights, rows that lack only a weight are kept." if "a weight above zero" in gaps else ""
        read_options.note(
            f"{sample.name}: dropped {int(lacking.sum()):,} of {sample.size:,} rows with missing values "
            f"({_tally(gaps)}).{advice}"
        )
    return sample.kept(~lacking)


def complete_frame(frame: Units, read_options: ReadOptions) -> Units:
    gaps = frame.gaps()
    if not gaps:
        return frame
    lacking = frame.lacking(gaps)
    found = f"{int(lacking.sum()):,} of {frame.size:,} rows with missing values ({_tally(gaps)})"
    if lacking.all():
        raise InputError(f"{frame.name} has {found}. Choose other columns.")
    if read_options.frame_missing == "refuse":
        raise ambiguous(
            f"{frame.name} has {found}, the first in data row {int(lacking.argmax()) + 1:,}. Leaving units out of a "
            "frame can bias the estimates.",
            "frame_missing",
            "to drop to leave them out, or to fill to give them their area's mean or commonest category",
        )
    if read_options.frame_missing == "drop":
        read_options.note(f"{frame.name}: dropped {found}. The estimates are for the units that remain.")
        assert frame.area is not None
        before, frame = frame.area.levels, frame.kept(~lacking)
        if frame.area and (emptied := sorted(set(before) - set(frame.area.levels))):
            read_options.note(f"{frame.name}: no unit remains in {counted(len(emptied), 'area')}: {listing(emptied)}.")
        return frame
    if "the area" in gaps:
        read_options.note(f"{frame.name}: dropped {counted(int(gaps['the area'].sum()), 'row')} with no area.")
        frame = frame.kept(~gaps.pop("the area"))
    if gaps := frame.gaps():
        read_options.note(
            f"{frame.name}: filled missing values with their area's mean or commonest category ({_tally(gaps)}). "
            "The errors do not allow for this."
        )
    return _filled(frame)


def _filled(frame: Units) -> Units:
    assert frame.area is not None
    area = frame.area.index
    coords = None if frame.coords is None else np.column_stack([_with_means(axis, area) for axis in frame.coords.T])
    return replace(
        frame,
        numbers={name: _with_means(values, area) for name, values in frame.numbers.items()},
        categories={name: _with_modes(coded, area) for name, coded in frame.categories.items()},
        coords=coords,
    )


def _with_means(values: Floats, area: Ints) -> Floats:
    known = ~np.isnan(values)
    count, total = np.bincount(area, known), np.bincount(area, np.where(known, values, 0))
    means = np.where(count > 0, total / np.maximum(count, 1), total.sum() / count.sum())
    return np.where(known, values, means[area])


def _with_modes(coded: Coded, area: Ints) -> Coded:
    known = coded.index >= 0
    counts = np.zeros((area.max() + 1, len(coded.levels)), dtype=np.int64)
    np.add.at(counts, (area[known], coded.index[known]), 1)
    modes = np.where(counts.any(axis=1), counts.argmax(axis=1), counts.sum(axis=0).argmax())
    return Coded(coded.levels, np.where(known, coded.index, modes[area]))


def with_sample(frame: Units, sample: Units) -> Units:
    """A frame of unsampled units, with the sampled ones after them."""

    def joined(first: Any, second: Any) -> Any:
        if first is None or second is None:
            return None
        if isinstance(first, Coded):
            index = np.r_[first.index, np.where(second.index < 0, -1, second.index + len(first.levels))]
            levels = first.levels + second.levels
            return Coded(levels, index).relabelled(levels)
        return np.concatenate([first, second])

    return Units(
        name=frame.name,
        size=frame.size + sample.size,
        numbers={name: joined(values, sample.numbers[name]) for name, values in frame.numbers.items()},
        categories={name: joined(coded, sample.categories[name]) for name, coded in frame.categories.items()},
        area=joined(frame.area, sample.area),
        coords=joined(frame.coords, sample.coords),
        y=joined(frame.y, sample.y),
        region=joined(frame.region, sample.region or Coded((), np.full(sample.size, -1))),
        aliases=sample.aliases | frame.aliases,
    )
