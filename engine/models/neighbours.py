"""The spatial weights of a simultaneous autoregression."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from engine.data.study import Study
from engine.errors import InputError, counted, listing
from engine.messages import Message, marked_areas, warning
from engine.spatial.neighbours import contiguity

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def neighbour_weights(study: Study, rule: str) -> tuple[csr_array, list[Message]]:
    """Return W, the row-standardised contiguity of all areas, sampled or not."""
    from scipy.sparse import diags_array  # slow to import

    links = contiguity(study.polygons, rule).astype(float)
    neighbours = np.asarray(links.sum(axis=1)).ravel()
    if not neighbours.any():
        raise InputError(
            "No two areas share a border, so none can borrow from a neighbour. Check the polygons, or fit eblup or mq."
        )
    messages = []
    if islands := marked_areas(study.areas, neighbours == 0):
        text = (
            "Islands borrow from no neighbour, and keep an effect of their own. This holds for "
            f"{counted(len(islands), 'area')}: {listing(islands)}."
        )
        messages.append(warning("islands", text, islands))
    return (diags_array(1 / np.maximum(neighbours, 1)) @ links).tocsr(), messages
