import numpy as np
import pandas as pd
import pytest
import shapely

import engine
from engine.cartography.contours import contours, surface

pytestmark = pytest.mark.slow


def test_contours_tile_the_region_and_follow_the_local_fits(fit):
    drawn = contours(surface(fit), "size")
    region = fit.study.polygons.union_all()
    pieces = [band.geometry for band in drawn.bands]
    assert shapely.area(pieces).sum() == pytest.approx(region.area) == shapely.union_all(pieces).area
    assert region.buffer(1e-3).contains(pieces).all()
    step = np.diff(drawn.legend.classes.breaks)[0]
    assert len(drawn.lines) >= 3 and {text for *_, text in drawn.labels} <= {line.label for line in drawn.lines}
    for line in drawn.lines:
        slopes = fit.local_coefficients(shapely.get_coordinates(line.geometry)[::9])["size"]
        assert np.abs(slopes - line.level).max() < step / 10
    for band in drawn.bands:
        slope = fit.local_coefficients(band.geometry.point_on_surface().coords)["size"][0]
        assert band.low - step / 10 < slope < band.high + step / 10


def test_contours_fade_far_from_the_sample(inputs):
    sample = pd.read_csv(inputs["sample"], dtype={"area": str}).query("x < 515_000")
    fit = engine.fit(engine.load_study(**{**inputs, "sample": sample}), "mqgwr", bandwidth=4000.0)
    bands = contours(surface(fit), "size").bands
    west, east = (next(b for b in bands if b.geometry.intersects(shapely.Point(x, 5_215_000))) for x in (505e3, 539e3))
    assert (west.support, west.fill[3]) == ("good", 255)
    assert east.support == "little" and east.fill[3] < 160
