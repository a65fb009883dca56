"""Noticing a design that the user did not declare, from the columns' names and the units' locations."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Frame, Study
from engine.errors import InputError
from engine.loading import design_roles
from engine.loading.design_options import NO_CLUSTERS
from engine.loading.groupings import crossed, numbered
from engine.loading.request import Request
from engine.loading.values import column_names
from engine.readers.codes import column_key
from engine.readers.read_options import ReadOptions, named
from engine.readers.table import Table

_FEWEST_LOCATED = 40
"""Fewer units than this show no pattern."""
_MOST_MEASURED = 400
_NEIGHBOUR = 2
"""Spacing is the distance to the second nearest sampled unit, so that chance pairs do not count."""
_TIGHT_FOR_POLYGONS = 0.15
"""People live in a small part of most areas, so only spacing far below that of an even scatter shows clusters."""


def note_undeclared_design(study: Study, table: Table, request: Request, read_options: ReadOptions) -> None:
    """Caution about clusters, strata, replicate weights or sampling errors that the sample seems to have."""
    if request.is_area_level:
        return
    used = [*column_names(table, request.area), *column_names(table, request.cluster), request.formula.outcome]
    taken = {column_key(name) for name in used}
    free = [name for name in table.columns if column_key(name) not in taken]
    if study.sample_sizes.max() == 1:
        _note_errors(table, read_options)
    if request.replicate_weights:
        return
    if not request.cluster and not request.denies_clusters:
        _note_clusters(study, table, free, read_options)
    stratum = None if request.strata else _first_with_groups(table, design_roles.stratum_names(free))
    if stratum:
        read_options.note(
            f"{table.name}: '{stratum}' looks like design strata, which the errors do not allow for. If it is, set "
            f"{named('strata')} to {stratum}.",
            code="undeclared_strata",
        )
    prefix = next(iter(design_roles.replicate_series(free)), None)
    if prefix:
        read_options.note(
            f"{table.name}: the columns that start with '{prefix}' look like replicate weights, and were not used. "
            f"If they are, set {named('replicate_weights')} to {prefix}, and {named('replicate_scale')}.",
            code="undeclared_replicate_weights",
        )


def _note_errors(table: Table, read_options: ReadOptions) -> None:
    errors = design_roles.error_names(table.columns)
    if errors:
        name, (keyword, _) = next(iter(errors.items()))
        read_options.note(
            f"{table.name} has one row for each area and a column '{name}', but each row was taken as one sampled "
            f"unit. If the rows are direct estimates, set {named(keyword)} to {name}.",
            code="undeclared_variance",
        )


def _first_with_groups(table: Table, names: Sequence[str]) -> str | None:
    for name in names:
        with suppress(InputError, TypeError):
            if design_roles.holds_groups(table.read([table.columns.index(name)])[0].to_pandas()):
                return name
    return None


def _note_clusters(study: Study, table: Table, free: Sequence[str], read_options: ReadOptions) -> None:
    name = _first_with_groups(table, design_roles.cluster_names(free))
    sign = f"'{name}' looks like a column of clusters" if name else _sign_in_locations(study)
    if sign:
        read_options.note(
            f"{table.name}: {sign}, but no clusters are declared. If units were drawn in groups, the errors are too "
            f"small. Set {named('cluster')} to {name or 'the column that names the groups'}, or to {NO_CLUSTERS} if "
            "they were drawn one by one.",
            code="undeclared_clusters",
        )


def _sign_in_locations(study: Study) -> str | None:
    """Return what the units' locations show of clusters, held against the best that is known of the population."""
    if study.sample.coords is None:
        return None
    located = ~np.isnan(study.sample.coords[:, 0])
    xy = study.sample.coords[located]
    area = study.sample.area[located]
    if len(xy) < _FEWEST_LOCATED:
        return None
    n = np.bincount(area, minlength=len(study.areas))
    point = crossed(area, crossed(numbered(xy[:, 0]), numbered(xy[:, 1])))
    if point.max() + 1 == np.count_nonzero(n):
        # These are the locations of areas, and not of units.
        return None
    spacing = _median_spacing(xy)
    frame = study.frame
    if frame and frame.coords is not None and _places_units_within_areas(frame):
        if frame.counts is not None:
            # Cells stand at coarse points, which the sampled units may share with no clustering.
            return None
        by_chance = _median_spacing(frame.coords[_random_rows(frame, n)])
        # The logarithm of the ratio has a standard deviation of about 1.3 / sqrt(n) in random samples.
        limit = np.exp(-max(0.5, 5 / np.sqrt(min(len(xy), _MOST_MEASURED))))
        if spacing < limit * by_chance:
            return "the units lie much closer together than a random sample of the frame would"
        return None
    if np.mean(np.bincount(point)[point] > _NEIGHBOUR) > 0.5:
        return "most units share their exact location with several others"
    if study.polygons is not None and spacing > 0:
        even_spacing = np.sqrt(study.polygons.area.to_numpy()[area] / n[area])
        if spacing < _TIGHT_FOR_POLYGONS * np.median(np.nan_to_num(even_spacing)):
            return "the units lie in tight groups within their polygons"
    return None


def _places_units_within_areas(frame: Frame) -> bool:
    """Return whether the frame's locations say more than the area, judging by a spread of its rows."""
    assert frame.coords is not None
    rows = slice(None, None, 1 + len(frame.area) // 100_000)
    return len(np.unique(frame.coords[rows, 0])) > len(np.unique(frame.area[rows]))


def _median_spacing(xy: Floats) -> float:
    """Distances are found in full, for a spread of the units, since a spatial index takes longer to import."""
    xy = xy[~np.isnan(xy[:, 0])]
    if len(xy) <= _NEIGHBOUR:
        return 0.0
    east, north = xy.T.copy()
    measured = xy[:: 1 + len(xy) // _MOST_MEASURED]
    squares = [np.partition((east - x) ** 2 + (north - y) ** 2, _NEIGHBOUR)[_NEIGHBOUR] for x, y in measured]
    return float(np.sqrt(np.median(squares)))


def _random_rows(frame: Frame, sample_sizes: Ints) -> Ints:
    """Return the rows of a simple random sample of each area, of the survey's sizes. They are the same every time."""
    rng = np.random.default_rng(0)
    sizes = np.bincount(frame.area, minlength=len(sample_sizes))
    # A first draw of about three times as many rows spares sorting a large frame.
    chance = ((3 * sample_sizes + 10) / sizes).astype(np.float32)
    rows = rng.permutation(np.flatnonzero(rng.random(len(frame.area), dtype=np.float32) < chance[frame.area]))
    rows = rows[np.argsort(frame.area[rows], kind="stable")]
    area = frame.area[rows]
    place_in_area = np.arange(len(rows)) - np.searchsorted(area, area)
    return rows[place_in_area < sample_sizes[area]]
