"""Replicate weights: finding their columns, checking them, and reading the clusters from them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Sample
from engine.errors import InputError, counted, listing
from engine.loading.groupings import crossed, numbered, one_row_each
from engine.loading.units import Units
from engine.readers.codes import column_key, folded
from engine.readers.missing_codes import ALL_REAL, parse_missing
from engine.readers.read_options import ReadOptions, ambiguous, named
from engine.readers.table import Table

_MISSING_CODES = (-1, -7, -8, -9, -99, -999, -9999, -99999)
_REDUCED_BELOW = (0.05, 0.65, 0.85)
"""Shares of the full weight that mark a unit as left out: plainly, or by Fay's method with k up to 0.5 or to 0.7."""


def numbered_series(names: Iterable[str]) -> dict[str, list[str]]:
    """Return the names that end in a number, under what comes before it."""
    series = defaultdict(list)
    for name in names:
        parts = re.fullmatch(r"(.*?)[0-9]+", name)
        if parts:
            series[parts[1]].append(name)
    return series


def replicate_positions(table: Table, prefix: str, used: Collection[int | None], *, has_scale: bool) -> list[int]:
    """Return the one series of columns that start with a prefix, without those that have another role."""
    free = [name for i, name in enumerate(table.columns) if i not in used]
    starting = [name for name in free if name.startswith(prefix)]
    starting = starting or [name for name in free if folded(name).startswith(folded(prefix))]
    series = {stem: names for stem, names in numbered_series(starting).items() if len(names) > 1}
    exact = {stem: names for stem, names in series.items() if _bare(stem) == _bare(prefix)}
    series = exact or series
    if len(series) > 1:
        cause = f"{table.name} has several series of columns that start with '{prefix}'."
        raise ambiguous(cause, "replicate_weights", f"to one of {listing(series)}")
    names = next(iter(series.values()), starting)
    if len(names) < 2:
        raise ambiguous(
            f"{table.name} has no series of columns that start with '{prefix}'. Its columns are "
            f"{listing(table.columns, 20)}.",
            "replicate_weights",
            "to the start of their names, such as repwt for repwt1, repwt2 and so on",
        )
    count = len(names)
    if not has_scale:
        raise ambiguous(
            f"{table.name}: the variance from R = {count} replicate weights depends on how they were made, which the "
            "survey's documentation says.",
            "replicate_scale",
            f"to (R-1)/R = {count - 1}/{count} for the JK1 jackknife, 1/R = 1/{count} for BRR, 1/(R(1-k)^2) for Fay's "
            f"method (4/{count} at k = 0.5), 4/R = 4/{count} for successive differences, or 1/(R-1) = 1/{count - 1} "
            "for the bootstrap",
        )
    others = [name for name in starting if name not in names]
    left_out = f" Not among them: {listing(others)}." if others else ""
    table.read_options.note(
        f"{table.name}: {count:,} columns, '{names[0]}' to '{names[-1]}', are the replicate weights.{left_out}",
        code="replicate_columns",
    )
    return [table.require(name, "a replicate weight") for name in names]


def _bare(stem: str) -> str:
    return column_key(stem).rstrip("_")


def full_replicate_weights(sample: Units, read_options: ReadOptions) -> Floats:
    """Return the replicate weights, multiplied by the survey weights if they were given as multipliers.

    A unit's mean over the replicates is near its weight for full weights, and near 1 for multipliers.
    """
    assert sample.replicate_weights is not None and sample.weights is not None
    replicates = sample.replicate_weights
    _check_cells(sample, replicates, read_options)
    unit_means = replicates.mean(axis=1)
    if np.abs(unit_means - 1).sum() < np.abs(unit_means - sample.weights).sum():
        replicates = replicates * sample.weights[:, None]
        read_options.note(
            f"{sample.name}: the replicate weights average 1 for each unit, so they were taken as multipliers of the "
            "survey weights.",
            code="replicate_multipliers",
        )
    totals = replicates.sum(axis=0) / sample.weights.sum()
    if not 2 / 3 < np.median(totals) < 1.5 or totals.min() < 0.1 or totals.max() > 10:
        raise ambiguous(
            f"{sample.name}: the replicate weights add up to between {totals.min():.3g} and {totals.max():.3g} times "
            "the survey weights, so they are not all replicates of those.",
            "replicate_weights",
            f"to the series that goes with {named('weights')}, on the same scale",
        )
    if np.allclose(replicates, sample.weights[:, None], rtol=1e-9, atol=0):
        cause = f"{sample.name}: every replicate weight equals the survey weight, which would make all errors 0."
        raise ambiguous(cause, "replicate_weights", "to other columns")
    return replicates


