"""``fit`` and ``compare``, with every option spelt out."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Never

import pandas as pd
from numpy.typing import ArrayLike

from engine.data.study import Study
from engine.errors import InputError
from engine.indicators.means import Predictor
from engine.models.options import (
    OPTIONS,
    Contiguity,
    Crossing,
    FamilyName,
    KernelShape,
    Likelihood,
    MseMethod,
    RegressionWeights,
    Residuals,
    ResidualScale,
    Shortcuts,
    SurfaceBasis,
    TransformName,
)
from engine.parallel.runner import Progress, running
from engine.results.fit import Fit
from engine.selection.auto import fit_choice


def _check_is_study(study: object, caller: str) -> None:
    if not isinstance(study, Study):
        raise InputError(f"{caller} needs a Study, not a {type(study).__name__}. Make one with load_study.")


def fit(
    study: Study,
    model: str,
    *,
    indicators: Sequence[str] | str | None = None,
    threshold: float | str | None = None,
    family: FamilyName | None = None,
    mse: MseMethod | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    benchmark: str | None = None,
    benchmark_values: Mapping[str, float] | Mapping[str, Mapping[str, float]] | float | str | None = None,
    cv_limits: Sequence[float] | None = None,
    shortcuts: Shortcuts | None = None,
    regression_weights: RegressionWeights | None = None,
    predictor: Predictor | None = None,
    huber: float | None = None,
    residuals: Residuals | None = None,
    crossing: Crossing | None = None,
    grid: Sequence[float] | None = None,
    method: Likelihood | None = None,
    transform: TransformName | None = None,
    contiguity: Contiguity | None = None,
    rho: float | None = None,
    variances: Sequence[float] | None = None,
    synthetic: bool | None = None,
    bandwidth: float | None = None,
    kernel: KernelShape | None = None,
    adaptive: bool | None = None,
    guard: bool | None = None,
    scale: ResidualScale | None = None,
    spline: str | None = None,
    knots: int | ArrayLike | None = None,
    basis: SurfaceBasis | None = None,
    penalty: float | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    **unknown: Never,
) -> Fit:
    """Fit a model, and estimate every area's indicators with their errors.

    None stands for an option's default, which is the first of its listed values. An option that the model does not
    take is refused.

    Parameters
    ----------
    study : Study
        From ``load_study``.
    model : str
        ``direct``; a mixed model: ``eblup``, ``seblup``, ``npeblup`` or ``gweblup``; an M-quantile model: ``mq``,
        ``spatial-mq``, ``spline-mq``, ``mqgwr`` or ``mqgwr-li``; ``gp``; an area-level model: ``fh`` or ``spatial-fh``;
        or ``auto``, for the best by cross-validation.
    indicators : list of str
        The mean, and any of ``total``, ``rate``, ``median``, a percentile such as ``q10``, ``poverty_rate``,
        ``poverty_gap``, ``gini`` and ``quintile_share``.
    threshold : float or str
        The poverty line, in the outcome's units, or a share of the weighted sample median such as ``"60%"``.
    family : {"auto", "gaussian", "binomial", "poisson"}
        The kind of outcome. ``auto`` is binomial for a yes or no, and poisson for a count with an exposure.
    mse : {"corrected", "published", "conditional", "bootstrap"}
        How errors are estimated.
    replicates : int, default 200
        Refits made for bootstrap errors.
    seed : int, default 0
        The same inputs and seed give the same output.
    benchmark : str
        ``"all"``, or the column of each area's region. Means and poverty rates are made to add up to its direct
        estimate.
    benchmark_values : dict
        Your own figures to add up to: each region's mean, or such a dict for each of ``mean``, ``total`` and
        ``poverty_rate``. One number is the mean of the whole.
    cv_limits : pair of float, default (0.165, 0.333)
        The CVs above which a figure is marked caution, and suppress.
    shortcuts : {"auto", "off", "on"}
        Whether a large job may take named shortcuts.
    regression_weights : {"auto", "on", "off"}
        Unit-level models: whether the survey weights enter the regression. ``auto`` uses informative ones in a study
        with clusters, strata or replicate weights.
    predictor : {"adjusted", "plugin", "robust"}
        M-quantile models: what an area's residuals add to its mean prediction.
    huber : float, default 1.345
        M-quantile models: Huber's constant. A large one gives expectiles.
    residuals : {"area", "population"}
        M-quantile models: the residuals in the published error.
    crossing : {"report", "he"}
        M-quantile models: count crossing lines, or prevent them by He's restriction.
    grid : list of float, default 0.01 to 0.99
        M-quantile models: the orders at which units are placed.
    method : {"reml", "ml"}
        How variances are estimated.
    transform : {"none", "auto", "log", "log-shift", "box-cox", "arcsin"}
        The scale of the model. Area-level models take ``log`` and ``arcsin``, and the others all but ``arcsin``.
        ``log(y) ~`` means ``log``.
    contiguity : {"rook", "queen"}
        Which areas are neighbours.
    rho : float
        ``seblup``: a fixed spatial correlation.
    variances : pair of float
        ``gweblup``: fixed area and unit variances.
    synthetic : bool, default False
        ``gweblup``: leave out the predicted area effects.
    bandwidth : float
        Local models: a distance, or a number of neighbours when adaptive. By default it is cross-validated.
    kernel : {"gaussian", "bisquare"}
        Local models: how weight falls with distance.
    adaptive : bool, default False
        Local models: reach a fixed number of sampled units.
    guard : bool, default True
        Local models: widen the kernel where it cannot support a fit.
    scale : {"global", "kernel"}
        Local M-quantile models: whether the residual scale is weighted by distance.
    spline : str
        Spline models: ``"coordinates"``, or a numeric covariate.
    knots : int or array
        Spline models: how many, or the knots themselves.
    basis : {"thin-plate", "cubic"}
        Spline models: the radial function of a surface.
    penalty : float
        ``spline-mq``: the smoothing penalty. By default it is cross-validated.
    progress : callable
        Called with the share of the work done and the step's name.
    cancel : threading.Event
        Setting it raises ``Cancelled``.
    threads : int, default all cores
        The results are the same at any number.
    scheduler : str
        The address of a dask scheduler, to run there.

    Returns
    -------
    Fit
        ``estimates`` has one row an area. Read ``warnings`` before publishing.

    Raises
    ------
    InputError
        With the cause and the remedy.

    Examples
    --------
    >>> study = load_study("survey.csv", population="census.csv", area="district", formula="income ~ age")
    >>> result = fit(study, "eblup", indicators=["median", "poverty_rate"], threshold=12_000)
    >>> result.estimates[["area", "mean", "mean_rmse", "poverty_rate"]]
    """
    arguments = locals()
    _check_is_study(study, "fit")
    given = {name: arguments[name] for name in OPTIONS} | unknown
    with running(threads=threads, scheduler=scheduler, progress=progress, cancel=cancel) as runner:
        return fit_choice(runner, study, model, given)


def compare(
    study: Study,
    *,
    models: Iterable[str] | str | None = None,
    seed: int | None = 0,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Rank models by the error of their area means, as cross-validation estimates it.

    Parameters
    ----------
    study : Study
        From ``load_study``.
    models : list of str, default all
        The models to compare.
    seed : int, default 0
        It sets the folds.
    progress, cancel, threads, scheduler
        As for ``fit``.
    **options
        Options of ``fit``. Each model gets those that it takes.

    Returns
    -------
    pandas.DataFrame
        One row a model, the best first. ``unit_rmse`` is the error of a sampled area's mean, from units left out, and
        ``area_rmse`` that of an unsampled area's, from whole areas left out. ``score`` is their mean over the study's
        areas. A model that cannot be scored comes last, and its ``note`` says why. With other indicators than the mean,
        the leaders are ranked by ``indicator_score``, their errors over the least.

    Examples
    --------
    >>> compare(study, models=["eblup", "mq", "mqgwr"])
    """
    from engine.selection.comparison import candidates, check_comparable  # scipy is slow to import
    from engine.selection.decision import full_comparison

    _check_is_study(study, "compare")
    names = candidates(study, models)
    given = options | {"seed": seed}
    check_comparable(study, names, given)
    with running(threads=threads, scheduler=scheduler, progress=progress, cancel=cancel) as runner:
        return full_comparison(study, names, given, runner).table()
