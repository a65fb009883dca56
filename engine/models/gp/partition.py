"""Cutting a large sample into compact blocks of whole areas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits, spatial_order

BLOCK_UNITS = 300
_PATCH_UNITS = 500
_MOST_PATCHES = 6


def _halves(centres: Floats, sizes: Ints, pieces: Ints, count: int) -> list[Ints]:
    """Return so many groups of the pieces, by cutting across their longer side again and again."""
    if count == 1 or len(pieces) == 1:
        return [pieces]
    places = centres[pieces].round(9)
    axis = int(np.argmax(np.ptp(places, axis=0)))
    ordered = pieces[np.lexsort((places[:, 1 - axis], places[:, axis]))]
    totals = np.cumsum(sizes[ordered])
    cut = int(np.clip(np.searchsorted(totals, totals[-1] * (count // 2) / count, side="right"), 1, len(pieces) - 1))
    first = _halves(centres, sizes, ordered[:cut], count // 2)
    return first + _halves(centres, sizes, ordered[cut:], count - count // 2)


@dataclass(frozen=True, eq=False)
class Partition:
    of_unit: Ints
    """The block of each sampled unit."""
    of_area: Ints
    is_split: Flags
    """The areas with too large a sample for one block. Their units go by place."""
    tree: KDTree

    @classmethod
    def of(cls, data: ModelData, block_units: int) -> Partition:
        sample = data.sample
        n = len(sample)
        is_split = data.sample_sizes > block_units
        _, piece = np.unique(np.where(is_split[sample.area], data.m + np.arange(n), sample.area), return_inverse=True)
        sizes = np.bincount(piece)
        centres = np.column_stack([np.bincount(piece, axis) for axis in sample.coords.T]) / sizes[:, None]
        of_piece = np.empty(len(sizes), int)
        groups = _halves(centres / (data.radius or 1.0), sizes, np.arange(len(sizes)), -(-n // block_units))
        for block, pieces in enumerate(groups):
            of_piece[pieces] = block
        tree = KDTree(sample.coords)
        of_area = of_piece[piece[tree.query(data.frame_means(data.frame.coords))[1]]]
        of_area[sample.area] = of_piece[piece]
        return cls(of_piece[piece], of_area, is_split, tree)

    @cached_property
    def blocks(self) -> list[Ints]:
        """The sampled units of each block."""
        return rows_by_block(self.of_unit, int(self.of_unit.max()) + 1)

    def by_unit(self, of_blocks: Sequence[Floats]) -> Floats:
        """Join the blocks' values along their last axis, in the sample's order."""
        return np.hstack(of_blocks)[..., np.argsort(np.concatenate(self.blocks))]

    def at(self, coords: Floats) -> Ints:
        """Return the block of the sampled unit that is nearest to each place."""
        return self.of_unit[self.tree.query(coords)[1]]

    def of_rows(self, units: SortedUnits) -> Ints:
        blocks = self.of_area[units.area]
        by_place = self.is_split[units.area]
        blocks[by_place] = self.at(units.coords[by_place])
        return blocks


def rows_by_block(blocks: Ints, count: int) -> list[Ints]:
    return np.split(np.argsort(blocks, kind="stable"), np.cumsum(np.bincount(blocks, minlength=count))[:-1])


def _evenly(blocks: list[Ints], count: int) -> list[Ints]:
    return [blocks[number] for number in np.unique(np.linspace(0, len(blocks) - 1, count).round().astype(int))]


def in_some_blocks(partition: Partition, units: int) -> Flags:
    """Mark about so many sampled units, in whole blocks all over the map."""
    n = len(partition.of_unit)
    return np.isin(np.arange(n), np.concatenate(_evenly(partition.blocks, len(partition.blocks) * units // n)))


def pilot_blocks(data: ModelData) -> list[Ints]:
    """Return a few patches, which show the short ranges, and a thinned copy of the whole, which shows the long ones."""
    patches = _evenly(Partition.of(data, _PATCH_UNITS).blocks, _MOST_PATCHES)
    along_curve = spatial_order(data.sample.coords, np.zeros(len(data.y), int))
    copies = 1 + len(patches) // 4
    evenly = along_curve[np.linspace(0, len(along_curve) - 1, min(copies * _PATCH_UNITS, len(along_curve))).astype(int)]
    return patches + [np.sort(evenly[copy::copies]) for copy in range(copies)]
