"""Colours and textures. Every palette is ordered by lightness, so it survives colour blindness and grey print."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Flags

Rgba = tuple[int, int, int, int]


@dataclass(frozen=True)
class Palette:
    label: str
    colormap: str
    """Its name in matplotlib."""
    diverging: bool = False
    start: float = 0.17
    """The palest end is left out: no class may be mistaken for the page or for an empty area."""
    end: float = 0.92


PALETTES = {
    "blue": Palette("Yellow to blue", "YlGnBu"),
    "brown": Palette("Yellow to brown", "YlOrBr", start=0.18),
    "purple": Palette("Blue to purple", "BuPu", start=0.2),
    "viridis": Palette("Viridis", "viridis_r", start=0.02),
    "blue-red": Palette("Blue and red", "RdBu_r", True, 0.06, 0.94),
    "purple-orange": Palette("Purple and orange", "PuOr_r", True, 0.08, 0.92),
    "brown-teal": Palette("Brown and teal", "BrBG", True, 0.08, 0.92),
}

MISSING: Rgba = (128, 128, 128, 40)
"""Translucent, so that it recedes on a light page and on a dark one."""
SUPPRESSED: Rgba = (176, 176, 176, 255)
CLUSTER_COLOURS = {
    "high-high": "#b2182b",
    "high-low": "#f4a582",
    "low-high": "#92c5de",
    "low-low": "#2166ac",
    "not significant": "#eee8d5",
}
_NEUTRAL = "#fff6bf"


@dataclass(frozen=True)
class Texture:
    pattern: Literal["hatch", "cross", "dots"]
    ink: Rgba
    width: float
    """In pixels."""


TEXTURES = {
    "hatch": Texture("hatch", (40, 40, 40, 150), 0.9),
    "hatch-light": Texture("hatch", (255, 255, 255, 200), 0.9),
    "dots": Texture("dots", (30, 30, 30, 190), 2.2),
    "dots-light": Texture("dots", (255, 255, 255, 230), 2.2),
    "cross": Texture("cross", (255, 255, 255, 210), 0.8),
}


def rgba(colour: str) -> Rgba:
    red, green, blue = bytes.fromhex(colour[1:7])
    return red, green, blue, 255


def is_dark(fills: ArrayLike) -> Flags:
    """Whether each colour needs light marks and letters on it."""
    return np.asarray(np.asarray(fills)[..., :3] @ [0.299, 0.587, 0.114] < 135)


def css(colour: Sequence[float]) -> str:
    """Return ``#rrggbbaa``, which browsers and matplotlib both read."""
    return "#" + bytes(int(part) for part in colour).hex()


def colours(name: str, breaks: Sequence[float], centre: float | None) -> tuple[str, ...]:
    """Return one colour for each class. A diverging palette changes hue at ``centre``, or else in the middle."""
    from matplotlib import colormaps

    palette = PALETTES[name]
    count = len(breaks) + 1

    def sampled(positions: Sequence[float]) -> list[str]:
        return [css(colormaps[palette.colormap](float(position), bytes=True)[:3]) for position in positions]

    if not palette.diverging:
        return tuple(sampled(list(np.linspace(palette.start, palette.end, count)) if count > 1 else [0.5]))
    if centre is None:
        below = above = count // 2
    else:
        below = sum(value <= centre for value in breaks)
        above = sum(value >= centre for value in breaks)
    steps = max(below, above)
    reach = np.linspace(0.12, 0.5 - palette.start, steps) if steps > 1 else np.array([0.25])
    middle = [_NEUTRAL] * (count - below - above)
    return (*sampled(list(0.5 - reach[:below][::-1])), *middle, *sampled(list(0.5 + reach[:above])))
