"""One saved view of a presentation. It holds settings and no figure, and it knows the figures that it was made on."""

from __future__ import annotations

import hashlib
import json
import secrets
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.cartography.view import View
from engine.errors import InputError
from engine.exporting.combined import outcome_key

if TYPE_CHECKING:
    from engine.results.fit import Fit

Zoom = tuple[float, float, float, float]
"""West, south, east and north, in the degrees of ``Shapes.to_screen``."""

LONGEST_HEADLINE = 140


def new_key() -> str:
    return secrets.token_hex(4)


@dataclass(frozen=True, kw_only=True)
class Slide:
    fit: str
    """The name of the fit."""
    fingerprint: str
    """That of the fit's figures when the view was saved."""
    outcome: str
    """What the fit estimates. Class limits and a value to exceed suit this outcome alone."""
    view: View
    headline: str = ""
    """Written for the user if it is empty."""
    area: str | None = None
    """The code of the chosen area."""
    zoom: Zoom | None = None
    key: str = field(default_factory=new_key)
    """Tells this view from the others, wherever it is moved."""

    @classmethod
    def of(cls, name: str, fit: Fit, view: View, **rest: Any) -> Slide:
        """Return a view of this fit as it stands. Its headline is by default the title of the map."""
        rest.setdefault("headline", view.title[:LONGEST_HEADLINE])
        view = replace(view, indicator=view.figure(fit), title="", withhold=True)
        figures = fingerprint(fit, view.figure(fit))
        return cls(fit=name, fingerprint=figures, outcome=outcome_key(fit.study), view=view, **rest)

    @classmethod
    def read(cls, record: Any) -> Slide:
        """Return the view that ``record`` describes. It comes from a file, so all of it is checked."""
        texts = ("fit", "fingerprint", "outcome", "headline", "key")
        is_sound = (
            isinstance(record, dict)
            and all(isinstance(record.get(name), str) for name in texts)
            and len(record["headline"]) <= LONGEST_HEADLINE
            and isinstance(record.get("view"), dict)
            and isinstance(record.get("area"), str | None)
        )
        if not is_sound:
            raise InputError("A saved view is damaged.")
        return cls(
            **{name: record[name] for name in texts},
            view=View.of(record["view"]),
            area=record.get("area"),
            zoom=checked_zoom(record.get("zoom")),
        )

    def record(self) -> dict[str, Any]:
        """Return the view as JSON values."""
        return dict(json.loads(json.dumps(asdict(self))))

    def find_fit(self, fits: Mapping[str, Fit]) -> str:
        """Return the name of a fit that has the very figures which this view was saved with, or say what happened."""
        for name in sorted(fits, key=lambda name: name != self.fit):
            indicator = self.view.figure(fits[name])
            if indicator in fits[name].indicators and fingerprint(fits[name], indicator) == self.fingerprint:
                return name
        if self.fit in fits:
            raise InputError(f"The figures or release flags of {self.fit} have changed since this view was saved.")
        raise InputError(f"This view's fit, {self.fit}, has been removed.")

    def chosen_row(self, fit: Fit) -> int | None:
        return fit.study.areas.index(self.area) if self.area in fit.study.areas else None


def checked_zoom(value: Any) -> Zoom | None:
    if value is None:
        return None
    is_four = isinstance(value, list | tuple) and len(value) == 4
    if is_four and all(type(side) in (int, float) and abs(side) < 1e4 for side in value):
        west, south, east, north = map(float, value)
        if west < east and -90 <= south < north <= 90:
            return west, south, east, north
    raise InputError("A view's zoom must be its west, south, east and north, in degrees.")


def fingerprint(fit: Fit, indicator: str) -> str:
    """Return a digest of one indicator's figures, errors and flags. Saving and reopening the fit does not change it."""
    table = fit.estimates
    words = [fit.model, fit.study.formula, fit.study.areas, table[f"{indicator}_flag"].tolist()]
    numbers = table[[indicator + part for part in ("", "_rmse", "_lower", "_upper")]].to_numpy(float)
    digest = hashlib.sha256(json.dumps(words).encode())
    digest.update(np.where(np.isnan(numbers), np.nan, numbers).astype("<f8").tobytes())  # NaN has many bit patterns
    return digest.hexdigest()[:16]
