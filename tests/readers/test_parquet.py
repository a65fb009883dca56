from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import engine
from engine.readers import limits
from tests.loading.simulated_survey import CODES, assert_clean, frame, load, zipped
from tests.readers.opened_tables import opened, stored, values


@pytest.fixture
def folder(tmp_path):
    """The frame, partitioned by area, with a writer's bookkeeping."""
    path = tmp_path / "frame.parquet"
    frame().to_parquet(path, partition_cols=["area"])
    (path / "_SUCCESS").touch()
    (path / "_temporary").mkdir()
    frame().to_parquet(path / "_temporary" / "part.parquet")
    return path


def zip_of(folder):
    return zipped(
        {str(path.relative_to(folder.parent)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    )


def test_a_partitioned_table_is_read_from_a_folder_or_a_zip_with_its_codes_as_text(folder):
    for source in (folder, zip_of(folder)):
        study = load(population=source)
        assert_clean(study, "12 Parquet files as one table")
        assert study.areas == tuple(CODES)


def write_parts(folder, parts):
    for name, columns in parts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), folder / name)
    return folder


def test_partitions_may_be_nested_escaped_or_missing_and_parts_may_differ_in_width_of_type(tmp_path):
    parts = {
        "age=30/town=S%C3%A3o%20Jo%C3%A3o/000000_0": {"n": pa.array([1, 2], pa.int8())},
        "age=40/town=__HIVE_DEFAULT_PARTITION__/part.parquet": {"n": [2**60 + 1]},
        "age=50/town=a%2Fb/part.parquet": {"n": [None]},
    }
    table = opened(write_parts(tmp_path, parts))
    assert values(table, "n") == [1, 2, 2**60 + 1, None]
    assert values(table, "town") == ["São João", "São João", None, "a/b"]
    assert stored(table, "age").equals(pa.chunked_array([["30", "30", "40", "50"]]))


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"a.parquet": {"x": [1]}, "b.parquet": {"x": [1], "y": [2]}}, "differ in the columns y"),
        ({"a.parquet": {"x": [1]}, "b.parquet": {"x": ["one"]}}, "different types"),
        ({"a.parquet": {"x": [1]}, "_delta_log/0.checkpoint.parquet": {"x": [1]}}, "Delta Lake"),
        ({}, "is not a file, nor a folder"),
    ],
)
def test_a_folder_that_is_not_one_table_is_refused(parts, words, tmp_path):
    with pytest.raises(engine.InputError, match=words):
        values(opened(write_parts(tmp_path, parts)), "x")


def test_a_damaged_part_is_refused_by_name(folder):
    (folder / "area=01001" / "lost.parquet").touch()
    with pytest.raises(engine.InputError, match="area=01001/lost.parquet cannot be read"):
        opened(folder)


@pytest.mark.parametrize("target", ["private", "private/part.parquet"])
def test_a_link_in_the_folder_is_not_followed(target, folder, tmp_path):
    write_parts(tmp_path, {"private/part.parquet": {"x": [1]}})
    (folder / "area=01001" / "more.parquet").symlink_to(tmp_path / target)
    with pytest.raises(engine.InputError, match="links are not followed"):
        opened(folder)


@pytest.mark.parametrize(("what", "limit"), [("files", 11), ("rows", 239), ("bytes", 30_000)])
def test_the_limits_count_all_the_parts(what, limit, folder, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, what, limit)
    with pytest.raises(engine.InputError, match=f"limit of {limit:,} {what}"):
        opened(folder)


@pytest.mark.parametrize("carrier", ["data frame", "parquet", "feather", "partitioned"])
def test_columns_keep_their_stored_meaning(carrier, tmp_path):
    source = pd.DataFrame(
        {
            "grade": pd.Categorical([3, None, 1]),
            "share": pd.Categorical([0.5, 1.5, 0.5]),
            "single": pd.array([10.1, None, 10.2], "Float32"),
            "decimal": [Decimal("123456789012345678"), Decimal("123456789012345679"), None],
            "long": pd.array([2**60 + 1, None, 2**60 + 2], "Int64"),
            "part": ["a", "a", "b"],
        }
    )
    path = tmp_path / "table"
    if carrier == "feather":
        source.to_feather(path)
    elif carrier != "data frame":
        source.to_parquet(path, partition_cols=["part"] if carrier == "partitioned" else None)
    table = opened(source if carrier == "data frame" else path)
    for position, expected in enumerate([[3, None, 1], [0.5, 1.5, 0.5]]):
        for column in (table.head(position), table.read([position])[0]):
            assert pa.types.is_dictionary(column.type)
            assert column.to_pylist() == expected
    assert stored(table, "single").type == pa.float32()
    assert values(table, "decimal") == list(source["decimal"])
    assert values(table, "long") == [2**60 + 1, None, 2**60 + 2]


def test_bands_and_mixed_levels_of_a_data_frame_are_categories():
    table = opened(pd.DataFrame({"band": pd.cut([5, 25, 99], [0, 18, 65]), "mixed": pd.Categorical([1, "5+", None])}))
    assert values(table, "band") == ["(0, 18]", "(18, 65]", None]
    assert values(table, "mixed") == ["1", "5+", None]
    assert pa.types.is_dictionary(stored(table, "mixed").type)
