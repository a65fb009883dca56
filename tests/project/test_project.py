import io
import json
import zipfile
from dataclasses import fields, is_dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from engine.cartography.findings import findings
from engine.cartography.view import View
from engine.exporting import reproduce
from engine.messages import Message
from engine.models.registry import MODELS
from engine.project import archive as project_archive
from engine.project.project import Project, open_project, project_bytes, save_project
from engine.readers.sources import Upload
from tests.outputs.make_version2 import study_of_cells

FUZZ = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def assert_same(found, expected):
    if is_dataclass(expected):
        for field in fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, gpd.GeoSeries):
        assert found.crs == expected.crs and list(found.index) == list(expected.index)
        assert all(a is b or a.equals(b) for a, b in zip(found, expected, strict=True))
    elif isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    elif isinstance(expected, dict):
        assert list(found) == list(expected)
        for key, value in expected.items():
            assert_same(found[key], value)
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
    else:
        assert found == expected


def opened(data):
    return open_project(Upload("work.areawise", data))


def members(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rezipped(data, changes):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in (members(data) | changes).items():
            if content is not None:
                archive.writestr(name, content)
    return buffer.getvalue()


def with_table(data, name, change):
    table = change(pd.read_parquet(io.BytesIO(members(data)[f"{name}.parquet"])))
    sink = io.BytesIO()
    pq.write_table(pa.Table.from_pandas(table, preserve_index=False), sink, store_schema=False)
    return rezipped(data, {f"{name}.parquet": sink.getvalue()})


def with_entry(data, path, value):
    record = manifest = json.loads(members(data)["project.json"])
    for key in path[:-1]:
        record = record[key]
    record[path[-1]] = value
    return rezipped(data, {"project.json": json.dumps(manifest)})


def entries(record, path=()):
    if isinstance(record, dict | list):
        for key, value in record.items() if isinstance(record, dict) else enumerate(record):
            yield (*path, key)
            yield from entries(value, (*path, key))


def first_cell(column, value):
    return lambda table: table.assign(**{column: [value, *table[column][1:]]})


def assert_refused_or_usable(data):
    try:
        project = opened(data)
    except engine.InputError as error:
        assert "work.areawise" in str(error)
        return
    assert len(engine.fit(project.study, "direct").estimates) == len(project.study.areas)
    for fit in project.fits.values():
        assert findings(fit) and View().painting(fit).texts and reproduce.command(fit) and reproduce.python(fit)
        assert len(fit.local_coefficients([[510_000, 5_210_000]])) == 1


@pytest.fixture(scope="module")
def saved(fit):
    return project_bytes(Project(fit.study, {"local": fit}))


@pytest.mark.slow
def test_a_project_reopens_to_the_same_state(study, fit, checks, tmp_path):
    fits = {name: engine.fit(study, name) for name in MODELS} | {"../mine": fit}
    project = Project(study, fits, checks, {"page": "Maps", "limits": [1.5, float("inf")], "unit": None})
    save_project(project, tmp_path / "a.areawise")
    again = engine.open_project(tmp_path / "a.areawise")
    assert_same(again, project)
    assert all(one.study is again.study for one in again.fits.values())
    assert project_bytes(again) == (tmp_path / "a.areawise").read_bytes()
    assert_same(engine.fit(again.study, "mqgwr", **again.fits["../mine"].options).estimates, fit.estimates)


@pytest.mark.slow
def test_fits_of_other_studies_keep_them(study, inputs):
    alone = engine.load_study(inputs["sample"], formula="log(income) ~ 1", area="area")
    means = pd.read_csv(inputs["population"], dtype={"area": str}).groupby("area")["size"].mean().reset_index()
    given = engine.load_study(inputs["sample"], area_means=means.assign(N=40), formula="income ~ size", area="area")
    holed = shapely.MultiPolygon([shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2), shapely.box(5, 5, 6, 6)])
    odd = replace(study, crs=None, spare_polygons=None, polygons=gpd.GeoSeries([None, holed, *study.polygons[2:]]))
    project = Project(odd, {"alone": engine.fit(alone, "direct"), "means": engine.fit(given, "eblup")})
    assert_same(opened(project_bytes(project)), project)


