"""Mixed models against nlme, sae, JoSAE and saeRGW, at the tolerances that come with their figures."""

import json

import pandas as pd
import pytest

import engine
from tests.models.studies import GRID, close, corn_study, grid_study, reference, wave

METHODS = ["reml", "ml"]


def check_eblup(study, folder, method):
    fit = engine.fit(study, "eblup", method=method, mse="published")
    nlme = json.loads((folder / "eblup_fit.json").read_text())[method.upper()]["nlme"]
    areas, table = pd.read_csv(folder / f"eblup_areas_{method}.csv"), fit.estimates
    for name in ("sigma2_u", "sigma2_e", "loglik"):
        close(fit.parameters[name], nlme[name], relative=1e-5)
    close(fit.coefficients["estimate"], list(nlme["beta"].values()), 1e-5)
    close(fit.coefficients["se"], list(nlme["beta_se"].values()), relative=1e-5)
    close(table["mean"], areas["eblup_fpc_sae"], 1e-5)
    seen = table["sampled"]
    close((fit.area_coefficients["Intercept"] - fit.coefficients["estimate"][0])[seen], areas["u"][seen], 1e-5)
    close(table.loc[seen, ["g1", "g2", "g3"]], areas.loc[seen, ["g1", "g2", "g3"]], relative=1e-5)
    close((table["g1"] + table["g2"] + 2 * table["g3"])[seen], areas["mse_pr"][seen], relative=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_eblup(method):
    check_eblup(grid_study(), GRID / "eblup", method)


@pytest.mark.parametrize("method", METHODS)
def test_eblup_of_iowa_corn(shared, method):
    check_eblup(corn_study(shared), shared / "reference" / "cornsoybean", method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "file"), [("sample_sar", "seblup/sample_sar.csv"), ("sample", "sample.csv")])
def test_seblup(name, file, method):
    fit = engine.fit(grid_study(file), "seblup", method=method)
    nlme = json.loads((GRID / f"seblup/fit_{name}.json").read_text())[method.upper()]
    close(fit.parameters["rho"], nlme["rho"], 1e-4)
    for key in ("sigma2_u", "sigma2_e", "loglik"):
        close(fit.parameters[key], nlme[key], relative=1e-4)
    close(fit.estimates["mean"], reference(f"seblup/areas_{name}.csv")[f"mean_{method}"], 1e-4)
    assert any("ended on its bound" in text for text in fit.warnings) == (nlme["rho"] > 0.998)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("end", ["", "_wave"])
def test_npeblup(end, method):
    knots = reference("spline/knots.csv").to_numpy()
    fit = engine.fit(grid_study(f"sample{end}.csv"), "npeblup", method=method, knots=knots, basis="cubic")
    close(fit.estimates["mean"], reference(f"spline/npeblup_areas{end}.csv")[f"mean_{method}"], 1e-4)
    nlme, found = json.loads((GRID / f"spline/npeblup_fit{end}.json").read_text())[method.upper()], fit.parameters
    close(found["sigma2_e"], nlme["sigma2_e"], relative=1e-3)
    if end:
        close(found["sigma2_u"], nlme["sigma2_u"], relative=1e-3)
        close(found["sigma2_spline"] / found["coordinate_scale"] ** 3, nlme["sigma2_spline"], relative=1e-3)
    else:
        assert found["sigma2_u"] == 0 and any("at its bound, 0" in text for text in fit.warnings)


@pytest.mark.parametrize("run", ["default", "wave_b10"])
def test_gweblup_at_given_variances(run):
    given = json.loads((GRID / f"gweblup/fit_{run}.json").read_text())
    fit = engine.fit(
        grid_study() if run == "default" else wave(),
        "gweblup",
        bandwidth=given["bandwidth"],
        variances=(given["sigma2_u"], given["sigma2_e"]),
    )
    close(fit.estimates["mean"], reference(f"gweblup/areas_{run}.csv")["mean_paper_eq11_derived"], 1e-6)
