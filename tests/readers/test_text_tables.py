import csv as quoting
import gzip

import numpy as np
import pytest

from engine.readers.sources import Upload
from tests.loading.simulated_survey import (
    CODES,
    NAMES,
    assert_clean,
    assert_noted,
    csv,
    frame,
    load,
    refused,
    sample,
    zipped,
)


def grouped(table, thousands, decimal):
    marks = str.maketrans({",": thousands, ".": decimal})
    return table.assign(**{c: [f"{v:,}".translate(marks) for v in table[c]] for c in ("x", "y", "income", "size")})


def with_cell(table, column, value, row=3):
    table = table.astype({column: object})
    table.loc[row, column] = value
    return table


SPELLINGS = {
    "utf-8 with a mark": (lambda t: csv(t, "utf-8-sig"), None),
    "utf-16": (lambda t: csv(t, "utf-16", sep="\t"), "UTF-16"),
    "utf-16 without a mark": (lambda t: csv(t, "utf-16-be"), "UTF-16"),
    "utf-32": (lambda t: csv(t, "utf-32"), "UTF-32"),
    "windows code page": (lambda t: csv(t, "cp1252"), "read as cp1252, which gives 'café'"),
    "dos code page": (lambda t: csv(t, "cp850"), "not Unicode"),
    "mac code page": (lambda t: csv(t, "mac-roman"), "not Unicode"),
    "windows line ends": (lambda t: csv(t, change=lambda s: s.replace("\n", "\r\n")), None),
    "mac line ends": (lambda t: csv(t, change=lambda s: s.replace("\n", "\r")), None),
    "doubled returns": (lambda t: csv(t, change=lambda s: s.replace("\n", "\r\r\n")), None),
    "tabs": (lambda t: csv(t, sep="\t"), None),
    "bars": (lambda t: csv(t, sep="|"), "bars"),
    "spaces": (lambda t: csv(t, sep=" "), "spaces"),
    "all quoted": (lambda t: csv(t, quoting=quoting.QUOTE_ALL), None),
    "decimal commas": (lambda t: csv(t, sep=";", decimal=","), "read from another spelling"),
    "quoted decimal commas": (lambda t: csv(t, decimal=","), "read from another spelling"),
    "thousands by commas": (lambda t: csv(grouped(t, ",", ".")), "read from another spelling"),
    "thousands by points": (lambda t: csv(grouped(t, ".", ","), sep=";", decimal=","), "read from another spelling"),
    "thousands by thin spaces": (lambda t: csv(grouped(t, "\u202f", ","), sep=";", decimal=","), "another spelling"),
    "thousands by apostrophes": (lambda t: csv(grouped(t, "'", "."), sep=";"), "read from another spelling"),
    "currency": (lambda t: csv(t.assign(size=[f"${v:,}" for v in t["size"]])), "such as '$"),
    "per cent": (lambda t: csv(t.assign(rate=[f"{100 * v:.1f}%" for v in t["rate"]])), "%' as"),
    "titles": (lambda t: csv(t, change=lambda s: "Survey of incomes, 2024\n\nTable 3\n" + s), "2 title rows"),
    "padded titles": (lambda t: csv(t, change=lambda s: "Survey,,,,,,,\n,,,,,,,\n" + s), "1 title row"),
    "blank lines first": (lambda t: csv(t, change=lambda s: "\n\n\n" + s), None),
    "separator line": (lambda t: csv(t, sep=";", change=lambda s: "sep=;\n" + s), "1 title row"),
    "empty rows": (lambda t: csv(t, change=lambda s: s.replace("\n904", "\n,,,,,,,\n904") + ",,,,,,,\n"), "2 empty"),
    "footnote": (lambda t: csv(t, change=lambda s: s + "\nSource: the town hall\n"), "1 row of remarks"),
    "total": (lambda t: csv(t, change=lambda s: s + "Total,,,,99,99,99,\n"), "1 row of remarks"),
    "two files joined": (lambda t: Upload("t.csv", csv(t[:9]).data + csv(t[9:]).data), "1 repeated header"),
    "trailing commas": (lambda t: csv(t, change=lambda s: s.replace("\n", ",\n").replace(",\n", "\n", 1)), None),
    "spaces round cells": (lambda t: csv(t, change=lambda s: s.replace(",", " , ")), "stray spaces"),
    "upper-case header": (lambda t: csv(t.rename(columns=str.upper)), "'SIZE' was taken for 'size'"),
    "stray letter case": (lambda t: csv(t.assign(kind=t["kind"].mask(t.index == 4, t["kind"].str.upper()))), "2 spell"),
    "decomposed accents": (lambda t: csv(t, change=lambda s: s.replace("é", "e\u0301")), "Unicode form"),
    "text on two lines": (lambda t: csv(t.assign(remark="one,\ntwo")), None),
    "an inch mark": (lambda t: csv(t.assign(remark="pipe"), change=lambda s: s.replace("pipe", '5" pipe')), None),
    "gzip": (lambda t: Upload("t.csv.gz", gzip.compress(csv(t).data)), None),
    "zip": (lambda t: zipped({"data/t.csv": csv(t).data, "read me.txt": b"Hello"}, "t.zip"), None),
    "row names from R": (
        lambda t: Upload("t.txt", t.drop(columns="id").set_axis(t.index + 1).to_csv(index_label=False).encode()),
        "row names",
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_table_saved_another_way_gives_the_same_study(name):
    write, note = SPELLINGS[name]
    assert_clean(load(write(sample()), population=write(frame())), *filter(None, [note]))


def test_clean_files_need_no_note():
    study = load(csv(sample()), population=csv(frame()), unit_id="id")
    assert_clean(study)
    assert study.notes == ()
    assert study.areas == tuple(CODES)


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("cp1251", "Москва"),
        ("cp1250", "Łódź"),
        ("cp1253", "Αθήνα"),
        ("cp932", "東京都"),
        ("gbk", "北京市"),
        ("cp850", "Zürich"),
    ],
)
@pytest.mark.parametrize("legacy", ["sample", "frame"])
def test_names_in_a_legacy_code_page_meet_those_in_unicode(encoding, word, legacy):
    tables = {"sample": sample(), "frame": frame()}
    files = {
        role: csv(
            table.replace({CODES[0]: word, "café": "bar"}).rename(columns={"size": word}),
            encoding if role == legacy else "utf-8",
        )
        for role, table in tables.items()
    }
    study = load(files["sample"], population=files["frame"], formula=f"income ~ {word}")
    np.testing.assert_array_equal(study.sample.X[:, 1], sample()["size"])
    assert sorted(study.sample_sizes) == [0, 0] + [5] * 10


