"""Bicubic interpolation from a regular lattice over one area's units."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def lattice(coords: Floats, spacing: float, most: int) -> tuple[Floats, csr_array] | None:
    """The nodes in use, and the (units, nodes) matrix that interpolates. None if over ``most`` nodes are needed."""
    from scipy.sparse import csr_array

    low = coords.min(axis=0)
    extent = np.maximum(coords.max(axis=0) - low, 1e-6 * spacing)
    cells = np.maximum(np.ceil(extent / spacing), 3)
    if np.prod(cells + 1) > 50 * most:
        return None
    position = (coords - low) * (cells / extent)
    first = np.clip(np.floor(position) - 1, 0, cells - 3)
    t = position - first
    a, b, c = t - 1, t - 2, t - 3
    lagrange = np.stack([-a * b * c / 6, t * b * c / 2, -t * a * c / 2, t * a * b / 6], axis=2)
    width = int(cells[1]) + 1
    stencil = (np.arange(4)[:, None] * width + np.arange(4)).ravel()
    index = ((first[:, 0] * width + first[:, 1]).astype(np.int64)[:, None] + stencil).ravel()
    used = np.bincount(index) > 0
    nodes = np.flatnonzero(used)
    if len(nodes) > most:
        return None
    weights = (lagrange[:, 0, :, None] * lagrange[:, 1, None, :]).ravel()
    matrix = csr_array((weights, (np.cumsum(used) - 1)[index], np.arange(0, len(index) + 1, 16)),
                       shape=(len(coords), len(nodes)))  # fmt: skip
    return low + np.column_stack(np.divmod(nodes, width)) * (extent / cells), matrix