def _check_cells(sample: Units, replicates: Floats, read_options: ReadOptions) -> None:
    """Refuse missing replicate weights. Calibration can make some negative, but hardly all of them -1 or -9."""
    negative = replicates < 0
    only_codes = np.isin(replicates[negative], _MISSING_CODES).all()
    are_real = ALL_REAL in map(str.lower, parse_missing(read_options.missing)[None])
    faults = {"missing": np.isnan(replicates), "negative": negative & (only_codes and not are_real)}
    for fault, cells in faults.items():
        rows = np.asarray(cells.any(axis=1))
        if rows.any():
            advice = f" If it is real, and no code, add {ALL_REAL} to {named('missing')}." * (fault == "negative")
            raise InputError(
                f"{sample.name}: a replicate weight is {fault} in {counted(int(rows.sum()), 'row')}, first in data row "
                f"{sample.first_data_row(rows):,}. Correct it: a unit that a replicate leaves out has the weight 0."
                f"{advice}"
            )
    if negative.any():
        read_options.note(
            f"{sample.name}: {counted(int(negative.sum()), 'replicate weight')} below 0, which calibration can give, "
            "went into the errors unchanged.",
            code="negative_replicate_weights",
        )


def clusters_of_replicates(sample: Sample, name: str, read_options: ReadOptions) -> Ints | None:
    """Return the groups of units whose weights are reduced in the same replicates, if those are plainly clusters.

    Random groups, and the recurring patterns of successive differences, are not: they scatter over the areas.
    """
    group = _weight_patterns(sample)
    if sample.stratum is not None:
        group = crossed(sample.stratum, group)
    segment = crossed(group, sample.area)
    in_main_area = np.zeros(group.max() + 1, dtype=np.int64)
    np.maximum.at(in_main_area, group[one_row_each(segment)], np.bincount(segment))
    count = len(in_main_area)
    # Any group has one unit in its main area, so only the further units count.
    further_units = len(group) - count
    if count > 1 and further_units >= len(group) / 4 and in_main_area.sum() - count >= 0.7 * further_units:
        read_options.note(
            f"{name}: units whose weights are reduced in the same replicates were taken as one cluster, which makes "
            f"{count:,} clusters. If the file names the clusters, set {named('cluster')}.",
            code="clusters_from_replicates",
        )
        return group
    read_options.note(
        f"{name}: the replicate weights show no clusters, so only the errors of direct estimates follow the design. "
        f"The models take the units as drawn one by one. If they were drawn in groups, set {named('cluster')}.",
        code="replicates_without_clusters",
    )
    return None


def _weight_patterns(sample: Sample) -> Ints:
    """Return a number for each pattern of reduced weights. A unit whose weight never changes is alone."""
    assert sample.replicate_weights is not None and sample.weights is not None
    factors = sample.replicate_weights / sample.weights[:, None]
    lowest = factors.min(axis=1)
    limit = next((limit for limit in _REDUCED_BELOW if np.mean(lowest < limit) > 0.25), 0.0)
    reduced = factors < limit
    # The paired jackknife never drops the second cluster of a stratum, but doubles it.
    doubled = (factors > 1.5) & (lowest >= limit)[:, None] & (limit > 0)
    marks = np.packbits(np.hstack([reduced, doubled]), axis=1)
    pattern = np.unique(marks, axis=0, return_inverse=True)[1].ravel()
    alone = len(pattern) + np.arange(len(pattern))
    return numbered(np.where(marks.any(axis=1), pattern, alone))
