"""Whether the regression changes across the region: the bandwidth, and the two stationarity tests."""

import numpy as np
import pandas as pd

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.diagnostics import anova, stationarity
from engine.diagnostics.checks import ChecksBuilder
from engine.diagnostics.null_model import NullModel
from engine.diagnostics.patterns import is_level_shared
from engine.diagnostics.random_streams import SITES, RandomStreams
from engine.errors import counted, listing
from engine.models.neighbours import neighbour_weights
from engine.models.options import FitOptions
from engine.numerics.bandwidth import kernel_of, select_bandwidth
from engine.parallel.runner import Runner

SUMMED_UNITS = 1000
"""In a large sample, squared residuals are summed over this many units."""
MOST_AREAS = 3000
"""For fitting correlated area effects, whose time grows with the square of their number."""
_BOUND_MEANINGS = {
    "upper": "no local fit predicts better than the global one",
    "lower": "below it most local fits have too few units",
}


def check_spatial_variation(
    checks: ChecksBuilder,
    study: Study,
    null_model: NullModel,
    options: FitOptions,
    streams: RandomStreams,
    runner: Runner,
) -> None:
    """Choose the bandwidth and run both stationarity tests, if the sample has more than one location."""
    data = null_model.data
    n = len(data.y)
    if data.radius == 0 or not np.ptp(data.sample.coords, axis=0).any():
        checks.warn(
            "stationarity_needs_locations",
            "The bandwidth and the stationarity tests need sampled units at more than one location. Give coordinates "
            "or polygons.",
        )
        return
    runner = runner.step(0.15, 1.0)
    approximate = options.shortcuts == "on" or (options.shortcuts == "auto" and n > anova.EXACT_UP_TO)
    bandwidth = _choose_bandwidth(checks, study, data, options, runner.step(0.0, 0.5, "Choosing the bandwidth"))

    step = runner.step(0.5, 0.7, "Running the published test")
    if checks.results["events"] is None:
        _published_test(checks, data, bandwidth, options.kernel, streams if approximate else None, step)

    rows = np.flatnonzero(streams.subsample(SUMMED_UNITS if approximate else n, SITES))
    if len(rows) < n:
        checks.record_shortcut(
            "residuals_summed_on_subsample",
            f"The test that allows for area effects sums squared residuals at a seeded {len(rows):,} of the {n:,} "
            "units, each fitted from all. Its level is unchanged.",
        )
    kernel = kernel_of(bandwidth, options.kernel)
    kernels = [kernel] if options.bandwidth else stationarity.ladder(data, kernel)
    step = runner.step(0.7, 0.95, "Testing with area effects allowed for")
    test = stationarity.stationarity(null_model, study.terms, kernels, rows, streams, step)
    checks.results["stationarity"] = test

    if is_level_shared(checks.results):
        runner.report(0.95)
        test["neighbours_gain"] = _neighbours_gain(checks, study, null_model, options)
    for term, p in test["terms"].items():
        if p is None:
            checks.warn(
                "slope_not_tested",
                f"The slope of {term} is not tested: {term} does not vary between nearby units, so a varying slope "
                "looks the same as a varying intercept.",
            )


def _choose_bandwidth(
    checks: ChecksBuilder, study: Study, data: ModelData, options: FitOptions, runner: Runner
) -> float:
    """Return the given bandwidth, or the one with the least error on left-out locations and clusters."""
    result = {"value": options.bandwidth, "unit": study.length_unit, "kernel": options.kernel, "chosen": False}
    checks.results["bandwidth"] = result
    if options.bandwidth is not None:
        return float(options.bandwidth)

    best = select_bandwidth(data, kernel_of(1.0, options.kernel), "location", runner)
    result.update(value=best.bandwidth, chosen=True, score=best.curve[best.bandwidth], bound=best.bound)
    checks.tables["bandwidth_curve"] = pd.DataFrame(best.curve.items(), columns=["bandwidth", "score"])
    if best.set_aside:
        units = list(best.set_aside)
        checks.warn(
            "bandwidth_omits_units",
            f"The bandwidth's score omits {counted(len(units), 'sampled unit')} (row "
            f"{listing(data.study_row[units] + 1)}) whose error would hide every local pattern. Look for an extreme "
            "covariate there. The tests use every unit.",
            [study.areas[j] for j in np.unique(data.sample.area[units])],
        )
    if best.bound:
        checks.warn(
            "bandwidth_at_bound",
            f"The bandwidth search ended on its {best.bound} bound: {_BOUND_MEANINGS[best.bound]}.",
        )
    return float(best.bandwidth)


def _published_test(
    checks: ChecksBuilder, data: ModelData, bandwidth: float, kernel: str, streams: RandomStreams | None, runner: Runner
) -> None:
    """Run the ANOVA on plain GWR, with no widening of kernels. Given ``streams``, its traces are stochastic."""
    test = anova.anova(data, kernel_of(bandwidth, kernel, guard=False), streams, runner)
    checks.results["anova"] = test
    if test is None:
        checks.warn(
            "anova_not_made",
            f"The published test cannot be made at a bandwidth of {bandwidth:.4g}: the local fits equal the global "
            "one, or pass through every unit. Try another bandwidth.",
        )
    elif streams is not None:
        checks.record_shortcut(
            "stochastic_trace",
            f"The published test's degrees of freedom come from a stochastic trace with {anova.PROBE_COUNT} probes. "
            f"Their standard errors are {test['df1_se']:.2g} and {test['df2_se']:.2g}; F is exact.",
        )


def _neighbours_gain(checks: ChecksBuilder, study: Study, null_model: NullModel, options: FitOptions) -> float | None:
    """Return what SAR area effects add to the restricted log-likelihood, unless there are too many areas to try."""
    data = null_model.data
    if data.m > MOST_AREAS and options.shortcuts != "off":
        checks.record_shortcut(
            "correlated_effects_not_tried",
            f"With over {MOST_AREAS:,} areas, correlated area effects are not tried against a surface.",
        )
        return None
    W = neighbour_weights(study, options.contiguity)[0]
    return null_model.loglik_with_neighbours(W) - null_model.variances.loglik
