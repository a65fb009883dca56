"""The sampled units round each block of a partition."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from engine.arrays import Flags, Floats, Ints
from engine.cancelling import stop_if_cancelled
from engine.data.model_data import ModelData
from engine.models.gp.partition import BLOCK_UNITS, Partition, rows_by_block

HALO_UNITS = 300
EARLIER_UNITS = 500
RING_UNITS = 3000
_CROWD = 16
"""The distance to so many sampled units shows how far apart they are."""


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Each list has an entry for each block."""

    halos: list[Ints]
    """The units of other blocks that lie nearest to its sample or to its part of the frame."""
    rings: list[Ints]
    """The next nearest."""
    earlier: list[Ints]
    """The units of the blocks before it that lie nearest to its sample."""

    @classmethod
    def of(cls, partition: Partition, data: ModelData) -> Surroundings:
        if len(partition.blocks) == 1:
            no_units = [np.zeros(0, int)]
            return cls(no_units, no_units, no_units)
        coords = data.sample.coords
        spacings = partition.tree.query(coords, [min(_CROWD, len(coords))])[0][:, 0]
        scales = np.sqrt(np.maximum(spacings / (data.radius or 1.0), 1e-6))
        in_frame = rows_by_block(partition.of_rows(data.frame), len(partition.blocks))
        halos, rings, earlier = [], [], []
        for number, (own, rows) in enumerate(zip(partition.blocks, in_frame, strict=True)):
            stop_if_cancelled()
            ground = np.vstack([coords[own], data.frame.coords[rows[:: 1 + len(rows) // BLOCK_UNITS]]])
            around = _nearest(ground, coords, scales, partition.of_unit != number, HALO_UNITS + RING_UNITS)
            halos.append(around[:HALO_UNITS])
            rings.append(around[HALO_UNITS:])
            before = around[partition.of_unit[around] < number]
            everywhere = np.ones(len(before), bool)
            earlier.append(before[_nearest(coords[own], coords[before], scales[before], everywhere, EARLIER_UNITS)])
        return cls(halos, rings, earlier)


def _nearest(ground: Floats, coords: Floats, scales: Floats, among: Flags, count: int) -> Ints:
    """Return so many of some units, from the nearest to any place of the ground.

    Distances are divided by the units' scales, so that a town does not crowd out the country.
    """
    candidates = np.flatnonzero(among)
    if len(candidates) > 2 * count:
        to_box = np.hypot(*(coords - np.clip(coords, ground.min(axis=0), ground.max(axis=0))).T) / scales
        candidates = candidates[to_box[candidates] <= np.partition(to_box[candidates], 2 * count)[2 * count]]
    distances = KDTree(ground).query(coords[candidates])[0] / scales[candidates]
    return candidates[np.argsort(distances, kind="stable")[:count]]
