"""Geometric anisotropy: places may stay alike for longer along one direction, as they do along a coast or a valley.

A step (dx, dy) has the squared length (dx, dy) exp(S) (dx, dy)', with S = [[a, b], [b, -a]]. So circles become ellipses
of the same area, whose axes are in the ratio exp |(a, b)|.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats


@dataclass(frozen=True)
class Anisotropy:
    a: float = 0.0
    b: float = 0.0

    @classmethod
    def along(cls, bearing: float, ratio: float) -> Anisotropy:
        angle = 2 * np.radians(bearing)
        return cls(float(np.log(ratio) * np.cos(angle)), float(-np.log(ratio) * np.sin(angle)))

    @property
    def ratio(self) -> float:
        """Of the longest range to the shortest."""
        return float(np.exp(np.hypot(self.a, self.b)))

    @property
    def bearing(self) -> float:
        """Of the longest range, in degrees clockwise from the map's north, from 0 to 180."""
        return float(np.degrees(np.arctan2(-self.b, self.a) / 2) % 180)

    def stretched(self, coords: Floats) -> Floats:
        """Return the places on a map whose plain distances are the process's."""
        half = np.hypot(self.a, self.b) / 2
        S = np.array([[self.a, self.b], [self.b, -self.a]])
        return coords @ (np.cosh(half) * np.eye(2) + _sinh_over(half) * S / 2)

    @property
    def jacobian(self) -> Floats:
        """The derivatives in (a, b) of a like pair that stretches the stretched map further."""
        size = np.hypot(self.a, self.b)
        direction = np.array([self.a, self.b]) / (size or 1.0)
        radial = np.outer(direction, direction)
        return radial + _sinh_over(size) * (np.eye(2) - radial)


def _sinh_over(x: float) -> float:
    return float(np.sinh(x) / x) if x else 1.0
