"""The arithmetic behind a map."""

import json
import math
import re

import numpy as np
import pytest
from pyproj import Transformer

from pages.components.widgets.deck_encoding import colour_lookup, framing


@pytest.mark.parametrize("colours", [1, 10, 11, 140])
def test_the_colour_expression_gives_each_area_its_own_fill(colours):
    random = np.random.default_rng(colours)
    fills = random.integers(0, 256, (colours, 4), np.uint8)[random.permutation(np.arange(500) % colours)]
    expression = colour_lookup(fills)
    palette = np.array(json.loads(expression[1 : expression.index(")")]))
    rows = re.findall(r"\('(\d+)'\)\[i\]\*(\d+)", expression)
    np.testing.assert_array_equal(palette[sum(np.array(list(row), int) * int(place) for row, place in rows)], fills)


@pytest.mark.parametrize("bounds", [(-84, 34, -75, 36.5), (13.39, 52.5, 13.47, 52.6), (177, -19, 182, -16)])
def test_the_first_view_just_holds_the_region(bounds):
    view = framing(bounds, 800, 500)
    x, y = Transformer.from_crs(4326, 3857, always_xy=True, force_over=True).transform(bounds[::2], bounds[1::2])
    pixels_a_metre = 512 * 2**view.zoom / (math.tau * 6_378_137)
    assert 0.9 < max(np.ptp(x) / 800, np.ptp(y) / 500) * pixels_a_metre < 1
