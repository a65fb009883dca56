"""Every choice that makes one map from a fit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from numbers import Real
from typing import TYPE_CHECKING, Any

from engine.cartography.palettes import PALETTES
from engine.errors import InputError, listing

if TYPE_CHECKING:
    from engine.cartography.contours import Contours
    from engine.cartography.layers import Layer
    from engine.cartography.painting import Painting
    from engine.results.fit import Fit

MEASURES = {
    "estimate": "Estimate",
    "rmse": "Error (RMSE)",
    "cv": "Relative error (CV)",
    "width": "Width of the 95% interval",
    "exceedance": "Chance of exceeding a value",
    "theta": "Area coefficient (θ)",
    "n": "Sample size",
}
SCHEMES = {
    "auto": "Suited to the figure",
    "quantile": "Equal counts (quantiles)",
    "natural": "Natural breaks",
    "equal": "Equal steps",
    "custom": "My own limits",
}
MOST_CLASSES = 12


def check_classes(scheme: str, count: int, breaks: Sequence[float] | None, palette: str | None) -> None:
    if scheme not in SCHEMES:
        raise InputError(f"There is no class scheme {scheme!r}. Choose one of {listing(SCHEMES)}.")
    if palette is not None and palette not in PALETTES:
        raise InputError(f"There is no palette {palette!r}. Choose one of {listing(PALETTES)}.")
    if count not in range(2, MOST_CLASSES + 1):
        raise InputError(f"A map takes 2 to {MOST_CLASSES} classes, not {count!r}.")
    limits = [] if breaks is None else list(breaks)
    numbers = all(isinstance(limit, Real) and math.isfinite(limit) for limit in limits)
    usable = numbers and 0 < len(limits) < MOST_CLASSES and all(low < high for low, high in pairwise(limits))
    if scheme == "custom" and not usable:
        raise InputError(f"Class limits must be 1 to {MOST_CLASSES - 1} numbers in rising order, such as 10, 20, 50.")


@dataclass(frozen=True)
class View:
    indicator: str | None = None
    """By default the first of the fit."""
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
    withhold: bool = True
    title: str = ""
    credit: str = ""
    """Where the data came from, for the source line."""

    @classmethod
    def of(cls, choices: Mapping[str, Any]) -> View:
        """The checked view for a user's keywords. Class limits alone are enough to choose the custom scheme."""
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in choices if name not in known]:
            raise InputError(f"A map has no setting {listing(unknown)}. It takes {', '.join(known)}.")
        given = {name: value for name, value in choices.items() if value is not None}
        view = cls(**{"scheme": "custom" if "breaks" in given else "auto", **given})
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
        return self.indicator or fit.indicators[0]

    def layer(self, fit: Fit) -> Layer:
        from engine.cartography.layers import layer

        return layer(fit, self.figure(fit), self.measure, above=self.above, unit=self.unit, withhold=self.withhold)

    def drawing(self, fit: Fit) -> Painting | Contours:
        if self.surface_term is None:
            return self.painting(fit)
        from engine.cartography.contours import contours, surface

        return contours(surface(fit), self.surface_term, count=self.count or 8, palette=self.palette, unit=self.unit)

    def painting(self, fit: Fit) -> Painting:
        from engine.cartography.classes import classify
        from engine.cartography.painting import paint

        shown = self.layer(fit)
        classes = classify(shown, self.scheme, self.count or 5, breaks=self.breaks, palette=self.palette)
        return paint(shown, classes, reliability=self.reliability)
