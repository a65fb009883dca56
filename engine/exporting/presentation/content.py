"""All that a view says and draws. The page, the HTML file and the PDF take it from here, and nothing from the fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from engine.cartography.classes import classify
from engine.cartography.findings import findings, headline, source_line
from engine.cartography.layers import Layer, flag_reasons
from engine.cartography.painting import Painting, paint
from engine.cartography.shapes import shapes
from engine.cartography.view import View
from engine.cartography.wording import figure_format, figure_name
from engine.errors import InputError, counted
from engine.exporting.presentation.slides import Slide, Zoom
from engine.exporting.presentation.suppression import check_headline, suppressed_areas, without_suppressed

if TYPE_CHECKING:
    from engine.cartography.contours import Contours
    from engine.data.study import Study
    from engine.results.fit import Fit

_RANKED_AT_EACH_END = 10
_ABOUT_THE_FIGURE = ("rmse", "cv", "width", "exceedance")
_UNCERTAINTY = (
    "These figures are estimates from a sample. A 95% interval shows how far the true figure may lie from one. "
    "Areas whose intervals overlap may not truly differ, so ranks are approximate."
)
_SUPPRESSION = "Suppressed figures did not meet the release rules, and have no part in the colours or the ranks."
_SURFACE = "Estimated at each place, with the most weight on the nearest sampled units."


class Ranked(NamedTuple):
    """One line of the chart that stands in for a map."""

    row: int
    rank: int
    places: tuple[float, float, float]
    """The lower limit, the estimate and the upper limit, in shares of the chart's width."""


class Ranking(NamedTuple):
    lines: tuple[Ranked, ...] = ()
    gap: int | None = None
    """The line before which the middle areas are left out."""

    @property
    def caption(self) -> str:
        which = "The areas" if self.gap is None else f"The {self.gap} highest and {self.gap} lowest areas"
        return f"{which} by rank. A dot is an estimate, and its line is the 95% interval."


@dataclass(frozen=True, kw_only=True, eq=False)
class Content:
    study: Study
    """For its names and boundaries alone."""
    headline: str
    title: str
    caption: str
    drawing: Painting | Contours | None
    """None where the study has no boundaries."""
    names_areas: bool
    ranking: Ranking
    """The highest and the lowest areas, where there is no drawing."""
    facts: dict[str, list[str]]
    """Under each label, a text for every area, which may be empty. The first is the leading figure."""
    findings: list[str]
    note: str
    source: str

    @property
    def names(self) -> tuple[str, ...]:
        return self.study.names or self.study.areas


class Shown(NamedTuple):
    """A view, ready to be presented."""

    content: Content
    slide: Slide
    row: int | None
    """That of the chosen area."""

    @property
    def headline(self) -> str:
        return self.slide.headline.strip() or self.content.headline

    @property
    def zoom(self) -> Zoom | None:
        """The view's zoom, unless it misses the map, as after a change to a fit of another region."""
        if self.slide.zoom is None or self.content.drawing is None:
            return None
        west, south, east, north = self.slide.zoom
        left, bottom, right, top = shapes(self.content.study).bounds
        return self.slide.zoom if west < right and east > left and south < top and north > bottom else None

    @property
    def subtitle(self) -> str:
        """What is mapped, unless the headline has said it, and in what unit."""
        title = "" if self.headline.startswith(self.content.title) else self.content.title
        return ". ".join(filter(None, [title, self.content.caption]))


def has_map(study: Study) -> bool:
    return study.polygons is not None and bool(study.polygons.notna().any())


