"""The main results of a fit in plain sentences. A suppressed figure is never quoted."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.cartography.layers import flag_reasons, shared_reasons
from engine.cartography.numbers import NumberFormat
from engine.cartography.wording import figure_format, figure_name, mid_sentence
from engine.errors import counted
from engine.examples import EXAMPLES
from engine.models.registry import MODELS

if TYPE_CHECKING:
    import pandas as pd

    from engine.results.fit import Fit


def headline(fit: Fit, indicator: str = "mean") -> str:
    return f"{figure_name(fit, indicator)} in {counted(len(fit.estimates), 'area')}"


def source_line(fit: Fit, credit: str = "") -> str:
    study = fit.study
    model = MODELS[fit.model]
    units = counted(len(study.sample.y), "direct estimate" if study.is_area_level else "sampled unit")
    if study.sizes is not None and not study.is_area_level:
        units += "" if study.uncovered_areas else f" of {study.sizes.sum():,.0f}"
    if study.sample.cluster is not None and study.sample.design.has_clusters:
        units += f", in {counted(len(np.unique(study.sample.cluster)), 'cluster')}"
    method = f"{model.acronym} estimates"
    if model.offers.borrowed_strength:
        method += f" for {study.formula}"
    line = f"{method}, from {units}. Made with Areawise."
    origin = (credit.strip() or _origin(study.source)).rstrip(".")
    return f"Source: {origin}. {line}" if origin else line


def findings(fit: Fit, indicator: str = "mean", *, unit: str = "") -> list[str]:
    """Return sentences on the highest and lowest areas, the spread, the reliability and the areas with no sample."""
    style = figure_format(fit, indicator, unit)
    parts = {f"{indicator}_{part}": part for part in ("cv", "lower", "upper", "flag")}
    table = fit.estimates.rename(columns={indicator: "value", **parts})
    table = table.assign(name=fit.study.names or fit.study.areas, reason=flag_reasons(fit, indicator))
    table["name"] = table["name"].mask(table["name"].str.fullmatch(r"[\d.\-]+"), "area " + table["name"])
    shown = table[table["value"].notna() & (table["flag"] != "suppress")].sort_values("value", kind="stable")
    partial = len(shown) < len(table)
    sentences = [
        _extremes(shown, figure_name(fit, indicator), style, partial=partial),
        _spread(shown, style, partial=partial),
        _reliability(table, fit.options["cv_limits"]),
        _coverage(table),
    ]
    return [sentence for sentence in sentences if sentence]


def _origin(source: Mapping[str, Any]) -> str:
    example = EXAMPLES.get(str(source.get("example")))
    if example:
        return example.credit
    sample = source.get("sample")
    return PurePath(sample).name if isinstance(sample, str) and sample != "<data frame>" else ""


def _extremes(shown: pd.DataFrame, name: str, style: NumberFormat, *, partial: bool) -> str:
    if shown.empty:
        return "No area has a figure that is reliable enough to quote."
    low = shown.iloc[0]
    high = shown.iloc[-1]
    if len(shown) == 1:
        return f"Only {high['name']} has a figure that is reliable enough to quote: {style.brief(high['value'])}."
    name = name if name.startswith(("Mean", "Median", "Total")) else f"The {mid_sentence(name)}"
    subject = f"Among the areas with a usable figure, {mid_sentence(name)}" if partial else name
    if style.brief(low["value"]) == style.brief(high["value"]):
        return f"{subject} is about {style.brief(high['value'])} everywhere."
    bare = style.bare
    top, bottom = (f"{bare.brief(row['lower'])} to {bare.brief(row['upper'])}" for row in (high, low))
    return (
        f"{subject} is highest in {high['name']}, at {style.brief(high['value'])} (95% interval {top}), "
        f"and lowest in {low['name']}, at {style.brief(low['value'])} ({bottom})."
    )


def _spread(shown: pd.DataFrame, style: NumberFormat, *, partial: bool) -> str:
    if len(shown) < 5:
        return ""
    middle = float(np.median(shown["value"]))
    above = int((shown["lower"] > middle).sum())
    below = int((shown["upper"] < middle).sum())
    opening = f"The middle {'usable figure is' if partial else 'area is at'} {style.brief(middle)}"
    if not above + below:
        return f"{opening}, and no area's 95% interval sets it apart from that."
    lower = f"{below:,}" if below else "none"
    return f"{opening}. By their 95% intervals, {_are(above)} clearly above that and {lower} clearly below."


def _reliability(table: pd.DataFrame, limits: tuple[float, float]) -> str:
    figures = table[table["value"].notna()]
    published = int((figures["flag"] == "publish").sum())
    if figures.empty:
        return ""
    if published == len(figures):
        by_cv = (figures["cv"] <= limits[0]).all()  # a proportion near 0 or 1 is judged by its interval
        return f"Every figure can be published{f' (CV up to {100 * limits[0]:.4g}%)' if by_cv else ''}."
    others = []
    for flag, one, several in (
        ("caution", "needs caution", "need caution"),
        ("suppress", "is suppressed", "are suppressed"),
    ):
        reasons = figures.loc[figures["flag"] == flag, "reason"]
        if len(reasons):
            clause = counted(len(reasons), one, several)
            shared = shared_reasons(reasons)
            others.append(f"{clause} ({shared})" if shared else clause)
    number = f"{published:,}" if published else "none"
    return f"Of {counted(len(figures), 'figure')}, {number} can be published; {' and '.join(others)}."


def _coverage(table: pd.DataFrame) -> str:
    modelled = int((~table["sampled"].astype(bool) & table["value"].notna()).sum())
    empty = int(table["value"].isna().sum())
    sentences = []
    if modelled:
        rest = "has no sample, so its figure rests" if modelled == 1 else "have no sample, so their figures rest"
        sentences.append(f"{counted(modelled, 'area')} {rest} on the model alone.")
    if empty:
        sentences.append(f"{counted(empty, 'area')} {'has' if empty == 1 else 'have'} no figure.")
    return " ".join(sentences)


def _are(count: int) -> str:
    return counted(count, "area is", "areas are") if count else "no area is"
