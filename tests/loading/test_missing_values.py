import json

import numpy as np
import pyproj
import pytest

from engine.readers.missing_codes import parse_missing, write_missing
from tests.loading.simulated_survey import (
    CODES,
    assert_clean,
    assert_noted,
    csv,
    frame,
    in_degrees,
    load,
    polygons,
    refused,
    sample,
)


def with_first(table, column, values):
    """The table with other values in a column's first rows."""
    return table.assign(**{column: [*values, *table[column][len(values) :]]})


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ("-9, -8", {None: ("-9", "-8")}),
        (
            "-999,inc=-9,-8,floor area = 99;age=none",
            {None: ("-999",), "inc": ("-9", "-8"), "floor area": ("99",), "age": ("none",)},
        ),
        (">=100,<5", {None: (">=100", "<5")}),
        (write_missing('a,"b"=', ["2,500-", "x"]), {None: (), 'a,"b"=': ("2,500-", "x")}),
    ],
)
def test_codes_are_read_by_column(text, codes):
    assert parse_missing(text) == codes


def test_a_columns_codes_leave_other_columns_alone_and_can_be_given_again():
    size = int(sample()["size"][7])
    survey = with_first(sample(), "income", [size, -8])
    study = load(survey, missing={"Income": [size, -8]})
    np.testing.assert_array_equal(study.sample.X[:, 1], sample()["size"][2:])
    assert json.loads(json.dumps(study.source))["missing"] == f"Income={size},-8"
    np.testing.assert_array_equal(load(survey, missing=study.source["missing"]).sample.y, study.sample.y)
    refused("No table has a column 'incme'", missing="incme=-9")


def test_a_columns_codes_follow_it_to_its_name_in_the_frame():
    units = with_first(frame(), "size", [-7]).rename(columns={"size": "floor"})
    study = load(population=units, rename="floor=size", missing="size=-7", frame_missing="drop")
    assert study.sizes[0] == 19


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ("rate", [97, 98, 99]),
        ("rate", [-999, 999, 9999]),
        ("income", [-99, -88, -77]),
        ("income", [-9, -8]),
        ("income", [9999998, 9999999]),
        ("income", [999999999999]),
        ("income", [88888888]),
        ("income", [-666666666, -222222222]),
        ("income", [-2147483648]),
        ("income", [-1e9]),
        ("income", [-3.4028234663852886e38]),
        ("size", [-9999.9]),
    ],
)
def test_every_code_in_a_column_is_named_at_once(column, codes):
    survey = with_first(sample(), column, codes)
    advice = str(refused("far from its other values", survey=survey)).split("(--missing) to ")[1].split()[0]
    study = load(survey, missing=advice)
    np.testing.assert_array_equal(study.sample.y, sample()["income"][len(codes) :])
    assert len(load(survey, missing=f"{column}=none", formula=f"y ~ {column}").sample.y) == 50


def test_a_long_run_of_nines_is_caught_just_above_real_values():
    survey = with_first(sample(), "income", [999999, 700000])
    refused("999999 in 1 row", survey=survey)


