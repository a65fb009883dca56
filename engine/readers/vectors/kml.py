"""KML. All its placemarks make one layer, and no link or entity in it is followed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser

import shapely

from engine.errors import InputError, counted
from engine.readers import limits
from engine.readers.read_options import ReadOptions
from engine.readers.sources import File
from engine.readers.vectors.geojson import shape
from engine.readers.vectors.layer import Layer, layer_of
from engine.spatial.projection import LON_LAT

_CONTAINERS = ("Document", "Folder")


def is_kml(file: File) -> bool:
    start = file.read(8192).replace(b"\x00", b"")
    return bool(re.search(rb"<(?:\w+:)?kml[\s>]|<!DOCTYPE\s+kml|opengis\.net/kml|google\.com/kml", start))


def read_kml(file: File, read_options: ReadOptions) -> Layer:
    root = _parsed(file)
    placemarks = list(_placemarks(root, None))
    link_count = len(root.findall(".//NetworkLink"))
    if link_count:
        links = counted(link_count, "network link")
        if not placemarks:
            raise InputError(
                f"{file.name} holds only {links}, and links are never followed. Save the linked places themselves as "
                "KML."
            )
        read_options.note(
            f"{file.name} holds {links}. Links are never followed, so any shapes behind them are left out.",
            code="links_not_followed",
        )
    records = [_attributes(placemark, folder) for placemark, folder in placemarks]
    layer = layer_of(file.name, records, [_shape(placemark) for placemark, _ in placemarks], LON_LAT)
    # Programs number their placemarks, as areas.1 or ID_00001.
    return replace(layer, row_number="kml_id")


class _WithoutEntities(TreeBuilder):
    def __init__(self, file_name: str) -> None:
        super().__init__()
        self.file_name = file_name

    def doctype(self, name: str, pubid: str | None, system: str | None) -> None:
        raise InputError(
            f"{self.file_name} has a DOCTYPE, which can name other files and which KML does not need. Remove it, or "
            "export the file again."
        )


def _parsed(file: File) -> Element:
    """Return the document, with the namespace taken off every tag."""
    limits.check_memory(file.name, 12 * file.size)
    parser = XMLParser(target=_WithoutEntities(file.name))
    parser.feed(file.read().lstrip(b" \t\r\n"))
    root = parser.close()
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _placemarks(container: Element, folder: str | None) -> Iterator[tuple[Element, str | None]]:
    """Yield each placemark with the name of the folder that holds it."""
    for child in container:
        if child.tag == "Placemark":
            yield child, folder
        elif child.tag in _CONTAINERS:
            yield from _placemarks(child, child.findtext("name") or folder)


def _attributes(placemark: Element, folder: str | None) -> dict[str, str]:
    values = {data.get("name"): data.text for data in placemark.iterfind("ExtendedData/SchemaData/SimpleData")}
    values |= {data.get("name"): data.findtext("value") for data in placemark.iterfind("ExtendedData/Data")}
    taken = {name.lower() for name in values if name}
    built_in = {"name": placemark.findtext("name"), "folder": folder}
    for name, value in built_in.items():
        values[f"kml_{name}" if name in taken else name] = value
    values["kml_id"] = placemark.get("id")
    return {name: value.strip() for name, value in values.items() if name and value}


def _shape(placemark: Element) -> shapely.Geometry | None:
    """Return a placemark's polygons or, if it has none, its point."""
    polygons = [
        [
            _positions(polygon.findtext("outerBoundaryIs/LinearRing/coordinates")),
            *(_positions(hole.text) for hole in polygon.iterfind("innerBoundaryIs/LinearRing/coordinates")),
        ]
        for polygon in placemark.iter("Polygon")
    ]
    if polygons:
        return shape({"type": "MultiPolygon", "coordinates": polygons})
    point = _positions(placemark.findtext(".//Point/coordinates"))
    return shapely.Point(point[0]) if point else None


def _positions(text: str | None) -> list[list[float]]:
    """Return the longitude and latitude of each position, without its altitude."""
    positions = re.sub(" ?, ?", ",", " ".join((text or "").split())).split()
    return [[float(number) for number in position.split(",")[:2]] for position in positions]
