"""A warning for each figure that is missing or in doubt, whatever the model."""

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.family import BINOMIAL
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.errors import counted
from engine.messages import Message, area_warning, marked_areas, warning
from engine.results.flags import FEWEST_DIRECT_UNITS
from engine.results.ranges import OutcomeRange

_FEWEST_DF = 3


def _repeat_visits(data: ModelData) -> Flags:
    """Mark sorted rows that equal the one before. None is marked where most units share a place, as at centroids."""
    sample = data.sample
    repeats = np.zeros(len(sample), bool)
    same_place = (sample.coords[1:] == sample.coords[:-1]).all(axis=1)
    places_are_shared = same_place.mean() > 0.5 or (~same_place).sum() < np.count_nonzero(data.sample_sizes)
    if sample.X.shape[1] > 1 and not places_are_shared:
        repeats[1:] = same_place & (sample.X[1:] == sample.X[:-1]).all(axis=1)
    return repeats


def about_inputs(study: Study, data: ModelData) -> list[Message]:
    messages = []
    repeats = _repeat_visits(data)
    if repeats.any():
        text = (
            f"{counted(int(repeats.sum()), 'sampled row')} repeat the location and covariates of another. If they are "
            "repeat visits to one unit, the errors are too small: average the visits first."
        )
        messages.append(warning("repeat_visits", text, marked_areas(data.areas, data.areas_of(repeats))))
    if study.sizes is None and not study.is_area_level:
        text = "With no frame, N is unknown, and the errors have no finite population correction."
        messages.append(warning("population_size_unknown", text))
    text = "The frame lacks {areas}, whose figures are withheld."
    return messages + area_warning("not_in_frame", text, study.areas, study.is_uncovered)


def about_mean_errors(data: ModelData, means: Floats, rmse: Floats, df: Floats, method: str) -> list[Message]:
    unmeasured = "No error can be estimated for {areas}: the sample has too few units or areas to show their variation."
    if method == "published":
        unmeasured = (
            f"The published error needs two sampled {'clusters' if data.has_clusters else 'units'}, so it is empty for "
            "{areas}. The corrected error covers every area."
        )
    uncertain = (
        "The error rests on under three degrees of freedom in {areas}. Its CV, and so its flag, may be far off: go by "
        "the interval."
    )
    return [
        *area_warning("no_error_estimate", unmeasured, data.areas, np.isnan(rmse) & ~np.isnan(means)),
        *area_warning("few_degrees_of_freedom", uncertain, data.areas, (df < _FEWEST_DF) & (rmse > 0)),
    ]


def about_figures(
    outcome: OutcomeRange, data: ModelData, name: str, values: Floats, rmse: Floats, expected: Flags
) -> list[Message]:
    """``expected`` marks the areas for which the model gives figures. A total or a rate has the mean's warnings."""
    areas = data.areas
    messages = area_warning(
        "not_defined", f"The {name} is not defined in {{areas}}.", areas, np.isnan(values) & expected
    )
    if name in ("total", "rate"):
        return messages
    text = f"The {name} is 0 in {{areas}}, so it has no CV and is marked suppress."
    messages += area_warning("estimate_is_zero", text, areas, (values == 0) & (rmse > 0) & (outcome.family != BINOMIAL))
    text = f"The {name} is negative or outside its possible range in {{areas}}."
    if outcome.y.min() > 0 and data.transform.is_linear:
        text += " Another scale may keep estimates positive: set transform to auto."
    messages += area_warning("out_of_range", text, areas, outcome.impossible(name, values))
    text = f"The {name} lies far beyond every sampled value in {{areas}}. Look for extreme covariates."
    return messages + area_warning("far_beyond_sample", text, areas, outcome.far_beyond_sample(name, values))


def about_extrapolation(data: ModelData, is_extrapolated: Flags) -> list[Message]:
    text = "The model is extrapolated in {areas}, whose covariates or locations lie beyond the sample's."
    return area_warning("extrapolated", text, data.areas, is_extrapolated)


def about_disclosure(study: Study, data: ModelData, is_direct: bool) -> list[Message]:
    few = (is_direct | data.is_census) & data.is_sampled & (study.respondents < FEWEST_DIRECT_UNITS)
    text = (
        f"The figures of {{areas}} are the values of fewer than {FEWEST_DIRECT_UNITS} respondents, and are marked "
        "suppress. Merge them with a neighbour, or estimate them with a model."
    )
    return area_warning("too_few_respondents", text, data.areas, few & ~study.is_uncovered)
