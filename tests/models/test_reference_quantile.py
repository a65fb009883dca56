"""M-quantile models against the R programs, at the tolerances that come with their figures."""

import json

import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.model_data import ModelData
from engine.models.mquantile.lines import MQuantileLines
from engine.parallel.runner import Runner
from tests.models.studies import (
    GRID,
    close,
    close_with_gaps,
    corn_study,
    grid_study,
    options_of,
    reference,
)

EXTRA = [0.01, 0.02, 0.5, 0.96, 0.98, 0.994]
GLOBAL_GRIDS = {"grid99": None, "grid28": [*(0.006 + 0.045 * np.arange(22)), *EXTRA]}
LOCAL_GRIDS = {"grid99": None, "grid28": [*(0.002 + 0.045 * np.arange(22)), *EXTRA]}
BANDWIDTHS = {"": 2.5, "_wave": 5.0}


def as_in_the_programs(fit):
    """The R programs divide the unsampled units' term by n, where the paper has n_j - 1."""
    table = fit.estimates
    own = (fit.units["residual"] ** 2).groupby(fit.units["area"]).sum().reindex(table["area"]).to_numpy()
    change = 1 / len(fit.units) - 1 / (table["n"] - 1).where(table["n"] > 1)
    return table["mean_rmse"] ** 2 + own * (table["N"] - table["n"]) / table["N"] ** 2 * change


def check_mq(study, folder, grid, absolute, relative):
    areas = pd.read_csv(folder / f"mq_areas_{grid}.csv")
    adjusted, plugin = (
        engine.fit(study, "mq", grid=GLOBAL_GRIDS[grid], mse="published", predictor=predictor)
        for predictor in ("adjusted", "plugin")
    )
    close(adjusted.units["q"], pd.read_csv(folder / "mq_unit_q.csv")[f"q_{grid}"], absolute, relative)
    close(adjusted.estimates["theta"], areas["theta"], absolute, relative)
    close(adjusted.area_coefficients.iloc[:, 1:], areas.filter(regex="^b_"), absolute, relative)
    close(adjusted.estimates["mean"], areas["mq_cd"], absolute, relative)
    close(plugin.estimates["mean"], areas["mq_naive"], absolute, relative)
    close_with_gaps(adjusted.estimates["mean_rmse"] ** 2, areas["mse_cd_paper"], areas["n"] < 2, relative=1e-5)
    several = areas["n"] > 1
    close(as_in_the_programs(adjusted)[several], areas["mse_cd_code"][several], relative=1e-5)
    close(as_in_the_programs(plugin)[several], areas["mse_naive_code"][several], relative=1e-5)
    rlm = json.loads((folder / "rlm_huber.json").read_text())
    close(
        [*adjusted.coefficients["estimate"], adjusted.parameters["scale"]],
        [*rlm["beta"].values(), rlm["scale"]],
        absolute,
        relative,
    )
    data, expected = ModelData.of(study), pd.read_csv(folder / "mq_coefficients.csv")
    lines = MQuantileLines.of(data, options_of(adjusted)).at(expected["q"].to_numpy(), Runner())
    close(np.column_stack([lines.beta @ data.unwhitening, lines.scale]), expected.iloc[:, 1:], absolute, relative)
    return adjusted


@pytest.mark.parametrize("grid", GLOBAL_GRIDS)
def test_mq(grid):
    check_mq(grid_study(), GRID / "mq", grid, 1e-6, 0)


@pytest.mark.parametrize(("grid", "crossings"), [("grid99", 9), ("grid28", 6)])
@pytest.mark.slow
def test_mq_of_iowa_corn(shared, grid, crossings):
    fit = check_mq(corn_study(shared), shared / "reference" / "cornsoybean", grid, 0, 1e-5)
    assert fit.parameters["crossings"] == crossings


