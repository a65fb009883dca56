"""Local coefficients of a fit whose relations vary over the map, at any points."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.data.sorted_units import spatial_order
from engine.data.study import Study
from engine.data.transform import from_parameters
from engine.errors import InputError
from engine.models.protocol import LocalCoefficients, SurfaceModel, SurfaceRequest
from engine.models.registry import MODELS
from engine.models.requirements import check_suits, checked_options, no_local_coefficients
from engine.parallel.runner import running
from engine.spatial.external_files import names_a_file

_CELLS_A_TASK = 2**18
"""Points times sampled units."""
_FEWEST_POINTS_A_TASK = 32


def surface_model(name: str) -> SurfaceModel:
    model = MODELS[name]
    if not isinstance(model, SurfaceModel):
        raise no_local_coefficients(name)
    return model


def surface_request(
    study: Study,
    model: SurfaceModel,
    given: Mapping[str, Any],
    parameters: Mapping[str, Any],
    units: pd.DataFrame,
    q: float,
) -> SurfaceRequest:
    """``given`` holds the fit's options with any bandwidth, and ``units`` is its table of sampled units."""
    if not isinstance(q, int | float | np.number) or not 0 < q < 1:
        raise InputError(f"q must lie between 0 and 1, not {q!r}.")
    if q != 0.5 and not model.offers.quantile_orders:
        raise InputError(f"{model.name} models the mean: for other orders than 0.5, fit mqgwr.")
    options = checked_options(model, given)
    check_suits(study, model, options)
    data = ModelData.of(study, with_frame=False, transform=from_parameters(parameters, study.transform))
    return SurfaceRequest(
        study=study, data=data, options=options, parameters=parameters, units=units.iloc[data.study_row], q=float(q)
    )


def coefficients_at(
    study: Study, model: SurfaceModel, request: SurfaceRequest, points: ArrayLike, crs: Any
) -> pd.DataFrame:
    coords = _projected(points, crs, study) - request.data.origin
    order = spatial_order(coords, np.zeros(len(coords), int))
    size = max(_CELLS_A_TASK // len(request.data.y), _FEWEST_POINTS_A_TASK)
    tasks = np.array_split(coords[order], -(-len(coords) // size))
    with running() as runner:
        table = np.vstack(list(runner.map(_columns_at, model.surface(request, runner), tasks)))[np.argsort(order)]
    return pd.DataFrame(table, columns=[*study.terms, *(f"{term}_se" for term in study.terms), "support"])


def _columns_at(surface: LocalCoefficients, coords: Floats) -> Floats:
    coefficients, variances, support = surface.at(np.ascontiguousarray(coords))
    return np.column_stack([coefficients, np.sqrt(np.maximum(variances, 0.0)), support])


def _projected(points: ArrayLike, crs: Any, study: Study) -> Floats:
    try:
        coords = np.atleast_2d(np.asarray(points, float))
    except (TypeError, ValueError):
        coords = np.zeros(0)
    if coords.ndim != 2 or coords.shape[1] != 2 or not len(coords) or not (np.abs(coords) < 1e30).all():
        raise InputError("Give points as one or more finite (x, y) pairs, in the study's projected coordinates.")
    if crs is not None and crs not in ("planar", study.crs):
        return _transformed(coords, crs, study)
    if crs is None and study.crs is not None and (np.abs(coords) <= [180, 90]).all():
        raise InputError(
            "These points look like longitude and latitude. Give their system, as in crs='EPSG:4326', or "
            "crs=fit.study.crs if they are already projected."
        )
    return coords


def _transformed(coords: Floats, crs: Any, study: Study) -> Floats:
    from pyproj import Transformer  # slow to import
    from pyproj.exceptions import ProjError

    if study.crs is None:
        raise InputError("The study is planar, with no place on Earth. Give points in its own x and y, without crs.")
    if names_a_file(crs):
        raise InputError("The points' system names a grid or another file, which is never opened. Give an EPSG code.")
    try:
        transformer = Transformer.from_crs(crs, study.crs, always_xy=True)
        return np.column_stack(transformer.transform(coords[:, 0], coords[:, 1], errcheck=True))
    except ProjError as error:
        raise InputError(
            f"The points cannot be projected from {crs!r}. Check the system, and that x comes first."
        ) from error
