"""The dashboard in Chromium. The ``tabs`` fixture also checks that no request of any test leaves loopback."""

import io
import json
import re
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import psutil
import pytest
import shapely
from PIL import Image
from playwright.sync_api import expect

import engine
from engine.project.project import Project, save_project
from pages.components.state import actions
from tests.dashboard.browser_driver import Tab, serving, until
from tests.dashboard.script_runner import unmarked

pytestmark = [pytest.mark.browser, pytest.mark.slow]

CASES = Path(__file__).parents[1] / "data" / "cases"


@pytest.fixture(scope="module")
def project(study, eblup, mqgwr, tmp_path_factory):
    path = tmp_path_factory.mktemp("project") / "example.areawise"
    save_project(Project(study, {"EBLUP": eblup, "MQGWR": mqgwr}), path)
    return path


def same_means(table, fit):
    assert table["area"].astype(str).tolist() == fit.estimates["area"].tolist()
    assert table["mean"].tolist() == pytest.approx(fit.estimates["mean"].tolist(), rel=1e-9)


def fits_and_exports(tab, fit):
    tab.go("Fit").press("Fit the model").see("Areas estimated")
    table = pd.read_csv(tab.go("Export").download("CSV").path())
    same_means(table, fit)
    assert table["mean_rmse"].tolist() == pytest.approx(fit.estimates["mean_rmse"].tolist(), rel=1e-9)


