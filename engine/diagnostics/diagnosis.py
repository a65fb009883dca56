"""``diagnose``: every check of a study, and the advice that follows from them."""

import threading

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.data.transform import IDENTITY
from engine.diagnostics.area_level import check_area_level
from engine.diagnostics.autocorrelation import check_neighbours, linked_areas
from engine.diagnostics.checks import Checks, ChecksBuilder
from engine.diagnostics.covariates import check_balance, check_collinearity, check_curvature, direct_shares
from engine.diagnostics.design import check_design
from engine.diagnostics.null_model import FEWEST_CLUSTERS, NullModel
from engine.diagnostics.random_streams import PART, RandomStreams, with_full_rank
from engine.diagnostics.residuals import check_residuals
from engine.diagnostics.spatial_variation import check_spatial_variation
from engine.diagnostics.verdict import advise
from engine.errors import InputError
from engine.models.options import OPTIONS, FitOptions
from engine.parallel.runner import Progress, Runner, running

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
)
MOST_UNITS = 10_000
"""A larger sample is thinned to this size for the checks that smooth or simulate."""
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

    Parameters
    ----------
    study : Study
        From ``load_study``. A sample alone will do, and so will a table of direct estimates.
    bandwidth : float, optional
        Replaces the cross-validated search. Both stationarity tests are then made at it alone.
    kernel : {"gaussian", "bisquare"}
        The kernel of the local regressions.
    contiguity : {"rook", "queen"}
        Whether neighbours must share a border, or only a point.
    seed : int
        Seeds the permutations and the simulated samples.
    shortcuts : {"auto", "on", "off"}
        Whether tests may be approximated for speed. ``"auto"`` allows it for large samples.
    progress : callable, optional
        Called with the share of the work that is done and the name of the step.
    cancel : threading.Event, optional
        Setting it stops the work with ``Cancelled``.
    threads : int, optional
        The default is all cores. Results do not depend on it.
    scheduler : str, optional
        The address of a dask scheduler, to use other machines.

    Returns
    -------
    Checks
        The tests, the tables behind their plots, the verdict and the advised model. A check that cannot be made is
        None, and a warning says why.

    Raises
    ------
    InputError
        If an argument has the wrong type or value.

    Examples
    --------
    >>> study = engine.load_study("survey.csv", population="census.csv", formula="income ~ age", area="district")
    >>> checks = engine.diagnose(study)
    >>> print(*checks.verdict)
    >>> result = engine.fit(study, checks.advised, **checks.results["advised_options"])
    """
    if not isinstance(study, Study):
        raise InputError(f"diagnose needs a Study, not a {type(study).__name__}. Make one with load_study.")
    given = {"bandwidth": bandwidth, "kernel": kernel, "contiguity": contiguity, "seed": seed, "shortcuts": shortcuts}
    options = FitOptions(**{name: OPTIONS[name].checked(value) for name, value in given.items() if value is not None})
    with running(threads=threads, scheduler=scheduler, progress=progress, cancel=cancel) as runner:
        run_checks = _check_direct_estimates if study.is_area_level else _check_units
        checks = run_checks(study, options, runner)
        advised, advised_options, verdict = advise(study, checks)
        runner.report(1.0)
    return checks.build(advised, advised_options, verdict)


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
    null_model = _fit_null_model(checks, data)
    direct = data.area_sums(direct_shares(study, data) * study.sample.y[data.study_row])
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
    check_residuals(checks, study, null_model)
    check_design(checks, study, null_model)
    if study.means is not None:
        check_area_level(checks, study, linked, step)

    if len(data.y) > MOST_UNITS and options.shortcuts != "off":
        data = data.keeping(with_full_rank(data, streams, streams.subsample(MOST_UNITS, PART)))
        streams = RandomStreams.of(study, data, options.seed)
        null_model = NullModel.of(data)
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


def _fit_null_model(checks: ChecksBuilder, data: ModelData) -> NullModel | None:
    """Fit the mixed model, or warn that the regression leaves no residuals to check."""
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
        return NullModel.of(data)
    checks.warn(code, f"No checks of residuals, curvature, bandwidth or stationarity are made: {reason}.")
    return None


def _mean_residuals(null_model: NullModel) -> Floats:
    """Return each area's mean marginal residual, with rounding errors set to 0."""
    data = null_model.data
    residuals = null_model.marginal_residuals
    means = data.area_sums(residuals) / np.maximum(data.sample_sizes, 1)
    return np.where(np.abs(means) > 1e-7 * residuals.std(), means, 0.0)
