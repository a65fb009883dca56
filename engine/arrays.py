"""Names for the array types that the engine passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def area_sums(values: Floats, bounds: Ints) -> Floats:
    """Sums along the first axis between bounds; zero for an empty range."""
    out = np.zeros((len(bounds) - 1, *values.shape[1:]))
    filled = bounds[1:] > bounds[:-1]
    out[filled] = np.add.reduceat(values, bounds[:-1][filled], axis=0, dtype=float)
    return out
