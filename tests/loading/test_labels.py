from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tests.loading.simulated_survey import CODES, assert_clean, assert_noted, csv, frame, load, refused, sample

KINDS = {"café": 1, "owner": 2, "tenant": 3}
KIND_LABELS = {number: kind for kind, number in KINDS.items()}
AREAS = {code: j + 1 for j, code in enumerate(CODES)}


def numbered(table, **numbers):
    return table.assign(**{column: table[column].map(numbering) for column, numbering in numbers.items()})


@pytest.fixture
def spss(tmp_path):
    """Write a table as an SPSS file, with value labels by column."""

    def write(table, **labels):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.sav"
        pyreadstat.write_sav(table, str(path), variable_value_labels=labels)
        return path

    return write


def test_labels_in_either_table_make_a_category_of_the_others_numbers(spss):
    survey = numbered(sample(), kind=KINDS)
    units = numbered(frame(), kind=KINDS)
    assert_clean(load(spss(survey, kind=KIND_LABELS), population=units), "was taken as a category")
    assert_clean(load(survey, population=spss(units, kind=KIND_LABELS)), "was taken as a category")
    assert_clean(load(survey, population=units.astype({"kind": "category"})), "is stored as categorical")
    slope = load(spss(survey, kind=KIND_LABELS), population=units, formula="income ~ I(kind)")
    np.testing.assert_array_equal(slope.frame.X[:, 1], units["kind"])


def test_values_that_share_a_label_are_one_category(spss):
    survey, units = (numbered(table, kind=KINDS) for table in (sample(), frame()))
    for table in (survey, units):
        table.loc[(table["kind"] == 3) & (table["id"] % 8 == 0), "kind"] = 4
    labels = KIND_LABELS | {4: "tenant"}
    for population in (spss(units, kind=labels), units, frame()):
        assert_clean(load(spss(survey, kind=labels), population=population), "share a label")
    assert len(load(spss(survey, kind=labels), population=units, formula="income ~ C(kind)").terms) == 4


def test_areas_that_share_a_label_stay_apart(spss):
    labels = {number: f"District {number}" for number in AREAS.values()} | {1: "Lincoln", 2: "Lincoln"}
    survey = spss(numbered(sample(), area=AREAS), area=labels)
    assert_clean(load(survey, population=spss(numbered(frame(), area=AREAS), area=labels)))
    shifted = {code: number + 1 for code, number in AREAS.items()}
    units = spss(numbered(frame(), area=shifted), area={number + 1: label for number, label in labels.items()})
    refused("Several values have the label Lincoln", survey=survey, population=units)


def test_numbers_join_labels_that_are_only_spelt_differently(spss):
    survey = spss(numbered(sample(), kind=KINDS), kind={1: "cafe", 2: "owner occupier", 3: "tenant"})
    assert_clean(load(survey, population=spss(numbered(frame(), kind=KINDS), kind=KIND_LABELS)), "spelt differently")


def test_a_number_with_another_meaning_in_each_file_joins_nothing(spss):
    labels = {number: f"Ward {number}" for number in AREAS.values()}
    survey = spss(numbered(sample(), area=AREAS), area=labels | {3: "Ward 30"})
    refused("lacks: Ward 30", survey=survey, population=spss(numbered(frame(), area=AREAS), area=labels))


def test_labels_in_two_languages_need_the_users_word(spss):
    survey = spss(numbered(sample(), kind=KINDS), kind={1: "Gaststätte", 2: "Eigentümer", 3: "Mieter"})
    units = spss(numbered(frame(), kind=KINDS), kind=KIND_LABELS)
    assert refused("share no label", survey=survey, population=units).setting == "join_by_number"
    assert_clean(load(survey, population=units, join_by_number=True))


def test_labels_that_are_numbers_win_over_the_numbers_behind_them(spss):
    shifted = {code: number + 4 for code, number in AREAS.items()}
    survey = spss(numbered(sample(), area=AREAS), area={number: str(number + 4) for number in AREAS.values()})
    assert_clean(load(survey, population=numbered(frame(), area=shifted)))