def test_a_project_is_only_json_and_parquet(saved):
    assert {name.rpartition(".")[2] for name in members(saved)} == {"json", "parquet"}


def test_a_later_version_asks_for_an_upgrade(saved):
    with pytest.raises(engine.InputError, match="format 3.*Upgrade"):
        opened(with_entry(saved, ["version"], 3))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("studies/0/sample", first_cell("area", 12), "no area"),
        ("studies/0/sample", first_cell("area", -1), "no area"),
        ("studies/0/sample", first_cell("row", 10**9), "sample and frame disagree"),
        ("studies/0/sample", first_cell("row", 479), "sample and frame disagree"),
        ("studies/0/sample", first_cell("y", np.nan), "not finite"),
        ("studies/0/sample", first_cell("weight", 0.0), "weight"),
        ("studies/0/sample", lambda table: table.assign(x1=2.0), "collinear"),
        ("studies/0/sample", lambda table: table.drop(columns="north"), "north"),
        ("studies/0/sample", lambda table: table.assign(y=[[1.0]] * len(table)), "not plain"),
        ("studies/0/frame", lambda table: table[1:], "sizes"),
        ("studies/0/frame", first_cell("x0", 2.0), "intercept"),
        ("studies/0/areas", lambda table: table.assign(code="a"), "distinct"),
        ("studies/0/areas", first_cell("size", 3), "smaller than its sample"),
        ("studies/0/polygons", first_cell("shape", 99), "polygons"),
        ("fits/0/estimates", lambda table: table[::-1], "areas are not those"),
        ("fits/0/estimates", lambda table: table.drop(columns="median_cv"), "lacks"),
    ],
)
def test_tables_that_disagree_are_refused(saved, name, change, cause):
    with pytest.raises(engine.InputError, match=f"work.areawise is damaged.*{cause}"):
        opened(with_table(saved, name, change))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["studies", 0, "crs"], "+init=./other:1"),
        (["studies", 0, "frame"], "studies/0/sample.parquet"),
        (["version"], 0),
        (["studies", 0, "messages"], None),
        (["fits", 0, "study"], -1),
        (["fits", 0, "model"], "os.system"),
        (["fits", 0, "options", "kernel"], "box"),
        (["fits", 0, "options", "adaptive"], True),
        (["fits", 0, "parameters", "bandwidth"], -1),
    ],
)
def test_wrong_entries_are_refused(saved, path, value):
    with pytest.raises(engine.InputError, match="work.areawise is damaged"):
        opened(with_entry(saved, path, value))


@pytest.mark.slow
def test_diagnostics_with_a_figure_missing_are_refused(study, checks):
    data = project_bytes(Project(study, checks=checks))
    with pytest.raises(engine.InputError, match="diagnostics lack anova"):
        opened(with_entry(data, ["checks", "results", "anova", "p"], "small"))


def test_other_files_are_refused(saved):
    deep = rezipped(saved, {"project.json": "[" * 100_000})
    for data in (b"a,b\n1,2\n", saved[:-30], deep, rezipped(saved, {"project.json": None})):
        with pytest.raises(engine.InputError, match="damaged"):
            opened(data)


@pytest.mark.parametrize("column", [np.zeros(2_000_000), pd.Categorical(["long" * 25_000] * 200)])
@pytest.mark.slow
def test_a_small_table_that_unpacks_past_the_limit_is_refused(saved, column, monkeypatch):
    data = with_table(saved, "fits/0/units", lambda _: pd.DataFrame({"term": column}))
    monkeypatch.setattr(project_archive, "MOST_BYTES", 10**7)
    assert len(data) < 10**6
    with pytest.raises(engine.InputError, match="too large"):
        opened(data)


