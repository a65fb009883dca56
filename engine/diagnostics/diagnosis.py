"""``diagnose``: every check of a study, and the advice that follows from them."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.checking import resolve
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.diagnostics import anova, stationarity
from engine.diagnostics.autocorrelation import check_neighbours
from engine.diagnostics.checks import Checks, Findings
from engine.diagnostics.covariates import check_balance, check_collinearity, check_curvature
from engine.diagnostics.null import Null
from engine.diagnostics.random_streams import PART, SITES, RandomStreams, with_full_rank
from engine.diagnostics.residuals import check_residuals
from engine.diagnostics.verdict import advise, is_level_shared
from engine.errors import InputError, counted, listing
from engine.models.spatial_terms import neighbour_weights
from engine.numerics.bandwidth import kernel_of, search
from engine.numerics.mixed import fit_mixed
from engine.parallel.runner import Progress, Runner, running

_KEYS = ("moran", "geary", "residual_moran", "residual_geary", "clusters", "bandwidth", "anova", "stationarity",
         "residuals", "collinearity", "curvature", "balance")  # fmt: skip
MOST_UNITS = 10_000
"""A larger sample is thinned to this size for the checks that smooth or simulate."""
SUMMED_UNITS = 1000
MOST_AREAS = 3000
"""For fitting correlated area effects, whose time grows with the square of their number."""
_SPARE_UNITS = 3
"""Beyond one for each coefficient, without which residuals show nothing."""


def diagnose(
    study: Study,
    *,
    bandwidth: float | None = None,
    kernel: str | None = "gaussian",
    contiguity: str | None = "rook",
    seed: int | None = 0,
    shortcuts: str | None = "auto",
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
) -> Checks:
    """Test for spatial pattern, check residuals and covariates, and advise on the model.

    A ``bandwidth`` replaces the search, and both stationarity tests are then made at it alone. ``shortcuts="off"``
    keeps a large sample's tests exact. The last four arguments are those of ``fit``.
    """
    if not isinstance(study, Study):
        raise InputError(f"diagnose needs a Study, not a {type(study).__name__}. Make one with load_study.")
    given = {"bandwidth": bandwidth, "kernel": kernel, "contiguity": contiguity, "seed": seed, "shortcuts": shortcuts}
    options = resolve("auto", given)
    with running(threads=threads, scheduler=scheduler, progress=progress, cancel=cancel) as runner:
        found = _findings(study, options, runner)
        advised, found.results["advised_options"], verdict = advise(study, found)
        runner.report(1.0)
    return Checks(
        results=found.results, tables=found.tables, verdict=verdict, advised=advised, warnings=tuple(found.warnings)
    )


def _findings(study: Study, options: Mapping[str, Any], runner: Runner) -> Findings:
    found = Findings({**dict.fromkeys(_KEYS), "shortcuts": []})
    step = runner.step(0.0, 0.1, "Comparing neighbours")
    data = ModelData.of(study, with_frame=False)
    chance, null = RandomStreams.of(study, data, options["seed"]), _null(found, data)
    direct = data.area_sums(data.shares(True) * study.sample.y[data.study_row])
    residuals = None if null is None else _mean_residuals(null)
    check_neighbours(found, study, direct, residuals, options["contiguity"], chance, step)
    runner.step(0.1, 0.15, "Checking residuals and covariates")
    if len(study.terms) > 1:
        check_collinearity(found, study)
        check_balance(found, study, data)
    else:
        found.warnings.append("The formula has no covariate to check for collinearity, curvature or balance.")
    if null is None:
        return found
    check_residuals(found, study, null)
    if data.survey_weights is not None:
        found.warnings.append("The survey weights enter the direct means and the comparison with the frame. The "
                              "regressions behind the other checks ignore them.")  # fmt: skip
    if len(data.y) > MOST_UNITS and options["shortcuts"] != "off":
        data = data.keeping(with_full_rank(data, chance, chance.some(MOST_UNITS, PART)))
        chance, null = RandomStreams.of(study, data, options["seed"]), Null.of(data)
        found.results["shortcuts"].append(
            f"The bandwidth, curvature and both stationarity tests use a seeded {len(data.y):,} of the "
            f"{len(study.sample.y):,} sampled units. The whole sample may suit a smaller bandwidth.")  # fmt: skip
    if len(study.terms) > 1:
        check_curvature(found, study, null, chance)
    if data.radius > 0 and np.ptp(data.sample.coords, axis=0).any():
        _check_variation(found, study, null, options, chance, runner.step(0.15, 1.0))
    else:
        found.warnings.append("The bandwidth and the stationarity tests need sampled units at more than one location. "
                              "Give coordinates or polygons.")  # fmt: skip
    return found


def _null(found: Findings, data: ModelData) -> Null | None:
    X, y = data.sample.X, data.y
    if len(y) < X.shape[1] + _SPARE_UNITS:
        reason = f"they need at least {X.shape[1] + _SPARE_UNITS} sampled units for this formula"
    elif np.std(y - X @ np.linalg.lstsq(X, y)[0]) <= 1e-6 * y.std() + 1e-13 * np.abs(y).max():
        reason = "the formula fits the outcome exactly"
    else:
        return Null.of(data)
    found.warnings.append(f"No checks of residuals, curvature, bandwidth or stationarity are made: {reason}.")
    return None


def _mean_residuals(null: Null) -> Floats:
    means = null.data.area_sums(null.marginal) / np.maximum(null.data.sample_sizes, 1)
    return np.where(np.abs(means) > 1e-7 * null.marginal.std(), means, 0.0)


def _bandwidth(found: Findings, study: Study, data: ModelData, options: Mapping[str, Any], runner: Runner) -> float:
    result = {"value": options["bandwidth"], "unit": study.length_unit, "kernel": options["kernel"], "chosen": False}
    if options["bandwidth"] is None:
        best = search(data, kernel_of(1.0, options["kernel"]), "location", runner)
        result |= {"value": best.bandwidth, "chosen": True, "score": best.curve[best.bandwidth], "bound": best.bound}
        found.tables["bandwidth_curve"] = pd.DataFrame(best.curve.items(), columns=["bandwidth", "score"])
        if best.set_aside:
            rows = listing(data.study_row[list(best.set_aside)] + 1)
            found.warnings.append(f"The bandwidth's score omits {counted(len(best.set_aside), 'sampled unit')} (row "
                                  f"{rows}) whose error would hide every local pattern. Look for an extreme covariate "
                                  "there. The tests use every unit.")  # fmt: skip
        if best.bound:
            meaning = "no local fit predicts better than the global one" if best.bound == "upper" else (
                "below it most local fits have too few units")  # fmt: skip
            found.warnings.append(f"The bandwidth search ended on its {best.bound} bound: {meaning}.")
    found.results["bandwidth"] = result
    return float(result["value"])


def _check_variation(
    found: Findings, study: Study, null: Null, options: Mapping[str, Any], chance: RandomStreams, runner: Runner
) -> None:
    data, n, shortcuts = null.data, len(null.data.y), found.results["shortcuts"]
    quick = options["shortcuts"] == "on" or (options["shortcuts"] == "auto" and n > anova.EXACT_UP_TO)
    bandwidth = _bandwidth(found, study, data, options, runner.step(0.0, 0.5, "Choosing the bandwidth"))
    step = runner.step(0.5, 0.7, "Running the published test")
    unguarded = kernel_of(bandwidth, options["kernel"], guard=False)
    found.results["anova"] = published = anova.anova(data, unguarded, chance if quick else None, step)
    if published is None:
        found.warnings.append(f"The published test cannot be made at a bandwidth of {bandwidth:.4g}: the local fits "
                              "equal the global one, or pass through every unit. Try another bandwidth.")  # fmt: skip
    elif quick:
        shortcuts.append(
            f"The published test's degrees of freedom come from a stochastic trace with {anova.PROBE_COUNT} probes. "
            f"Their standard errors are {published['df1_se']:.2g} and {published['df2_se']:.2g}; F is exact."
        )
    rows = np.flatnonzero(chance.some(SUMMED_UNITS if quick else n, SITES))
    if len(rows) < n:
        shortcuts.append(f"The test that allows for area effects sums squared residuals at a seeded {len(rows):,} of "
                         f"the {n:,} units, each fitted from all. Its level is unchanged.")  # fmt: skip
    kernel = kernel_of(bandwidth, options["kernel"])
    kernels = [kernel] if options["bandwidth"] else stationarity.ladder(data, kernel)
    step = runner.step(0.7, 0.95, "Testing with area effects allowed for")
    found.results["stationarity"] = test = stationarity.stationarity(null, study.terms, kernels, rows, chance, step)
    if is_level_shared(found.results) and data.m > MOST_AREAS and options["shortcuts"] != "off":
        shortcuts.append(f"With over {MOST_AREAS:,} areas, correlated area effects are not tried against a surface.")
    elif is_level_shared(found.results):
        W, step = neighbour_weights(study, options)[0], runner.step(0.95, 1.0)
        shared = fit_mixed(data.sample.X, data.y, data.bounds, W=W, runner=step)
        test["neighbours_gain"] = shared.loglik - null.model.loglik
    for term in (term for term, p in test["terms"].items() if p is None):
        found.warnings.append(f"The slope of {term} is not tested: {term} does not vary between nearby units, so a "
                              "varying slope looks the same as a varying intercept.")  # fmt: skip
