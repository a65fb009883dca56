"""Every option of a fit, described once. The pages and the command line are built from this list."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np

from engine.errors import InputError, listing
from engine.indicators.benchmarking import figures_as_text
from engine.indicators.means import Predictor
from engine.indicators.names import INDICATORS, is_indicator
from engine.options import Kind, Option

MseMethod = Literal["corrected", "published", "conditional", "bootstrap"]
FamilyName = Literal["auto", "gaussian", "binomial", "poisson"]
Shortcuts = Literal["auto", "off", "on"]
RegressionWeights = Literal["auto", "on", "off"]
Residuals = Literal["area", "population"]
Crossing = Literal["report", "he"]
Likelihood = Literal["reml", "ml"]
Contiguity = Literal["rook", "queen"]
KernelShape = Literal["gaussian", "bisquare"]
ResidualScale = Literal["global", "kernel"]
TransformName = Literal["none", "auto", "log", "log-shift", "box-cox", "arcsin"]
SurfaceBasis = Literal["thin-plate", "cubic"]


def _indicators(option: Option, value: Any) -> tuple[str, ...]:
    names = option.by_kind(value)
    for name in names:
        if not is_indicator(name):
            raise InputError(
                f"There is no indicator {name!r}. Choose from {listing(INDICATORS, 20)}, or any percentile, written "
                "like q5 or q97.5."
            )
    return tuple(dict.fromkeys(["mean", *names]))


class MedianShare(float):
    """A poverty line given as a share of the sample's weighted median."""


def _threshold(option: Option, value: Any) -> float:
    if isinstance(value, MedianShare):
        return value
    if not (isinstance(value, str) and value.strip().endswith("%")):
        return option.by_kind(value)
    share = option.by_kind(value.strip().removesuffix("%")) / 100
    if share <= 0:
        raise InputError(f"A threshold that is a share of the median must be above 0%, not {value!r}.")
    return MedianShare(share)


def _cv_limits(option: Option, value: Any) -> tuple[float, float]:
    limits = option.by_kind(value)
    if len(limits) != 2 or not 0 < limits[0] <= limits[1] <= 5:
        raise InputError(
            f"cv_limits must be two rising fractions, such as 0.165,0.333 for 16.5% and 33.3%, not {list(limits)}."
        )
    return limits


def _grid(option: Option, value: Any) -> tuple[float, ...]:
    orders = tuple(sorted(set(option.by_kind(value))))
    if len(orders) < 3:
        raise InputError("The grid needs at least three orders. Leave it out to use 0.01 to 0.99.")
    return orders


def _variances(option: Option, value: Any) -> tuple[float, float]:
    variances = option.by_kind(value)
    if len(variances) != 2 or variances[1] <= 0:
        raise InputError("variances must be two numbers: the area variance, and a unit variance above 0.")
    return variances


def _knots(option: Option, value: Any) -> int | list[Any]:
    if isinstance(value, str) or not np.iterable(value):
        return option.by_kind(value)
    try:
        knots = np.asarray(value, float)
    except (TypeError, ValueError):
        knots = np.zeros(0)
    if not 2 <= len(knots) <= 300 or knots.shape[1:] not in ((), (2,)) or not np.isfinite(knots).all():
        raise InputError("Give knots as a count, or as 2 to 300 finite values or (x, y) pairs.")
    return list(knots.tolist())


def _option(kind: Kind, default: Any, label: str, help: str, **more: Any) -> Any:
    return field(default=default, metadata={"kind": kind, "label": label, "help": help, **more})