@pytest.mark.slow
def test_no_byte_of_a_tables_footer_can_end_the_process(saved):
    sink = io.BytesIO()
    pq.write_table(pa.table({"a": [1.5, 2.5]}), sink, store_schema=False)
    table, refused = sink.getvalue(), 0
    for place in range(len(table)):
        damaged = table[:place] + bytes([table[place] ^ 4]) + table[place + 1 :]
        reader = project_archive.Reader(io.BytesIO(rezipped(saved, {"a": damaged})), "work.areawise")
        try:
            assert len(reader.table({"table": "a"}, "table")) <= 2
        except (project_archive.Damaged, pa.ArrowException, OSError, ValueError):
            refused += 1
    assert refused > 20


@pytest.mark.slow
def test_an_oversized_manifest_is_refused(saved):
    with pytest.raises(engine.InputError, match="too large"):
        opened(rezipped(saved, {"project.json": b" " * (project_archive.MOST_MANIFEST_BYTES + 1)}))


@FUZZ
@given(st.randoms(use_true_random=True))
@pytest.mark.slow
def test_a_changed_byte_is_refused_or_changes_nothing(saved, random):
    data = bytearray(saved)
    data[random.randrange(len(data))] ^= random.randrange(1, 256)
    try:
        project = opened(bytes(data))
    except engine.InputError:
        return
    assert project_bytes(project) == saved


@FUZZ
@given(st.randoms(use_true_random=True))
@pytest.mark.slow
def test_a_damaged_member_with_a_sound_checksum_is_refused_or_usable(saved, random):
    name, content = random.choice(sorted(members(saved).items()))
    content = bytearray(content)
    content[random.randrange(len(content))] = random.randrange(256)
    assert_refused_or_usable(rezipped(saved, {name: bytes(content)}))


@FUZZ
@given(st.randoms(use_true_random=True))
@pytest.mark.slow
def test_any_entry_with_any_value_is_refused_or_usable(saved, random):
    path = random.choice(list(entries(json.loads(members(saved)["project.json"]))))
    value = random.choice([None, True, -1, 0, 10**30, 1e300, "", "x", [], [[]], ["x"], {}, {"$number": "nan"}])
    assert_refused_or_usable(with_entry(saved, path, value))


def test_messages_keep_their_codes_and_areas(study):
    messages = (Message("codes_merged", "note", "Merged.", ("007",)), Message("odd", "warning", "Odd."))
    data = project_bytes(Project(replace(study, messages=messages)))
    assert opened(data).study.messages == messages
    assert json.loads(members(data)["project.json"])["studies"][0]["notes"] == ["Merged."]
    with pytest.raises(engine.InputError, match="unknown severity"):
        opened(with_entry(data, ["studies", 0, "messages", 0, "severity"], "fatal"))


def test_what_is_not_a_path_is_refused():
    with pytest.raises(engine.InputError, match="source must be the path"):
        open_project(["work.areawise"])


def test_counts_persons_fractional_sizes_and_nested_inputs_come_back():
    project = Project(study_of_cells())
    assert_same(opened(project_bytes(project)), project)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("frame", first_cell("count", 0.0), "count has a number that is not positive"),
        ("frame", first_cell("count", np.inf), "not finite"),
        ("frame", first_cell("count", 1000.0), "sizes"),
        ("frame", lambda table: table.drop(columns="count"), "sizes"),
        ("frame", first_cell("persons", -1.0), "persons has a number that is not positive"),
        ("frame", lambda table: table.drop(columns="persons"), "only one of"),
        ("sample", lambda table: table.drop(columns="persons"), "only one of"),
        ("sample", lambda table: table.assign(persons="two"), "not numbers"),
        ("areas", first_cell("size", np.nan), "not finite"),
        ("areas", first_cell("size", 2.5), "smaller than its sample"),
    ],
)
def test_counts_and_persons_that_disagree_are_refused(name, change, cause):
    data = project_bytes(Project(study_of_cells()))
    with pytest.raises(engine.InputError, match=f"work.areawise is damaged.*{cause}"):
        opened(with_table(data, f"studies/0/{name}", change))
