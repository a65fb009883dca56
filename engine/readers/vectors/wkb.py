"""Well-known binary from a file. GEOS parses it by recursion, so deep nesting would end the process."""

from __future__ import annotations

import struct
from typing import TYPE_CHECKING

import shapely

if TYPE_CHECKING:
    from engine.spatial.projection import Shapes

_DEEPEST = 32
_BYTE_ORDERS = {0: ">I", 1: "<I"}
_POINT = 1
_LINE = 2
_POLYGON = 3
_COLLECTIONS = (4, 5, 6, 7)
_HAS_Z = 0x80000000
_HAS_M = 0x40000000
_HAS_SRID = 0x20000000


def from_wkb(values: Shapes) -> Shapes:
    """Return the shapes, after checking that no value is nested too deeply."""
    for value in values:
        if value is not None:
            _check_depth(value)
    return shapely.from_wkb(values, on_invalid="fix")


def _check_depth(data: bytes) -> None:
    position = 0
    unread = [1]  # for each open collection, the members that are still to come
    while unread:
        if len(unread) > _DEEPEST:
            raise ValueError("Collections of shapes are nested too deeply.")
        if unread[-1] == 0:
            unread.pop()
            continue
        unread[-1] -= 1
        position, members = _skip_shape(data, position)
        unread.append(members)


def _skip_shape(data: bytes, start: int) -> tuple[int, int]:
    """Return where a shape ends or, for a collection, where its members start and how many they are."""
    integer = struct.Struct(_BYTE_ORDERS[data[start]])
    (code,) = integer.unpack_from(data, start + 1)
    dimensions, kind = divmod(code & 0xFFFF, 1000)
    has_z = dimensions in (1, 3) or bool(code & _HAS_Z)
    has_m = dimensions in (2, 3) or bool(code & _HAS_M)
    point_size = 8 * (2 + has_z + has_m)
    position = start + (9 if code & _HAS_SRID else 5)
    if kind == _POINT:
        return position + point_size, 0
    (count,) = integer.unpack_from(data, position)
    position += 4
    if kind in _COLLECTIONS:
        return position, count
    if kind == _LINE:
        return position + count * point_size, 0
    if kind != _POLYGON:
        raise ValueError("Only shapes with straight edges are read.")
    for _ring in range(count):
        (points,) = integer.unpack_from(data, position)
        position += 4 + points * point_size
    return position, 0
