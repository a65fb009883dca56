"""Local coefficients of a geographically weighted fit, at any points, bandwidth and order."""

from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from engine.arrays import Floats
from engine.checking import check_suits, resolve
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.errors import InputError, listing
from engine.models import gweblup
from engine.models.quantile_family import Setup
from engine.models.table import MODELS
from engine.numerics.bandwidth import kernel_of
from engine.numerics.gwr import kernel_rows
from engine.numerics.quantile_lines import sandwich
from engine.numerics.sites import FACTS, SCALE, SUPPORT, Sites
from engine.parallel.runner import Runner, running
from engine.results.fit import Fit
from engine.smoothers.local import LocalSmoother
from engine.uncertainty.between import area_weights


def _weights(smoother: LocalSmoother, data: ModelData, coords: Floats, term: int) -> Floats:
    """(points, n): the weights of one of the study's coefficients on the sampled y."""
    totals = np.tile(data.unwhitening[:, term], (len(coords), 1))
    sites = Sites.at(coords, np.zeros(len(coords), int), totals, np.arange(len(coords)))
    return smoother.solve(sites, "fitted", len(coords)).weights[:, : len(data.y)]


def _at(shared: tuple[Fit, ModelData, LocalSmoother, float], coords: Floats) -> Floats:
    """Coefficients, standard errors and support, side by side."""
    fit, data, smoother, q = shared
    (n, p), back = data.sample.X.shape, data.unwhitening
    sites = Sites.at(coords, np.zeros(len(coords), int), np.zeros((len(coords), p)))
    solved = smoother.solve(sites, "fitted", 0)
    if fit.model == "mqgwr":
        k = kernel_rows(smoother.units, smoother.kernel, sites.coords, sites.skip, np.zeros((len(coords), FACTS)))
        residuals, limit = data.y - solved.beta @ data.sample.X.T, fit.options["huber"] * solved.facts[:, [SCALE]]
        covariance = sandwich(data.sample.X, k[:, :n], residuals, q, limit, np.zeros(p))
        variances = np.einsum("ab,sac,cb->sb", back, covariance, back)
    else:
        assert fit.units is not None
        variances, squares = np.zeros((len(coords), p)), fit.units["residual"].to_numpy()[data.study_row] ** 2
        for term in range(p):
            weights = _weights(smoother, data, coords, term)
            variances[:, term] = weights**2 @ squares
            if fit.model == "gweblup":
                variances[:, term] = fit.parameters["sigma2_e"] * (weights**2).sum(axis=1)
                variances[:, term] += fit.parameters["sigma2_u"] * (area_weights(data, weights) ** 2).sum(axis=1)
    return np.hstack([solved.beta @ back, np.sqrt(np.maximum(variances, 0.0)), solved.facts[:, [SUPPORT]]])


def _points(points: ArrayLike, crs: Any, study: Study) -> Floats:
    try:
        coords = np.atleast_2d(np.asarray(points, float))
    except (TypeError, ValueError):
        coords = np.zeros(0)
    if coords.ndim != 2 or coords.shape[1] != 2 or not len(coords) or not (np.abs(coords) < 1e30).all():
        raise InputError("Give points as one or more finite (x, y) pairs, in the study's projected coordinates.")
    if crs is not None and crs not in ("planar", study.crs):
        return _projected(coords, crs, study)
    if crs is None and study.crs is not None and (np.abs(coords) <= [180, 90]).all():
        raise InputError(
            "These points look like longitude and latitude. Give their system, as in crs='EPSG:4326', or "
            "crs=fit.study.crs if they are already projected."
        )
    return coords


def _projected(coords: Floats, crs: Any, study: Study) -> Floats:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    if study.crs is None:
        raise InputError("The study is planar, with no place on Earth. Give points in its own x and y, without crs.")
    try:
        transformer = Transformer.from_crs(crs, study.crs, always_xy=True)
        return np.column_stack(transformer.transform(coords[:, 0], coords[:, 1], errcheck=True))
    except ProjError as error:
        raise InputError(
            f"The points cannot be projected from {crs!r}. Check the system, and that x comes first."
        ) from error


def local_coefficients(fit: Fit, points: ArrayLike, *, q: float, bandwidth: float | None, crs: Any) -> pd.DataFrame:
    study = fit.study
    if not MODELS[fit.model].local:
        local = listing(model.name for model in MODELS.values() if model.local)
        raise InputError(
            f"The coefficients of {fit.model} are the same everywhere. For local ones, fit one of {local}."
        )
    if not 0 < q < 1 or (fit.model == "gweblup" and q != 0.5):
        raise InputError("q must lie between 0 and 1. gweblup models the mean: for other orders than 0.5, fit mqgwr.")
    options = resolve(
        fit.model, {**fit.options, "bandwidth": fit.parameters["bandwidth"] if bandwidth is None else bandwidth}
    )
    check_suits(study, fit.model, options)
    data, coords = ModelData.of(study, with_frame=False), _points(points, crs, study)
    kernel = kernel_of(options["bandwidth"], options["kernel"], options["adaptive"], options["guard"])
    with running() as runner:
        if fit.model == "gweblup":
            smoother = gweblup.smoother_at(data, kernel, fit.parameters["sigma2_u"] / fit.parameters["sigma2_e"], True)
        else:
            smoother_at = import_module(MODELS[fit.model].module).smoother_at
            smoother = smoother_at(Setup.of(study, data, options), kernel, np.array([float(q)]), Runner())
        blocks = np.array_split(coords - data.origin, min(len(coords), 1 + len(coords) * len(data.y) // 2**18))
        table = np.vstack(list(runner.map(_at, (fit, data, smoother, q), blocks)))
    return pd.DataFrame(table, columns=[*study.terms, *(f"{term}_se" for term in study.terms), "support"])
