"""The arithmetic behind a pydeck map: its colours in compact form, and its first view. Nothing here draws."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pydeck as pdk

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def compact_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def on_white(fills: ArrayLike) -> np.ndarray:
    """Translucent colours as they look on a white page. A dark texture needs that under it on a dark page too."""
    colours = np.asarray(fills, float)
    blended = 255 + (colours - 255) * colours[..., 3:] / 255
    blended[..., 3] = 255
    return blended.round().astype(np.uint8)


def colour_lookup(fills: np.ndarray) -> str:
    """A deck.gl expression for the colour of area ``i``: a palette, indexed by strings with one digit an area."""
    packed = np.ascontiguousarray(fills, np.uint8).view(np.uint32).ravel()
    distinct, index = np.unique(packed, return_inverse=True)
    palette = distinct.view(np.uint8).reshape(-1, 4).tolist()
    terms = []
    for power in range(len(str(len(palette) - 1))):
        place = 10**power
        digits = index // place % 10
        row = (digits + ord("0")).astype(np.uint8).tobytes().decode()
        terms.append(f"('{row}')[i]*{place}")
    return f"({compact_json(palette)})[{'+'.join(terms)}]"


def _mercator_y(latitude: float) -> float:
    clipped = min(max(latitude, -85), 85)
    return math.asinh(math.tan(math.radians(clipped)))


def framing(bounds: Sequence[float], width: int, height: int) -> pdk.ViewState:
    """The view in which (west, south, east, north) just fills a map of this many pixels."""
    west, south, east, north = bounds
    bottom = _mercator_y(south)
    top = _mercator_y(north)
    share_of_world_width = max((east - west) / 360, 1e-9)
    share_of_world_height = max((top - bottom) / math.tau, 1e-9)
    world_pixels = 0.94 * min(width / share_of_world_width, height / share_of_world_height)
    zoom = math.log2(world_pixels / 512)  # at zoom 0 the world is 512 pixels wide
    latitude = math.degrees(math.atan(math.sinh((bottom + top) / 2)))
    return pdk.ViewState(longitude=(west + east) / 2, latitude=latitude, zoom=zoom, max_zoom=24)
