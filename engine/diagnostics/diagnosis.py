"""Every check of a study, in order."""

import numpy as np

from engine.arrays import Floats
from engine.data.family import LinkFamily
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.data.transform import IDENTITY
from engine.diagnostics.area_level import check_area_level
from engine.diagnostics.autocorrelation import check_neighbours, linked_areas
from engine.diagnostics.checks import ChecksBuilder
from engine.diagnostics.covariates import check_balance, check_collinearity, check_curvature
from engine.diagnostics.design import check_design
from engine.diagnostics.events import check_calibration, check_events, direct_figures
from engine.diagnostics.generalised_null import GeneralisedNull
from engine.diagnostics.null_model import FEWEST_CLUSTERS, NullModel
from engine.diagnostics.random_streams import PART, RandomStreams, with_full_rank
from engine.diagnostics.residuals import check_residuals
from engine.diagnostics.scale import check_scale
from engine.diagnostics.spatial_variation import check_spatial_variation
from engine.models.family_choice import outcome_family
from engine.models.options import FitOptions
from engine.parallel.runner import Runner

_CHECKS = (
    "moran",
    "geary",
    "residual_moran",
    "residual_geary",
    "clusters",
    "bandwidth",
    "anova",
    "stationarity",
    "residuals",
    "collinearity",
    "curvature",
    "balance",
    "design",
    "area_level",
    "scale",
    "events",
    "calibration",
)
MOST_UNITS = 5000
"""A larger sample is thinned to this size for the checks that smooth or simulate."""
_SPARE_UNITS = 3
"""Beyond one for each coefficient, without which residuals show nothing."""


def run_checks(study: Study, options: FitOptions, runner: Runner) -> ChecksBuilder:
    """Make every check that the study allows, and warn of the others."""
    run = _check_direct_estimates if study.is_area_level else _check_units
    return run(study, options, runner)


def _check_direct_estimates(study: Study, options: FitOptions, runner: Runner) -> ChecksBuilder:
    checks = ChecksBuilder(dict.fromkeys(_CHECKS))

    step = runner.step(0.0, 0.5, "Comparing neighbours")
    data = ModelData.of(study, with_frame=False, transform=IDENTITY)
    streams = RandomStreams.of(study, data, options.seed)
    linked = linked_areas(checks, study, options.contiguity, streams)
    check_neighbours(checks, study, linked, data.area_sums(data.y), None, streams, step)

    step = runner.step(0.5, 1.0, "Checking residuals and covariates")
    if len(study.terms) > 1:
        check_collinearity(checks, study)
    else:
        checks.warn("no_covariates", "The formula has no covariate to check for collinearity or curvature.")
    check_area_level(checks, study, linked, step)
    checks.warn(
        "checks_need_units",
        "The bandwidth, the stationarity tests, and the checks of units' residuals, balance and design are not made: "
        "they need a sample of units, and this study holds direct estimates.",
    )
    return checks


def _check_units(study: Study, options: FitOptions, runner: Runner) -> ChecksBuilder:
    checks = ChecksBuilder(dict.fromkeys(_CHECKS))
    has_covariates = len(study.terms) > 1

    step = runner.step(0.0, 0.1, "Comparing neighbours")
    data = ModelData.of(study, with_frame=False)
    streams = RandomStreams.of(study, data, options.seed)
    family = _link_family(study, options)
    null_model = _null_model(data, family) if _leaves_residuals(checks, data) else None
    direct = direct_figures(study, data, family)
    if family is not None:
        check_events(checks, study, data, family, direct)
    residuals = None if null_model is None else _mean_residuals(null_model)
    linked = linked_areas(checks, study, options.contiguity, streams)
    check_neighbours(checks, study, linked, direct, residuals, streams, step)

    step = runner.step(0.1, 0.15, "Checking residuals and covariates")
    if has_covariates:
        check_collinearity(checks, study)
        check_balance(checks, study, data)
    else:
        checks.warn("no_covariates", "The formula has no covariate to check for collinearity, curvature or balance.")
    if null_model is None:
        return checks
    if isinstance(null_model, GeneralisedNull):
        check_calibration(checks, null_model)
    else:
        check_residuals(checks, study, null_model)
        check_scale(checks, study, data)
    check_design(checks, study, data, null_model)
    if study.means is not None and family is None:
        check_area_level(checks, study, linked, runner.step(0.15, 0.15))

    if len(data.y) > MOST_UNITS and options.shortcuts != "off":
        data = data.keeping(with_full_rank(data, streams, streams.subsample(MOST_UNITS, PART)))
        streams = RandomStreams.of(study, data, options.seed)
        null_model = _null_model(data, family)
        checks.record_shortcut(
            "checks_on_subsample",
            f"The bandwidth, curvature and both stationarity tests use a seeded {len(data.y):,} of the "
            f"{len(study.sample.y):,} sampled units. The whole sample may suit a smaller bandwidth.",
        )
    if null_model.has_too_few_clusters:
        checks.warn(
            "too_few_clusters_to_check",
            "No checks of curvature, bandwidth or stationarity are made: they resample whole clusters, and need "
            f"{FEWEST_CLUSTERS} at separate places.",
        )
        return checks
    if has_covariates:
        check_curvature(checks, study, null_model, streams)
    check_spatial_variation(checks, study, null_model, options, streams, runner)
    return checks


def _link_family(study: Study, options: FitOptions) -> LinkFamily | None:
    family = outcome_family(study, options)
    return family if isinstance(family, LinkFamily) and not study.log_outcome else None


def _null_model(data: ModelData, family: LinkFamily | None) -> NullModel:
    return NullModel.of(data) if family is None else GeneralisedNull.fitted(data, family)


def _leaves_residuals(checks: ChecksBuilder, data: ModelData) -> bool:
    """Say whether the regression leaves residuals to check, and warn if it does not."""
    X = data.sample.X
    y = data.y
    fewest_units = X.shape[1] + _SPARE_UNITS
    if len(y) < fewest_units:
        code = "too_few_units_to_check"
        reason = f"they need at least {fewest_units} sampled units for this formula"
    elif np.std(y - X @ np.linalg.lstsq(X, y)[0]) <= 1e-6 * y.std() + 1e-13 * np.abs(y).max():
        code = "exact_fit"
        reason = "the formula fits the outcome exactly"
    else:
        return True
    checks.warn(code, f"No checks of residuals, curvature, bandwidth or stationarity are made: {reason}.")
    return False


def _mean_residuals(null_model: NullModel) -> Floats:
    """Return each area's mean marginal residual, with rounding errors set to 0."""
    data = null_model.data
    residuals = null_model.marginal_residuals
    means = data.area_sums(residuals) / np.maximum(data.sample_sizes, 1)
    return np.where(np.abs(means) > 1e-7 * residuals.std(), means, 0.0)
