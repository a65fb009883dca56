"""Reading with GDAL, which follows the paths and addresses that some formats hold.

It is therefore given only a copy, under a fixed name, of a file whose format has been checked.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import shapely

from engine.readers import limits
from engine.readers.vectors.layer import Layer


def check_count(name: str, kind: str, count: int) -> None:
    limits.check(name, "polygons" if kind == "polygon" else "rows", count)


def read_copy(path: Path, name: str, kind: str, **options: Any) -> Layer:
    import pyogrio.raw

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        about, _, geometries, columns = pyogrio.raw.read(path, datetime_as_string=True, **options)
    check_count(name, kind, len(geometries))
    fields = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)), index=range(len(geometries)))
    return Layer(name, fields, shapely.from_wkb(geometries, on_invalid="fix"), about["crs"])
