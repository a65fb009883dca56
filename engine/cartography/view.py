"""Every choice that makes one map from a fit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.cartography.classes import MOST_CLASSES, SCHEMES, check_classes, classify
from engine.cartography.layers import MEASURES, Layer, layer
from engine.cartography.painting import Painting, paint
from engine.cartography.wording import main_indicator
from engine.errors import InputError, listing

if TYPE_CHECKING:
    from engine.cartography.contours import Contours
    from engine.results.fit import Fit

__all__ = ["MOST_CLASSES", "SCHEMES", "View"]


@dataclass(frozen=True)
class View:
    indicator: str | None = None
    """By default the mean, or the rate where there are exposures."""
    measure: str = "estimate"
    """One of ``MEASURES``, ``coefficient:<term>`` by area, or ``surface:<term>`` for contours."""
    scheme: str = "auto"
    count: int | None = None
    """By default 5 classes, or 8 bands of contours."""
    breaks: tuple[float, ...] | None = None
    palette: str | None = None
    reliability: bool = False
    above: float | None = None
    unit: str = ""
    """In place of the study's unit."""
    withhold: bool = True
    title: str = ""
    credit: str = ""
    """Where the data came from, for the source line."""
    names: bool = True
    """Whether areas are named, where there is room."""

    @classmethod
    def of(cls, map_style: Mapping[str, Any]) -> View:
        """Return the checked view for a user's keywords. Class limits alone are enough to choose the custom scheme."""
        known = [field.name for field in fields(cls)]
        unknown = [name for name in map_style if name not in known]
        if unknown:
            raise InputError(f"A map has no setting {listing(unknown)}. It takes {', '.join(known)}.")
        given = {name: _typed(name, value) for name, value in map_style.items() if value is not None}
        if "breaks" in given:
            given.setdefault("scheme", "custom")
        view = cls(**given)
        check_classes(view.scheme, given.get("count", 5), view.breaks, view.palette)
        if "breaks" in given and view.scheme != "custom":
            raise InputError(f"Class limits of your own cannot go with the {view.scheme} scheme. Give only one.")
        if view.measure not in MEASURES and not view.measure.startswith(("coefficient:", "surface:")):
            measures = ", ".join([*MEASURES, "coefficient:TERM", "surface:TERM"])
            raise InputError(f"There is no measure {view.measure!r} to map. Choose one of {measures}.")
        return view

    @property
    def surface_term(self) -> str | None:
        return self.measure.removeprefix("surface:") if self.measure.startswith("surface:") else None

    def figure(self, fit: Fit) -> str:
        """Return the name of the indicator that is mapped."""
        return self.indicator or main_indicator(fit.study)

    def layer(self, fit: Fit) -> Layer:
        return layer(fit, self.figure(fit), self.measure, above=self.above, unit=self.unit, withhold=self.withhold)

    def drawing(self, fit: Fit) -> Painting | Contours:
        if self.surface_term is None:
            return self.painting(fit)
        from engine.cartography.contours import contours, surface  # shapely is slow to load

        return contours(surface(fit), self.surface_term, count=self.count or 8, palette=self.palette, unit=self.unit)

    def painting(self, fit: Fit) -> Painting:
        shown = self.layer(fit)
        classes = classify(shown, self.scheme, self.count or 5, breaks=self.breaks, palette=self.palette)
        return paint(shown, classes, reliability=self.reliability)


def _typed(name: str, value: Any) -> Any:
    """Return a map setting as the type of its field, or refuse it."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if name in ("reliability", "withhold", "names"):
        if isinstance(value, int | np.bool_ | np.integer) and value in (0, 1):
            return bool(value)
        wanted = "True or False"
    elif name == "count":
        if is_number and value == int(value):
            return int(value)
        wanted = "a whole number"
    elif name == "above":
        if is_number:
            return float(value)
        wanted = "a finite number"
    elif name == "breaks":
        if isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) == 1:
            return tuple(value)
        wanted = "a list of numbers in rising order"
    else:
        if isinstance(value, str):
            return value
        wanted = "text"
    raise InputError(f"The map setting {name} must be {wanted}, not {value!r}.")