def _choice(values: Any, label: str, help: str, **more: Any) -> Any:
    """``values`` is a Literal, whose first member is the default."""
    return _option("choice", values.__args__[0], label, help, choices=values.__args__, **more)


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """Checked values. A model reads those that it declares, and the others stay at their defaults."""

    indicators: tuple[str, ...] = _option(
        "names",
        ("mean",),
        "Figures to estimate",
        "The mean, and any of total, rate, median, a percentile such as q10 or q97.5, poverty_rate, poverty_gap, gini "
        "and quintile_share.",
        choices=tuple(INDICATORS),
        advanced=False,
        parser=_indicators,
    )
    threshold: float | None = _option(
        "number",
        None,
        "Poverty line",
        "In the outcome's units, or as a share of the weighted sample median, such as 60%. Needed for the poverty rate "
        "and gap.",
        advanced=False,
        parser=_threshold,
    )
    family: FamilyName = _choice(
        FamilyName,
        "Kind of outcome (family)",
        "auto is binomial for a yes or no, poisson for a count with an exposure, and otherwise gaussian. poisson "
        "allows for overdispersion.",
        advanced=False,
    )
    mse: MseMethod = _choice(
        MseMethod,
        "Error estimate (MSE)",
        "corrected covers every area and gives intervals that hold. published and conditional follow the papers. "
        "bootstrap refits many times.",
    )
    replicates: int = _option(
        "integer", 200, "Bootstrap replicates", "Refits made for bootstrap errors.", low=2, high=1e5
    )
    seed: int = _option("integer", 0, "Random seed", "The same inputs and seed give the same output.", low=0)
    benchmark: str | None = _option(
        "text",
        None,
        "Add up to the direct estimate (benchmarking)",
        "all for the whole study region, or the column that gives each area's larger region. Applies to means, totals "
        "and poverty rates.",
    )
    benchmark_values: str | None = _option(
        "text",
        None,
        "Your own regional figures to add up to",
        "In place of the direct estimates: means as North=1200,South=900, and others as total:North=52000 or "
        "poverty_rate:North=0.2. The whole study region is named all.",
        parser=lambda option, value: figures_as_text(value),
    )
    cv_limits: tuple[float, float] = _option(
        "numbers",
        (0.165, 0.333),
        "Release limits (CV)",
        "Two fractions. A figure is marked caution above the first and suppress above the second.",
        low=0,
        parser=_cv_limits,
    )
    shortcuts: Shortcuts = _choice(
        Shortcuts,
        "Shortcuts for large frames",
        "auto takes named shortcuts when the job is large, such as local fits on the near units only. off takes none. "
        "on takes those of local fits at any size.",
    )
    regression_weights: RegressionWeights = _choice(
        RegressionWeights,
        "Survey weights in the regression",
        "on removes the bias of a sample whose weights tell of the outcome, at some cost in precision. auto uses them "
        "when a test finds that they do, and the study has clusters, strata or replicate weights.",
    )
    predictor: Predictor = _choice(
        Predictor,
        "Predictor",
        "adjusted adds the area's mean residual. plugin adds nothing. robust adds the mean of residuals clipped at "
        "three robust scales.",
    )
    huber: float = _option(
        "number",
        1.345,
        "Outlier resistance (Huber constant)",
        "Smaller resists outliers more. A large value, such as 100, gives expectiles.",
        low=0.01,
        may_be_infinite=True,
    )
    residuals: Residuals = _choice(
        Residuals,
        "Residuals in the published error",
        "area takes them at each area's own coefficient, population at q = 0.5.",
    )
    crossing: Crossing = _choice(
        Crossing, "Crossing quantile lines", "report counts them. he prevents them by He's restriction."
    )
    grid: tuple[float, ...] | None = _option(
        "numbers",
        None,
        "Quantile grid",
        "The orders at which units are placed. Default: 0.01 to 0.99 by 0.01.",
        low=1e-4,
        high=1 - 1e-4,
        parser=_grid,
    )
    method: Likelihood = _choice(Likelihood, "Variance estimation", "Restricted or full maximum likelihood.")
    transform: TransformName = _choice(
        TransformName,
        "Scale of the model (transform)",
        "none keeps the formula's scale. auto chooses the one that fits best. log-shift and box-cox choose their "
        "shift or power, and take zeros and negative values too. Area-level models take log, or arcsin for "
        "proportions. Estimates are always reported on the outcome's own scale.",
        advanced=False,
    )
    contiguity: Contiguity = _choice(
        Contiguity, "Neighbours (contiguity)", "rook neighbours share a border, queen neighbours a border or a corner."
    )
    rho: float | None = _option(
        "number", None, "Fixed spatial correlation (rho)", "Estimated unless given.", low=-0.999, high=0.999
    )
    variances: tuple[float, float] | None = _option(
        "numbers",
        None,
        "Fixed variances",
        "The area variance and the unit variance. Estimated unless given.",
        low=0,
        parser=_variances,
    )
    synthetic: bool = _option("flag", False, "Synthetic form", "Leave out the predicted area effects in every area.")
    bandwidth: float | None = _option(
        "number",
        None,
        "Reach of each local fit (bandwidth)",
        "In the units of the projected coordinates, or a number of neighbours when adaptive. Chosen by "
        "cross-validation unless given.",
        advanced=False,
        low=1e-300,
        may_be_infinite=True,
    )
    kernel: KernelShape = _choice(
        KernelShape, "Distance weighting (kernel)", "gaussian fades smoothly. bisquare reaches zero at the bandwidth."
    )
    adaptive: bool = _option(
        "flag", False, "Adaptive bandwidth", "Reach a fixed number of sampled units, not a fixed distance."
    )
    guard: bool = _option(
        "flag",
        True,
        "Widen unsupported fits (guard)",
        "Widen the kernel where too little of the sample is near to support a local fit.",
    )
    scale: ResidualScale = _choice(
        ResidualScale,
        "Residual scale of a local fit",
        "global uses all residuals. kernel weights them by distance, and resists outliers better when relations vary "
        "strongly.",
    )
    spline: str | None = _option(
        "text",
        None,
        "Smooth term (spline)",
        "coordinates for a surface, or a numeric covariate for a curve. Default: coordinates if there are any, else "
        "the first numeric covariate.",
        advanced=False,
    )
    knots: int | list[Any] | None = _option(
        "integer",
        None,
        "Knots",
        "How many. Default: one for four distinct values, at most 35.",
        low=2,
        high=300,
        parser=_knots,
    )
    basis: SurfaceBasis = _choice(SurfaceBasis, "Surface basis", "thin-plate is r^2 log r; cubic is |r|^3.")
    penalty: float | None = _option(
        "number",
        None,
        "Smoothing penalty (lambda)",
        "Larger is smoother. Chosen by generalised cross-validation unless given.",
        low=0,
        may_be_infinite=True,
    )

    @property
    def is_benchmarked(self) -> bool:
        return self.benchmark is not None or self.benchmark_values is not None

    def __post_init__(self) -> None:
        if self.residuals == "population" and self.mse != "published":
            raise InputError("Population-level residuals belong to the published error. Set mse to published as well.")


OPTIONS = {each.name: Option(each.name, default=each.default, **each.metadata) for each in fields(FitOptions)}

COMMON_OPTIONS = (
    "indicators",
    "threshold",
    "family",
    "mse",
    "replicates",
    "seed",
    "benchmark",
    "benchmark_values",
    "cv_limits",
    "shortcuts",
)
KERNEL_OPTIONS = ("bandwidth", "kernel", "adaptive", "guard")
SPLINE_OPTIONS = ("spline", "knots", "basis")
PAPERS_ERRORS = ("published", "conditional")
