"""Making area means and poverty rates add up to the figure of the whole, or of larger regions."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.errors import InputError, listing
from engine.indicators.names import Figures
from engine.messages import Message, area_warning, marked_areas, note, warning

_BENCHMARKED = ("mean", "total", "poverty_rate")
_ENTRY = re.compile(r"\s*(?:(mean|total|poverty_rate):)?([^=]+)=\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(?:,|$)")
_HOW_TO_WRITE = (
    "Write benchmark_values as North=1200,South=900, with a point for decimals. Those are means: for other figures, "
    "write total:North=52000 or poverty_rate:North=0.2. The whole study region is named all."
)


def figures_as_text(given: Any) -> str:
    """Return the user's regional figures in one standard form, from such a text, a number or a mapping."""
    if isinstance(given, int | float | np.number) and not isinstance(given, bool):
        given = {"all": given}
    if hasattr(given, "to_dict"):
        given = given.to_dict()
    if isinstance(given, Mapping):
        by_indicator = given if given and all(isinstance(each, Mapping) for each in given.values()) else {"mean": given}
        if unknown := [name for name in by_indicator if name not in _BENCHMARKED]:
            raise InputError(f"{listing(unknown)} cannot be benchmarked. Give figures for {listing(_BENCHMARKED)}.")
        given = ",".join(
            f"{name}:{region}={value}" for name, each in by_indicator.items() for region, value in each.items()
        )
    entries = _entries(given)
    return ",".join(f"{name}:{region}={value!r}".removeprefix("mean:") for (name, region), value in entries.items())


def _entries(text: Any) -> dict[tuple[str, str], float]:
    """Return the figures by indicator and region."""
    found = list(_ENTRY.finditer(text)) if isinstance(text, str) else []
    # Digits after a comma would be a decimal or a thousands mark, and not the start of a name.
    is_cut_number = any(re.match(r"\d+\s*,", entry[2]) for entry in found[1:])
    if not found or is_cut_number or "".join(entry[0] for entry in found) != text:
        raise InputError(f"{text!r} is not a list of regional figures. {_HOW_TO_WRITE}")
    try:
        entries = {(entry[1] or "mean", entry[2].strip()): float(entry[3]) for entry in found}
    except ValueError:
        raise InputError(f"{text!r} holds something that is not a number. {_HOW_TO_WRITE}") from None
    levels = [region for name, region in entries if name != "poverty_rate"]
    if len(entries) < len(found) or len(set(levels)) < len(levels):
        raise InputError("benchmark_values gives a region's figure twice. Give it one mean or total, and one rate.")
    for (name, region), value in entries.items():
        if not np.isfinite(value) or (name == "poverty_rate" and not 0 <= value <= 1):
            raise InputError(f"{value:g} cannot be the {name} of {region}. A rate is a fraction: write 0.2 for 20%.")
    return entries


