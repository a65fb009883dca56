"""Shares, rates and labelled amounts are worded alike in maps, sentences and files."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import engine
from engine.cartography.findings import findings
from engine.cartography.layers import difference, layer
from engine.cartography.view import View
from engine.cartography.wording import figure_name
from engine.diagnostics.agreement import gain_table
from engine.exporting import reproduce
from engine.exporting.formats import export_bytes
from tests.outputs.make_version2 import event_study, exposure_study, study_of_cells


@pytest.fixture(scope="module")
def shares():
    return engine.fit(event_study(), "eblup", indicators=["total"], cv_limits=(2, 3))


@pytest.fixture(scope="module")
def rates():
    return engine.fit(exposure_study(), "eblup")


def test_a_yes_or_no_is_a_percentage_with_errors_in_points(shares):
    first = shares.estimates.iloc[0]
    painting = View().painting(shares)
    assert painting.legend.title == "Share with “Has insurance” = yes"
    assert painting.texts[0] == f"{first['mean']:.1%}"
    assert View(measure="rmse").painting(shares).texts[0] == f"{100 * first['mean_rmse']:.2f} points"
    assert View("total").painting(shares).texts[0] == f"{first['total']:.0f}"
    assert figure_name(shares, "total") == "Number with “Has insurance” = yes"
    assert difference(layer(shares), layer(shares)).caption == "Percentage points"
    assert f"at {shares.estimates['mean'].max():.1%}" in findings(shares)[0]


def test_a_rate_leads_and_has_a_multiplier(rates):
    painting = View().painting(rates)
    assert (painting.legend.title, painting.legend.caption) == ("Rate of visits", "Per 1,000 of days")
    assert painting.texts[0] == f"{1000 * rates.estimates['rate'][0]:.2f} per 1,000"
    assert float(painting.legend.classes.ticks[0]) == pytest.approx(1000 * painting.legend.classes.breaks[0])
    assert layer(rates, "rate", "exceedance", above=0.005).title.endswith("is above 5 per 1,000")
    assert gain_table(rates)["model"].tolist() == rates.estimates["rate"][:5].tolist()


@pytest.mark.parametrize("model", ["direct", "eblup"])
@pytest.mark.parametrize(("study", "name"), [(event_study, "mean"), (event_study, "total"), (exposure_study, "rate")])
def test_chances_agree_with_the_limits(study, name, model):
    fit = engine.fit(study(), model, indicators=[name])
    row = fit.estimates.iloc[0]
    chances = [fit.exceedance(row[name + end], name).iloc[0] for end in ("_lower", "", "_upper")]
    np.testing.assert_allclose(chances, [0.975, 0.5, 0.025], atol=0.002)


@pytest.mark.parametrize("model", ["direct", "eblup"])
def test_no_share_exceeds_one(model):
    study = event_study()
    y = np.where(study.sample.area == 0, 1.0, study.sample.y)
    fit = engine.fit(replace(study, sample=replace(study.sample, y=y)), model)
    assert (fit.exceedance(1).iloc[0], fit.exceedance(-0.1).iloc[0]) == (0, 1)


@pytest.mark.slow
def test_files_hold_plain_proportions_and_the_report_percentages(shares):
    import openpyxl

    table = pd.read_csv(io.BytesIO(export_bytes(shares, ".csv")))
    np.testing.assert_allclose(table["mean"], shares.estimates["mean"])
    sheet = openpyxl.load_workbook(io.BytesIO(export_bytes(shares, ".xlsx")))["Estimates"]
    cell = sheet.cell(2, list(table).index("mean") + 1)
    assert (cell.value, cell.number_format) == (pytest.approx(table["mean"][0]), "0.0%")
    report = export_bytes(shares, ".html").decode()
    assert f"<b>{table['mean'][0]:.1%}</b>" in report and "Scale on which the effects add up" in report


def test_a_label_and_a_unit_are_given_once(tmp_path):
    pd.DataFrame({"county": list("AAABBB"), "pay": [40, 42, 41, 30, 31, 32]}).to_csv(tmp_path / "s.csv")
    study = engine.load_study(tmp_path / "s.csv", formula="pay ~ 1", area="county", label="London pay", unit="£")
    fit = engine.fit(study, "direct")
    assert findings(fit)[0].startswith("Mean London pay is highest in A, at £41 (")
    assert layer(fit, unit="pence").caption == "In pence"
    assert '--label "London pay" --unit' in reproduce.command(fit)


@pytest.mark.parametrize(
    ("label", "words"), [("Yearly income", "yearly income"), ("BMI", "BMI"), ("How much " * 9, "income")]
)
def test_a_files_label_names_the_outcome_unless_it_is_long(label, words):
    shown = layer(engine.fit(replace(study_of_cells(), outcome_label=label), "direct"))
    assert (shown.title, shown.caption) == (f"Mean {words} per person", "")
