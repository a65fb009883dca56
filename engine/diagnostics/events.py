"""Checks of a yes or no, or of a count: the events in each area, calibration and overdispersion."""

from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.family import POISSON, LinkFamily
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.diagnostics.checks import ChecksBuilder
from engine.diagnostics.covariates import direct_shares
from engine.diagnostics.generalised_null import GeneralisedNull
from engine.errors import counted

_BINS = 10


def _exposures(data: ModelData, family: LinkFamily | None) -> Floats | None:
    return data.sample.exposure if family == POISSON else None


def direct_figures(study: Study, data: ModelData, family: LinkFamily | None) -> Floats:
    """Return each area's weighted mean on the outcome's own scale, or its rate where a count has exposures."""
    shares = direct_shares(study, data)
    means = data.area_sums(shares * study.sample.y[data.study_row])
    exposures = _exposures(data, family)
    return means if exposures is None else means / np.maximum(data.area_sums(shares * exposures), 1e-300)


def check_events(checks: ChecksBuilder, study: Study, data: ModelData, family: LinkFamily, direct: Floats) -> None:
    """Count the sampled events of each area."""
    sampled = np.flatnonzero(data.sample_sizes)
    events = data.area_sums(data.y)[sampled]
    checks.tables["events"] = pd.DataFrame(
        {
            "area": [study.areas[j] for j in sampled],
            "n": data.sample_sizes[sampled],
            "events": events,
            "direct": direct[sampled],
        }
    )
    checks.results["events"] = {
        "family": family.name,
        "figure": family.figure if _exposures(data, family) is None else "rate",
        "total": int(events.sum()),
        "median": float(np.median(events)),
        "areas": len(sampled),
        "areas_with_none": int(np.count_nonzero(events == 0)),
    }
    checks.warn(
        "checks_on_link_scale",
        f"The outcome is {family.name}, so curvature and stationarity are tested on the {family.link} scale. "
        "Normal plots, the Box-Cox likelihood and the published test are for continuous outcomes, and are not made.",
    )


def check_calibration(checks: ChecksBuilder, null_model: GeneralisedNull) -> None:
    """Set the observed figures against those that the covariates predict, in tenths of the sample by the latter."""
    regression = null_model.regression
    data = regression.data
    exposures = _exposures(data, null_model.family)
    size = np.ones(len(data.y)) if exposures is None else np.maximum(exposures, 1e-100)
    expected = regression.means()
    ranks = pd.Series(np.log(expected / size + 1e-300).round(9)).rank(method="min").to_numpy() - 1
    units = pd.DataFrame({"n": 1, "size": size, "fitted": expected, "observed": data.y})
    sums = units.groupby(ranks * _BINS // len(ranks)).sum().reset_index(drop=True)
    checks.tables["calibration"] = sums[["n"]].join(sums[["fitted", "observed"]].div(sums["size"], axis=0))
    checks.results["calibration"] = {
        "sigma2_u": float(regression.fit.variances.area),
        "dispersion": regression.family.overdispersion if null_model.family == POISSON else None,
    }
    if null_model.has_shared_sites and not data.has_clusters:
        checks.warn(
            "checks_need_clusters",
            "Some sampled units share a location, and the tests take their outcomes as independent. If they were drawn "
            "together, name the column of clusters, or the tests will find patterns too often.",
        )


def about_events(results: dict[str, Any]) -> list[str]:
    """Return the verdict's sentences on the events and their dispersion."""
    events = results["events"]
    if events is None:
        return []
    sentence = f"The sample holds {counted(events['total'], 'event')}, {events['median']:,g} in a typical area"
    if empty := events["areas_with_none"]:
        sentence += f", and none in {empty:,} of {counted(events['areas'], 'sampled area')}"
    sentences = [f"{sentence}."]
    if dispersion := (results["calibration"] or {}).get("dispersion"):
        sentences.append(
            f"The counts vary more than Poisson counts would (dispersion {dispersion:.2g}), which a model with a form "
            "for counts allows for."
        )
    return sentences
