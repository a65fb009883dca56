"""Short seeded runs of the studies that docs/validation.md reports at full length."""

import pytest

import engine

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("design", "model"), [("seblup-model", "seblup"), ("npeblup-model", "npeblup"), ("gw-stationary", "gweblup")]
)
def test_estimated_rmse_is_within_15_percent_of_the_truth_under_the_model(design, model):
    result = engine.simulate(design, models=[f"{model}:mse=published", model], replicates=30)
    assert result.failures.empty
    assert result.summary["rmse_ratio"].tolist() == pytest.approx([1, 1], abs=0.15)


def test_mqgwr_reaches_its_papers_error_with_intervals_that_hold():
    summary = engine.simulate("mqgwr-nonstationary", models=["eblup", "mqgwr"], replicates=30).summary
    eblup, mqgwr = summary.itertuples()
    assert mqgwr.failed == 0 and mqgwr.rmse <= 0.105 and eblup.rmse > 2 * mqgwr.rmse
    assert 0.935 <= mqgwr.coverage <= 0.97
