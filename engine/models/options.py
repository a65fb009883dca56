"""Every option of a fit."""

from engine.indicators.names import INDICATORS
from engine.options import Option


def _choice(name: str, choices: str, label: str, help: str, *, advanced: bool = True) -> Option:
    values = tuple(choices.split())
    return Option(name, "choice", values[0], label, help, values, advanced)


_ALL = (
    Option("indicators", "names", ("mean",), "Figures to estimate", "The mean, and any of total, median, a "
           "percentile such as q10 or q97.5, poverty_rate, poverty_gap and gini.", tuple(INDICATORS), advanced=False),
    Option("threshold", "number", None, "Poverty line", "In the outcome's units. Needed for the poverty rate and gap.",
           advanced=False),
    _choice("mse", "corrected published conditional bootstrap", "Error estimate (MSE)", "corrected covers every area "
            "and gives intervals that hold. published and conditional follow the papers. bootstrap refits many times."),
    Option("replicates", "integer", 200, "Bootstrap replicates", "Refits made for bootstrap errors.", low=2, high=1e5),
    Option("seed", "integer", 0, "Random seed", "The same inputs and seed give the same output.", low=0),
    Option("benchmark", "text", None, "Add up to the direct estimate (benchmarking)", "all for the whole study "
           "region, or the column that gives each area's larger region. Applies to means and totals."),
    Option("cv_limits", "numbers", (0.165, 0.333), "Release limits (CV)", "Two fractions. A figure is marked "
           "caution above the first and suppress above the second.", low=0),
    _choice("shortcuts", "auto off on", "Shortcuts for large frames", "auto interpolates local fits from a lattice "
            "when the job is large. off fits at every location. on uses the lattice at any size."),
    _choice("predictor", "adjusted plugin robust", "Predictor", "adjusted adds the area's mean residual. plugin adds "
            "nothing. robust adds the mean of residuals clipped at three robust scales."),
    Option("huber", "number", 1.345, "Outlier resistance (Huber constant)", "Smaller resists outliers more. A large "
           "value, such as 100, gives expectiles.", low=0.01),
    _choice("residuals", "area population", "Residuals in the published error", "area takes them at each area's own "
            "coefficient, population at q = 0.5."),
    _choice("crossing", "report he", "Crossing quantile lines", "report counts them. he prevents them by He's "
            "restriction."),
    Option("grid", "numbers", None, "Quantile grid", "The orders at which units are placed. Default: 0.01 to 0.99 "
           "by 0.01.", low=1e-4, high=1 - 1e-4),
    _choice("method", "reml ml", "Variance estimation", "Restricted or full maximum likelihood."),
    _choice("contiguity", "rook queen", "Neighbours (contiguity)", "rook neighbours share a border, queen neighbours "
            "a border or a corner."),
    Option("rho", "number", None, "Fixed spatial correlation (rho)", "Estimated unless given.", low=-0.999, high=0.999),
    Option("variances", "numbers", None, "Fixed variances", "The area variance and the unit variance. Estimated "
           "unless given.", low=0),
    Option("synthetic", "flag", False, "Synthetic form", "Leave out the predicted area effects in every area."),
    Option("bandwidth", "number", None, "Reach of each local fit (bandwidth)", "In the units of the projected "
           "coordinates, or a number of neighbours when adaptive. Chosen by cross-validation unless given.",
           advanced=False, low=1e-300),
    _choice("kernel", "gaussian bisquare", "Distance weighting (kernel)", "gaussian fades smoothly. bisquare reaches "
            "zero at the bandwidth."),
    Option("adaptive", "flag", False, "Adaptive bandwidth", "Reach a fixed number of sampled units, not a fixed "
           "distance."),
    Option("guard", "flag", True, "Widen unsupported fits (guard)", "Widen the kernel where too little of the sample "
           "is near to support a local fit."),
    _choice("scale", "global kernel", "Residual scale of a local fit", "global uses all residuals. kernel weights "
            "them by distance, and resists outliers better when relations vary strongly."),
    Option("spline", "text", None, "Smooth term (spline)", "coordinates for a surface, or a numeric covariate for a "
           "curve. Default: coordinates if there are any, else the first numeric covariate.", advanced=False),
    Option("knots", "integer", None, "Knots", "How many. Default: one for four distinct values, at most 35.",
           low=2, high=300),
    _choice("basis", "thin-plate cubic", "Surface basis", "thin-plate is r^2 log r; cubic is |r|^3."),
    Option("penalty", "number", None, "Smoothing penalty (lambda)", "Larger is smoother. Chosen by generalised "
           "cross-validation unless given.", low=0),
)  # fmt: skip

OPTIONS = {option.name: option for option in _ALL}
