import json

import pyproj
import pytest

from engine.spatial.external_files import names_a_file
from engine.spatial.projection import system

LON_LAT = "+proj=longlat +ellps=GRS80"


def wkt_with_extension(extension):
    return (
        f'GEOGCS["g",DATUM["d",SPHEROID["GRS 1980",6378137,298.257222101],{extension}],PRIMEM["Greenwich",0],'
        'UNIT["degree",0.0174532925199433]]'
    )


def test_no_definition_that_names_a_file_reaches_proj(tmp_path, monkeypatch):
    path = tmp_path / "private"
    path.write_text(f"<1> {LON_LAT} <>\n")
    with_grid = pyproj.CRS(f"{LON_LAT} +nadgrids={path}")
    definitions = [
        f"{LON_LAT} +nadgrids={path}",
        f"{LON_LAT} +nadgrids=@null,{path}",
        f"{LON_LAT} +nadgrids=@null ,{path}",
        f"{LON_LAT} +geoidgrids = {path}",
        f"+init={path}:1",
        f"+init ;={path}:1",
        f"+proj=defmodel +model={path}",
        f"+proj=tinshift +file={path}",
        {"init": f"{path}:1"},
        {"proj": "longlat", "nadgrids": ["@null", str(path)]},
        json.dumps({"init": f"{path}:1"}).replace("init", "\\u0069nit"),
        wkt_with_extension(f'EXTENSION["PROJ4_GRIDS","{path}"]'),
        wkt_with_extension(f'extension("proj4_grids","{path}")'),
        wkt_with_extension(f'EXTENSION["PROJ4","{LON_LAT} +nadgrids={path}"]'),
        f'VERTCRS["v",VDATUM["d"],CS[vertical,1],AXIS["H",up],LENGTHUNIT["metre",1],GEOIDMODEL["PROJ {path}"]]',
        {"type": "VerticalCRS", "geoid_models": [{"name": f"PROJ {path}"}]},
        with_grid,
        with_grid.to_wkt(),
        with_grid.to_wkt("WKT1_GDAL"),
        with_grid.to_json(),
        with_grid.to_json_dict(),
    ]
    parsed = []
    monkeypatch.setattr(pyproj.CRS, "from_user_input", parsed.append)
    assert [definition for definition in definitions if not names_a_file(definition)] == []
    assert all(system(definition) is None for definition in definitions)
    assert parsed == []


@pytest.mark.parametrize("code", ["EPSG:4326", "EPSG:3857", "EPSG:27700", "EPSG:4267", "EPSG:7405", "EPSG:26910+5703"])
def test_ordinary_systems_are_accepted_in_every_notation(code):
    crs = pyproj.CRS(code)
    for definition in (code, crs, crs.to_wkt(), crs.to_wkt("WKT1_GDAL"), crs.to_json(), crs.to_json_dict()):
        assert system(definition).name == crs.name


def test_the_null_grid_and_epsg_look_ups_name_no_file():
    assert not names_a_file("+proj=merc +a=6378137 +b=6378137 +nadgrids=@null +wktext")
    assert not names_a_file({"init": "epsg:4326"})
