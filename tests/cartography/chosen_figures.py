"""Studies and fits with chosen figures, for tests of how figures are shown."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from engine import Fit, Study
from engine.data.study import Sample


def squares(count, across=5, side=1000.0):
    row, column = np.divmod(np.arange(count), across)
    return shapely.box(column * side, row * side, (column + 1) * side, (row + 1) * side)


def study_of_areas(count, *, unsampled=(), polygons=None, crs=None, **fields):
    area = np.array([j for j in range(count) if j not in unsampled])
    return Study(
        sample=Sample(y=area * 1.0, X=np.ones((len(area), 1)), area=area),
        outcome="income",
        terms=("Intercept",),
        formula="income ~ 1",
        polygons=gpd.GeoSeries(squares(count) if polygons is None else polygons, crs=crs),
        crs=crs,
        **{"areas": tuple(f"A{j}" for j in range(count)), **fields},
    )


def fit_with_figures(values, cv=0.1, indicator="mean", **study):
    values = np.array(values, dtype=float)
    cv = np.broadcast_to(cv, values.shape)
    study = study_of_areas(len(values), **study)
    rmse = cv * np.abs(values)
    figures = {
        "": values,
        "_rmse": rmse,
        "_cv": np.where(np.isnan(values), np.nan, cv),
        "_lower": values - 2 * rmse,
        "_upper": values + 2 * rmse,
        "_flag": np.select([np.isnan(rmse), cv <= 0.165, cv <= 0.333], ["suppress", "publish", "caution"], "suppress"),
    }
    n = study.sample_sizes
    table = pd.DataFrame({"area": study.areas, "n": n, "N": 50, "sampled": n > 0})
    table = table.assign(**{indicator + part: column for part, column in figures.items()})
    options = {"indicators": (indicator,), "cv_limits": (0.165, 0.333), "threshold": 12500.0}
    return Fit(study=study, model="eblup", options=options, estimates=table)


def with_flags(fit, flags):
    """Return the fit with these pairs of a release flag and its reason."""
    flag, reason = zip(*flags, strict=True)
    return replace(fit, estimates=fit.estimates.assign(mean_flag=flag, mean_reason=reason))
