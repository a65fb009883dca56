"""Areas' names on a printed map. The rule is that of the map on the screen."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import shapely
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation

from engine.cartography.page import INK, font, shortened, text_width
from engine.cartography.shapes import Shapes, label_places

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text
    from matplotlib.transforms import BboxBase

    from engine.arrays import Flags

_LEAST_SIDE = 14
"""In points, like every length here. A smaller area gets no name."""
_LONGEST_NAME = 110


def name_areas(
    axes: Axes, drawn: Shapes, dark: Flags | None, *, size: float = 6.5, gap: float = 7, skipped: Collection[int] = ()
) -> None:
    """Name the largest areas first, where a name about fits its area and stands clear of all other text.

    ``dark`` marks the shapes that need light letters.
    """
    points_a_pixel = 72 / axes.figure.dpi
    per_point = np.ptp(axes.get_xlim()) / (axes.bbox.width * points_a_pixel)
    page = _in_points(axes.bbox, points_a_pixel)
    taken = [_room(text, points_a_pixel) for text in axes.texts]
    taken += [_in_points(line.get_window_extent(), points_a_pixel) for line in axes.lines]
    places, sides = label_places(drawn.geometries[: drawn.area_count])
    sides /= per_point
    for row in np.argsort(-sides, kind="stable")[: (sides >= _LEAST_SIDE).sum()].tolist():
        name = shortened(drawn.names[row], size, _LONGEST_NAME)
        width = text_width(name, size)
        x, y = axes.transData.transform(places[row]) * points_a_pixel
        room = shapely.box(x - width / 2, y - size / 2, x + width / 2, y + size / 2)
        if row in skipped or width > 1.25 * sides[row] or not page.contains(room):
            continue
        if shapely.dwithin(room, taken, gap).any():
            continue
        taken.append(room)
        ink, halo = ("white", "#1c273099") if dark is not None and dark[row] else (INK, "#ffffffb3")
        east, north = places[row]
        text = axes.text(east, north, name, fontproperties=font(size), color=ink, parse_math=False, zorder=5)
        text.set(ha="center", va="center", path_effects=[withStroke(linewidth=1.4, foreground=halo)])


def _room(text: Text, points_a_pixel: float) -> shapely.Polygon:
    """Return the box of a text that is already set. That of a tag takes in its pointer."""
    if isinstance(text, Annotation):
        text.set_annotation_clip(False)
    return _in_points(text.get_window_extent(), points_a_pixel)


def _in_points(box: BboxBase, points_a_pixel: float) -> shapely.Polygon:
    return shapely.box(*np.multiply(box.extents, points_a_pixel))
