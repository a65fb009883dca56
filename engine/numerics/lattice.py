"""Bicubic interpolation from a regular lattice over one area's units."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _lagrange_weights(t: Floats) -> Floats:
    """Return, along a new last axis, the weights that the cubic through nodes 0, 1, 2 and 3 gives them at t."""
    t1, t2, t3 = t - 1, t - 2, t - 3
    return np.stack([-t1 * t2 * t3 / 6, t * t2 * t3 / 2, -t * t1 * t3 / 2, t * t1 * t2 / 6], axis=-1)


def lattice(coords: Floats, spacing: float, most: int) -> tuple[Floats, csr_array] | None:
    """Return the nodes in use and the (units, nodes) matrix that interpolates, or None for over ``most`` nodes."""
    from scipy.sparse import csr_array

    origin = coords.min(axis=0)
    extent = np.maximum(coords.max(axis=0) - origin, 1e-6 * spacing)
    cells = np.maximum(np.ceil(extent / spacing), 3)
    if np.prod(cells + 1) > 50 * most:
        return None

    # Each unit uses the block of 4 x 4 nodes round it. Nodes are numbered row by row.
    position = (coords - origin) * (cells / extent)
    corner = np.clip(np.floor(position) - 1, 0, cells - 3)
    width = int(cells[1]) + 1
    corner_node = (corner[:, 0] * width + corner[:, 1]).astype(np.int64)
    block = (np.arange(4)[:, None] * width + np.arange(4)).ravel()
    node = (corner_node[:, None] + block).ravel()
    is_used = np.bincount(node) > 0
    used_nodes = np.flatnonzero(is_used)
    if len(used_nodes) > most:
        return None

    by_axis = _lagrange_weights(position - corner)
    weights = (by_axis[:, 0, :, None] * by_axis[:, 1, None, :]).ravel()
    columns = (np.cumsum(is_used) - 1)[node]
    row_starts = np.arange(0, len(node) + 1, len(block))
    matrix = csr_array((weights, columns, row_starts), shape=(len(coords), len(used_nodes)))
    node_coords = origin + np.column_stack(np.divmod(used_nodes, width)) * (extent / cells)
    return node_coords, matrix
