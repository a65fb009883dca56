"""What the spline models share: the smooth term that a fit's options ask for."""

from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.errors import InputError, listing
from engine.models.linear.model import LinearModel
from engine.models.options import FitOptions
from engine.numerics.splines import RadialBasis, Spline, TruncatedLineBasis, spread_knots

COORDINATES = "coordinates"
NO_CURVATURE = "The data show no curvature, and the smooth term is a straight line or a plane."
_FEWEST_VALUES = 5
_SPARE_UNITS = 10
_NO_SMOOTH_TERM = (
    f"A spline needs at least {_FEWEST_VALUES} distinct locations, or a frame and a covariate with {_FEWEST_VALUES} "
    "distinct values. Give coordinates, or fit eblup or mq."
)


class SplineModel(LinearModel):
    def unmet_requirement(self, study: Study) -> str | None:
        if reason := super().unmet_requirement(study):
            return reason
        fewest = len(study.terms) + _SPARE_UNITS
        if len(study.sample.y) < fewest:
            return f"{self.name} needs at least {fewest} sampled units for this formula. Fit eblup or mq."
        return None if _candidates(study) else _NO_SMOOTH_TERM

    def reads_locations(self, study: Study, options: FitOptions) -> bool:
        return _smooth_term(study, options.spline) == COORDINATES


def _candidates(study: Study) -> list[str]:
    """Return what a spline can be fitted in. A curve needs each unit's covariate, which area means do not give."""
    candidates = []
    coords = study.sample.coords
    if coords is not None and len(np.unique(coords[:, 0] + 1j * coords[:, 1])) >= _FEWEST_VALUES:
        candidates.append(COORDINATES)
    if study.frame is not None:
        columns = zip(study.terms, study.sample.X.T, strict=True)
        candidates += [term for term, x in columns if len(np.unique(x)) >= _FEWEST_VALUES]
    return candidates


def _smooth_term(study: Study, asked: str | None) -> str:
    candidates = _candidates(study)
    if asked is not None and asked not in candidates:
        raise InputError(
            f"No spline can be fitted in {asked!r}: it needs {_FEWEST_VALUES} distinct values in the sample, and one "
            f"for each unit of a frame. Choose from: {listing(candidates)}."
        )
    return asked or candidates[0]


def chosen_spline(study: Study, data: ModelData, options: FitOptions) -> tuple[Spline, dict[str, Any]]:
    """Return the spline, and the parameters that describe it."""
    term = _smooth_term(study, options.spline)
    given = np.asarray(options.knots, float) if isinstance(options.knots, list) else None
    if given is not None and (given.ndim == 2) != (term == COORDINATES):
        raise InputError("Give knots as a count, as (x, y) pairs for a surface, or as single values for a curve.")
    if term == COORDINATES:
        surface = _surface(data, options, given)
        return surface, {"spline": term, "knots": len(surface.knots), "coordinate_scale": surface.radius}
    curve = _curve(study, data, term, options, given)
    return curve, {"spline": term, "knots": len(curve.knots)}


def _knot_count(options: FitOptions, term: str, distinct: int) -> int:
    """By default there is one knot for four distinct values, and at most 35 (Ruppert 2002)."""
    if not isinstance(options.knots, int):
        return int(np.clip(distinct // 4, 3, 35))
    if options.knots > distinct:
        raise InputError(
            f"{options.knots} knots are more than the {distinct} distinct values of {term}. Ask for fewer."
        )
    return options.knots


def _surface(data: ModelData, options: FitOptions, given: Floats | None) -> RadialBasis:
    if given is None:
        places = np.unique(data.sample.coords, axis=0) / data.radius
        knots = spread_knots(places, _knot_count(options, COORDINATES, len(places)))
    else:
        knots = (given - data.origin) / data.radius
    return RadialBasis.through(data.sample, data.radius, knots, options.basis == "cubic")


def _curve(study: Study, data: ModelData, term: str, options: FitOptions, given: Floats | None) -> TruncatedLineBasis:
    x = study.sample.X[:, study.terms.index(term)]
    if given is None:
        values = np.unique(x)
        given = np.quantile(values, np.linspace(0, 1, _knot_count(options, term, len(values)) + 2)[1:-1])
    direction = np.linalg.lstsq(data.sample.X, (x[data.study_row] - x.mean()) / x.std())[0]
    return TruncatedLineBasis(direction, (given - x.mean()) / x.std())
