"""Clustered surveys and tables of direct estimates in every output."""

import io
import re
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import engine
from engine.cartography.findings import source_line
from engine.cartography.layers import coefficient_words, measures
from engine.exporting import reproduce, summary
from engine.exporting.formats import FORMATS, export_bytes
from engine.exporting.method import design_sentence
from tests.outputs.make_version2 import area_level_study, clustered_study, replicated_study, study_of_cells


def sheets(fit):
    return pd.read_excel(io.BytesIO(export_bytes(fit, ".xlsx")), sheet_name=None, engine="calamine")


def report_body(fit):
    return re.search(r"(?s)<main>.*</main>", export_bytes(fit, ".html").decode())[0]


def headings(body):
    return re.findall(r"<button>(.*?)</button>", body)


@pytest.mark.parametrize(
    ("make", "model", "options", "words"),
    [
        (study_of_cells, "eblup", {}, "40 units, taken as drawn one by one, with no survey weights."),
        (clustered_study, "eblup", {"regression_weights": "on"}, "2 strata, with survey weights. The weights entered"),
        (clustered_study, "eblup", {"regression_weights": "off"}, "did not enter the regression. The strata enter"),
        (replicated_study, "direct", {}, "40 units in 20 clusters, with survey weights and 20 replicate weights."),
        (area_level_study, "fh", {}, "5 direct estimates of areas"),
    ],
)
def test_the_design_is_put_in_words(make, model, options, words):
    assert words in design_sentence(engine.fit(make(), model, **options))


@pytest.mark.slow
def test_each_areas_design_columns_are_written_and_explained():
    fit = engine.fit(clustered_study(), "direct")
    book = sheets(fit)
    assert list(book["Columns"]["column"]) == list(book["Estimates"])
    settings = dict(book["Settings"].values)
    assert (settings["Sampled units"], settings["Clusters"], settings["Strata"]) == (40, 20, 2)
    assert {"Clusters", "Design effect", "Effective sample"} <= set(headings(report_body(fit)))
    layer = gpd.read_file(io.BytesIO(export_bytes(fit, ".geojson")))
    assert layer["clusters"].tolist() == [4, 4, 4, 4, 4, 0]
    np.testing.assert_allclose(layer["design_effect"], fit.estimates["design_effect"])


@pytest.mark.slow
def test_a_fits_notes_and_parameters_reach_the_report_and_the_workbook():
    fit = engine.fit(clustered_study(), "eblup", regression_weights="on")
    body = report_body(fit)
    assert "They enter the regression." in body and "Variance between clusters" in body
    book = sheets(fit)
    assert book["Notes"].query("kind == 'Note'")["note"].str.contains("They enter the regression.").any()
    assert book["Parameters"]["meaning"].notna().all()
    assert "in 20 clusters" in source_line(fit)


@pytest.mark.slow
@pytest.mark.parametrize("has_polygons", [True, False])
@pytest.mark.parametrize("is_counted", [True, False])
def test_an_area_level_fit_is_written_in_every_format(has_polygons, is_counted):
    study = replace(area_level_study(), sizes=np.full(6, 50)) if is_counted else area_level_study(None)
    if not has_polygons:
        study = replace(study, polygons=None, centroids=None, crs=None)
    fit = engine.fit(study, "fh")
    assert all(export_bytes(fit, suffix) for suffix, kind in FORMATS.items() if has_polygons or not kind.needs_polygons)
    body = report_body(fit)
    assert "from 5 direct estimates." in body
    assert not re.search(r"\bnan\b", body) and b"nan sampled" not in export_bytes(fit, ".html")
    assert ("Sample" in headings(body)) == ("Population" in headings(body)) == ("n" in measures(fit)) == is_counted
    assert dict(summary.settings(fit)).get("Sampled units") == (64 if is_counted else None)


def test_a_coefficients_caption_names_the_models_scale():
    study = study_of_cells()
    assert "income ($)" in coefficient_words(study, "rooms", "$", {"transform": "none", "family": "gaussian"})[1]
    assert "log(income) for" in coefficient_words(study, "rooms", "$", {"transform": "log"})[1]
    assert "log odds" in coefficient_words(study, "rooms", "", {"transform": "none", "family": "binomial"})[1]


def test_nested_parameters_are_flattened():
    parameters = {"terms": [{"variance": 2.0, "ranges": [1 / 3, 4.0]}]}
    assert summary.flattened(parameters) == [("terms.1.variance", 2.0), ("terms.1.ranges", "0.3333333, 4")]


def test_every_keyword_of_loading_is_repeated():
    from inspect import signature

    keywords = [name for name in signature(engine.load_study).parameters if name != "unknown"]
    study = replace(area_level_study(), source=dict.fromkeys(keywords, "given") | {"missing": 0})
    fit = engine.fit(study, "fh", transform="log")
    command, python = reproduce.command(fit), reproduce.python(fit)
    for name in set(keywords) - {"sample", "missing"}:
        assert f"{reproduce.flag_name(name)} given" in command and f'{name}="given"' in python
    assert "--missing 0" in command and "--transform log" in command and 'transform="log"' in python
