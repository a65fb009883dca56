"""The clusters of a population: the frame's own, or compact blocks cut from its locations."""

from __future__ import annotations

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Frame
from engine.errors import InputError, counted

BLOCK_SIZE = 25


def clusters_of(frame: Frame, cluster_size: int | None) -> Ints:
    """Return each unit's cluster, numbered from 0. None crosses the border of an area.

    The frame's own clusters are used, cut at those borders, unless ``cluster_size`` asks for blocks.
    """
    if frame.cluster is not None and cluster_size is None:
        unknown = np.count_nonzero(frame.cluster < 0)
        if unknown:
            raise InputError(
                f"The frame gives no cluster for {counted(int(unknown), 'unit')}, so they could never be drawn. Fill "
                "in the column, or set cluster_size (--cluster-size) to cut blocks from the coordinates."
            )
        return np.unique(frame.area * (frame.cluster.max() + 1) + frame.cluster, return_inverse=True)[1]
    if frame.coords is None:
        raise InputError(
            "Blocks are cut from the coordinates of the frame's units, and this population has none. Give the frame "
            "coordinates, or give it a cluster column and leave out cluster_size (--cluster-size)."
        )
    return cut_blocks(frame.area, frame.coords, cluster_size or BLOCK_SIZE)


def cut_blocks(area: Ints, coords: Floats, size: int) -> Ints:
    """Halve each area at the median of its longer side, and so on, until no block has over √2 ``size`` units."""
    block = np.empty(len(area), np.int64)
    count = 0
    uncut = rows_by_group(area)[::-1]
    while uncut:
        rows = uncut.pop()
        if len(rows) > np.sqrt(2) * size:
            longer_side = np.argmax(np.ptp(coords[rows], axis=0))
            in_order = rows[np.argsort(coords[rows, longer_side], kind="stable")]
            uncut.extend(np.array_split(in_order, 2))
        else:
            block[rows] = count
            count += 1
    return block


def rows_by_group(group: Ints) -> list[Ints]:
    """Return the rows of group 0, of group 1 and so on, each in rising order."""
    ends = np.cumsum(np.bincount(group))
    return np.split(np.argsort(group, kind="stable"), ends[:-1])
