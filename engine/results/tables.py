"""Laying out a fitted model's figures as plain tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.data.transform import Transform
from engine.indicators.names import PERCENTILES, Figures
from engine.models.protocol import Errors, ModelReport
from engine.results.ranges import OutcomeRange
from engine.uncertainty.intervals import interval


@dataclass(frozen=True)
class Figure:
    """One indicator of every area, with its error and its 95% interval."""

    values: Floats
    rmse: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, name: str, data: ModelData, estimates: Figures, errors: Errors, transform: Transform) -> Figure:
        values = np.where(np.isfinite(estimates[name]), estimates[name], np.nan)
        is_measured = np.isfinite(errors.mse[name]) & ~np.isnan(values)
        rmse = np.where(data.is_census, 0.0, np.sqrt(np.where(is_measured, errors.mse[name], np.nan)))
        if name != "mean":
            return cls(values, rmse, *interval(name, values, rmse, errors.df, transform))
        limits = errors.limits or interval(name, values, rmse, errors.df, transform, errors.skewness)
        lower, upper = (np.where(data.is_census, values, limit) for limit in limits)
        return cls(values, rmse, lower, upper)

    def times(self, factors: Floats) -> Figure:
        return Figure(*(getattr(self, part.name) * factors for part in fields(self)))

    def within(self, outcome: OutcomeRange) -> Figure:
        return Figure(outcome.cut(self.values), self.rmse, outcome.cut(self.lower), outcome.cut(self.upper))

    def withheld(self, areas: Flags) -> Figure:
        """Return the figure, empty in the marked areas."""
        return Figure(*(np.where(areas, np.nan, getattr(self, part.name)) for part in fields(self)))

    @property
    def cv(self) -> Floats:
        """It is 0 for a figure with no error, and NaN for an uncertain figure of 0."""
        size = np.where(self.values == 0, np.nan, np.abs(self.values))
        return np.where(self.rmse == 0, 0.0, self.rmse / size)


def multiple_of_mean(name: str, data: ModelData) -> Floats:
    """Return what each area's mean is multiplied by to give its total, or its rate."""
    if name == "total":
        return data.population_mass
    if name == "rate" and data.mean_exposures is not None:
        return 1 / np.where(data.mean_exposures > 0, data.mean_exposures, np.nan)
    return np.ones(data.m)


def estimate_columns(
    study: Study,
    outcome: OutcomeRange,
    data: ModelData,
    figures: dict[str, Figure],
    report: ModelReport,
    errors: Errors,
) -> dict[str, Any]:
    """Return the columns of the table of estimates, without its release flags."""
    n = study.respondents
    sizes = np.full(len(n), np.nan) if study.sizes is None else study.sizes
    columns: dict[str, Any] = {"area": list(study.areas), "n": n, "N": sizes}
    if study.sample.persons is not None:
        columns["persons"] = np.where(np.isfinite(data.population_mass), data.population_mass, np.nan)
    if study.uncovered_areas:
        for name in {"N", "persons"} & set(columns):
            columns[name] = np.where(study.is_uncovered, np.nan, columns[name])
    if data.mean_exposures is not None and study.sizes is not None:
        columns["exposure"] = data.mean_exposures * study.sizes
    columns["sampled"] = data.is_sampled
    impossible = np.zeros(len(n), bool)
    for name, figure in figures.items():
        columns[name] = figure.values
        columns[f"{name}_rmse"] = figure.rmse
        columns[f"{name}_cv"] = figure.cv
        columns[f"{name}_lower"] = figure.lower
        columns[f"{name}_upper"] = figure.upper
        impossible |= outcome.impossible(name, figure.values)
    marks = {"synthetic": report.is_synthetic, "extrapolated": report.is_extrapolated, "out_of_range": impossible}
    return columns | marks | report.area_columns | dict(errors.area_columns)


def _by_area(study: Study, names: Sequence[str], columns: Floats) -> pd.DataFrame:
    table = pd.DataFrame(columns, columns=[f"{name} (term)" if name == "area" else name for name in names])
    table.insert(0, "area", list(study.areas))
    return table


def coefficients_table(study: Study, report: ModelReport) -> pd.DataFrame | None:
    if report.coefficients is None:
        return None
    return pd.DataFrame({"term": study.terms, "estimate": report.coefficients, "se": report.coefficient_errors})


def area_coefficients_table(study: Study, report: ModelReport) -> pd.DataFrame | None:
    return None if report.area_coefficients is None else _by_area(study, study.terms, report.area_coefficients)


def distribution_table(study: Study, estimates: Figures) -> pd.DataFrame | None:
    if not set(PERCENTILES) <= set(estimates):
        return None
    percentiles = np.column_stack([estimates[name] for name in PERCENTILES])
    return _by_area(study, PERCENTILES, np.where(study.is_uncovered[:, None], np.nan, percentiles))


def units_table(data: ModelData, report: ModelReport) -> pd.DataFrame:
    """Return the sample in the order of its file."""
    columns = {
        "area": np.array(data.areas, object)[data.sample.area],
        "y": data.y,
        "fitted": report.fitted,
        "residual": data.y - report.fitted,
        **report.unit_columns,
    }
    file_order = np.argsort(data.study_row)
    return pd.DataFrame({name: column[file_order] for name, column in columns.items()})
