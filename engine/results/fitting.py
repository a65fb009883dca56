"""From a study and a model to a Fit. Every model passes through here, by its protocol alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from engine.data.family import BINOMIAL, GAUSSIAN
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.data.transform import IDENTITY, from_parameters
from engine.indicators.benchmarking import Benchmarks
from engine.indicators.names import MULTIPLES_OF_MEAN, PERCENTILES, Figures, distributional
from engine.models.family_choice import about_linear_form, outcome_family
from engine.models.options import FitOptions
from engine.models.protocol import Errors, FittedModel, Model
from engine.models.requirements import check_memory, check_suits, checked_options, option_values, with_poverty_line
from engine.parallel.runner import Runner
from engine.results import cautions, tables
from engine.results.fit import Fit
from engine.results.flags import ReleaseRules
from engine.results.ranges import OutcomeRange


def fit_model(runner: Runner, study: Study, model: Model, given: Mapping[str, Any]) -> Fit:
    options, about_line = with_poverty_line(study, checked_options(model, given))
    if study.sample.exposure is not None:
        options = replace(options, indicators=tuple(dict.fromkeys([*options.indicators, "rate"])))
    check_suits(study, model, options)
    check_memory(study, model, options)
    fitting_share = 0.05 if options.mse == "bootstrap" else 0.9
    fitted = model.fit(study, options, runner.step(0.0, fitting_share))
    names = distributional(options.indicators)
    with_percentiles = list(dict.fromkeys([*names, *PERCENTILES])) if names else []
    rest = runner.step(fitting_share, 1.0)
    estimating_share = 0.03 / (1 - fitting_share)
    estimates = fitted.estimates(with_percentiles, rest.step(0.0, estimating_share, "Estimating each area"))
    errors = fitted.errors(names, estimates, rest.step(estimating_share, 1.0, "Estimating errors"))
    errors = replace(errors, messages=[*about_line, *errors.messages])
    if options.is_benchmarked:
        estimates, errors = _benchmarked(study, fitted.data, estimates, errors, options)
    result = _assembled(study, model, options, fitted, estimates, errors)
    runner.report(1.0)
    return result


def _benchmarked(
    study: Study, data: ModelData, estimates: Figures, errors: Errors, options: FitOptions
) -> tuple[Figures, Errors]:
    """The square of each figure's change is added to its MSE. Limits that a model gave widen by the change."""
    outcome = OutcomeRange(outcome_family(study, options), study.sample.y)
    estimates = estimates | {"mean": outcome.cut(estimates["mean"])}
    benchmarks = Benchmarks.of(study, options.benchmark, options.benchmark_values, options.indicators)
    adjusted, messages = benchmarks.applied(study, data, estimates, options.threshold, outcome.family == BINOMIAL)
    changes = {name: values - estimates[name] for name, values in adjusted.items()}
    mse = {name: errors.mse[name] + change**2 for name, change in changes.items()}
    if errors.limits is not None:
        lower, upper = errors.limits
        change = changes.get("mean", 0.0)
        errors = replace(errors, limits=(lower + np.minimum(change, 0.0), upper + np.maximum(change, 0.0)))
    return estimates | adjusted, replace(errors, mse=errors.mse | mse, messages=[*errors.messages, *messages])


def _assembled(
    study: Study, model: Model, options: FitOptions, fitted: FittedModel, estimates: Figures, errors: Errors
) -> Fit:
    data = fitted.data
    report = fitted.report()
    transform = from_parameters(report.parameters, IDENTITY)
    outcome = OutcomeRange(outcome_family(study, options), study.sample.y)
    mean = tables.Figure.of("mean", data, estimates, errors, transform).within(outcome)
    figures = {
        name: mean.times(tables.multiple_of_mean(name, data))
        if name in MULTIPLES_OF_MEAN
        else tables.Figure.of(name, data, estimates, errors, transform)
        for name in options.indicators
    }
    figures = {name: figure.withheld(study.is_uncovered) for name, figure in figures.items()}
    has_figures = (data.is_sampled | model.offers.borrowed_strength) & ~study.is_uncovered
    messages = [
        *about_linear_form(study, model, options),
        *report.messages,
        *cautions.about_inputs(study, data),
        *errors.messages,
    ]
    messages += cautions.about_mean_errors(data, figures["mean"].values, figures["mean"].rmse, errors.df, options.mse)
    for name, figure in figures.items():
        messages += cautions.about_figures(outcome, data, name, figure.values, figure.rmse, has_figures)
    messages += cautions.about_extrapolation(data, report.is_extrapolated)
    messages += cautions.about_disclosure(study, data, is_direct=not model.offers.borrowed_strength)
    parameters = {"family": GAUSSIAN.name} | transform.parameters | report.parameters | errors.parameters
    parameters.setdefault("converged", True)
    rules = ReleaseRules(
        study=study, model=model, options=options, converged=bool(parameters["converged"]), messages=messages
    )
    return Fit(
        study=study,
        model=model.name,
        options=option_values(model, options),
        estimates=pd.DataFrame(rules.applied(tables.estimate_columns(study, outcome, data, figures, report, errors))),
        parameters={name: _json_value(value) for name, value in parameters.items()},
        coefficients=tables.coefficients_table(study, report),
        area_coefficients=tables.area_coefficients_table(study, report),
        distribution=tables.distribution_table(study, estimates),
        units=tables.units_table(data, report),
        messages=tuple(messages),
    )


def _json_value(value: Any) -> Any:
    plain = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(plain, float) and not np.isfinite(plain) else plain
