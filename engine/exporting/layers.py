"""Estimates and contours as GIS layers. Areas keep their full, unsimplified polygons."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio

from engine.cartography.contours import contours, surface
from engine.cartography.palettes import css
from engine.exporting.summary import named_estimates
from engine.models.registry import MODELS

if TYPE_CHECKING:
    from engine.results.fit import Fit


def area_bytes(fit: Fit, suffix: str) -> bytes:
    """A GeoPackage of a model with local coefficients carries their contours as further layers."""
    study = fit.study
    table = named_estimates(fit)
    if suffix == ".gpkg":  # SQLite ignores the case of column names
        table = table.rename(columns={"N": "N_population"})
    layers = {"estimates": gpd.GeoDataFrame(table, geometry=list(np.asarray(study.polygons)), crs=study.crs)}
    if suffix == ".gpkg" and MODELS[fit.model].offers.local_coefficients:
        layers |= contour_layers(fit)
    return layer_bytes(layers, suffix)


def contour_layers(fit: Fit, *, q: float = 0.5, bandwidth: float | None = None) -> dict[str, gpd.GeoDataFrame]:
    grid = surface(fit, q=q, bandwidth=bandwidth)
    drawn = {term: contours(grid, term) for term in fit.study.terms}
    bands = pd.DataFrame(
        [(term, q, b.low, b.high, b.support, css(b.fill[:3]), b.geometry) for term in drawn for b in drawn[term].bands],
        columns=["term", "q", "low", "high", "support", "fill", "geometry"],
    ).replace({"low": {-np.inf: np.nan}, "high": {np.inf: np.nan}})
    lines = pd.DataFrame(
        [(term, q, line.level, line.geometry) for term in drawn for line in drawn[term].lines],
        columns=["term", "q", "level", "geometry"],
    )
    layers = {"contour_bands": bands, "contour_lines": lines}
    return {name: gpd.GeoDataFrame(table, crs=fit.study.crs) for name, table in layers.items() if len(table)}


def layer_bytes(layers: Mapping[str, gpd.GeoDataFrame], suffix: str) -> bytes:
    """Return a GeoPackage in the study's projected system, or one GeoJSON collection in longitude and latitude."""
    with tempfile.TemporaryDirectory(prefix="areawise-") as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        path = Path(folder, f"layers{suffix}")
        if suffix == ".gpkg":
            for name, layer in layers.items():
                pyogrio.write_dataframe(layer, path, layer=name, driver="GPKG", promote_to_multi=True, VERSION="1.3")
        else:
            layer = pd.concat(layers.values(), ignore_index=True)
            settings = {} if layer.crs is None else {"RFC7946": "YES"}
            layer = layer if layer.crs is None else layer.to_crs(4326)
            name = "estimates" if "estimates" in layers else "contours"
            pyogrio.write_dataframe(layer, path, layer=name, driver="GeoJSON", layer_options=settings)
        return path.read_bytes()