def test_the_encoding_can_be_named():
    named = sample().replace({CODES[0]: "Plzeň", "café": "bar"})
    assert "Plzeň" in load(csv(named, "cp1250"), population=None, encoding="cp1250").areas
    refused("not a text encoding", encoding="klingon")
    refused("not a text encoding", encoding="hex")


def test_odd_column_names_work_in_a_formula():
    names = {"income": "доход", "size": "Wohnfläche (m²)", "rate": "interest rate"}
    files = [csv(table.rename(columns=names)) for table in (sample(), frame())]
    study = load(files[0], population=files[1], formula="доход ~ `Wohnfläche (m²)` + interest rate + kind")
    assert_clean(study)
    assert study.terms == ("Intercept", "Wohnfläche (m²)", "interest rate", "kind[owner]", "kind[tenant]")


def test_a_column_is_not_taken_for_another_that_the_study_uses():
    survey, units = (table.rename(columns={"x": "X", "y": "Y"}) for table in (sample(), frame()))
    refused("no column 'x'", survey=survey.assign(x=survey["rate"]), population=units, coords="X,Y", formula="income~x")


@pytest.mark.parametrize(
    ("thousands", "sep", "decimal"), [(".", ";", "comma"), (",", ";", "point"), (".", "\t", "comma")]
)
def test_a_mark_that_could_be_either_must_be_settled(thousands, sep, decimal):
    survey = sample()[["area", "size"]].assign(income=sample()["income"].round().astype(int))
    file = csv(survey.assign(size=[f"{v:,}".replace(",", thousands) for v in survey["size"]]), sep=sep)
    options = {"coords": None, "formula": "income ~ size"}
    assert refused("column 'size'", "decimals or thousands", "--decimal", survey=file, **options).setting == "decimal"
    np.testing.assert_array_equal(load(file, decimal=decimal, **options).sample.X[:, 1], survey["size"])


def test_the_decimal_setting_leaves_a_file_alone_that_shows_its_own_mark():
    assert_clean(load(csv(sample()), population=csv(frame()), decimal="comma"))


def test_grouped_thousands_among_decimals_are_not_read_as_decimals():
    survey = sample().assign(size=["950", "1.200"] * 25)
    refused("decimals or thousands", survey=csv(survey))


