"""Offers each oversized input to the reader, in a process with capped memory and time, and prints the refusals."""

import bz2
import gzip
import io
import json
import resource
import struct
import zipfile
from pathlib import Path

import pandas as pd

import engine
from engine.readers.sources import Upload
from tests.loading.simulated_survey import zipped

MB = 1024**2
SAMPLE = pd.DataFrame({"area": list("aabb"), "y": [1, 2, 3, 5]})


def claiming(size):
    """A zip whose directory says that its one member unpacks to this size."""
    data = bytearray(zipped({"areas.shp": b"x"}).data)
    struct.pack_into("<I", data, data.index(b"PK\x01\x02") + 24, size)
    return Upload("areas.zip", bytes(data))


def workbook(member, old, new):
    buffer = io.BytesIO()
    SAMPLE.to_excel(buffer, index=False, engine="xlsxwriter")
    with zipfile.ZipFile(buffer) as book:
        files = {name: book.read(name) for name in book.namelist()}
    assert old in files[member]
    return zipped(files | {member: files[member].replace(old, new)}, "book.xlsx")


def shapefile_of(records):
    start = b"\x00\x00\x27\x0a" + bytes(28) + struct.pack("<I", 5) + bytes(64)
    rows = struct.pack("<IIHH", 3, records, 0, 0)
    return [Upload("a.shp", start), Upload("a.shx", start + bytes(8 * records)), Upload("a.dbf", rows)]


CASES = {
    "gzip": lambda: {"sample": Upload("t.csv.gz", gzip.compress(b"a,1\n" * MB) * 150)},
    "bzip2": lambda: {"sample": Upload("t.rds", bz2.compress(bytes(4 * MB)) * 70)},
    "gzip in a zip": lambda: {"sample": zipped({"t.rds": gzip.compress(bytes(4 * MB)) * 70})},
    "R sequence": lambda: {"sample": Path(__file__).parents[1] / "data" / "formats" / "sequence.rds"},
    "zip": lambda: {"areas": claiming(4000 * MB)},
    "members": lambda: {"areas": zipped({f"{i}.txt": b"" for i in range(10_001)})},
    "line": lambda: {"sample": Upload("t.csv", b"a" * (20 * MB))},
    "columns": lambda: {"sample": Upload("t.csv", b"a," * 500_000 + b"\n" + b"1," * 500_000)},
    "far cell": lambda: {"sample": workbook("xl/worksheets/sheet1.xml", b'r="B5"', b'r="XFD1048576"')},
    "polygons": lambda: {"areas": shapefile_of(2_000_001)},
    "nesting": lambda: {"areas": Upload("a.geojson", b'{"a":' + b"[" * MB)},
}

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (1024 * MB,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
    messages = {}
    for name, case in CASES.items():
        try:
            engine.load_study(**({"sample": SAMPLE} | case()), formula="y ~ 1", area="area")
        except engine.InputError as error:
            messages[name] = str(error)
    print(json.dumps(messages))
