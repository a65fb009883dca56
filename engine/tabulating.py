"""Laying out a fit's results, with a warning for each figure that is missing or in doubt."""

from typing import Any

import numpy as np
import pandas as pd

from engine.analysis import Analysis
from engine.arrays import Flags, Floats
from engine.errors import counted, listing
from engine.indicators.benchmarking import benchmarked
from engine.models.table import MODELS
from engine.numerics.sites import FAILED, FLOORED, SUPPORT, WIDENED
from engine.results.fit import Fit
from engine.uncertainty.analytic import Errors
from engine.uncertainty.flags import beyond_sample, out_of_range, release_flags
from engine.uncertainty.intervals import FRACTIONS, interval

PERCENTILES = [f"q{percent}" for percent in range(5, 100, 5)]


class _Warnings(list[str]):
    def __init__(self, areas: tuple[str, ...], first: list[str]) -> None:
        super().__init__(first)
        self.areas = areas

    def about(self, marked: Flags, text: str) -> None:
        """Add the text, with ``{}`` replaced by the count and names of the marked areas, if there are any."""
        if marked.any():
            names = [self.areas[j] for j in np.flatnonzero(marked)]
            self.append(text.replace("{}", f"{counted(len(names), 'area')} ({listing(names, 12)})", 1))


def _repeat_visits(analysis: Analysis) -> int:
    """Sorted rows that equal the one before. None are counted where most units share their place, as at centroids."""
    sample = analysis.data.sample
    same_place = (sample.coords[1:] == sample.coords[:-1]).all(axis=1)
    if (
        sample.X.shape[1] == 1
        or same_place.mean() > 0.5
        or (~same_place).sum() < np.count_nonzero(analysis.data.sample_sizes)
    ):
        return 0
    return int((same_place & (sample.X[1:] == sample.X[:-1]).all(axis=1)).sum())


def _about_inputs(analysis: Analysis, warnings: _Warnings) -> None:
    study, model = analysis.study, analysis.model
    if study.sample.weights is not None and model != "direct":
        warnings.append(
            f"{model} with the plugin predictor ignores the survey weights. The direct estimator and the adjusted "
            "predictor of the M-quantile models use them." if analysis.predictor == "plugin" else
            "The survey weights enter each area's bias adjustment. The regression itself ignores them.")  # fmt: skip
    if repeats := _repeat_visits(analysis):
        warnings.append(
            f"{counted(repeats, 'sampled row')} repeat the location and covariates of another. If they are repeat "
            "visits to one unit, the errors are too small: average the visits first."
        )
    if study.sizes is None:
        warnings.append("With no frame, N is unknown, and the errors have no finite population correction.")
    if (
        analysis.centred_sample is not None
        and analysis.estimation.parameters.get("spline", "coordinates") == "coordinates"
    ):
        warnings.append("The population's units have no coordinates, so each is predicted at its area's centroid.")


def _about_local_fits(analysis: Analysis, warnings: _Warnings) -> bool:
    """Returns whether every fit converged."""
    facts = np.maximum(analysis.frame.facts, analysis.sample.facts) > 1e-12
    warnings.about(facts[:, WIDENED], "The kernel was widened at some places in {}, where too little of the sample is "
                   "near to support a local fit.")  # fmt: skip
    warnings.about(
        facts[:, FAILED], "Some local fits did not converge in {}. Try a larger bandwidth or Huber constant."
    )
    warnings.about(facts[:, FLOORED], "The robust scale of some local fits fell to its floor in {}: their residuals "
                   "are nearly all tied.")  # fmt: skip
    return not facts[:, FAILED].any()


def _about_gaps(analysis: Analysis, name: str, values: Floats, rmse: Floats, warnings: _Warnings) -> None:
    counts, method = analysis.data.sample_sizes, analysis.options["mse"]
    missing, unmeasured = np.isnan(values), np.isnan(rmse) & ~np.isnan(values)
    if name == "mean":
        warnings.about(
            missing & (counts == 0), "No direct estimate exists for {} with no sample. Fit a model for them."
        )
        warnings.about(unmeasured, "The published error needs two sampled units, so it is empty for {}. The corrected "
                       "error covers every area." if method == "published" else "No error can be estimated for {}: "
                       "the sample has too few units or areas to show their variation.")  # fmt: skip
    warnings.about(
        missing & (counts > 0 if analysis.model == "direct" else True), f"The {name} is not defined in {{}}."
    )
    if name != "total":
        warnings.about((values == 0) & (rmse > 0), f"The {name} is 0 in {{}}, so it has no CV and is marked suppress.")


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _estimates(
    analysis: Analysis, values: dict[str, Floats], mse: dict[str, Floats], df: Floats, warnings: _Warnings
) -> dict[str, Any]:
    study, data, options, y = analysis.study, analysis.data, analysis.options, analysis.study.sample.y
    columns: dict[str, Any] = {"area": list(study.areas), "n": data.sample_sizes}
    columns |= {"N": np.full(data.m, np.nan) if study.sizes is None else study.sizes, "sampled": data.sample_sizes > 0}
    census, impossible = data.sample_sizes == data.population_sizes, np.zeros(data.m, bool)
    for name in options["indicators"]:
        source, factor = ("mean", data.population_sizes) if name == "total" else (name, 1.0)
        value = np.where(np.isfinite(values[source]), values[source], np.nan) * factor
        known = np.isfinite(mse[source]) & ~np.isnan(value)
        rmse = np.where(census, 0.0, np.sqrt(np.where(known, mse[source], np.nan))) * factor
        with np.errstate(divide="ignore", invalid="ignore"):
            cv = np.where(rmse == 0, 0.0, np.where(value == 0, np.nan, rmse / np.abs(value)))
            lower, upper = interval(name, value, rmse, df, analysis.log)
        columns |= {name: value, f"{name}_rmse": rmse, f"{name}_cv": cv, f"{name}_lower": lower, f"{name}_upper": upper,
                    f"{name}_flag": release_flags(cv, options["cv_limits"])}  # fmt: skip
        _about_gaps(analysis, name, value, rmse, warnings)
        outside = out_of_range(study, name, value)
        impossible |= outside
        if name != "total":
            remedy = " A model of log(y) keeps estimates positive." if y.min() > 0 and not analysis.log else ""
            warnings.about(outside, f"The {name} is negative or outside its possible range in {{}}.{remedy}")
        if name != "total" and name not in FRACTIONS:
            wild = (value < y.min() - np.ptp(y)) | (value > y.max() + np.ptp(y))
            warnings.about(
                wild, f"The {name} lies far beyond every sampled value in {{}}. Look for extreme covariates."
            )
    warnings.about((df < 3) & (columns["mean_rmse"] > 0), "The error rests on under three degrees of freedom in {}. "
                   "Its CV, and so its flag, may be far off: go by the interval.")  # fmt: skip
    modelled = analysis.model != "direct"
    extrapolated = (beyond_sample(data) | (analysis.frame.facts[:, SUPPORT] < 0.5)) & modelled & ~census
    warnings.about(
        extrapolated, "The model is extrapolated in {}, whose covariates or locations lie beyond the sample's."
    )
    return columns | {"synthetic": analysis.unseen & modelled, "extrapolated": extrapolated, "out_of_range": impossible}