@pytest.mark.parametrize(
    "spelling", ["", " ", "NA", "n/a", "NaN", "NULL", "None", ".", "-", "#N/A", "#DIV/0!", ".a", "inf"]
)
def test_a_sampled_row_with_a_missing_value_is_dropped_with_a_count(spelling):
    study = load(csv(with_cell(sample(), "income", spelling)))
    np.testing.assert_allclose(study.sample.y, sample()["income"].drop(3), rtol=1e-13)
    assert_noted(study, "dropped 1 of 50 rows", "'income' in 1")


def test_a_number_that_looks_like_a_code_for_missing_must_be_settled():
    file = csv(with_cell(sample(), "rate", -999))
    refused("-999", "--missing", survey=file)
    assert len(load(file, missing="-999").sample.y) == 49
    assert load(file, missing="none").sample.X[3, 2] == -999


def test_none_is_a_category_and_na_can_be_a_country():
    countries = dict(zip(CODES, ["NA", *(f"Z{letter}" for letter in "ABCDEFGHIJK")], strict=True))
    survey, units = (csv(table.replace(countries | {"café": "None"})) for table in (sample(), frame()))
    study = load(survey, population=units)
    assert_clean(study)
    assert study.areas[0] == "NA"


def test_missing_values_in_the_frame_are_the_users_choice():
    units = with_cell(with_cell(frame(), "size", None), "kind", None, row=25)
    refused("2 of 240 rows", "data row 4", "--frame-missing", population=csv(units))
    assert list(load(population=csv(units), frame_missing="drop").sizes[:3]) == [19, 19, 20]
    filled = load(population=csv(units), frame_missing="fill")
    assert filled.frame.X[3, 1] == pytest.approx(frame()["size"][:20].drop(3).mean())
    commonest = frame()["kind"][20:40].drop(25).mode()[0]
    assert list(filled.frame.X[25, 3:]) == [commonest == "owner", commonest == "tenant"]
    assert_noted(filled, "'size' in 1, 'kind' in 1")


def test_a_frame_row_with_only_its_id_is_not_an_empty_row():
    units = csv(frame(), change=lambda text: text.replace("\n904", "\n1,,,,,,,\n904"))
    refused("1 of 241 rows", population=units)


@pytest.mark.parametrize("outcome", ["secret", None, "1,234", -999])
def test_the_frames_outcome_never_blocks_loading(outcome):
    study = load(population=csv(with_cell(frame(), "income", outcome)))
    assert_clean(study)
    assert study.notes == ()
    assert study.frame.truth is None or outcome == "1,234"


def test_a_complete_outcome_in_the_frame_is_kept_as_the_truth():
    np.testing.assert_array_equal(load().frame.truth, frame()["income"])
    assert load(population=frame().drop(columns="income")).frame.truth is None


@pytest.mark.parametrize(
    ("file", "words"),
    [
        (lambda: csv(with_cell(sample(), "size", "about 9")), ["'size' must be numeric", "'about 9' in data row 4"]),
        (lambda: csv(sample().assign(income=NAMES[0])), ["'income' must be numeric"]),
        (lambda: csv(with_cell(sample(), "income", "12,5")), ["mixes decimal marks", "'12,5'"]),
        (lambda: csv(sample().rename(columns={"size": "sizes"})), ["no column 'size'", "Did you mean 'sizes'"]),
        (lambda: csv(sample().rename(columns={"id": "size"})), ["2 columns named 'size'"]),
        (lambda: csv(sample(), change=lambda s: s.replace("\n904,", "\n9,04,")), ["line 3", "9 values"]),
        (lambda: csv(sample(), change=lambda s: s.replace(",owner", ',"owner', 1)), ["quotation mark"]),
        (lambda: csv(sample().assign(area=None)), ["'area' is empty"]),
        (lambda: csv(sample()[:0]), ["no rows"]),
        (lambda: Upload("t.csv", b""), ["t.csv is empty"]),
        (lambda: Upload("t.csv", bytes(range(256)) * 9), ["t.csv is not a table"]),
        (lambda: Upload("t.csv", csv(sample(), "utf-16").data[:-1]), ["cut short"]),
        (lambda: Upload("t.csv.gz", gzip.compress(csv(sample()).data)[:-20]), ["t.csv.gz cannot be read"]),
        (lambda: zipped({"a.csv": b"a", "b.csv": b"b"}), ["exactly one table", "a.csv, b.csv"]),
        (lambda: "no such file.csv", ["no such file.csv does not exist"]),
        (lambda: 7, ["not a file"]),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(file, words):
    refused(*words, survey=file())
