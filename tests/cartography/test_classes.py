from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine import InputError
from engine.cartography.classes import classify
from engine.cartography.layers import plain_layer
from engine.cartography.numbers import NumberFormat
from engine.cartography.palettes import PALETTES, colours, rgba
from tests.cartography.chosen_figures import study_of_areas

# Machado, Oliveira and Fernandes (2009), at full severity, in linear RGB.
VISION = {
    "typical": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
}


def layer_of(values):
    return plain_layer(study_of_areas(len(values)), values, "Values")


def counts(classes, values):
    return np.bincount(classes.index(values), minlength=len(classes.colours)).tolist()


def seen(palette, vision):
    linear = (np.array([rgba(colour)[:3] for colour in palette]) / 255) ** 2.2
    return np.clip(linear @ np.transpose(VISION[vision]), 0, 1)


def test_quantile_classes_have_round_limits_and_near_equal_counts():
    values = np.random.default_rng(0).lognormal(13, 0.4, 200)
    classes = classify(layer_of(values), "quantile", 5)
    assert all(limit % 5000 == 0 for limit in classes.breaks)
    assert all(32 <= count <= 48 for count in counts(classes, values))


@pytest.mark.slow
def test_natural_breaks_are_the_best_of_all_partitions():
    values = 1e7 + np.sort(np.random.default_rng(1).gamma(2, 5, 16))
    best = min(combinations(range(1, 16), 3), key=lambda cuts: sum(p.var() * len(p) for p in np.split(values, cuts)))
    assert counts(classify(layer_of(values), "natural", 4), values) == np.diff([0, *best, 16]).tolist()


def test_equal_classes_step_evenly():
    classes = classify(layer_of(np.linspace(3.1, 97.2, 30)), "equal", 5)
    assert classes.breaks == (20, 40, 60, 80)
    assert classes.labels == ("Under 20", "20 to 40", "40 to 60", "60 to 80", "80 or more")


def test_a_value_on_a_limit_is_in_the_class_that_its_label_says():
    classes = classify(layer_of([5, 10, 20]), "custom", breaks=[10, 20])
    assert [classes.labels[i] for i in classes.index([5, 10, 20])] == ["Under 10", "10 to 20", "20 or more"]


@pytest.mark.parametrize("breaks", [None, [], [2, 1], [1, 1], [np.nan], ["a"], range(20)])
def test_bad_limits_are_refused(breaks):
    with pytest.raises(InputError, match="rising order"):
        classify(layer_of([1, 2, 3]), "custom", breaks=breaks)


@pytest.mark.parametrize("scheme", ["quantile", "natural", "equal"])
@pytest.mark.slow
def test_colours_change_hue_at_zero(scheme):
    values = np.linspace(-3.3, 19, 40)
    classes = classify(layer_of(values), scheme)
    red, _, blue, _ = np.array([rgba(colour) for colour in classes.colours])[classes.index(values)].T
    assert ((red > blue) == (values >= 0)).all()


def test_a_shared_legend_spans_all_layers():
    low, high = layer_of(np.arange(10.0)), layer_of(np.arange(90.0, 100))
    assert classify([low, high], "equal", 4).breaks == (25, 50, 75)


def test_constant_values_make_one_named_class():
    assert classify(layer_of([7.25] * 4)).labels == ("7.25",)


def test_mostly_tied_values_still_set_the_rest_apart():
    values = [0.0] * 28 + [4.0, 5.0]
    assert counts(classify(layer_of(values)), values) == [28, 2]


@settings(derandomize=True, deadline=None, max_examples=120, database=None)
@given(
    st.lists(st.integers(-(10**6), 10**6), min_size=1, max_size=25),
    st.sampled_from([1e-9, 1e-3, 1.0, 1e5]),
    st.sampled_from(["quantile", "natural", "equal"]),
    st.integers(2, 12),
)
@pytest.mark.slow
def test_the_legend_states_its_limits_exactly(numbers, scale, scheme, count):
    classes = classify(layer_of(np.array(numbers) * scale), scheme, count)
    assert len(classes.breaks) + 1 == len(classes.colours) == len(set(classes.colours)) <= count
    assert all(low < high for low, high in pairwise(classes.breaks))
    symbols = {",": "", "−": "-", "k": "e3", "M": "e6", "bn": "e9"}
    for tick, limit in zip(classes.ticks, classes.breaks, strict=True):
        for symbol, meaning in symbols.items():
            tick = tick.replace(symbol, meaning)
        assert float(tick) == pytest.approx(limit, rel=1e-11, abs=0)


@pytest.mark.parametrize("vision", VISION)
@pytest.mark.parametrize("name", PALETTES)
def test_palettes_keep_their_order_for_colour_blind_readers(name, vision):
    linear = seen(colours(name, [-2, -1, 0, 1, 2], 0.0), vision)
    steps = np.diff(np.cbrt(linear @ [0.2126, 0.7152, 0.0722]))
    if not PALETTES[name].diverging:
        assert (steps < -0.04).all()
        return
    assert (steps[:2] > 0.04).all() and (steps[3:] < -0.04).all()
    opposite = linear[:3] ** (1 / 2.2) - linear[:2:-1] ** (1 / 2.2)
    assert (np.linalg.norm(opposite, axis=1) > 0.12).all()


def test_numbers_carry_their_unit():
    prices = np.array([251_300.4, 1_452_318.2, 480_000.1])
    dollars = NumberFormat(unit="$").suited_to(prices)
    assert (dollars(prices[1]), dollars.brief(prices[1]), dollars(-5.2)) == ("$1,452,318", "$1,452,000", "−$5")
    assert dollars.ticks([250_000, 1_500_000]) == ("$250k", "$1.5M")
    assert NumberFormat(unit="kg/ha").suited_to(np.array([1.234, 5.678]))(1.234) == "1.23 kg/ha"
    assert NumberFormat(percent=True).suited_to(np.array([0.1]))(0.1234) == "12.3%"
    assert NumberFormat.suited(np.array([1000.01, 1000.09]))(1000.01) == "1,000.010"
    assert (dollars(np.nan), dollars(-0.2)) == ("–", "$0")
