import struct
from decimal import Decimal

import pytest

from engine.readers.encodings import cpg_encoding
from engine.readers.sources import Upload
from tests.loading.simulated_survey import zipped
from tests.readers.opened_tables import note_codes, opened, values


def dbf(columns, language_driver=0, deleted=()):
    """A dBASE III file. Each column is given as its type's letter and its cells."""
    widths = {name: max(map(len, cells)) for name, (_, cells) in columns.items()}
    rows = len(next(iter(columns.values()))[1])
    data = struct.pack("<B3xIHH17xB2x", 3, rows, 33 + 32 * len(columns), 1 + sum(widths.values()), language_driver)
    for name, (letter, _) in columns.items():
        data += struct.pack("<11sc4xB15x", name.encode(), letter, widths[name])
    data += b"\r"
    for row in range(rows):
        data += b"*" if row in deleted else b" "
        data += b"".join(cells[row].ljust(widths[name]) for name, (_, cells) in columns.items())
    return Upload("t.dbf", data + b"\x1a")


def test_each_type_of_field_keeps_its_values():
    columns = {
        "code": (b"C", [b"007", b"", b"12"]),
        "long": (b"N", [b"123456789012345678.000", b"123456789012345679.000", b""]),
        "longer": (b"N", [b"12345678901234567890", b"1", b"*****"]),
        "income": (b"F", [b"  10.50", b"-2", b"1.5e3"]),
        "owner": (b"L", [b"T", b"n", b"?"]),
        "remark": (b"M", [b"1", b"2", b"3"]),
    }
    table = opened(dbf(columns))
    assert {name: values(table, name) for name in table.columns} == {
        "code": ["007", "", "12"],
        "long": [123456789012345678, 123456789012345679, None],
        "longer": [Decimal("12345678901234567890"), 1, None],
        "income": [10.5, -2, 1500],
        "owner": [True, False, None],
    }
    assert note_codes(table) == ["columns_left_out"]


def test_deleted_records_are_skipped_with_a_note():
    table = opened(dbf({"n": (b"N", [b"1", b"2", b"3"])}, deleted=[1]))
    assert values(table, "n") == [1, 3]
    assert note_codes(table) == ["deleted_rows_skipped"]


def test_the_code_page_comes_from_the_user_or_the_cpg_or_the_header(tmp_path):
    def town(encoding, language_driver):
        return dbf({"town": (b"C", ["Plzeň".encode(encoding)])}, language_driver)

    mislabelled = town("cp1250", language_driver=0x64)
    (tmp_path / "t.dbf").write_bytes(mislabelled.data)
    (tmp_path / "t.CPG").write_text("1250")
    tables = [
        opened(town("cp852", language_driver=0x64)),
        opened(town("utf-8", language_driver=0x03)),
        opened(mislabelled, encoding="cp1250"),
        opened(tmp_path / "t.dbf"),
        opened([mislabelled, Upload("t.cpg", b"ANSI 1250")]),
        opened(zipped({"t.dbf": mislabelled.data, "t.cpg": b"windows-1250", "other.cpg": b"1251"})),
    ]
    for table in tables:
        assert values(table, "town") == ["Plzeň"]
        assert note_codes(table) == []


@pytest.mark.parametrize(
    ("content", "expected"), [(b"88592\r\n", "iso8859-2"), (b"OEM 866", "cp866"), (b"hex", None), (b"", None)]
)
def test_a_cpg_names_its_encoding_in_several_ways(content, expected):
    assert cpg_encoding(content) == expected


def test_a_name_that_was_cut_to_ten_letters_is_found():
    assert opened(dbf({"HOUSEHOLD_": (b"N", [b"1"])})).find("household_size") == 0
