import io

import pandas as pd
import pytest

from engine.readers.formats import open_table
from engine.readers.read_options import ReadOptions
from engine.readers.sources import Upload
from tests.readers.opened_tables import DATA, note_codes, opened, values

BODY = [["Ash", "1500.5", "31"], ["Elm", "NA", "45"], ["Fir", "1720", "52"], ["Oak", "990", "28"]]
HEADER = ["area", "income", "age"]


def as_text(rows, delimiter=","):
    text = pd.DataFrame(rows).to_csv(index=False, header=False, sep=delimiter)
    return Upload("t.csv", text.encode())


def as_workbook(rows):
    buffer = io.BytesIO()
    pd.DataFrame(rows).to_excel(buffer, index=False, header=False, engine="xlsxwriter")
    return Upload("t.xlsx", buffer.getvalue())


@pytest.mark.parametrize("write", [as_text, lambda rows: as_text(rows, ";"), as_workbook])
@pytest.mark.parametrize(
    "labels",
    [
        [["District", "Monthly income, net", "Age of the head"]],
        [["", "€", "years"]],
        [["", "%", "-"]],
        [["Name of the area", "Income in 2024", "18 years and over"]],
        [["District", "Income", "Age"], ["", "EUR", "years"]],
        [["", "", ""], ["District", "Monthly\nincome", "Head's age"]],
    ],
)
def test_rows_of_labels_or_units_are_skipped_with_a_note(labels, write):
    table = opened(write([HEADER, *labels, *BODY]))
    assert table.columns == HEADER
    assert values(table, "area") == ["Ash", "Elm", "Fir", "Oak"]
    assert table.head(2).to_pylist() == ["31", "45", "52", "28"]
    assert "label_rows_skipped" in note_codes(table)


@pytest.mark.parametrize(
    "row",
    [
        ["Yew", "NA", "n/a"],
        ["Yew", "", ""],
        ["Yew", "Refused", "Don't know"],
        ["Yew", "(X)", "-"],
        ["Yew", "geheim", "geheim"],
        ["Yew", "$1,200", "<18"],
        ["Yew", "about a thousand", "40"],
        ["Elm", "a lot", "old"],
    ],
)
def test_a_first_row_that_could_be_data_is_kept(row):
    table = opened(as_text([HEADER, row, *BODY]))
    assert values(table, "area") == [row[0], "Ash", "Elm", "Fir", "Oak"]
    assert note_codes(table) == []


def test_a_first_row_whose_code_looks_like_the_others_is_kept():
    rows = [HEADER, ["A01", "high", "old"], ["A02", "1", "2"], ["A03", "3", "4"]]
    assert values(opened(as_text(rows)), "area") == ["A01", "A02", "A03"]


def test_a_wanted_name_among_the_labels_does_not_choose_the_delimiter():

    path = DATA / "cases" / "census-download" / "two_headers.csv"
    table = open_table(path, ReadOptions(), wanted=["area", "age"])
    assert table.columns[:4] == ["GEO_ID", "NAME", "T1_001E", "T2_001E"]