@pytest.mark.parametrize(
    "values",
    [
        np.arange(50, 100),
        np.arange(950, 1000),
        np.arange(-3, 47),
        np.r_[-1, -1, np.arange(48) // 2],
        np.r_[-111, np.arange(49) * 100],
        np.r_[-250_000, np.arange(49) * 1000],
        -np.arange(50) * 1e6,
        np.arange(-99, -49),
    ],
)
def test_real_extremes_raise_no_alarm(values):
    np.testing.assert_array_equal(load(sample().assign(income=values)).sample.y, values)


def test_a_code_is_found_in_single_precision():
    survey = with_first(sample(), "rate", [-99.9]).astype({"rate": "float32"})
    refused("holds -99.9 in 1 row", survey=survey)
    for stored in (survey, survey.astype({"rate": float})):
        assert len(load(stored, missing="-99.9").sample.y) == 49


@pytest.mark.parametrize("cells", [["250,000+"], ["2,500-"], ["20000-", "20000-"], ["2500-", "1000-"], ["<5"], ["≥ 9"]])
def test_a_top_or_bottom_code_is_no_number(cells):
    survey = csv(with_first(sample(), "income", cells))
    refused("top- or bottom-coded", f"'{cells[0]}' in data row 1", survey=survey)
    assert len(load(survey, missing={"income": cells}).sample.y) == 50 - len(cells)


def test_an_accountants_negative_numbers_are_still_read():
    study = load(csv(with_first(sample(), "income", ["120.5-", "30000-", "(7.25)"])))
    assert list(study.sample.y[:3]) == [-120.5, -30000, -7.25]


def test_a_plain_code_is_an_area_where_the_frame_has_it():
    names = {CODES[0]: "99"}
    study = load(sample().replace(names), population=frame().replace(names), missing=99)
    assert study.sample_sizes[0] == 5
    assert_noted(study, "99 was kept as an area", "area=99")
    assert len(load(sample().replace(names), missing=99).sample.y) == 45
    assert "99" not in load(sample().replace(names), population=None, missing="area=99").areas
    assert "-9" not in load(sample().replace({CODES[0]: "-9"}), population=None, missing=-9).areas


def test_a_unit_with_no_location_sits_at_its_polygons_centroid():
    survey = with_first(sample(), "x", [np.nan])
    study = load(survey, population=with_first(frame(), "y", [np.nan] * 2), areas=polygons())
    assert_clean(study, located=False)
    centroid = polygons().centroid.get_coordinates().to_numpy()[0]
    np.testing.assert_allclose(study.sample.coords[0], centroid)
    np.testing.assert_allclose(study.frame.coords, np.r_[[centroid] * 2, frame()[["x", "y"]][2:]])
    assert [m.areas for m in study.messages if m.code == "unlocated_units_at_centroids"] == [(CODES[0],)] * 2


def test_without_polygons_it_sits_amid_its_areas_units_or_where_the_frame_has_it():
    survey = with_first(sample(), "x", [np.nan])
    np.testing.assert_allclose(load(survey).sample.coords[0], frame()[["x", "y"]][:20].mean())
    np.testing.assert_allclose(load(survey, population=None).sample.coords[0], sample()[["x", "y"]][1:5].mean())
    assert_clean(load(survey, unit_id="id"), "took the one in the frame")


def test_an_area_with_no_location_at_all_keeps_its_units():
    study = load(with_first(sample(), "x", [np.nan] * 5), population=None)
    assert len(study.sample.y) == 50 and study.sample.coords is None
    assert_noted(study, f"no unit has a location in 1 area: {CODES[0]}")


def in_minutes_and_seconds(degrees, letters, form):
    seconds = np.round(np.abs(degrees) * 3600, 4)
    parts = zip(seconds // 3600, seconds % 3600 // 60, seconds % 60, degrees < 0, strict=True)
    return [
        form.format(d=int(d), m=int(m), s=s, dm=m + s / 60, h=letters[int(minus)], sign="-" * int(minus))
        for d, m, s, minus in parts
    ]


@pytest.mark.parametrize(
    "form",
    [
        "{d}°{m}'{s:.4f}\"{h}",
        "{h} {d}º {m:02}\u2032 {s:.4f}\u2033",
        "{sign}{d}:{m}:{s:.4f}",
        "{d} {m} {s:.4f} {h}",
        "{d}d{m}m{s:.4f}s{h}",
        "{sign}{d}d{m}m{s:.4f}s",
        "{h}{d}°{dm:.7f}'",
    ],
)
@pytest.mark.parametrize("shift", [(0, 0), (-11.6, -48.15)], ids=["north-east", "round the origin"])
def test_degrees_minutes_and_seconds_equal_decimal_degrees(form, shift):
    degrees = in_degrees(sample())[["x", "y"]] + shift
    survey = sample().assign(
        x=in_minutes_and_seconds(degrees["x"], "EW", form), y=in_minutes_and_seconds(degrees["y"], "NS", form)
    )
    study = load(survey, population=None, crs=None)
    read = pyproj.Transformer.from_crs(study.crs, 4326, always_xy=True).transform(*study.sample.coords.T)
    np.testing.assert_allclose(np.column_stack(read), degrees, rtol=0, atol=1e-7)


def test_the_hemispheres_letters_settle_the_order_of_the_coordinates():
    degrees = in_degrees(sample())
    form = "{d}°{m}'{s:.4f}\"{h}"
    survey = sample().assign(
        lon=in_minutes_and_seconds(degrees["x"], "EW", form), lat=in_minutes_and_seconds(degrees["y"], "NS", form)
    )
    arguments = {"population": None, "crs": 4326}
    turned = load(survey, coords="lat,lon", **arguments)
    np.testing.assert_array_equal(turned.sample.coords, load(survey, coords="lon,lat", **arguments).sample.coords)
    for cell in ("11°61'0\"E", "11.5°30'E", "48°8'N", "-11°30'E", "east", "11°30'O"):
        refused(f"'{cell}' in data row 1", survey=with_first(survey, "lon", [cell]), coords="lon,lat", **arguments)
