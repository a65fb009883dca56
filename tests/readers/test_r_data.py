import gzip

import pyarrow as pa
import pytest

import engine
from engine.readers.sources import Upload
from tests.loading.simulated_survey import zipped
from tests.readers.opened_tables import DATA, note_codes, opened, stored, values

FILES = DATA / "formats"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("grade", ["10", "2", None, "10"]),
        ("town", ["Plzeň", "Genève", None, "NA"]),
        ("code", ["7", None, "12", "7"]),
        ("count", [1, None, 3, 4]),
        ("owner", [True, False, None, True]),
        ("row", [1, 2, 3, 4]),
        ("tenure", [1, 2, 3, None]),
        ("income", [1500, None, None, 2500]),
        ("id", [2**57 + 1, 2**57 + 2, None, 5]),
        ("row.names", ["w", "x", "y", "z"]),
    ],
)
def test_each_kind_of_vector_keeps_its_values(name, expected):
    table = opened(FILES / "kinds.rds")
    assert values(table, name) == expected
    assert table.head(table.columns.index(name)).to_pylist() == expected


def test_factors_are_categories_and_labelled_vectors_have_labels():
    table = opened(FILES / "kinds.rds")
    assert pa.types.is_dictionary(stored(table, "grade").type)
    assert table.labels == {"tenure": {1: "owner", 2: "other", 3: "other"}, "income": {-9: "Refused"}}
    assert "visits" not in table.columns
    assert note_codes(table) == ["columns_left_out"]


def test_one_of_several_data_frames_is_chosen_by_its_columns_or_by_name():
    file = FILES / "study.RData"
    with pytest.raises(engine.InputError, match="survey, census") as caught:
        opened(file)
    assert caught.value.setting == "sheet"
    study = engine.load_study(
        file, population=file, formula="inc ~ age", area="area", sheet="survey", frame_sheet="census"
    )
    assert list(study.sizes) == [20] * 6
    assert len(engine.load_study(file, formula="inc ~ 1", area="area").sample.y) == 36
    assert len(values(opened(FILES / "list.rds", sheet="second"), "inc")) == 12


def test_an_r_file_may_be_zipped():
    assert values(opened(zipped({"data/kinds.rds": (FILES / "kinds.rds").read_bytes()})), "row") == [1, 2, 3, 4]


def test_text_with_no_mark_of_its_encoding_is_read_in_the_one_named():
    data = gzip.decompress((FILES / "kinds.rds").read_bytes())
    marked = b"\x00\x00\x40\x09\x00\x00\x00\x06Gen\xe8ve"
    assert marked in data
    native = Upload("old.rds", data.replace(marked, b"\x00\x00\x00\x09\x00\x00\x00\x06Dv\xf9r K"))
    assert values(opened(native, encoding="cp1250"), "town")[:2] == ["Plzeň", "Dvůr K"]


def test_an_r_file_without_a_whole_data_frame_is_refused():
    with pytest.raises(engine.InputError, match="holds no data frame"):
        opened(FILES / "matrix.rds")
    with pytest.raises(engine.InputError, match="cannot be read as an R data file"):
        opened(Upload("t.rds", gzip.decompress((FILES / "kinds.rds").read_bytes())[:-40]))
