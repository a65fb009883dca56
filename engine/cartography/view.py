"""Every choice that makes one map from a fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from engine.cartography.layers import Layer
    from engine.cartography.painting import Painting
    from engine.result import Fit


@dataclass(frozen=True)
class View:
    indicator: str | None = None
    """By default the first of the fit."""
    measure: str = "estimate"
    scheme: str = "auto"
    count: int = 5
    breaks: tuple[float, ...] | None = None
    palette: str | None = None
    reliability: bool = False
    above: float | None = None
    unit: str = ""
    withhold: bool = True
    title: str = ""
    credit: str = ""
    """Where the data came from, for the source line."""

    def figure(self, fit: Fit) -> str:
        return self.indicator or fit.indicators[0]

    def layer(self, fit: Fit) -> Layer:
        from engine.cartography.layers import layer

        return layer(fit, self.figure(fit), self.measure, above=self.above, unit=self.unit, withhold=self.withhold)

    def painting(self, fit: Fit) -> Painting:
        from engine.cartography.classes import classify
        from engine.cartography.painting import paint

        shown = self.layer(fit)
        classes = classify(shown, self.scheme, self.count, breaks=self.breaks, palette=self.palette)
        return paint(shown, classes, reliability=self.reliability)
