"""Altair charts. Data are copied into columns with fixed names, so that no user's name is read as a field path."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import altair as alt
import numpy as np
import pandas as pd
import streamlit as st

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

ACCENT = "#2b93ab"
CHOSEN = "#e0592a"
GREY = "#8a96a0"
SAMPLED = {"Sampled": ACCENT, "Not sampled": "#a3adb5"}
Layers = alt.LayerChart | alt.FacetChart
_MOST_POINTS = 4000
_MOST_RANKED = 400
_MOST_NAMED = 24
_TICK_LABEL = "abs(datum.value) >= 1e4 ? replace(format(datum.value, '~s'), 'G', 'bn') : format(datum.value, ',~g')"


def show(chart: Any, height: int, alt_text: str) -> None:
    st.altair_chart(chart.properties(background="transparent"), width="stretch", height=height, alt=alt_text)


def axis(channel: Any, field: str, title: str | None, **scale: Any) -> Any:
    labels = alt.Axis(labelExpr=_TICK_LABEL, tickCount=5, labelFlush=True)
    return channel(f"{field}:Q", title=title, scale=alt.Scale(**{"zero": False, **scale}), axis=labels)


def _tooltip(field: str, title: str) -> alt.Tooltip:
    return alt.Tooltip(f"{field}:Q", title=title, format=",.5~r")


def _colour(groups: dict[str, str], present: ArrayLike) -> alt.Color:
    shown = {name: colour for name, colour in groups.items() if name in set(np.asarray(present))}
    scale = alt.Scale(domain=list(shown), range=list(shown.values()))
    return alt.Color("group:N", scale=scale, legend=alt.Legend(title=None, orient="top", symbolOpacity=1, offset=4))


def sampled_groups(sampled: ArrayLike) -> np.ndarray:
    return np.where(np.asarray(sampled, bool), *SAMPLED)


def thinned(points: pd.DataFrame) -> pd.DataFrame:
    """Keep an even share of the rows, to show where they crowd, and one in each small cell, to show the rest."""
    places = points[["x", "y"]]
    shares = ((places - places.min()) / (places.max() - places.min())).fillna(0.0)
    for cells_across in (320, 160, 80, 40):
        is_first_in_cell = ~(shares * cells_across).round().duplicated()
        if is_first_in_cell.sum() <= _MOST_POINTS / 2:
            break
    is_on_step = np.arange(len(points)) % np.ceil(2 * len(points) / _MOST_POINTS) == 0
    return points[is_first_in_cell | is_on_step]


def scatter(
    x: ArrayLike,
    y: ArrayLike,
    titles: tuple[str, str],
    *,
    names: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    colours: dict[str, str] = SAMPLED,
    line: tuple[float, float] = (0.0, 1.0),
    top: float | None = None,
) -> Layers:
    """Points, and a dashed line with this intercept and slope. Very many points are thinned.

    With ``top``, both axes run from zero to it.
    """
    columns = {"x": x, "y": y, "name": names, "group": groups}
    data = pd.DataFrame({name: np.asarray(values) for name, values in columns.items() if values is not None})
    data = data[np.isfinite(data["x"]) & np.isfinite(data["y"])].sort_values("y")
    if len(data) > _MOST_POINTS:
        data = thinned(data)
    scale = {} if top is None else {"domain": [0, top]}
    across = axis(alt.X, "x", titles[0], **scale)
    up = axis(alt.Y, "y", titles[1], **scale)
    tips = [alt.Tooltip("name:N", title="Area")] if names is not None else []
    points = alt.Chart(data).mark_circle(size=48 if len(data) < 300 else 18, opacity=0.75, color=ACCENT)
    points = points.encode(across, up, tooltip=[*tips, _tooltip("x", titles[0]), _tooltip("y", titles[1])])
    if groups is not None:
        points = points.encode(_colour(colours, data["group"]))
    if data.empty:
        return alt.layer(points)
    ends = np.array([data["x"].min(), data["x"].max()] if top is None else [0, top])
    intercept, slope = line
    guide = alt.Chart(pd.DataFrame({"x": ends, "y": intercept + slope * ends}))
    return alt.layer(guide.mark_line(color=GREY, strokeDash=[5, 4], strokeWidth=1.3).encode(across, up), points)


def normal_plot(theoretical: ArrayLike, observed: ArrayLike, names: ArrayLike) -> Layers:
    """The guide passes through the quartiles, so that the tails show against it."""
    x_low, x_high = np.nanpercentile(np.asarray(theoretical, float), [25, 75])
    y_low, y_high = np.nanpercentile(np.asarray(observed, float), [25, 75])
    slope = (y_high - y_low) / (x_high - x_low) if x_high > x_low else 1.0
    titles = ("Expected if normal", "Observed")
    return scatter(theoretical, observed, titles, names=names, line=(y_low - slope * x_low, slope))


def bandwidth_curve(bandwidths: ArrayLike, scores: ArrayLike, chosen: float, unit: str) -> Layers:
    data = pd.DataFrame({"x": np.asarray(bandwidths), "y": np.asarray(scores)})
    data = data[np.isfinite(data["y"])]
    data["y"] /= data["y"].min() or 1.0
    round_numbers = [step * 10.0**power for power in range(-12, 13) for step in (1, 2, 5)]
    ticks = [tick for tick in round_numbers if data["x"].min() <= tick <= data["x"].max()]
    across = axis(alt.X, "x", f"Bandwidth ({unit}, log scale)", type="log", nice=False)
    across = across.axis(values=ticks, labelExpr=_TICK_LABEL, labelOverlap=True)
    curve = alt.Chart(data).mark_line(color=ACCENT, point=alt.OverlayMarkDef(color=ACCENT, size=24))
    curve = curve.encode(
        across,
        axis(alt.Y, "y", "Squared error, as a multiple of the least"),
        tooltip=[_tooltip("x", "Bandwidth"), _tooltip("y", "Error")],
    )
    rule = alt.Chart(pd.DataFrame({"x": [chosen]})).mark_rule(color=CHOSEN, size=1.5).encode(across)
    return alt.layer(curve, rule)


def likelihood_curve(powers: ArrayLike, logliks: ArrayLike, best: float, interval: tuple[float, float]) -> Layers:
    """The log-likelihood over the power, with a line at the best and a band over its interval."""
    across = axis(alt.X, "x", "Power (0 is the logarithm, 1 the outcome's own scale)", nice=False)
    curve = alt.Chart(pd.DataFrame({"x": np.asarray(powers), "y": np.asarray(logliks)}))
    curve = curve.mark_line(color=ACCENT, interpolate="monotone", point=alt.OverlayMarkDef(color=ACCENT, size=24))
    curve = curve.encode(
        across,
        axis(alt.Y, "y", "Log-likelihood, less the greatest"),
        tooltip=[_tooltip("x", "Power"), _tooltip("y", "Log-likelihood")],
    )
    marks = alt.Chart(pd.DataFrame({"x": [interval[0]], "upper": [interval[1]]}))
    band = marks.mark_rect(color=CHOSEN, opacity=0.15).encode(across, alt.X2("upper:Q"))
    rule = alt.Chart(pd.DataFrame({"x": [best]})).mark_rule(color=CHOSEN, size=1.5).encode(across)
    return alt.layer(band, curve, rule)


def named_rows(data: pd.DataFrame, chosen: str | None) -> pd.DataFrame:
    """Return the areas that a ranking names: all of a few, or else evenly spaced ones, and always the chosen one."""
    if len(data) <= _MOST_NAMED:
        return data
    ranks = np.linspace(1, len(data), _MOST_NAMED * 2 // 3).round()
    is_chosen = data["area"] == chosen
    for rank in data["rank"][is_chosen]:
        ranks = ranks[np.abs(ranks - rank) > len(data) / _MOST_NAMED]
    return data[data["rank"].isin(ranks) | is_chosen]


def _named_ranks(data: pd.DataFrame, chosen: str | None) -> alt.Axis:
    """The labels are JSON, which a Vega expression reads as plain text."""
    named = named_rows(data, chosen)
    ranks = named["rank"].astype(int).tolist()
    labels = [f"{name} ({rank:,})" for name, rank in zip(named["name"].str.slice(0, 40), ranks, strict=True)]
    is_chosen = f"datum.value == {named['rank'][named['area'] == chosen].sum()}"
    return alt.Axis(
        values=ranks,
        labelExpr=f"{json.dumps(labels)}[indexof({ranks}, datum.value)]",
        labelFontWeight=alt.ExprRef(f"{is_chosen} ? 'bold' : 'normal'"),
        labelAngle=-45,
        labelFlush=False,
        labelLimit=110,
        labelOverlap=False,
        labelPadding=3,
        titlePadding=4,
        grid=False,
        ticks=True,
    )


def ranking(data: pd.DataFrame, title: str, footing: str, chosen: str | None) -> Layers:
    """Each area's figure and interval, highest first. ``data`` has area, name, rank, value, lower, upper, group."""
    count = len(data)
    across = alt.X("rank:Q", scale=alt.Scale(domain=[0.5, count + 0.5], nice=False), axis=_named_ranks(data, chosen))
    if count > _MOST_RANKED:
        footing += f". {_MOST_RANKED} evenly spaced are drawn"
        data = data[data["rank"].isin(np.linspace(1, count, _MOST_RANKED).round()) | (data["area"] == chosen)]
    across = across.title(footing)
    tips = [
        alt.Tooltip("name:N", title="Area"),
        _tooltip("value", "Estimate"),
        _tooltip("lower", "From"),
        _tooltip("upper", "To"),
    ]

    def marks(rows: pd.DataFrame, size: float, colour: Any, opacity: float) -> list[alt.Chart]:
        base = alt.Chart(rows).encode(across, color=colour, tooltip=tips)
        return [
            base.mark_rule(size=size / 22, opacity=opacity).encode(axis(alt.Y, "lower", title), alt.Y2("upper:Q")),
            base.mark_circle(size=size, opacity=1).encode(axis(alt.Y, "value", title)),
        ]

    layers = marks(data, 32 if len(data) < 200 else 10, _colour(SAMPLED, data["group"]), 0.55)
    picked = data["area"] == chosen
    if picked.any():
        layers += marks(data[picked], 85, alt.value(CHOSEN), 1)
    return alt.layer(*layers)


def distribution(quantiles: pd.Series | None, sampled: ArrayLike, title: str | None) -> Layers:
    """One area's modelled distribution as a box with whiskers, and its sampled units as dots."""
    across = axis(alt.X, "x", title)
    layers = []
    if quantiles is not None:
        box = alt.Chart(pd.DataFrame([{name: float(quantiles[name]) for name in ("q5", "q25", "q50", "q75", "q95")}]))
        box = box.encode(tooltip=[_tooltip(f"q{level}", f"Percentile {level}") for level in (5, 25, 50, 75, 95)])
        layers += [
            box.mark_rule(color=ACCENT, size=2).encode(axis(alt.X, "q5", title), alt.X2("q95:Q")),
            box.mark_rule(color=ACCENT, size=18, opacity=0.45).encode(axis(alt.X, "q25", title), alt.X2("q75:Q")),
            box.mark_tick(color=ACCENT, thickness=3, size=22, opacity=1).encode(axis(alt.X, "q50", title)),
        ]
    dots = alt.Chart(pd.DataFrame({"x": np.asarray(sampled, float)})).mark_circle(color=CHOSEN, size=26, opacity=0.8)
    return alt.layer(*layers, dots.encode(across, tooltip=[_tooltip("x", "Sampled unit")]))
