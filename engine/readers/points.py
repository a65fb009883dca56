"""A layer of points as a table: its attributes, with its locations as two more columns."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import shapely

from engine.arrays import Floats
from engine.readers.read_options import ReadOptions
from engine.readers.table import CLIPPED_LENGTH, POINT, Table, clean_name, from_frame
from engine.readers.vectors import read_layer

if TYPE_CHECKING:
    from engine.spatial.projection import Shapes


def open_points(source: object, name: str, sheet_option: str, read_options: ReadOptions) -> Table:
    """Open a layer as a table. The read option named ``sheet_option`` chooses among several layers."""
    layer = read_layer(source, read_options, kind="point", chooser=sheet_option, name=name)
    fields = layer.fields.loc[:, [clean_name(column) not in POINT for column in layer.fields.columns]]
    x, y = point_coordinates(layer.name, layer.shapes, read_options)
    fields = fields.assign(**{POINT[0]: x, POINT[1]: y})
    longest_name = max((len(str(column)) for column in layer.fields.columns), default=0)
    table = from_frame(layer.name, fields, read_options)
    return replace(table, crs=layer.crs, clipped=longest_name == CLIPPED_LENGTH)


def point_coordinates(name: str, shapes: Shapes, read_options: ReadOptions) -> tuple[Floats, Floats]:
    """Return the x and y of points, or of other shapes' centroids, with NaN for an empty shape."""
    if (shapely.get_dimensions(shapes) > 0).any():
        read_options.note(
            f"{name} holds shapes that are not points. Each unit's location is its shape's centroid.",
            code="centroids_of_shapes",
        )
    points = shapely.centroid(shapes)
    points[shapely.is_empty(points)] = None
    return shapely.get_x(points), shapely.get_y(points)
