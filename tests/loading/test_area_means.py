import numpy as np
import pandas as pd
import pytest

from tests.loading.simulated_survey import CODES, assert_noted, csv, design, frame, load, polygons, refused, sample


def means():
    columns = ["one", "size", "rate", "kind[owner]", "kind[tenant]"]
    table = pd.DataFrame(design(frame()), columns=columns).join(frame()[["area", "x", "y"]])
    return table.groupby("area", as_index=False).mean().assign(n=5, N=20)


def assert_means(study):
    assert study.frame is None and study.areas == tuple(CODES) and list(study.sizes) == [20] * 12
    np.testing.assert_allclose(study.means, design(frame()).reshape(12, 20, 5).mean(axis=1))


@pytest.mark.parametrize("names", [{}, {"size": "size_mean", "rate": "Mean rate", "kind[owner]": "kind_owner"}])
def test_means_and_shares_load_in_the_order_of_the_areas(names):
    study = load(area_means=csv(means()[::-1].rename(columns=names)), areas=polygons())
    assert_means(study)
    np.testing.assert_allclose(study.centroids, means()[["x", "y"]])


def test_other_names_can_be_given():
    table = means().rename(columns={"N": "Homes", "size": "Floor"})
    refused("no column 'N'", "--rename", area_means=table)
    assert_means(load(area_means=table, rename={"Homes": "N", "Floor": "size"}))


def test_a_sample_is_placed_by_location_among_area_means():
    assert_means(load(sample().drop(columns="area"), area_means=means(), areas=polygons(), area=None))


def test_a_term_that_is_not_linear_needs_its_own_mean():
    refused("mean of log(size)", "give a frame", area_means=means(), formula="income ~ log(size)")
    refused("mean of size:rate", area_means=means(), formula="income ~ size * rate")
    refused("Model income itself", area_means=means(), formula="log(income) ~ size")
    logs = np.log(frame()["size"]).groupby(frame()["area"]).mean().to_numpy()
    study = load(area_means=means().assign(**{"log(size)": logs}), formula="income ~ log(size)")
    np.testing.assert_array_equal(study.means[:, 1], logs)


def test_a_covariate_named_n_is_not_the_areas_size():
    survey = sample().rename(columns={"size": "N"})
    refused("'N_mean'", survey=survey, area_means=means(), formula="income ~ N")
    study = load(survey, area_means=means().rename(columns={"size": "N_mean"}), formula="income ~ N + rate + kind")
    assert_means(study)


def test_a_category_of_whole_areas_needs_no_shares():
    coast = dict(zip(CODES, ["yes", "no"] * 6, strict=True))
    survey, table = sample().assign(coast=sample()["area"].map(coast)), means().assign(coast=coast.values())
    assert list(load(survey, area_means=table, formula="income ~ coast").means[:, 1]) == [1, 0] * 6


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.drop(columns="kind[tenant]"), "share of units whose kind is tenant"),
        (lambda t: t.assign(**{"kind[owner]": 100 * t["kind[owner]"]}), "shares from 0 to 1"),
        (lambda t: t.assign(N=4), "01001 (5 sampled of 4)"),
        (lambda t: t.assign(N=0), "at least 1"),
        (lambda t: t.assign(size=t["size"].mask(t.index == 2)), "'size' is missing for 1 area: 01003"),
        (lambda t: pd.concat([t, t[:1]]), "repeats 01001"),
        (lambda t: t.drop(columns="rate"), "no column 'rate'"),
        (lambda t: t[1:], "lacks: 01001"),
    ],
)
def test_bad_area_means_are_refused(change, words):
    refused(words, area_means=change(means()))


def test_totals_in_place_of_means_are_reported():
    assert_noted(load(area_means=means().assign(size=20 * means()["size"])), "Check that they are means")


def test_a_frame_and_area_means_exclude_each_other():
    refused("not both", area_means=means(), population=frame())


def test_a_sample_alone_loads():
    study = load(population=None, unit_id="id")
    assert study.frame is None and study.sizes is None and study.areas == tuple(CODES[:10])
