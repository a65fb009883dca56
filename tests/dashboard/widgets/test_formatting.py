"""Numbers as text."""

import math

import pytest

from pages.components.widgets import formatting


@pytest.mark.parametrize(
    ("value", "shown"), [(1234567.8, "1,234,568"), (100.0, "100"), (-0.012345, "-0.01235"), (0, "0"), (math.nan, "–")]
)
def test_numbers_for_reading(value, shown):
    assert formatting.number(value) == shown


@pytest.mark.parametrize(("p", "shown"), [(0.0002, "p < 0.001"), (0.25, "p = 0.250"), (0.99999, "p > 0.999")])
def test_a_p_value_is_never_rounded_to_a_certainty(p, shown):
    assert formatting.p_value(p) == shown
