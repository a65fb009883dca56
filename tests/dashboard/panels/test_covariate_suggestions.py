"""The Data page's button that suggests covariates."""

import numpy as np
import pytest

from tests.selection.test_covariates import population

pytestmark = pytest.mark.slow


@pytest.fixture
def given(app, tmp_path):
    units, random = population()
    units["lot"] = random.lognormal(size=len(units))
    units["income"] = units.pop("y")
    units["value"] = units["income"] + 3 * np.log(units["lot"])
    units[:300].to_csv(tmp_path / "sample.csv", index=False)
    units.drop(columns=["income", "value"]).to_csv(tmp_path / "units.csv", index=False)
    app.give(sample=tmp_path / "sample.csv", population=tmp_path / "units.csv")
    return app.set("Outcome", "income").set("Covariates", ["noise"])


def test_covariates_are_filled_in_on_request(given):
    given.press("Suggest covariates")
    assert given.widget("Covariates").value == ["noise"]
    assert list(given.test.dataframe[0].value["term"][:2]) == ["a", "kind"]
    assert "value: Only the sample has it." in given.text
    given.press("Use these covariates")
    assert given.widget("Covariates").value == ["a", "kind"]
    assert given.press("Use these data").work.study.formula == "income ~ a + kind"


def test_terms_can_be_kept_and_a_logarithm_is_typed_in(given):
    given.press("Suggest covariates").set("Outcome", "value")
    assert not given.test.code
    given.set("Keep those", True).press("Suggest covariates").press("Use these covariates").press("Use these data")
    assert given.work.study.formula == "value ~ noise + log(lot) + a + kind"


def test_a_fault_in_the_formula_is_shown(given):
    given.set("Formula", "wage ~ 1").press("Suggest covariates")
    assert "no column 'wage'" in given.errors[0]
