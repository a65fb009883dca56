import numpy as np
import pandas as pd
import pytest

from engine.loading.preview import guess_roles
from tests.loading.simulated_survey import CODES, assert_noted, frame, load, refused, sample


def cells():
    return frame().drop(columns=["id", "income"]).assign(units=np.random.default_rng(3).integers(1, 9, 240))


def expanded(table):
    return table.loc[table.index.repeat(table["units"])].drop(columns="units")


def census(name="N"):
    """A cross-classification of area, kind and size, with its counts."""
    table = pd.MultiIndex.from_product(
        [CODES, ["café", "owner", "tenant"], [1000, 2000, 3000]], names=["area", "kind", "size"]
    ).to_frame(index=False)
    return table.assign(**{name: np.random.default_rng(4).integers(1, 60, len(table))})


def load_census(table, **changes):
    return load(population=table, formula="income ~ kind", **changes)


def assert_same_population(of_cells, of_units):
    rows = np.repeat(np.arange(len(of_cells.frame.X)), of_cells.frame.counts.astype(int))
    for name in ("X", "area", "coords"):
        np.testing.assert_allclose(getattr(of_cells.frame, name)[rows], getattr(of_units.frame, name), equal_nan=False)
    np.testing.assert_allclose(of_cells.centroids, of_units.centroids, rtol=1e-13)
    np.testing.assert_array_equal(of_cells.sizes, of_units.sizes, strict=True)


@pytest.mark.parametrize("frame_missing", ["fill", "drop"])
def test_cells_with_gaps_equal_the_expanded_frame(frame_missing):
    table = cells()
    for offset, column in enumerate(["size", "kind", "x"]):
        table[column] = table[column].mask(table.index % 7 == offset)
    arguments = {"frame_missing": frame_missing}
    assert_same_population(
        load(population=table, count="units", **arguments), load(population=expanded(table), **arguments)
    )


def test_cells_of_unsampled_units_equal_the_expanded_frame():
    arguments = {"frame_excludes_sample": True, "size": "rate"}
    study = load(population=cells(), count="units", **arguments)
    assert_same_population(study, load(population=expanded(cells()), **arguments))
    np.testing.assert_array_equal(study.frame.persons[study.sample.frame_row], sample()["rate"])


def test_the_caution_about_scales_counts_units_and_not_rows():
    table = cells().assign(
        size=lambda t: t["size"].mask(t.index < 5, 9000), units=lambda t: np.where(t.index < 5, 500, 1)
    )
    assert_noted(load(population=table, count="units"), "'size' runs from")
    assert not any("runs from" in note for note in load(population=table, count="none").notes)


def test_empty_cells_are_left_out_with_all_that_only_they_hold():
    empty = pd.DataFrame({"area": [CODES[0], "lake"], "kind": "squatter", "units": 0})
    table = pd.concat([empty, cells()], ignore_index=True)
    study = load(population=table, count="units")
    assert_same_population(study, load(population=expanded(cells())))
    assert_noted(study, "2 rows with a count of 0", "no unit remains in 1 area: lake")
    refused("data row 8", population=table.assign(rate=table["rate"].mask(table.index == 7)), count="units")


def test_counts_need_not_be_whole():
    study = load(population=cells().assign(units=0.375), count="units")
    assert list(study.sizes) == [7.5] * 12
    assert list(load(population=cells().assign(units=[0.2, 0.3] * 120), count="units").sizes) == [5] * 12
    refused("5 sampled of 2.5", population=cells().assign(units=0.125), count="units")
    refused("less than one unit", population=cells().assign(units=0.01), count="units")


@pytest.mark.parametrize(("count", "words"), [(-12.5, "negative in 1 row"), (np.nan, "missing in 1 row")])
def test_a_count_must_be_a_number_of_units(count, words):
    table = cells().assign(units=[2, count, *[3] * 238])
    refused(words, "data row 2", population=table, count="units", frame_missing="drop")


def test_an_id_links_only_to_a_row_of_one_unit():
    units = frame().assign(units=np.where(frame()["id"].isin(sample()["id"]), 1, 4))
    study = load(population=units, count="units", unit_id="id")
    np.testing.assert_array_equal(study.sample.frame_row, np.arange(0, 200, 4))
    assert study.frame.truth is None
    assert load(population=units.assign(units=2), count="units", unit_id="id").sample.frame_row is None


@pytest.mark.parametrize("name", ["N", "n", "Freq", "_freq", "count", "population", "persons", "OBS_VALUE", "weight"])
def test_undeclared_cells_are_refused_and_guessed(name):
    table = census(name).assign(label=lambda cells: "Area " + cells["area"])
    error = refused(f"count (--count) to {name}", population=table, formula="income ~ kind")
    assert error.setting == "count"
    assert guess_roles(sample(), table, None)["count"] == name
    assert list(load_census(table, count=name).sizes) == list(table.groupby("area")[name].sum())
    assert list(load_census(table, count="none").sizes) == [9] * 12


@pytest.mark.parametrize(
    "table",
    [
        lambda: frame().assign(N=np.arange(240) % 7),
        lambda: cells().rename(columns={"units": "persons"}),
        lambda: cells().rename(columns={"units": "weight"}),
        lambda: cells().drop(columns="units").assign(N=np.linspace(0.1, 3, 240)),
        lambda: census().assign(N=9),
        lambda: census().assign(N=lambda table: table["area"].map(CODES.index) + 9),
        lambda: pd.concat([census()] * 2),
    ],
    ids=["ids", "household size", "weights", "nitrogen", "constant", "area's size", "repeated rows"],
)
def test_a_frame_of_units_raises_no_alarm(table):
    assert load_census(table()).frame.counts is None
    assert guess_roles(sample(), table(), None)["count"] is None


def test_area_means_have_no_count_and_no_size():
    means = pd.DataFrame({"area": CODES, "N": np.arange(20, 32)})
    assert guess_roles(sample(), means, None)["count"] is None
    refused("applies only to a frame", area_means=means, count="N")
    refused("area means do not give them", area_means=means, size="rate")


def test_sizes_must_be_positive_and_in_both_tables():
    survey, units = (table.assign(members=table["id"] % 5 + 1.0) for table in (sample(), frame()))
    np.testing.assert_array_equal(load(survey, population=None, size="members").sample.persons, survey["members"])
    refused("no column 'members'", survey=survey, size="members")
    refused("zero or negative", survey=survey.replace({"members": {1: 0}}), population=units, size="members")
    refused("zero or negative", survey=survey, population=units.replace({"members": {1: 0}}), size="members")
    refused("the size in 48", survey=survey, population=units.replace({"members": {1: np.nan}}), size="members")
    assert len(load(survey.replace({"members": {1: np.nan}}), population=units, size="members").sample.y) == 40


def test_a_faulty_location_is_named_by_its_row_in_the_file():
    table = frame().assign(N=[0, 0, *[1] * 238])
    table.loc[5, "x"] += 1e6
    assert_noted(load(population=table, count="N"), "the first in data row 6")
