"""The fill, texture and text of every shape on a map. Colour shows the value, and texture how far to trust it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Flags
from engine.cartography.classes import Classes, classify
from engine.cartography.layers import Layer, shared_reasons
from engine.cartography.legend import Key, Legend
from engine.cartography.palettes import CLUSTER_COLOURS, MISSING, SUPPRESSED, TEXTURES, is_dark, rgba
from engine.data.study import Study

__all__ = ["CLUSTER_COLOURS", "TEXTURES", "Painting", "paint", "paint_groups"]

_IN_PLACE_OF_A_VALUE = {"suppressed": "Suppressed", "unsampled": "No sample", "missing": "No figure"}


@dataclass(frozen=True, eq=False)
class Painting:
    """One row for each of ``shapes(study)``: the areas, then the polygons that hold no unit."""

    fills: NDArray[np.uint8]
    """(k, 4) red, green, blue and opacity."""
    texts: tuple[str, ...]
    textures: dict[str, Flags]
    """For each of ``TEXTURES`` in use, the shapes that carry it."""
    legend: Legend


def paint(layer: Layer, classes: Classes | None = None, *, reliability: bool = False) -> Painting:
    """Colour a layer. With ``reliability``, figures to use with caution are dotted, so one map shows both."""
    classes = classes or classify(layer)
    spare = _spare_count(layer.study)
    values = np.append(layer.values, np.full(spare, np.nan))
    status = np.append(layer.status, ["missing"] * spare)
    shown = ~np.isnan(values)
    unsampled = status == "unsampled"
    suppressed = status == "suppressed"
    reliable = np.zeros(len(values), bool)
    doubtful = np.zeros(len(values), bool)
    if reliability and layer.doubtful is not None:
        doubtful[: len(layer.doubtful)] = layer.doubtful
        reliable = shown & ~doubtful

    fills = np.array([rgba(colour) for colour in classes.colours], np.uint8)[classes.index(values)]
    fills[~shown] = MISSING
    fills[suppressed] = SUPPRESSED
    dark = shown & is_dark(fills)
    textures = {
        "hatch": unsampled & ~dark,
        "hatch-light": unsampled & dark,
        "dots": doubtful & ~dark,
        "dots-light": doubtful & dark,
        "cross": suppressed,
    }

    reliable_label = "Reliable"
    if layer.cv_limits:
        reliable_label += f": CV up to {100 * layer.cv_limits[0]:.4g}%, and no other concern"
    example = rgba(classes.colours[min(1, len(classes.colours) - 1)])
    shapes_by_key = {
        Key(reliable_label, example): reliable,
        Key(_with_reasons("Use with caution", layer, doubtful), example, "dots"): doubtful,
        Key("No sample: model only", (255, 255, 255, 255), "hatch"): unsampled & shown,
        Key("No sample, no figure", MISSING, "hatch"): unsampled & ~shown,
        Key(_with_reasons("Suppressed", layer, suppressed), SUPPRESSED, "cross"): suppressed,
        Key("No figure", MISSING): status == "missing",
    }
    keys = tuple(key for key, where in shapes_by_key.items() if where.any())
    texts = tuple(
        layer.format(value) if known else _IN_PLACE_OF_A_VALUE[state]
        for value, state, known in zip(values.tolist(), status.tolist(), shown.tolist(), strict=True)
    )
    legend = Legend(layer.title, layer.caption, classes if shown.any() else None, keys)
    return Painting(fills, texts, {name: where for name, where in textures.items() if where.any()}, legend)


def paint_groups(study: Study, labels: Sequence[str | None], colours: Mapping[str, str], title: str) -> Painting:
    """Colour a map of categories, one label for each area. A label with no colour is drawn as empty."""
    named = [label if isinstance(label, str) else "" for label in labels] + [""] * _spare_count(study)
    fills = np.array([rgba(colours[label]) if label in colours else MISSING for label in named], np.uint8)
    keys = [Key(label.capitalize(), rgba(colour)) for label, colour in colours.items() if label in named]
    if any(label not in colours for label in named):
        keys.append(Key("No figure", MISSING))
    texts = tuple(label.capitalize() or "No figure" for label in named)
    return Painting(fills, texts, {}, Legend(title, "", None, tuple(keys)))


def _spare_count(study: Study) -> int:
    return 0 if study.spare_polygons is None else len(study.spare_polygons)


def _with_reasons(label: str, layer: Layer, where: Flags) -> str:
    reasons = "" if layer.reasons is None else shared_reasons(layer.reasons[where[: len(layer.reasons)]])
    return f"{label}: {reasons}" if reasons else label