@dataclass(frozen=True)
class Benchmarks:
    region: Ints
    """Each area's place in ``names``."""
    names: list[str]
    given: dict[tuple[str, str], float]
    """The user's own figures. Where there is none, a region's direct estimate stands in."""

    @classmethod
    def of(cls, study: Study, by: str | None, values: str | None, indicators: tuple[str, ...]) -> Benchmarks:
        if study.sizes is None:
            raise InputError("Benchmarking needs each area's number of units. Give a frame or area means.")
        if study.uncovered_areas:
            raise InputError(
                f"Benchmarking needs each area's number of units, and the frame lacks "
                f"{listing(study.uncovered_areas)}. Add their units, or set unmatched (--unmatched) to drop."
            )
        region, names = _regions(study, by or "all")
        given = {} if values is None else _entries(values)
        if unknown := [name for _, name in given if name not in names]:
            raise InputError(
                f"benchmark_values names {listing(dict.fromkeys(unknown))}, but the regions are {listing(names, 20)}. "
                "Use those names, or set benchmark to the column that holds yours."
            )
        if "poverty_rate" not in indicators and any(name == "poverty_rate" for name, _ in given):
            raise InputError(
                "benchmark_values has poverty rates, but none is estimated. Add poverty_rate to indicators."
            )
        return cls(region, names, given)

    def applied(
        self, study: Study, data: ModelData, estimates: Figures, threshold: float | None, are_proportions: bool
    ) -> tuple[Figures, list[Message]]:
        """Return the benchmarked means and any poverty rates. Fully sampled areas stay as they are."""
        y = study.sample.y[data.study_row]
        outcomes = {"mean": y}
        if "poverty_rate" in estimates and threshold is not None:
            outcomes["poverty_rate"] = (y < threshold).astype(float)
        adjusted = {}
        messages = []
        for name, values in outcomes.items():
            own = self._own_targets(data, name)
            targets = np.where(np.isnan(own), self._direct_targets(data, values), own)
            self._check_complete(data, estimates[name], ~np.isnan(own))
            adjusted[name] = self._matched(
                data, estimates[name], targets, is_rate=are_proportions or name == "poverty_rate"
            )
            messages += self._messages(data, name, estimates[name], ~np.isnan(own), ~np.isnan(targets))
        return adjusted, list(dict.fromkeys(messages))

    def _region_sums(self, by_area: Floats | Ints | Flags) -> Floats:
        return np.bincount(self.region, by_area, len(self.names)).astype(float)

    def _own_targets(self, data: ModelData, name: str) -> Floats:
        def given(indicator: str) -> Floats:
            return np.array([self.given.get((indicator, region), np.nan) for region in self.names])

        if name != "mean":
            return given(name)
        return np.where(
            np.isnan(given("mean")), given("total") / self._region_sums(data.population_mass), given("mean")
        )

    def _direct_targets(self, data: ModelData, values: Floats) -> Floats:
        """Return each region's weighted sample mean. Without survey weights, a unit stands for N / n of its area."""
        weights = data.survey_weights
        if weights is None:
            weights = (data.population_sizes / np.maximum(data.sample_sizes, 1))[data.sample.area]
        weights = weights * data.sample_mass
        totals = self._region_sums(data.area_sums(weights))
        return self._region_sums(data.area_sums(weights * values)) / np.where(totals > 0, totals, np.nan)

    def _check_complete(self, data: ModelData, figures: Floats, is_own: Flags) -> None:
        if lacking := marked_areas(data.areas, np.isnan(figures) & is_own[self.region]):
            raise InputError(
                f"A region's own figure covers all its areas, but there is no estimate for {listing(lacking)}. Fit a "
                "model that gives one, or leave that region out of benchmark_values."
            )

    def _matched(self, data: ModelData, figures: Floats, targets: Floats, *, is_rate: bool) -> Floats:
        mass = data.population_mass
        adjusted = figures.copy()
        for region in np.flatnonzero(np.isfinite(targets)).tolist():
            areas = (self.region == region) & np.isfinite(figures)
            free = areas & ~data.is_census
            if free.any():
                gap = targets[region] * mass[areas].sum() - mass[areas] @ figures[areas]
                adjusted[free] = (_rates_closing if is_rate else _means_closing)(figures[free], mass[free], gap)
        return adjusted

    def _messages(self, data: ModelData, name: str, figures: Floats, is_own: Flags, has_target: Flags) -> list[Message]:
        messages = []
        if self.given:
            source = "your own figures" if is_own.all() else "the survey's direct estimates"
            if is_own.any() and not is_own.all():
                source = f"your own figures in {listing(marked_areas(self.names, is_own))}, and to {source} elsewhere"
            messages.append(note("benchmark_source", f"The {name} is benchmarked to {source}."))
        if not has_target.all():
            skipped = listing(marked_areas(self.names, ~has_target))
            text = f"These regions have no sample, and their areas are not benchmarked: {skipped}."
            messages.append(warning("region_not_benchmarked", text, marked_areas(data.areas, ~has_target[self.region])))
        text = (
            "The benchmark comes from sampled areas but is imposed on unsampled ones too. That is sound only if they "
            "were left out by chance, or the survey weights allow for them."
        )
        imposed = np.isfinite(figures) & ~data.is_sampled & (has_target & ~is_own)[self.region]
        return messages + area_warning("benchmark_on_unsampled", text, data.areas, imposed)


def _regions(study: Study, by: str) -> tuple[Ints, list[str]]:
    if by == "all":
        return np.zeros(len(study.areas), int), ["all"]
    columns = [] if study.attributes is None else list(study.attributes.columns)
    if study.attributes is None or by not in columns:
        raise InputError(
            f"Cannot benchmark by {by!r}: the areas have no such column. Choose from {listing(['all', *columns])}, "
            "or name the column with the region option."
        )
    regions, names = study.attributes[by].replace("", None).factorize()
    if (regions < 0).any():
        blank = listing(marked_areas(study.areas, regions < 0))
        raise InputError(f"Cannot benchmark by {by!r}: it is empty for {blank}. Fill it in, or benchmark by 'all'.")
    return regions, [str(name) for name in names]


def _means_closing(means: Floats, mass: Floats, gap: float) -> Floats:
    """Return the means with ``gap`` added to their total: by one factor if they stay positive, else by one shift."""
    if (means > 0).all():
        factor = 1 + gap / (mass @ means)
        if factor > 0:
            return means * factor
    return means + gap / mass.sum()


def _rates_closing(rates: Floats, mass: Floats, gap: float) -> Floats:
    """Return the same for rates: by one factor, or one factor on the share above the line if a rate would pass 1."""
    poor = mass @ rates
    wanted = np.clip(poor + gap, 0.0, mass.sum())
    if poor > 0 and rates.max() * wanted <= poor:
        return rates * (wanted / poor)
    return 1 - (1 - rates) * ((mass.sum() - wanted) / (mass.sum() - poor))
