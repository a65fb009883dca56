"""The spline that a fit's options ask for."""

from typing import Any

import numpy as np

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.errors import InputError, listing
from engine.models.estimation import Options
from engine.numerics.splines import Curve, Spline, Surface, spread_knots

COORDINATES = "coordinates"
FLAT = "The data show no curvature, and the smooth term is a straight line or a plane."
_FEWEST_VALUES = 5


def _candidates(study: Study) -> list[str]:
    """What a spline can be fitted in. A curve needs each unit's covariate, which area means do not give."""
    coords, X = study.sample.coords, study.sample.X
    placed = coords is not None and len(np.unique(coords[:, 0] + 1j * coords[:, 1])) >= _FEWEST_VALUES
    curves = [term for term, x in zip(study.terms, X.T, strict=True) if len(np.unique(x)) >= _FEWEST_VALUES]
    return [COORDINATES] * placed + (curves if study.frame is not None else [])


def smooth_term(study: Study, asked: str | None) -> str:
    candidates = _candidates(study)
    if not candidates:
        raise InputError(f"A spline needs at least {_FEWEST_VALUES} distinct locations, or a frame and a covariate "
                         f"with {_FEWEST_VALUES} distinct values. Give coordinates, or fit eblup or mq.")  # fmt: skip
    if asked is not None and asked not in candidates:
        raise InputError(f"No spline can be fitted in {asked!r}: it needs {_FEWEST_VALUES} distinct values in the "
                         f"sample, and one for each unit of a frame. Choose from: {listing(candidates)}.")  # fmt: skip
    return asked or candidates[0]


def spline_for(study: Study, data: ModelData, options: Options) -> Spline:
    if "built_spline" in options:
        return options["built_spline"]
    term, knots, sample = smooth_term(study, options["spline"]), options["knots"], data.sample
    given = None if knots is None or isinstance(knots, int) else np.asarray(knots, float)
    if given is not None and (given.ndim == 2) != (term == COORDINATES):
        raise InputError("Give knots as a count, as (x, y) pairs for a surface, or as single values for a curve.")

    def count(distinct: int) -> int:
        if knots is not None and knots > distinct:
            raise InputError(f"{knots} knots are more than the {distinct} distinct values of {term}. Ask for fewer.")
        return int(knots or np.clip(distinct // 4, 3, 35))

    if term == COORDINATES:
        if given is None:
            places = np.unique(sample.coords, axis=0) / data.radius
            scaled = spread_knots(places, count(len(places)))
        else:
            scaled = (given - data.origin) / data.radius
        return Surface.through(sample, data.radius, scaled, options["basis"] == "cubic")
    column = study.terms.index(term)
    x = study.sample.X[:, column]
    if given is None:
        values = np.unique(x)
        given = np.quantile(values, np.linspace(0, 1, count(len(values)) + 2)[1:-1])
    direction = np.linalg.lstsq(sample.X, (x[data.study_row] - x.mean()) / x.std())[0]
    return Curve(direction, (given - x.mean()) / x.std())


def describe(study: Study, options: Options, spline: Spline) -> dict[str, Any]:
    if "built_spline" in options:
        return {}
    scale = {"coordinate_scale": spline.radius} if isinstance(spline, Surface) else {}
    return {"spline": smooth_term(study, options["spline"]), "knots": len(spline.knots), **scale}
