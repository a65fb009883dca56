import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

import engine
from engine.readers.sources import Upload
from tests.loading.simulated_survey import assert_clean, load, sample, zipped
from tests.readers.opened_tables import DATA, note_codes, opened, stored, values

CATALOGUE = DATA / "formats" / "formats.sas7bcat"
KINDS = {1: "café", 2: "owner", 3: "tenant"}
LABELS = {"kind": {1: "LLLLLL", 2: "other"}}
WRITERS = {
    "114.dta": lambda table, path: table.to_stata(path, version=114, write_index=False, value_labels=LABELS),
    "117.dta": lambda table, path: table.to_stata(path, version=117, write_index=False, value_labels=LABELS),
    "118.dta": lambda table, path: table.to_stata(path, version=118, write_index=False, value_labels=LABELS),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path), variable_value_labels=LABELS),
    "sas7bdat": lambda table, path: pyreadstat.write_sas7bdat(table, str(path)),
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
}


def with_word(suffix, word, folder):
    """A file in which six bytes stand for a town's name, and for a label where the format has labels."""
    path = folder / f"t.{suffix}"
    WRITERS[suffix](pd.DataFrame({"town": ["TTTTTT", "Brno"], "kind": [1, 2]}), path)
    assert len(word) == 6
    return Upload(path.name, path.read_bytes().replace(b"TTTTTT", word).replace(b"LLLLLL", word))


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(("word", "encoding"), [("Třebíč", "cp1250"), ("Москва", "koi8-r"), ("Zürich", "mac-roman")])
def test_the_named_encoding_is_used_for_text_and_labels(suffix, word, encoding, tmp_path):
    table = opened(with_word(suffix, word.encode(encoding), tmp_path), encoding=encoding)
    assert values(table, "town") == [word, "Brno"]
    if suffix.endswith(("dta", "sav")):
        assert table.labels == {"kind": {1: word, 2: "other"}}
    assert note_codes(table) == []


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("encoding", [None, "cp1250"])
def test_unicode_is_read_as_such_whatever_the_other_file_needs(suffix, encoding, tmp_path):
    table = opened(with_word(suffix, "Plzeň".encode(), tmp_path), encoding=encoding)
    assert values(table, "town") == ["Plzeň", "Brno"]


@pytest.mark.parametrize("suffix", ["114.dta", "117.dta", "xpt"])
def test_a_guessed_encoding_is_noted(suffix, tmp_path):
    table = opened(with_word(suffix, "Zürich".encode("cp1252"), tmp_path))
    assert values(table, "town") == ["Zürich", "Brno"]
    assert note_codes(table) == ["encoding_guessed"]


def test_accents_in_a_name_and_far_down_a_column_are_decoded(tmp_path):
    towns = ["Brno"] * 1500 + ["Plzeò"]
    pd.DataFrame({"mìsto": towns}).to_stata(tmp_path / "t.dta", version=118, write_index=False)
    assert values(opened(tmp_path / "t.dta", encoding="cp1250"), "mìsto") == towns
    pd.DataFrame({"town": towns}).to_stata(tmp_path / "t.dta", version=114, write_index=False)
    assert values(opened(tmp_path / "t.dta", encoding="cp1250"), "town")[-1] == "Plzeň"


def test_single_precision_stays_single(tmp_path):
    codes = np.array([10.1, np.nan, 10.2], dtype=np.float32)
    pd.DataFrame({"single": codes, "wide": [10.1, 1, 2]}).to_stata(tmp_path / "t.dta", write_index=False)
    table = opened(tmp_path / "t.dta")
    assert stored(table, "single").equals(pa.chunked_array([pa.array([10.1, None, 10.2], pa.float32())]))
    assert table.head(0).type == pa.float32()
    assert values(table, "wide") == [10.1, 1, 2]


def test_statas_lettered_missing_values_are_missing_and_have_no_labels(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"kind": [1, "a", 2, "z"]}),
        str(tmp_path / "t.dta"),
        missing_user_values={"kind": ["a", "z"]},
        variable_value_labels={"kind": {1: "other", 2: "other", "a": "Refused"}},
    )
    table = opened(tmp_path / "t.dta")
    assert values(table, "kind") == [1, None, 2, None]
    assert table.labels == {"kind": {1: "other", 2: "other"}}


def portable(folder, *changes):
    """An SPSS portable file, with some of its records rewritten."""
    pyreadstat.write_por(pd.DataFrame({"TOWN": ["Bonn", "Kiel", "Ulm"], "KIND": [1, 2, 9]}), str(folder / "t.por"))
    text = b"".join((folder / "t.por").read_bytes().splitlines())
    for old, new in changes:
        assert text.count(old) == 1
        text = text.replace(old, new)
    text += b"Z" * (-len(text) % 80)
    return Upload("t.por", b"".join(text[start : start + 80] + b"\r\n" for start in range(0, len(text), 80)))


def test_a_portable_file_has_labels_and_declared_missing_values(tmp_path):
    missing_record = b"89/"
    label_record = b"D1/4/KIND2/1/5/owner2/6/tenant"
    table = opened(portable(tmp_path, (b"F4/Bonn", missing_record + label_record + b"F4/Bonn")))
    assert values(table, "KIND") == [1, 2, None]
    assert table.labels == {"KIND": {1: "owner", 2: "tenant"}}


def test_letters_that_a_portable_file_loses_are_refused(tmp_path):
    table = opened(portable(tmp_path, (b"Bonn", b"K\xf6ln"), (b"Kiel", b"K\xfcln")))
    assert values(table, "KIND") == [1, 2, 9]
    with pytest.raises(engine.InputError, match="Save it as .sav"):
        values(table, "TOWN")


@pytest.fixture
def sas_file(tmp_path):
    numbered = sample().assign(kind=sample()["kind"].map({label: value for value, label in KINDS.items()}))
    pyreadstat.write_sas7bdat(numbered, str(tmp_path / "survey.sas7bdat"), variable_format={"kind": "kind8."})
    return tmp_path / "survey.sas7bdat"


def test_a_sas_catalogue_gives_labels_from_a_zip_a_list_or_the_folder(sas_file):
    assert opened(sas_file).labels == {}
    files = {path.name: path.read_bytes() for path in (sas_file, CATALOGUE)}
    shutil.copy(CATALOGUE, sas_file.parent)
    for source in (zipped(files), [Upload(*file) for file in files.items()], sas_file):
        assert opened(source).labels == {"kind": KINDS}
        assert_clean(load(source), "labels were read from formats.sas7bcat")


def test_a_catalogue_that_is_a_link_or_damaged_or_one_of_several_is_named_and_not_used(sas_file):
    beside = sas_file.with_name("a.sas7bcat")
    beside.symlink_to(CATALOGUE)
    table = opened(sas_file)
    assert (table.labels, note_codes(table)) == ({}, ["link_not_read"])
    beside.unlink()
    beside.write_bytes(b"damaged")
    table = opened(sas_file)
    assert (table.labels, note_codes(table)) == ({}, ["catalogue_not_read"])
    shutil.copy(CATALOGUE, sas_file.with_name("b.sas7bcat"))
    table = opened(sas_file)
    assert (table.labels, note_codes(table)) == ({}, ["catalogue_not_read"])