@pytest.mark.parametrize("grid", LOCAL_GRIDS)
@pytest.mark.parametrize("end", BANDWIDTHS)
@pytest.mark.parametrize("model", ["mqgwr", "mqgwr-li"])
def test_local_models(model, end, grid):
    study, stem = grid_study(f"sample{end}.csv"), f"mqgwr/{model.replace('-', '_')}"
    options = {"bandwidth": BANDWIDTHS[end], "grid": LOCAL_GRIDS[grid], "mse": "published"}
    fit, areas = engine.fit(study, model, **options), reference(f"{stem}_areas_{grid}{end}.csv")
    if (GRID / f"{stem}_units_{grid}{end}.csv").exists():
        close(fit.units[["q", "fitted"]], reference(f"{stem}_units_{grid}{end}.csv")[["q", "fitted_at_theta"]], 1e-6)
    # For unsampled areas the R program gives the full model's figure, even when asked for local intercepts.
    rows = fit.estimates["sampled"] | (model == "mqgwr")
    close(fit.estimates["theta"], areas["theta"], 1e-6)
    close(fit.estimates["mean"][rows], areas["mean_cd_paper"][rows], 1e-6)
    close_with_gaps(fit.estimates["mean_rmse"] ** 2, areas["mse_paper"], areas["n"] < 2, relative=1e-5)
    plugin, seen = engine.fit(study, model, predictor="plugin", **options).estimates, areas["n"] > 0
    close(plugin["mean"][seen], areas["mean_naive"][seen], 1e-6)


@pytest.mark.parametrize("end", BANDWIDTHS)
def test_local_coefficients(end):
    study = grid_study(f"sample{end}.csv")
    full, level = (engine.fit(study, model, bandwidth=BANDWIDTHS[end]) for model in ("mqgwr", "mqgwr-li"))
    data = ModelData.of(study)
    for q, expected in reference(f"mqgwr/local_coefficients{end}.csv").groupby("q"):
        found = full.local_coefficients(study.sample.coords, q=q)
        close(found[["Intercept", "x"]], expected[["b_intercept", "b_x"]], 1e-6)
        line = MQuantileLines.of(data, options_of(level)).at(np.array([q]), Runner()).beta[0] @ data.unwhitening
        close(level.local_coefficients(study.sample.coords, q=q)["Intercept"] - line[0], expected["li_delta"], 1e-6)


def test_the_programs_own_defaults():
    expected = reference("mqgwr/areas_peer_defaults.csv")
    fit, level = (engine.fit(grid_study(), model, grid=LOCAL_GRIDS["grid28"]) for model in ("mqgwr", "mqgwr-li"))
    table, seen = fit.estimates, fit.estimates["sampled"]
    close(fit.parameters["bandwidth"], expected["bandwidth"][0], relative=1e-3)
    twice = fit.units.groupby("area")["residual"].sum().reindex(table["area"], fill_value=0).to_numpy() / table["N"]
    close(table["mean"] + twice, expected["mqgwr_mean"], 1e-2)
    close(level.estimates["mean"][seen], expected["li_mean"][seen], 1e-2)


def spline_fit(penalty, **options):
    """The reference penalty is for coordinates as they stand, and ours for coordinates of unit radius."""
    study = grid_study()
    return engine.fit(
        study,
        "spline-mq",
        knots=reference("spline/knots.csv").to_numpy(),
        basis="cubic",
        mse="published",
        penalty=penalty / ModelData.of(study).radius ** 3,
        grid=GLOBAL_GRIDS["grid28"],
        **options,
    )


def test_spline_mq():
    fit, areas = spline_fit(10), reference("spline/npmq_areas_lambda10.csv")
    seen = fit.estimates["sampled"]
    close(fit.units["q"], reference("spline/npmq_units_lambda10.csv")["q"], 1e-5)
    close(fit.estimates.loc[seen, ["theta", "mean"]], areas[["theta", "npmq_cd"]], 1e-5)
    close(as_in_the_programs(fit)[seen], areas["mse_cd_code"], 1e-5)
    close(spline_fit(10, predictor="plugin").estimates["mean"][seen], areas["npmq_naive"], 1e-5)


def test_spline_mq_where_the_programs_search_ends():
    table, areas = spline_fit(50).estimates, reference("spline/npmq_areas_gcv_defaults.csv")
    close(table["mean"][table["sampled"]], areas["npmq_cd"], 1e-2)
