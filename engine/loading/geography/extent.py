"""The extent of the study region, against which locations and coordinate systems are judged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.spatial.projection import like_degrees, move_points

if TYPE_CHECKING:
    from pyproj import CRS

CONVINCING_SHARE = 0.8
"""The share of points that must lie in the extent before a system or an order of axes is inferred."""


def thinned(xy: Floats) -> Floats:
    """Return up to 2,000 of the known points, enough to judge where they lie."""
    known = np.flatnonzero(~np.isnan(xy[:, 0]))
    return xy[known[:: len(known) // 2000 + 1]]


def coordinate_ranges(xy: Floats) -> str:
    west, south = xy.min(axis=0)
    east, north = xy.max(axis=0)
    return f"x from {west:.7g} to {east:.7g} and y from {south:.7g} to {north:.7g}"


def plausible(xy: Floats, crs: CRS) -> bool:
    """Return whether the numbers are of a size that the system could give."""
    in_kilometres = crs.is_projected and crs.axis_info[0].unit_conversion_factor > 10
    return in_kilometres or like_degrees(xy) == crs.is_geographic


@dataclass
class Extent:
    """Where units should lie: the bounding boxes of the polygons, or that of the frame."""

    name: str
    boxes: Floats
    """One row for each box: west, south, east and north."""
    crs: CRS | None

    @property
    def corners(self) -> Floats:
        return self.boxes.reshape(-1, 2)

    def holds(self, xy: Floats, source: CRS | None, own: CRS | None) -> float:
        """Return the share of points that lie in a box, were they in ``source`` and the boxes in ``own``."""
        xy = move_points(xy[:: len(xy) // 400 + 1], source, own)
        boxes = self.boxes.copy()
        shifts = [0]
        if own is not None and own.is_geographic:
            crosses_antimeridian = boxes[:, 2] - boxes[:, 0] > 180
            boxes[crosses_antimeridian, ::2] = -180, 180
            shifts += [360, -360]
        margin = 0.02 * np.ptp(self.corners, axis=0).min()
        west, south, east, north = (boxes + margin * np.array([-1, -1, 1, 1])).T

        def in_a_box(x: float, y: float) -> bool:
            return bool(((west <= x) & (x <= east) & (south <= y) & (y <= north)).any())

        return float(np.mean([any(in_a_box(x + shift, y) for shift in shifts) for x, y in xy]))

    def fits(self, xy: Floats, source: CRS | None, own: CRS | None) -> bool:
        """Return whether a convincing share of the points lie in the boxes, with their axes in either order."""
        return any(self.holds(points, source, own) >= CONVINCING_SHARE for points in (xy, xy[:, ::-1]))
