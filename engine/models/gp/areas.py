"""Carrying the posterior over the frame: each row's mean, and each area's variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.models.gp.neighbourhood import sites_of
from engine.models.gp.partition import Partition, rows_by_block
from engine.models.gp.points import NO_GROUP, Features, Points
from engine.models.gp.posterior import Posterior, SampledBlock
from engine.parallel.runner import Runner

_ROWS_A_TASK = 3500
_PICKS = 96
"""The units of an area from which its variance is found."""
_PICKS_A_PROBE = 8
_PICKS_AT_ONCE = 192


@dataclass(frozen=True, eq=False)
class Process:
    features: Features
    posterior: Posterior


def _task_means(process: Process, task: tuple[int, SortedUnits]) -> tuple[Floats, Floats]:
    number, units = task
    return process.posterior.means(number, process.features.points(units))


def _parts(partition: Partition, units: SortedUnits, *, whole_areas: bool) -> list[tuple[int, Ints]]:
    """Cut some units into tasks. Each has the number of one block, and some of the rows in it."""
    parts = []
    for number, rows in enumerate(rows_by_block(partition.of_rows(units), len(partition.blocks))):
        cuts = np.arange(_ROWS_A_TASK, len(rows), _ROWS_A_TASK)
        if whole_areas:
            cuts = np.searchsorted(units.area[rows], units.area[rows[cuts]])
        parts += [(number, some) for some in np.split(rows, cuts) if len(some)]
    return parts


def frame_means(process: Process, data: ModelData, runner: Runner) -> tuple[Floats, Floats]:
    """Return the posterior mean at each row of the frame, and each area's mean of the coefficients' surfaces."""
    frame = data.frame
    parts = _parts(process.posterior.prior.partition, frame, whole_areas=False)
    means = np.empty(len(frame))
    area_surfaces = np.zeros((data.m, frame.X.shape[1]))
    shares = frame.shares(data.m)
    results = runner.map(_task_means, process, [(number, frame[rows]) for number, rows in parts])
    for (_, rows), (values, surfaces) in zip(parts, results, strict=True):
        means[rows] = values
        areas, starts = np.unique(frame.area[rows], return_index=True)
        area_surfaces[areas] += np.add.reduceat(surfaces * shares[rows, None], starts)
    return means, area_surfaces


def _picked_rows(data: ModelData, predictions: Floats) -> Ints:
    """Return up to 96 units of each area, evenly along its curve. A row that is a cell may be picked several times."""
    frame = data.frame
    order = np.lexsort((predictions, sites_of(frame.coords)[1], frame.area))
    counts = np.ones(len(frame)) if frame.counts is None else frame.counts[order]
    totals = np.bincount(frame.area, counts, data.m)
    picks = np.minimum(np.ceil(totals), _PICKS).astype(int)
    area = np.repeat(np.arange(data.m), picks)
    rank = np.arange(len(area)) - (np.cumsum(picks) - picks)[area]
    positions = (np.cumsum(totals) - totals)[area] + (rank + 0.4871) * (totals / np.maximum(picks, 1))[area]
    return order[np.searchsorted(np.cumsum(counts), positions)]


@dataclass(frozen=True, eq=False)
class _Picks:
    """Those of some areas in one block."""

    number: int
    units: SortedUnits
    weights: Floats
    """They sum to 1 over an area."""
    is_probe: Flags


def _variances(posterior: Posterior, block: SampledBlock, points: Points, weights: Floats) -> tuple[Floats, Floats]:
    """Each row of ``weights`` is one combination of the points."""
    prior = posterior.prior
    among = prior.local(points, points)
    among[np.diag_indices_from(among)] += prior.hyper.cluster * (points.cluster == NO_GROUP)
    columns = weights @ prior.columns(points)
    cross = weights @ prior.local(points, block.points)
    return posterior.uncertainty(block, columns, cross, ((weights @ among) * weights).sum(axis=1))


def _block_variances(process: Process, picks: _Picks) -> tuple[Ints, Floats, Floats, dict[int, Floats]]:
    """Return the block's areas, their variances, their probes' summed ones, and the shared rows of split areas."""
    posterior = process.posterior
    block = posterior.evidence.block(picks.number)
    points = process.features.points(picks.units)
    areas, starts, group = np.unique(points.area, return_index=True, return_inverse=True)
    is_split = posterior.prior.partition.is_split[areas]
    of_means = np.zeros(len(areas))
    of_probes = np.zeros(len(areas))
    shared_rows: dict[int, Floats] = {}
    for some in np.split(np.arange(len(areas)), np.flatnonzero(np.diff(starts // _PICKS_AT_ONCE)) + 1):
        rows = np.flatnonzero((group >= some[0]) & (group <= some[-1]))
        probes = np.flatnonzero(picks.is_probe[rows])
        weights = np.vstack([(group[rows] == some[:, None]) * picks.weights[rows], np.eye(len(rows))[probes]])
        own, shared = _variances(posterior, block, points[rows], weights)
        squares = (shared**2).sum(axis=1)
        of_means[some] = own[: len(some)] + np.where(is_split[some], 0.0, squares[: len(some)])
        of_probes += np.bincount(group[rows[probes]], (own + squares)[len(some) :], len(areas))
        shared_rows |= {int(areas[each]): shared[each - some[0]] for each in some[is_split[some]]}
    return areas, of_means, of_probes, shared_rows


@dataclass(frozen=True, eq=False)
class AreaVariances:
    """Posterior variances of the latent predictor."""

    of_mean: Floats
    """Of its mean over the area, in which a unit weighs as much as its outcome moves with it."""
    of_unit: Floats
    """At a typical unit of the area."""

    @property
    def within(self) -> Floats:
        return np.maximum(self.of_unit - self.of_mean, 0.0)

    @classmethod
    def of(
        cls, process: Process, data: ModelData, predictions: Floats, slopes: Floats, runner: Runner
    ) -> AreaVariances:
        """The picks' own variances weigh too much in that of their mean, so they are counted apart."""
        partition = process.posterior.prior.partition
        rows = _picked_rows(data, predictions)
        units = data.frame[rows]
        weights = np.maximum(slopes[rows], 1e-100) * (1.0 if units.persons is None else units.persons)
        weights /= np.bincount(units.area, weights, data.m)[units.area]
        rank = np.arange(len(rows)) - units.bounds(data.m)[units.area]
        picks = np.bincount(units.area, minlength=data.m)
        is_probe = rank % _PICKS_A_PROBE == np.minimum(picks[units.area] - 1, _PICKS_A_PROBE // 2)
        parts = _parts(partition, units, whole_areas=True)
        tasks = [_Picks(number, units[some], weights[some], is_probe[some]) for number, some in parts]

        of_picks = np.zeros(data.m)
        of_unit = np.zeros(data.m)
        shared_rows: dict[int, Floats] = {}
        for areas, of_means, of_probes, shared in runner.map(_block_variances, process, tasks):
            of_picks[areas] += of_means
            of_unit[areas] += of_probes
            shared_rows |= {area: shared_rows.get(area, 0.0) + row for area, row in shared.items()}
        for area, row in shared_rows.items():
            of_picks[area] += row @ row
        of_unit /= np.maximum(np.bincount(units.area, is_probe, data.m), 1)

        squares = np.bincount(units.area, weights**2, data.m)
        between = np.maximum(of_picks - squares * of_unit, 0.0) / np.maximum(1 - squares, 1e-12)
        picked_share = picks / data.population_sizes
        of_mean = picked_share * of_picks + (1 - picked_share) * between
        return cls(np.where(squares < 1 - 1e-9, of_mean, of_picks), of_unit)