def test_amounts_that_were_stored_as_labels_are_refused(spss):
    numbers, amounts = pd.factorize(sample()["income"])
    survey = spss(sample().assign(income=numbers + 1), income={i + 1: str(a) for i, a in enumerate(amounts)})
    refused("other numbers as its labels", survey=survey)


@pytest.mark.parametrize(
    ("value", "label"), [(2, "Don\u2019t know"), (0, "NIU"), (-1, "Ei tiedä"), (3.5, "3.5 or more"), (3.5, "3.5+")]
)
def test_a_labelled_non_answer_or_bound_is_no_amount(spss, value, label):
    survey = spss(sample().assign(rate=[value, *sample()["rate"][1:]]), rate={value: label})
    refused(f"holds {value} ('{label}') in 1 row", survey=survey)
    for missing in ({"rate": value}, [label]):
        assert len(load(survey, missing=missing).sample.y) == 49
    assert load(survey, missing="rate=none").sample.X[0, 2] == value


def test_a_label_on_a_real_amount_leaves_it_a_number_with_a_note(spss):
    study = load(spss(sample().assign(rate=[0, *sample()["rate"][1:]]), rate={0: "None", -9: "Refused"}))
    assert study.sample.X[0, 2] == 0
    assert_noted(study, "only some of its values have one")


def test_a_labelled_category_meets_area_means(spss):
    survey = spss(numbered(sample(), kind=KINDS), kind=KIND_LABELS)
    shares = pd.crosstab(frame()["area"], frame()["kind"], normalize="index")
    for names in (["kind[café]", "kind[owner]", "kind[tenant]"], ["kind_1", "kind_2", "kind_3"]):
        study = load(survey, area_means=shares.set_axis(names, axis=1).assign(N=20), formula="income ~ kind")
        np.testing.assert_allclose(study.means[:, 1:], shares[["owner", "tenant"]])
    whole_areas = pd.DataFrame({"area": CODES, "N": 20, "kind": [1, 2, 3] * 4})
    study = load(survey, area_means=whole_areas, formula="income ~ kind")
    np.testing.assert_array_equal(study.means[:, 1:], [[0, 0], [1, 0], [0, 1]] * 4)
    study = load(survey, area_means=whole_areas.assign(kind=1.8), formula="income ~ kind")
    assert study.terms == ("Intercept", "kind")
    assert_noted(study, "the area means give its mean")


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_codes_of_single_precision_keep_their_digits(precision):
    codes = {code: f"{10 + j}.{j % 9 + 1}" for j, code in enumerate(CODES)}
    survey = numbered(sample(), area=codes).astype({"area": "float32"}).astype({"area": precision})
    study = load(survey, population=csv(numbered(frame(), area=codes)))
    assert study.areas == tuple(codes.values())
    assert_clean(study)


def test_codes_of_half_precision_are_read():
    assert_clean(
        load(numbered(sample(), area=AREAS).astype({"area": "float16"}), population=numbered(frame(), area=AREAS))
    )


def test_decimal_codes_and_ids_keep_all_their_digits():
    codes = {code: Decimal(123456789012345600 + j) for j, code in enumerate(CODES)}
    survey, units = (
        numbered(table, area=codes, id=lambda number: Decimal(10**20 + number), income=lambda v: Decimal(str(v)))
        for table in (sample(), frame())
    )
    study = load(survey, population=units, unit_id="id")
    assert study.areas == tuple(map(str, codes.values()))
    np.testing.assert_array_equal(study.sample.y, sample()["income"])
    np.testing.assert_array_equal(study.sample.frame_row, np.arange(0, 200, 4))


@pytest.mark.parametrize(("precision", "start"), [("float32", 2**24), ("float64", 2**53)])
def test_codes_too_long_for_their_floats_are_refused(precision, start):
    survey = numbered(sample(), area={code: start + j for j, code in enumerate(CODES)}).astype({"area": precision})
    refused("cannot hold so many digits", survey=survey, population=None)