def _shortcuts(analysis: Analysis, errors: Errors) -> tuple[str, ...]:
    used = analysis.frame.interpolation > 0
    if not used.any():
        return ()
    measured = used & (errors.mse > 0)
    worst = np.max(analysis.frame.interpolation[measured] / np.sqrt(errors.mse[measured]), initial=0.0)
    return (f"Lattice: local coefficients are interpolated in {counted(int(used.sum()), 'area')}. Against exact fits "
            f"at 16 units in each, the error was at most {worst:.2%} of the area's RMSE. Set shortcuts to off to fit "
            "at every location.",)  # fmt: skip


def _coefficients(analysis: Analysis) -> pd.DataFrame | None:
    if analysis.estimation.coefficients is None:
        return None
    (beta, covariance), back = analysis.estimation.coefficients, analysis.data.unwhitening
    se = np.sqrt(np.maximum(np.diag(back.T @ covariance @ back), 0.0))
    return pd.DataFrame({"term": analysis.study.terms, "estimate": beta @ back, "se": se})


def _by_area(analysis: Analysis, names: list[str], columns: Floats) -> pd.DataFrame:
    table = pd.DataFrame(columns, columns=[f"{name} (term)" if name == "area" else name for name in names])
    table.insert(0, "area", list(analysis.study.areas))
    return table


def _units(analysis: Analysis) -> pd.DataFrame:
    data, q = analysis.data, analysis.estimation.unit_q
    fitted = analysis.shifts[data.sample.area] if analysis.model == "direct" else analysis.sample.values
    columns = {"area": np.array(analysis.study.areas, object)[data.sample.area], "y": data.y, "fitted": fitted,
               "residual": data.y - fitted} | ({} if q is None else {"q": q})  # fmt: skip
    undo = np.argsort(data.study_row)
    return pd.DataFrame({name: column[undo] for name, column in columns.items()})


def tabulate(analysis: Analysis, values: dict[str, Floats], mse: dict[str, Floats], errors: Errors) -> Fit:
    study, estimation, options = analysis.study, analysis.estimation, analysis.options
    warnings = _Warnings(study.areas, estimation.warnings)
    _about_inputs(analysis, warnings)
    converged = _about_local_fits(analysis, warnings) and estimation.parameters.get("converged", True)
    if options["benchmark"] is not None:
        means, notes = benchmarked(study, values["mean"], options["benchmark"])
        values, mse = values | {"mean": means}, mse | {"mean": mse["mean"] + (means - values["mean"]) ** 2}
        warnings += notes
    columns = _estimates(analysis, values, mse, errors.df, warnings)
    if estimation.theta is not None:
        columns["theta"] = estimation.theta
    if estimation.components is not None and options["mse"] == "published" and not MODELS[analysis.model].local:
        terms = estimation.components.terms(analysis.data, analysis.frame, whole=True)
        columns |= {"g1": terms.g1, "g2": terms.g2, "g3": terms.g3}
    parameters = estimation.parameters | errors.parameters | {"converged": converged}
    area_coefficients = distribution = None
    if analysis.model != "direct":
        area_coefficients = _by_area(
            analysis, list(study.terms), analysis.frame.coefficients @ analysis.data.unwhitening
        )
    if set(PERCENTILES) <= set(values):
        distribution = _by_area(analysis, PERCENTILES, np.column_stack([values[name] for name in PERCENTILES]))
    return Fit(
        study=study,
        model=analysis.model,
        options=dict(options),
        estimates=pd.DataFrame(columns),
        parameters={name: _plain(value) for name, value in parameters.items()},
        coefficients=_coefficients(analysis),
        area_coefficients=area_coefficients,
        distribution=distribution,
        units=_units(analysis),
        warnings=tuple(warnings),
        shortcuts=(*estimation.shortcuts, *_shortcuts(analysis, errors)),
    )
