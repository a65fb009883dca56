"""Local coefficients as filled contours: clipped to the study region, and faded far from the sample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from engine.arrays import Flags, Floats
from engine.cartography.classes import Classes, check_classes
from engine.cartography.layers import coefficient_format, coefficient_words
from engine.cartography.legend import Key, Legend
from engine.cartography.numbers import NumberFormat, even_breaks
from engine.cartography.palettes import Rgba, is_dark, rgba
from engine.cartography.shapes import shapes, single_parts, unit_locations
from engine.errors import InputError, listing
from engine.models.registry import MODELS
from engine.models.requirements import no_local_coefficients
from engine.results.levels import coefficient, mappable_terms
from engine.results.slope_tests import SlopeTest, slope_tests

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.results.fit import Fit


class SupportZone(NamedTuple):
    """A range of the sample's support for a local fit, and how far colours fade in it."""

    low: float
    high: float
    fading: float


_SUPPORT = {
    "good": SupportZone(0.5, np.inf, 0.0),
    "weak": SupportZone(0.2, 0.5, 0.38),
    "little": SupportZone(-np.inf, 0.2, 0.72),
}
_FINE_CELLS = 240


@dataclass(frozen=True, eq=False)
class Surface:
    """Each coefficient, and the level at typical covariates, on a regular grid, as (len(y), len(x)) arrays."""

    study: Study
    x: Floats
    y: Floats
    values: dict[str, Floats]
    support: Floats
    region: shapely.Geometry
    inside: Flags
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """The fit's, which name the scale of the coefficients."""
    tests: Mapping[str, SlopeTest] = field(default_factory=dict)
    """For each slope, with its evidence on the grid."""

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(self.values)


@dataclass(frozen=True)
class Band:
    low: float
    high: float
    support: str
    """``good``, ``weak`` or ``little``."""
    fill: Rgba
    geometry: shapely.Geometry


@dataclass(frozen=True)
class Line:
    level: float
    label: str
    geometry: shapely.Geometry


@dataclass(frozen=True)
class Contours:
    """All geometry is in the study's projected system."""

    bands: list[Band]
    lines: list[Line]
    labels: list[tuple[float, float, str]]
    legend: Legend
    differing: Mapping[str, shapely.Geometry] = field(default_factory=dict)
    """Where a slope clearly differs from the global one, by the texture that shows on the colours there."""
    finding: str = ""
    """What the test of a slope found."""


def surface(fit: Fit, *, q: float = 0.5, bandwidth: float | None = None) -> Surface:
    """Fit on a grid over the region, and interpolate for smooth lines."""
    from scipy import ndimage
    from scipy.interpolate import pchip_interpolate

    if not MODELS[fit.model].offers.local_coefficients:
        raise no_local_coefficients(fit.model)
    region = _region(fit.study)
    west, south, east, north = region.bounds
    side = max(east - west, north - south)
    cells = _cells(fit, side, bandwidth or fit.parameters.get("bandwidth") or fit.parameters["range"] / 2)
    step = side / cells
    finer = round(_FINE_CELLS / cells)
    x = np.arange(west - step, east + 2 * step, step)
    y = np.arange(south - step, north + 2 * step, step)
    grid = np.stack(np.meshgrid(x, y), axis=-1)
    near = shapely.dwithin(region, shapely.points(grid), 1.5 * step)
    table = fit.local_coefficients(grid[near], q=q, bandwidth=bandwidth, crs=fit.study.crs)
    table["support"] = table["support"].round(9)  # the interpolation divides by its differences
    fine_x, fine_y = (np.linspace(axis[0], axis[-1], (len(axis) - 1) * finer + 1) for axis in (x, y))

    def refined(values: ArrayLike) -> Floats:
        coarse = np.full(near.shape, np.nan)
        coarse[near] = values
        unknown = ~np.isfinite(coarse)
        nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
        filled = np.nan_to_num(coarse[tuple(nearest)])
        return pchip_interpolate(y, pchip_interpolate(x, filled, fine_x, axis=1), fine_y, axis=0)

    inside = shapely.contains_xy(region, *np.meshgrid(fine_x, fine_y))
    values = {term: refined(coefficient(fit, table, term)) for term in mappable_terms(fit.study)}
    is_supported = table["support"].to_numpy() >= _SUPPORT["good"].low
    tests = slope_tests(fit, grid[near], table, is_supported & shapely.contains_xy(region, grid[near]), bandwidth)
    tests = {term: replace(test, evidence=refined(test.evidence.round(9))) for term, test in tests.items()}
    return Surface(fit.study, fine_x, fine_y, values, refined(table["support"]), region, inside, fit.parameters, tests)


