"""A layer of points as a table: its attributes, with its locations as two more columns."""

from __future__ import annotations

from dataclasses import replace

import shapely

from engine.readers.read_options import ReadOptions
from engine.readers.table import CLIPPED_LENGTH, POINT, Table, clean_name, from_frame
from engine.readers.vectors import read_layer


def open_points(source: object, name: str, sheet_option: str, read_options: ReadOptions) -> Table:
    """Open a layer as a table. The read option named ``sheet_option`` chooses among several layers."""
    layer = read_layer(source, read_options, kind="point", chooser=sheet_option, name=name)
    fields = layer.fields.loc[:, [clean_name(column) not in POINT for column in layer.fields.columns]]
    if (shapely.get_dimensions(layer.shapes) > 0).any():
        read_options.note(
            f"{layer.name} holds shapes that are not points. Each unit's location is its shape's centroid.",
            code="centroids_of_shapes",
        )
    points = shapely.centroid(layer.shapes)
    points[shapely.is_empty(points)] = None
    fields = fields.assign(**{POINT[0]: shapely.get_x(points), POINT[1]: shapely.get_y(points)})
    longest_name = max((len(str(column)) for column in layer.fields.columns), default=0)
    table = from_frame(layer.name, fields, read_options)
    return replace(table, crs=layer.crs, clipped=longest_name == CLIPPED_LENGTH)
