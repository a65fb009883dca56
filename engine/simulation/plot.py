"""True against estimated RMSE. Where an error estimate is right, an area lies on the diagonal."""

from __future__ import annotations

import math
import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from engine.indicators.names import indicator_label
from engine.simulation.scoring import estimated

_MARKS = {True: ("Sampled", "#0072b2", "o"), False: ("Unsampled", "#d55e00", "^")}
_PANEL_INCHES = 3.3


def rmse_figure(areas: pd.DataFrame, indicator: str, title: str, replicates: int) -> Figure:
    """Draw one panel for each model, from a simulation's scores by area."""
    rows = estimated(areas[areas["indicator"] == indicator])
    models = list(rows["model"].unique())
    down = math.ceil(len(models) / 4)
    across = math.ceil(len(models) / down)
    figure = Figure(figsize=(_PANEL_INCHES * across + 1, _PANEL_INCHES * down + 0.8), layout="constrained")
    panels = figure.subplots(down, across, squeeze=False).ravel()
    largest = np.nan_to_num(rows[["rmse", "estimated_rmse"]].to_numpy()).max()
    top = 1.05 * (largest or 1.0)
    for panel, model in zip(panels, models, strict=False):
        _draw(panel, rows[rows["model"] == model], top)
        panel.set_title(textwrap.fill(model.replace(":", ", "), 36), fontsize=10, loc="left", parse_math=False)
    for panel in panels[len(models) :]:
        panel.remove()
    heading = f"{title}. {indicator_label(indicator)} of each area, {replicates:,} replicates"
    figure.suptitle(textwrap.fill(heading, 40 * across), fontsize=11, parse_math=False)
    figure.supxlabel("True RMSE", fontsize=10)
    figure.supylabel("Mean estimated RMSE", fontsize=10)
    return figure


def _draw(panel: Axes, rows: pd.DataFrame, top: float) -> None:
    panel.plot([0, top], [0, top], color="#999999", linewidth=0.8, zorder=0)
    for sampled, (name, colour, marker) in _MARKS.items():
        part = rows[(rows["sampled"] == sampled) & (rows["intervals"] > 0)]
        if len(part):
            label = f"{name}: {part['coverage'].mean():.1%} covered"
            panel.scatter(part["rmse"], part["estimated_rmse"], 16, colour, marker=marker, alpha=0.75, label=label)
    if rows["intervals"].any():
        panel.legend(fontsize=8, frameon=False, handletextpad=0.1)
    else:
        panel.text(0.04, 0.92, "No error estimates", transform=panel.transAxes, fontsize=8)
    panel.set(xlim=(0, top), ylim=(0, top), aspect="equal")
    panel.spines[["top", "right"]].set_visible(False)
    panel.tick_params(labelsize=8)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(MaxNLocator(4))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