def contours(surface: Surface, term: str, *, count: int = 8, palette: str | None = None, unit: str = "") -> Contours:
    """Return at most ``count`` bands of equal, round width. Only supported values set the bands and get lines."""
    if term not in surface.values:
        raise InputError(f"The model has no term {term!r}. Choose one of {listing(surface.terms)}.")
    check_classes("equal", count, None, palette)
    style = coefficient_format(surface.study, term, unit, surface.parameters)
    classes = _classes(surface, surface.values[term], style, count, palette)
    heights = _generator(surface, surface.values[term])
    support = _generator(surface, surface.support)
    bands = _bands(heights, support, classes, surface.region)
    supported = _filled(support, _SUPPORT["weak"].low, np.inf) & surface.region
    lines = _lines(heights, classes, supported)
    keys = []
    if any(band.support != "good" for band in bands):
        middle = classes.colours[len(classes.colours) // 2]
        keys.append(Key("Faded: little sample nearby", _faded(middle, _SUPPORT["little"].fading)))
    differing, finding = None, ""
    if term in surface.tests and classes.breaks:
        differing, finding = _differences(surface, surface.tests[term], _filled(support, _SUPPORT["good"].low, np.inf))
    if differing is not None:
        keys.insert(0, Key("Clearly differs from the global slope", (255, 255, 255, 255), "dots"))
    legend = Legend(*coefficient_words(surface.study, term, unit, surface.parameters), classes, tuple(keys))
    return Contours(bands, lines, _labels(lines, surface), legend, _dotted(differing, bands), finding)


def _differences(surface: Surface, test: SlopeTest, tested: shapely.Geometry) -> tuple[shapely.Geometry | None, str]:
    """Return where a slope clearly differs from the global one, and a sentence that says how widely."""
    parts: Any = []
    if np.isfinite(test.limit):
        clear = _filled(_generator(surface, np.abs(test.evidence)), test.limit, np.inf)
        parts, _ = single_parts([clear & tested & surface.region], shapely.GeometryType.POLYGON)
    slope = NumberFormat.suited(np.array([test.global_slope]))(test.global_slope)
    differs = f"clearly differs from the global slope of {slope}, allowing for the many tests."
    if not len(parts):
        return None, f"No single place {differs}"
    share = shapely.area(parts).sum() / surface.region.area
    extent = f"{share:.0%}" if share >= 0.01 else "Under 1%"
    return shapely.multipolygons(parts), f"{extent} of the region {differs}"


def _dotted(differing: shapely.Geometry | None, bands: list[Band]) -> dict[str, shapely.Geometry]:
    if differing is None:
        return {}
    dark = shapely.union_all([band.geometry for band in bands if band.support == "good" and is_dark(band.fill)])
    return {"dots": differing - dark, "dots-light": differing & dark}


def _bands(heights: Any, support: Any, classes: Classes, region: shapely.Geometry) -> list[Band]:
    """Return the part of each class that lies in each zone of support."""
    zones = {name: _filled(support, zone.low, zone.high) & region for name, zone in _SUPPORT.items()}
    bands = []
    for (low, high), colour in zip(pairwise((-np.inf, *classes.breaks, np.inf)), classes.colours, strict=True):
        whole = _filled(heights, low, high)
        for name, zone in zones.items():
            parts, _ = single_parts([whole & zone], shapely.GeometryType.POLYGON)
            if len(parts):
                fill = _faded(colour, _SUPPORT[name].fading)
                bands.append(Band(low, high, name, fill, shapely.multipolygons(parts)))
    return bands


def _lines(heights: Any, classes: Classes, supported: shapely.Geometry) -> list[Line]:
    lines = []
    for level, label in zip(classes.breaks, classes.ticks, strict=True):
        traced = shapely.MultiLineString([path for path in heights.lines(level) if len(path) > 1])
        parts, _ = single_parts([traced & supported], shapely.GeometryType.LINESTRING)
        if len(parts):
            lines.append(Line(level, label, shapely.multilinestrings(parts)))
    return lines


def _cells(fit: Fit, side: float, bandwidth: float) -> int:
    """Count the cells along the longer side: two to a Gaussian bandwidth, as far as the sample's size leaves time."""
    per_bandwidth = 5 if fit.options.get("kernel") == "bisquare" else 2
    wanted = 72 if fit.options.get("adaptive") else per_bandwidth * side / bandwidth
    affordable = np.sqrt(3e7 / min(len(fit.study.sample.y), 5000))  # in a larger one, a fit reads only a part
    return int(max(48, min(wanted, 120, affordable)))


def _region(study: Study) -> shapely.Geometry:
    """Return the areas that hold units or, with no polygons, the hull of the known locations."""
    own = shapely.make_valid(shapes(study).geometries[: len(study.areas)])
    parts, _ = single_parts([shapely.union_all(own)], shapely.GeometryType.POLYGON)
    if len(parts):
        region = shapely.multipolygons(parts)
    else:
        hull = shapely.multipoints(unit_locations(study)).convex_hull
        region = hull.buffer(hull.length / 100 or 1.0)
    shapely.prepare(region)
    return region


def _classes(surface: Surface, values: Floats, style: NumberFormat, count: int, palette: str | None) -> Classes:
    supported = surface.inside & (surface.support >= _SUPPORT["weak"].low)
    known = next(values[mask] for mask in (supported, surface.inside, np.isfinite(values)) if mask.any())
    low, high = np.quantile(known, [0.01, 0.99]).tolist()
    style = style.suited_to(known)
    if high - low <= 1e-8 * max(abs(low), abs(high)):
        flat = Classes.between([], style, palette or "purple", None)
        return Classes((), flat.colours, (), (f"{style(low)} everywhere",))
    centre = 0.0 if low < 0 < high else None
    default = "purple" if centre is None else "blue-red"
    return Classes.between(even_breaks(low, high, count), style, palette or default, centre)


def _generator(surface: Surface, values: Floats) -> Any:
    from contourpy import contour_generator

    return contour_generator(surface.x, surface.y, values, line_type="Separate", fill_type="OuterOffset")


def _filled(generator: Any, low: float, high: float) -> shapely.Geometry:
    polygons = []
    for points, offsets in zip(*generator.filled(low, high), strict=True):
        shell, *holes = np.split(points, offsets[1:-1])
        polygons.append(shapely.Polygon(shell, holes))
    return shapely.make_valid(shapely.MultiPolygon(polygons), method="structure", keep_collapsed=False)


def _faded(colour: str, share: float) -> Rgba:
    """Make a colour greyer as well as fainter, so that a faded high value does not pass for a low one."""
    red, green, blue = (round(part + share * (200 - part)) for part in rgba(colour)[:3])
    return red, green, blue, round(255 * (1 - 0.55 * share))


def _labels(lines: list[Line], surface: Surface) -> list[tuple[float, float, str]]:
    """Put a label on each long line, longest first, wherever it keeps clear of the others."""
    size = float(max(np.ptp(surface.x), np.ptp(surface.y)))
    pieces = [(part, line.label) for line in lines for part in line.geometry.geoms if part.length > size / 14]
    placed: list[tuple[float, float, str]] = []
    for part, label in sorted(pieces, key=lambda piece: -piece[0].length):
        for share in (0.5, 0.35, 0.65, 0.2, 0.8):
            x, y = part.interpolate(share, normalized=True).coords[0]
            if all(np.hypot(x - a, 1.6 * (y - b)) > size / (6 if text == label else 12) for a, b, text in placed):
                placed.append((x, y, label))
                break
    return placed
