"""Class limits. They are rounded before any area is classed, so the legend is exact."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

import numpy as np

from engine.arrays import Floats, Ints
from engine.cartography.layers import Layer
from engine.cartography.numbers import NumberFormat, even_breaks, roundest
from engine.cartography.palettes import PALETTES, colours
from engine.errors import InputError, listing

SCHEMES = {
    "auto": "Suited to the figure",
    "quantile": "Equal counts (quantiles)",
    "natural": "Natural breaks",
    "equal": "Equal steps",
    "custom": "My own limits",
}
MOST_CLASSES = 12
_MOST_FOR_JENKS = 600


@dataclass(frozen=True)
class Classes:
    """k classes between k - 1 breaks. A class holds its lower limit, and the outer two are open."""

    breaks: tuple[float, ...]
    colours: tuple[str, ...]
    ticks: tuple[str, ...]
    """Each break as text."""
    labels: tuple[str, ...]

    @classmethod
    def between(cls, breaks: Sequence[float], style: NumberFormat, palette: str, centre: float | None) -> Classes:
        ticks = style.ticks(breaks)
        labels = ["All values"]
        if ticks:
            labels = [f"Under {ticks[0]}", *(f"{low} to {high}" for low, high in pairwise(ticks))]
            labels.append(f"{ticks[-1]} or more")
        return cls(tuple(breaks), colours(palette, breaks, centre), ticks, tuple(labels))

    def index(self, values: Floats) -> Ints:
        return np.searchsorted(self.breaks, values, side="right")


def check_classes(scheme: str, count: int, breaks: Sequence[float] | None, palette: str | None) -> None:
    if scheme not in SCHEMES:
        raise InputError(f"There is no class scheme {scheme!r}. Choose one of {listing(SCHEMES)}.")
    if palette is not None and palette not in PALETTES:
        raise InputError(f"There is no palette {palette!r}. Choose one of {listing(PALETTES)}.")
    if count not in range(2, MOST_CLASSES + 1):
        raise InputError(f"A map takes 2 to {MOST_CLASSES} classes, not {count!r}.")
    limits = [] if breaks is None else list(breaks)
    finite = all(isinstance(limit, Real) and math.isfinite(limit) for limit in limits)
    rising = finite and all(low < high for low, high in pairwise(limits))
    if scheme == "custom" and not (rising and 0 < len(limits) < MOST_CLASSES):
        raise InputError(f"Class limits must be 1 to {MOST_CLASSES - 1} numbers in rising order, such as 10, 20, 50.")


def classify(
    layers: Layer | Sequence[Layer],
    scheme: str = "auto",
    count: int = 5,
    *,
    breaks: Sequence[float] | None = None,
    palette: str | None = None,
) -> Classes:
    """Return classes for one layer, or shared by several. Tied values can leave fewer than ``count``."""
    group = [layers] if isinstance(layers, Layer) else list(layers)
    first = group[0]
    check_classes(scheme, count, breaks, palette)
    values = np.concatenate([layer.values for layer in group])
    values = np.sort(values[np.isfinite(values)])
    centre = next((layer.centre for layer in group if layer.centre is not None), None)
    if scheme == "custom" and breaks is not None:
        limits = [float(limit) for limit in breaks]
    elif scheme == "auto" and first.breaks:
        limits = list(first.breaks)
    elif len(values) == 0 or np.ptp(values) <= 1e-10 * np.abs(values).max():
        limits = []
    else:
        limits = _limits(values, scheme, count, centre)
    palette = palette or (first.palette if centre is None else "blue-red")
    classes = Classes.between(limits, first.format, palette, centre)
    if limits:
        return classes
    return Classes((), classes.colours, (), (first.format(values[0]) if len(values) else "",))


def _limits(values: Floats, scheme: str, count: int, centre: float | None) -> list[float]:
    low = float(values[0])
    high = float(values[-1])
    if scheme == "equal":
        origin = centre or 0.0
        limits = [float(f"{origin + step:.14g}") for step in even_breaks(low - origin, high - origin, count)]
    else:
        tops = _natural(values, count) if scheme == "natural" else _quantiles(values, count)
        limits = _rounded(values, tops, exact=scheme == "natural")
    if centre is None or centre in limits:
        return limits
    if limits and low < centre < high:
        limits.remove(min(limits, key=lambda limit: abs(limit - centre)))
    return sorted([*limits, centre])


def _quantiles(values: Floats, count: int) -> Floats:
    """Return the largest value of each class but the last."""
    tops = np.quantile(values, np.arange(1, count) / count, method="inverted_cdf")
    return np.unique(np.minimum(tops, values[values < values[-1]][-1]))


def _natural(values: Floats, count: int) -> Floats:
    """Return the largest value of each Fisher-Jenks class but the last. Many values are thinned evenly by rank."""
    from mapclassify import FisherJenks

    values = values[np.unique(np.linspace(0, len(values) - 1, _MOST_FOR_JENKS).round().astype(int))]
    distinct = np.unique(values)
    if len(distinct) <= count:
        return distinct[:-1]
    # The library sums in single precision, so it is given values near zero.
    classes = FisherJenks((values - values.mean()) / values.std(), count).yb
    return values[np.flatnonzero(np.diff(classes))]


def _rounded(values: Floats, tops: Floats, *, exact: bool) -> list[float]:
    """Return a round limit above each top. Unless ``exact``, rounding may move a few areas to the next class."""
    following = values[np.searchsorted(values, tops, side="right")]
    middles = (tops + following) / 2
    widths = np.diff([values[0], *middles, values[-1]])
    slack = 0.49 * (following - tops)
    if not exact or len(values) > _MOST_FOR_JENKS:
        slack = np.maximum(slack, 0.12 * np.minimum(widths[:-1], widths[1:]))
    if np.all(values % 1 == 0):
        middles = np.where(following - tops == 1, following, middles)
    return sorted({roundest(float(middle), float(room)) for middle, room in zip(middles, slack, strict=True)})
