import json
import os
import sqlite3
import struct
import subprocess
import sys
import tempfile
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from engine.loading.preview import table_preview
from engine.readers import limits
from engine.readers.sources import Upload
from tests.loading.simulated_survey import assert_clean, csv, frame, load, polygons, refused, sample, shapefile, zipped

ROOT = Path(__file__).parents[2]


def run(*arguments):
    lean = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=os.environ | lean, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="memory is capped through Linux's resource limits")
def test_oversized_input_is_refused_within_a_cap_on_memory_and_time():
    messages = run("-m", "tests.readers.oversized")
    expected = {
        "gzip": "200 times its size",
        "bzip2": "200 times its size",
        "gzip in a zip": "200 times its size",
        "R sequence": "too large for this computer",
        "zip": "200 times its size",
        "members": "10,000 files",
        "line": "bytes in one line",
        "columns": "20,000 columns",
        "far cell": "spreadsheet cells",
        "polygons": "2,000,000 polygons",
        "nesting": "cannot be read",
    }
    assert {name: words for name, words in expected.items() if words not in messages.get(name, "")} == {}, messages


@pytest.mark.parametrize(("what", "limit"), [("bytes", 1000), ("rows", 100), ("vertices", 20), ("polygons", 11)])
def test_each_limit_is_enforced(what, limit, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, what, limit)
    refused(f"limit of {limit:,} {what}", population=csv(frame()), areas=polygons())


def test_a_table_too_big_for_the_free_memory_is_refused():
    with pytest.raises(engine.InputError, match="too large for this computer"):
        limits.check_memory("census.parquet", 2**50)


@pytest.mark.slow
def test_uploads_write_only_to_a_folder_that_is_then_removed(tmp_path, monkeypatch):
    parts = shapefile(polygons(), tmp_path)
    temporary = tmp_path / "deep" / "er" / "temporary"
    temporary.mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    before = set(tmp_path.rglob("*"))
    for prefix in ("../../", "..\\..\\", f"{tmp_path}/deep/"):
        assert_clean(load(areas=zipped({prefix + name: data for name, data in parts.items()})))
        assert_clean(load(areas=[Upload(prefix + name, data) for name, data in parts.items()]))
    refused("areas.zip cannot be read", areas=zipped(parts | {"areas.shx": b"\xff" * len(parts["areas.shx"])}))
    assert set(tmp_path.rglob("*")) == before


@pytest.fixture
def server():
    """The address of a server on loopback, and the paths that were asked of it."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{httpd.server_port}", asked
        httpd.shutdown()


def test_a_file_cannot_make_the_reader_open_another_file_or_address(server, tmp_path):
    address, asked = server
    polygons().to_file(tmp_path / "private.gpkg")
    for target in (tmp_path / "private.gpkg", f"/vsicurl/{address}/a.gpkg"):
        layer = f"<OGRVRTLayer name='private'><SrcDataSource>{target}</SrcDataSource></OGRVRTLayer>"
        pipeline = json.dumps({"type": "gdal_streamed_alg", "command_line": f"gdal vector pipeline ! read {target}"})
        for name in ("a.vrt", "a.geojson", "a.gpkg", "a.shp"):
            refused("is not a shapefile", areas=Upload(name, f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>".encode()))
            refused("not GeoJSON", areas=Upload(name, pipeline.encode()))
    linked = json.loads(polygons().to_json()) | {"crs": {"type": "link", "properties": {"href": f"{address}/crs"}}}
    assert_clean(load(areas=Upload("a.geojson", json.dumps(linked).encode())))
    refused("does not exist", areas=f"{address}/a.geojson")
    refused("does not exist", survey=f"{address}/a.csv")
    refused("not a known", crs=f"+proj=longlat +ellps=GRS80 +nadgrids={address}/grid.tif")
    assert asked == []


@pytest.mark.parametrize("kind", ["view", "virtual table", "nesting"])
def test_a_geopackage_is_read_only_as_plain_tables_of_shapes(kind, tmp_path):
    path = tmp_path / "areas.gpkg"
    polygons().to_file(path, SPATIAL_INDEX="NO")
    with closing(sqlite3.connect(path)) as database, database:
        if kind == "view":
            database.execute("CREATE VIEW more AS SELECT * FROM areas")
        elif kind == "virtual table":
            database.execute("CREATE VIRTUAL TABLE more USING fts4(text)")
        else:
            nested = b"GP\x00\x01" + bytes(4) + (b"\x01" + struct.pack("<II", 7, 1)) * 200_000
            database.execute("UPDATE areas SET geom = ?", [nested + polygons().geometry[0].wkb])
    refused("areas.gpkg", areas=path)


@pytest.mark.slow
def test_loading_text_tables_imports_nothing_slow(grid):
    script = (
        "import engine, json, sys;"
        "engine.load_study(sys.argv[1], population=sys.argv[2], formula='y ~ x', area='area', coords='lon,lat',"
        "crs='planar'); print(json.dumps(list(sys.modules)))"
    )
    modules = run("-c", script, str(grid / "sample.csv"), str(grid / "population.csv"))
    assert not {"geopandas", "shapely", "pyogrio", "pyproj", "scipy", "formulaic", "libpysal"} & set(modules)


def test_unknown_settings_and_choices_are_refused():
    refused("no setting named sheets", sheets="a")
    refused("refuse, drop, fill", frame_missing="ignore")
    refused("not a list of names", rename="a")


DAMAGE = [b"", b",", b";", b"\t", b'"', b"\n", b"\r", b"\x00", b"\xff", b"\xef\xbb\xbf", b"-", b".", b"e9", b"%", b" "]


@pytest.mark.slow
@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 700), st.integers(0, 9), st.sampled_from(DAMAGE)), max_size=5))
def test_a_damaged_table_gives_finite_numbers_or_is_refused(edits):
    data = csv(sample()[:12]).data
    for start, length, insert in edits:
        data = data[:start] + insert + data[start + length :]
    try:
        table_preview(Upload("t.csv", data))
        study = load(Upload("t.csv", data), population=None)
    except engine.InputError:
        return
    assert np.isfinite(np.c_[study.sample.y, study.sample.X, study.sample.coords]).all()


@pytest.mark.slow
@settings(derandomize=True, max_examples=80, deadline=None)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=4, max_size=8, unique=True),
    st.integers(0, 4),
    st.sampled_from([("", "."), (",", "."), (" ", "."), ("", ","), (".", ","), ("\xa0", ",")]),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Title\n", "One, two; three\n\n"]),
)
def test_numbers_in_any_dialect_are_read_exactly_or_asked_about(whole, places, marks, separator, encoding, title):
    values = np.array(whole) / 10**places
    texts = [f"{value:,.{places}f}".translate(str.maketrans({",": marks[0], ".": marks[1]})) for value in values]
    file = csv(pd.DataFrame({"area": "a", "y": texts}), encoding, lambda text: title + text, sep=separator)
    try:
        study = engine.load_study(file, formula="y ~ 1", area="area", missing="none")
    except engine.InputError as error:
        assert error.setting == "decimal"
        study = engine.load_study(file, formula="y ~ 1", area="area", missing="none", decimal=marks[1])
    np.testing.assert_allclose(study.sample.y, values, rtol=1e-14)