def content_of(fit: Fit, view: View) -> Content:
    view = replace(view, withhold=True, measure=view.measure if has_map(fit.study) else "estimate")
    indicator = view.figure(fit)
    hidden = suppressed_areas(fit, indicator)
    fit = without_suppressed(fit, indicator)
    estimates = replace(view, measure="estimate").layer(fit)
    facts = _facts(fit, view, estimates)
    sentences = findings(fit, indicator, unit=view.unit)
    drawing: Painting | Contours
    if view.surface_term is not None:
        drawing = view.drawing(fit)
        assert not isinstance(drawing, Painting)
        sentences = list(filter(None, [_SURFACE, drawing.finding]))
    else:
        layer = view.layer(fit)
        if view.measure != "n":
            status = np.where(hidden, "suppressed", layer.status)
            layer = replace(layer, values=np.where(hidden, np.nan, layer.values), status=status)
        classes = classify(layer, view.scheme, view.count or 5, breaks=view.breaks, palette=view.palette)
        has_doubts = layer.doubtful is not None and bool(layer.doubtful.any())
        drawing = paint(layer, classes, reliability=view.reliability and has_doubts)
        if view.measure != "estimate":
            facts = {layer.title: list(drawing.texts[: len(hidden)]), **facts}
            sentences = _extremes(layer) + (sentences if view.measure in _ABOUT_THE_FIGURE else [])
    legend = drawing.legend
    return Content(
        study=fit.study,
        headline=headline(fit, indicator) if view.measure == "estimate" else legend.title,
        title=legend.title,
        caption=legend.caption,
        drawing=drawing if has_map(fit.study) else None,
        names_areas=view.names,
        ranking=Ranking() if has_map(fit.study) else _ranking(fit, indicator, estimates),
        facts=facts,
        findings=sentences,
        note=f"{_UNCERTAINTY} {_SUPPRESSION}" if hidden.any() else _UNCERTAINTY,
        source=source_line(fit, view.credit),
    )


def show(slide: Slide, fits: Mapping[str, Fit], make: Callable[[Fit, View], Content] = content_of) -> Shown:
    """Return a view ready to be presented, or refuse it. ``make`` may remember what ``content_of`` has returned."""
    fit = fits[slide.find_fit(fits)]
    check_headline(slide.headline, fit, slide.view.figure(fit))
    return Shown(make(fit, slide.view), slide, slide.chosen_row(fit))


def check_not_empty(views: Sequence[Shown]) -> None:
    if not views:
        raise InputError("A presentation needs a view. Add one first.")


def _facts(fit: Fit, view: View, estimates: Layer) -> dict[str, list[str]]:
    indicator = view.figure(fit)
    table = fit.estimates
    style = figure_format(fit, indicator, view.unit)
    ranks = pd.Series(estimates.values).rank(ascending=False, method="min")
    ranked = ranks.count()
    limits = zip(ranks, table[f"{indicator}_lower"], table[f"{indicator}_upper"], strict=True)
    flags = zip(table[f"{indicator}_flag"], flag_reasons(fit, indicator), strict=True)
    return {
        figure_name(fit, indicator): list(paint(estimates).texts[: len(table)]),
        "95% interval": [
            f"{style.bare(lower)} to {style(upper)}" if np.isfinite(rank + lower + upper) else ""
            for rank, lower, upper in limits
        ],
        "Rank, highest first": ["" if np.isnan(rank) else f"{rank:,.0f} of {ranked:,}" for rank in ranks],
        "Sample size": ["" if np.isnan(n) else f"{n:,.0f}" if n else "None" for n in table["n"].astype(float)],
        "Use with caution": [reason if flag == "caution" else "" for flag, reason in flags],
    }


def _extremes(layer: Layer) -> list[str]:
    values = layer.values
    if len(np.unique(values[~np.isnan(values)])) < 2:
        return []
    names = layer.study.names or layer.study.areas
    texts = [layer.format(value) for value in values.tolist()]

    def where(value: float) -> str:
        text = layer.format(value)
        alike = [name for name, other in zip(names, texts, strict=True) if other == text]
        return f"{text} in {alike[0] if len(alike) == 1 else counted(len(alike), 'area')}"

    return [f"The map runs from {where(float(np.nanmin(values)))} to {where(float(np.nanmax(values)))}."]


def _ranking(fit: Fit, indicator: str, estimates: Layer) -> Ranking:
    values = pd.Series(estimates.values).dropna().sort_values(ascending=False, kind="stable")
    ranks = values.rank(ascending=False, method="min")
    gap = _RANKED_AT_EACH_END if len(values) > 2 * _RANKED_AT_EACH_END else None
    if gap:
        values = pd.concat([values.head(gap), values.tail(gap)])
    if values.empty:
        return Ranking()
    rows = values.index.to_numpy()
    ends = fit.estimates[[f"{indicator}_lower", indicator, f"{indicator}_upper"]].to_numpy(float)[rows]
    ends = np.where(np.isfinite(ends), ends, ends[:, [1]])
    places = ((ends - ends.min()) / (np.ptp(ends) or 1.0)).round(3)
    lines = zip(rows.tolist(), places.tolist(), strict=True)
    return Ranking(tuple(Ranked(row, int(ranks[row]), tuple(place)) for row, place in lines), gap)