def test_a_cold_deep_link_works_and_the_server_keeps_to_loopback(browser, mqgwr, tmp_path):
    with serving(tmp_path) as server:
        tab = Tab(browser, server.address).open("Maps").see("Load data first")
        expect(tab.page).to_have_title("Maps · Areawise")
        tab.press("Use the simulated example").see("Fit a model first").press("Go to Fit").see("The models")
        sockets = server.sockets()
        tab.close()
    assert {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert {one.raddr.ip for one in sockets if one.raddr} == {"127.0.0.1"}


def test_from_the_start_page_to_a_clicked_area_and_contours(tabs, study):
    tab = tabs().open().see("Simulated household incomes")
    tab.drawn(6)
    tab.press("Try this example").see("Verdict")
    tab.press("Fit the advised model").see("Areas estimated").press("See the maps").see("Mean income").drawn(5)
    fit = engine.fit(study, "auto", indicators=["mean", "median"])
    row = study.names.index(tab.click_area())
    expect(tab.page.locator(".st-key-area_card")).to_contain_text(f"{fit.estimates['mean'][row]:,.0f}")
    rank = (fit.estimates["mean"] >= fit.estimates["mean"][row]).sum()
    tab.see(f"{rank} of 100").see("Distribution of income").drawn(5)

    tab.choose("Find an area", "Wake").see(f"{fit.estimates['mean'][study.names.index('Wake')]:,.0f}")
    blues = tab.legend_colours()
    tab.choose("Figure", "Median").choose("Map of", "Error (RMSE)").see("RMSE of median income")
    assert not set(tab.drawn(4)) & set(blues)
    tab.go("Surfaces").see("Slope of schooling").drawn(4)


def test_king_county_from_upload_to_slope_contours(tabs, shared):
    folder = shared / "data" / "king_county_houses"
    tab = tabs().open("Data")
    for role, name in (("sample", "sample.csv"), ("population", "units.csv"), ("areas", "areas.zip")):
        tab.upload(role, folder / name)
    tab.type("Formula", "price ~ sqft_living + grade").press("Use these data").see("70 of 70")
    tab.press("Next: Diagnose").see("Verdict").fit("MQGWR").see("70 of 70").go("Maps").drawn(5)
    assert pd.read_csv(tab.download("CSV").path())["mean"].notna().sum() == 70
    tab.go("Surfaces").see("Slope of sqft_living").drawn(4)


def test_a_clustered_survey_from_the_guesses_to_an_exported_table(tabs, shared):
    folder = shared / "reference" / "design"
    tab = tabs().open("Data").upload("sample", folder / "apiclus2.csv").upload("population", folder / "apipop.csv")
    tab.press("Use these data").see("40 clusters")
    study = engine.load_study(
        folder / "apiclus2.csv",
        population=folder / "apipop.csv",
        formula=tab.field("Formula").get_attribute("placeholder"),
        area="county",
        unit_id="snum",
        weights="weight",
        cluster="dnum",
    )
    assert study.outcome == "api00"
    checks = engine.diagnose(study, indicators=actions.default_indicators(study, "auto"))
    tab.press("Next: Diagnose").see("Verdict")
    fits_and_exports(tab, engine.fit(study, checks.advised, **checks.results["advised_options"]))


def test_direct_estimates_alone_from_the_guesses_to_an_exported_table(tabs, shared):
    path = shared / "reference" / "fay_herriot" / "milk.csv"
    tab = tabs().open("Data").upload("sample", path).press("Use these data").see("Direct estimates by area")
    study = engine.load_study(path, formula="direct ~ C(major_area)", area="area", variance="variance", sample_size="n")
    fits_and_exports(tab, engine.fit(study, "fh"))


def test_a_fit_survives_a_page_change_and_can_be_cancelled(tabs):
    tab = tabs().open("Fit").press("Use the simulated example").choose("Model", "(MQGWR)").unfold("Advanced options")
    tab.choose("Error estimate (MSE)", "bootstrap").type("Bootstrap replicates", 100_000).press("Fit the model")
    tab.see("Refitting on bootstrap replicates")
    tab.page.evaluate(
        """() => new Promise(caught => {
            const send = WebSocket.prototype.send
            WebSocket.prototype.send = function (poll) {
                const copy = poll.slice()
                window.pollAgain ??= () => send.call(this, copy)
                send.call(this, poll)
                caught()
            }
        })"""
    )
    tab.go("Maps").see("A model is being fitted")
    steps = tab.page.locator(".st-key-steps").element_handle()
    tab.page.evaluate("pollAgain()")  # as when a poll from the last page arrives late: the page must come back
    steps.wait_for_element_state("hidden")
    tab.see("A model is being fitted").press("Cancel").see("Fit a model first").go("Fit")
    expect(tab.unfold("Advanced options").field("Bootstrap replicates")).to_have_value("100000")
    tab.type("Bootstrap replicates", 2).fit("EBLUP").see("100 of 100")


def test_compare(tabs, project):
    tab = tabs().open_project(project).go("Compare").see("All maps share one legend")
    expect(tab.page.locator(".aw-map")).to_have_count(3)
    expect(tab.page.locator(".legend")).to_have_count(1)
    for place in range(3):
        tab.drawn(4, place)
    tab.switch("Difference").see("MQGWR minus EBLUP").drawn(4)
    tab.switch("Cross-validation").press("Test all models").see("Fit the best model")
    table = pd.read_csv(tab.download("CSV").path())
    assert {"eblup", "mqgwr"} < set(table["model"])
    assert table["score"].dropna().is_monotonic_increasing


def test_each_download_and_the_report_offline(tabs, project, mqgwr, tmp_path):
    tab = tabs().open_project(project).go("Export").see("areawise fit --example simulated --model mqgwr")

    def saved(button):
        download = tab.download(button)
        download.save_as(tmp_path / download.suggested_filename)
        return tmp_path / download.suggested_filename

    same_means(pd.read_excel(saved("Excel"), engine="openpyxl"), mqgwr)
    readers = {"CSV": pd.read_csv, "Parquet": pd.read_parquet, "GeoJSON": gpd.read_file}
    for button, read in readers.items():
        same_means(read(saved(button)), mqgwr)
    same_means(gpd.read_file(saved("GeoPackage"), layer=0), mqgwr)
    assert len(gpd.read_file(saved("Contours (GeoPackage)"), layer=0)) > 3
    assert len(json.loads(saved("Contours (GeoJSON)").read_bytes())["features"]) > 3
    assert Image.open(io.BytesIO(saved("PNG").read_bytes())).width > 2000
    assert saved("PDF").read_bytes().startswith(b"%PDF")

    reader = tabs()
    reader.context.set_offline(True)
    reader.page.goto(saved("HTML report").as_uri())
    expect(reader.page.locator("body")).to_contain_text("Wake")
    reader.drawn(5)
    assert not [url for url in reader.requests if url.startswith("http")]


def test_save_and_reopen(tabs, project, eblup, tmp_path):
    tab = tabs().open_project(project).go("Maps").choose("Fit", "EBLUP").choose("Figure", "Median")
    tab.choose("Find an area", "Wake").press("Style").choose("Colours", "Viridis").type("Unit of the outcome", "€")
    colours = tab.see("€4").legend_colours()
    tab.go("Export").download("Save project").save_as(tmp_path / "saved.areawise")

    other = tabs().open_project(tmp_path / "saved.areawise").go("Maps").see("Median income")
    other.see(f"€{eblup.estimates['median'][eblup.study.names.index('Wake')]:,.0f}")
    assert other.drawn(5) == colours
    other.go("Present").see("Median income in 100 areas").see("is highest in")


def test_names_stay_text_on_a_planar_map_from_loose_shapefile_parts(tabs, grid, tmp_path):
    def named(code):
        return f"=1+{code} <b>x</b> **y** :red[z] :smile: $a$ ![](i.png)"

    for name in ("sample.csv", "population.csv"):
        table = pd.read_csv(grid / name).rename(columns={"y": "<i>y</i>"})
        table = table[table["area"] != 1] if name == "sample.csv" else table
        table.assign(area=table["area"].map(named)).to_csv(tmp_path / name, index=False)
    with zipfile.ZipFile(grid / "areas_shapefile.zip") as packed:
        packed.extractall(tmp_path / "plain")
    polygons = gpd.read_file(next((tmp_path / "plain").rglob("*.shp")))
    with pytest.warns(UserWarning, match="crs"):
        polygons.assign(area=polygons["area"].map(named)).to_file(tmp_path / "areas.shp")

    tab = tabs().open("Data").upload("sample", tmp_path / "sample.csv")
    tab.upload("population", tmp_path / "population.csv").upload("areas", tmp_path / "areas.shp").see(
        "only part of a shapefile"
    )
    tab.upload("areas", tmp_path / "areas.dbf", tmp_path / "areas.shx").type("Formula", "`<i>y</i>` ~ x")
    tab.press("Use these data").see("30 of 30").fit("Direct").see("=1+1 ")
    assert named(1) in unmarked(tab.page.get_by_role("alert").filter(has_text="=1+1 ").first.text_content())
    tab.go("Maps").see("Mean <i>y</i>").drawn(3)
    assert re.fullmatch(re.escape(named(0)).replace("0", r"\d+"), tab.click_area())
    assert pd.read_csv(tab.download("CSV").path())["area"].str.startswith("'=1+").all()
    tab.go("Present").see("<b>x</b>")
    assert not [url for url in tab.requests if "i.png" in url]


def test_five_sessions_fit_at_once_and_each_gets_its_own_result(tabs, study):
    bandwidths = [30_000, 40_000, 50_000, 60_000, 70_000]
    users = [tabs().open("Fit").press("Use the simulated example") for _ in bandwidths]
    for tab, bandwidth in zip(users, bandwidths, strict=True):
        tab.choose("Model", "(MQGWR)").type("Reach of each local fit (bandwidth), in metres", bandwidth)
    for tab in users:
        tab.button("Fit the model").dispatch_event("click")
    for tab in users:
        until(lambda tab=tab: tab.page.get_by_text(re.compile("Fitting MQGWR|Areas estimated")).count(), "the fit")
        tab.go("Export")
    for tab, bandwidth in zip(users, bandwidths, strict=True):
        same_means(pd.read_csv(tab.download("CSV").path()), engine.fit(study, "mqgwr", bandwidth=bandwidth))


def test_companions_add_to_an_upload_and_a_new_table_replaces_it(tabs):
    tab = tabs().open("Data")
    held = tab.page.locator(".st-key-file_sample .aw-file")
    for name in ("sample.cpg", "sample.dbf"):
        tab.upload("sample", CASES / "other-formats" / name)
    expect(held).to_have_text("sample.cpg, sample.dbf")
    tab.press("Use these data").see("Loaded: sample.dbf")
    tab.upload("sample", CASES / "other-formats" / "sample.rds")
    expect(held).to_have_text("sample.rds")


def test_a_refusal_outlines_the_control_that_settles_it(tabs):
    tab = tabs().open("Data")
    tab.upload("sample", CASES / "two-column-area" / "sample.csv")
    tab.upload("population", CASES / "two-column-area" / "frame.csv")
    tab.choose_several("Area code", "county").press("Use these data").see("would merge different places")
    expect(tab.page.locator(".st-key-asked_area")).to_have_css("outline-style", "solid")
    tab.choose_several("Area code", "state", "county").press("Use these data").see("Loaded:").fit("EBLUP")
    means = pd.read_csv(tab.go("Maps").download("CSV").path())["mean"]
    assert means.tolist() == pytest.approx([1901.9, 1641.6, 2089.6, 1940.9, 1936.5, 1883.9], abs=0.05)


def test_a_polygon_with_no_units_takes_no_clicks(tabs, tmp_path):
    folder = CASES / "other-formats"
    areas = gpd.read_parquet(folder / "areas.parquet")
    west, south, east, north = areas.total_bounds
    overlapping = shapely.box(west + 0.3 * (east - west), south, east + 0.2 * (east - west), north)
    empty = gpd.GeoDataFrame({"area": ["Y", "Z"]}, geometry=[overlapping, areas.union_all()], crs=areas.crs)
    pd.concat([areas, empty]).to_parquet(tmp_path / "areas.parquet", index=False)
    tab = tabs().open("Data").upload("sample", folder / "sample.csv").upload("population", folder / "frame.csv")
    tab.upload("areas", tmp_path / "areas.parquet").press("Use these data").see("6 of 6")
    tab.fit("EBLUP").go("Maps").drawn(4)
    assert tab.click_area() in set(areas["area"])
