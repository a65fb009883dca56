from dataclasses import replace

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import engine
from engine.cartography import page
from engine.cartography.figure import fit_figure
from engine.cartography.layers import measures
from engine.cartography.view import View
from tests.cartography.chosen_figures import fit_with_figures, squares


@pytest.fixture
def only_bundled_font(monkeypatch):
    """DejaVu Sans comes with matplotlib, and is the widest of the fonts that a page may use."""
    monkeypatch.setattr(page, "_FAMILIES", ("DejaVu Sans",))
    page.font.cache_clear()
    yield
    page.font.cache_clear()


def text_off_the_page(figure):
    figure.draw_without_rendering()
    boxes = {text: Text.get_window_extent(text) for axes in figure.axes for text in axes.texts}
    assert boxes
    return [
        text for text, box in boxes.items() if not (figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max))
    ]


@pytest.mark.slow
def test_every_measure_draws_with_all_its_text_on_the_page(fit):
    title = "A long title, with $signs$ and " + "W" * 60
    for view in [View(title=title, count=12, reliability=True), *(View("median", name) for name in measures(fit))]:
        assert text_off_the_page(fit_figure(fit, view)) == [], view


@pytest.mark.slow
@pytest.mark.parametrize("values", [[1.0, 9.0, 2.0, 0.0, 3.0], [4.0] * 5], ids=["classes", "one class"])
def test_long_words_stay_on_the_page_wherever_they_are(values, only_bundled_font):
    word = "W" * 90
    fit = fit_with_figures(values, names=(word,) * 5)
    assert text_off_the_page(fit_figure(fit, View(title=word, unit=word, credit=word))) == []


def test_a_broken_word_loses_no_letter(only_bundled_font):
    lines = page.wrapped("A " + "W" * 70 + " end", 17, bold=True)
    assert "".join(lines) == "A" + "W" * 70 + " end"
    assert max(page.text_width(line, 17, bold=True) for line in lines) <= page.COLUMN


def printed_centres(figure):
    """Return the middle of each filled shape, in inches on the page."""
    axes = figure.axes[-1]
    outlines = [shapely.Polygon(path.vertices) for path in axes.collections[0].get_paths()]
    return axes.transData.transform(shapely.get_coordinates(shapely.centroid(outlines))) / figure.dpi


def metres_an_inch(figure):
    """Read the scale from the bar and its label, as a reader would."""
    axes = figure.axes[-1]
    (label,) = (text.get_text() for text in axes.texts if text.get_text().endswith((" km", " metres")))
    number, unit = label.split()
    inches = np.ptp(axes.transData.transform(axes.lines[0].get_xydata())[:, 0]) / figure.dpi
    return float(number.replace(",", "")) * {"km": 1000, "metres": 1}[unit] / inches


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude"),
    [
        pytest.param("EPSG:3857", 10.7, 60.0, id="Web Mercator"),
        pytest.param("EPSG:2053", 28.5, -26.0, id="axes to the west and south"),
        pytest.param("EPSG:2263", -74.0, 40.7, id="feet"),
        pytest.param("EPSG:3413", 100.0, 72.0, id="polar grid"),
        pytest.param("EPSG:3460", 179.99, -17.0, id="antimeridian"),
    ],
)
@pytest.mark.slow
def test_the_page_has_geodesic_distances_and_bearings(crs, longitude, latitude):
    corner = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, latitude)
    polygons = shapely.transform(squares(6, across=3, side=4000.0), lambda xy: xy + corner)
    figure = fit_figure(fit_with_figures(range(1, 7), polygons=polygons, crs=crs), View())
    places = gpd.GeoSeries(shapely.centroid(polygons), crs=crs).to_crs(4326).get_coordinates().to_numpy()
    bearings, _, metres = pyproj.Geod(ellps="WGS84").inv(*np.tile(places[0], (5, 1)).T, *places[1:].T)
    centres = printed_centres(figure)
    right, up = (centres[1:] - centres[0]).T
    assert np.hypot(right, up) * metres_an_inch(figure) == pytest.approx(metres, rel=1e-3)
    turned = (np.degrees(np.arctan2(right, up)) - bearings + 180) % 360 - 180
    assert np.abs(turned).max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("with_polygons", [True, False])
def test_contours_are_printed_in_the_same_projection(inputs, with_polygons):
    """Read as Web Mercator, the survey lies at 42 degrees north, where the system's areas are 1.8 times too large."""
    study = engine.load_study(**inputs)
    polygons = study.polygons.set_crs(3857, allow_override=True) if with_polygons else None
    study = replace(study, crs="EPSG:3857", polygons=polygons, spare_polygons=None)
    fit = engine.fit(study, "mqgwr", bandwidth=6000.0)
    view = View(measure="surface:size")
    figure = fit_figure(fit, view)
    axes = figure.axes[-1]
    inches = (
        np.concatenate([axes.transData.transform(path.vertices) for path in axes.collections[0].get_paths()])
        / figure.dpi
    )
    bands = gpd.GeoSeries([band.geometry for band in view.drawing(fit).bands], crs=3857).to_crs(4326)
    true_area, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(
        shapely.GeometryCollection(list(bands)).convex_hull
    )
    printed = shapely.multipoints(inches).convex_hull
    assert printed.area * metres_an_inch(figure) ** 2 == pytest.approx(abs(true_area), rel=5e-3)
    assert shapely.box(*axes.bbox.extents / figure.dpi).contains(printed)


@pytest.mark.slow
def test_names_lie_in_their_areas_and_clear_of_each_other_and_can_be_left_out():
    names = tuple(f"Town {place}" for place in range(96))
    polygons = squares(96, across=12)
    fit = fit_with_figures(range(1, 97), names=names, polygons=polygons)
    figure = fit_figure(fit, View())
    texts = [text for text in figure.axes[-1].texts if text.get_text() in names]
    assert 30 < len(texts) <= 94
    assert all(shapely.contains_xy(polygons[names.index(text.get_text())], *text.get_position()) for text in texts)
    boxes = [Text.get_window_extent(text) for text in figure.axes[-1].texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert not [text for text in fit_figure(fit, View(names=False)).axes[-1].texts if text.get_text() in names]


@pytest.mark.slow
def test_a_spare_polygon_over_the_areas_changes_no_pixel():
    def pixels(**spare):
        figure = fit_figure(fit_with_figures(range(1, 6), **spare), View())
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        left, foot, right, top = figure.axes[-1].bbox.extents.astype(int)
        return np.asarray(canvas.buffer_rgba())[::-1][foot:top, left:right]

    over = gpd.GeoSeries({"parent": shapely.box(0, 0, 5000, 1000), "child": shapely.box(1100, 100, 1400, 400)})
    assert np.array_equal(pixels(spare_polygons=over), pixels())
