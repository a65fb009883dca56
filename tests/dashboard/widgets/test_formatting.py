"""Numbers as text."""

import math

import pytest

from pages.components.widgets import formatting


@pytest.mark.parametrize(
    ("value", "shown"), [(1234567.8, "1,234,568"), (100.0, "100"), (-0.012345, "-0.01235"), (0, "0"), (math.nan, "–")]
)
def test_numbers_for_reading(value, shown):
    assert formatting.number(value) == shown
