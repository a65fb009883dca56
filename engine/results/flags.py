"""Release flags: whether a figure may be published, and if not, why. They follow from a fit's tables and messages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.study import Study
from engine.indicators.names import FRACTIONS, UNITLESS
from engine.messages import Message
from engine.models.options import FitOptions
from engine.models.protocol import ModelChoice

Columns = Mapping[str, Any]

FEWEST_DIRECT_UNITS = 3
"""A direct figure from fewer units would give away its respondents' own values."""


@dataclass(frozen=True)
class Objection:
    flag: Literal["caution", "suppress"]
    reason: str
    areas: Flags


def out_of_range(study: Study, name: str, values: Floats) -> Flags:
    """Mark the figures that no population could have."""
    y = study.sample.y
    low, high = (0.0, 1.0) if name in FRACTIONS else study.family.possible_range(y)
    if name in ("total", "quintile_share"):
        high = np.inf
    rounding = 1e-12 * (1.0 if name in FRACTIONS else np.abs(y).max())
    return (values < low - rounding) | (values > high + rounding)


def far_beyond_sample(study: Study, name: str, values: Floats) -> Flags:
    """Mark the amounts that lie beyond every sampled value by more than the sample's whole range."""
    if name == "total" or name in UNITLESS:
        return np.zeros(len(values), bool)
    y = study.sample.y
    reach = np.ptp(y) + 1e-9 * np.abs(y).max()
    return (values < y.min() - reach) | (values > y.max() + reach)


def _not_converged(study: Study, converged: bool, messages: Sequence[Message]) -> Flags:
    """Mark the areas that the messages of a failed fit name, or all of them if the failure names none."""
    named = [message.areas for message in messages if message.code == "not_converged"]
    if named and all(named):
        return np.isin(study.areas, [area for areas in named for area in areas])
    return np.full(len(study.areas), not converged)


@dataclass(frozen=True, kw_only=True)
class ReleaseRules:
    study: Study
    model: ModelChoice
    options: FitOptions
    converged: bool
    messages: Sequence[Message]

    def _objections(self, table: Columns, name: str) -> list[Objection]:
        study = self.study
        values, rmse, cv = (np.asarray(table[name + suffix], float) for suffix in ("", "_rmse", "_cv"))
        n = np.asarray(table["n"])
        is_census = study.sample_sizes == np.asarray(table["N"])
        is_missing = np.isnan(values)
        is_direct = is_census | (not self.model.offers.borrowed_strength)
        has_few_units = is_direct & (n > 0) & (n < FEWEST_DIRECT_UNITS)
        is_wild = far_beyond_sample(study, name, values) | far_beyond_sample(study, "mean", np.asarray(table["mean"]))
        caution, suppress = self.options.cv_limits
        return [
            Objection("suppress", "not in the frame", study.is_uncovered),
            Objection("suppress", "no estimate", is_missing & ~study.is_uncovered),
            Objection("suppress", f"direct from fewer than {FEWEST_DIRECT_UNITS} units", has_few_units),
            Objection("suppress", "outside the possible range", out_of_range(study, name, values)),
            Objection("suppress", "wildly extrapolated", is_wild),
            Objection(
                "suppress", "fit did not converge", _not_converged(study, self.converged, self.messages) & ~is_census
            ),
            Objection("suppress", "no error estimate", np.isnan(rmse) & ~is_missing),
            Objection("suppress", "an estimate of 0 has no CV", (values == 0) & (rmse > 0)),
            Objection("suppress", f"CV above {100 * suppress:.4g}%", cv > suppress),
            Objection("caution", f"CV above {100 * caution:.4g}%", (cv > caution) & (cv <= suppress)),
            Objection("caution", "extrapolated", np.asarray(table["extrapolated"]) & ~is_wild),
            Objection("caution", "error estimated as 0", (rmse <= 1e-14 * np.abs(values)) & ~is_census),
        ]

    def applied(self, columns: Columns) -> dict[str, Any]:
        """Return the columns with each indicator's ``_flag`` and ``_reason`` after its interval."""
        flagged: dict[str, Any] = {}
        for heading, column in columns.items():
            flagged.setdefault(heading, column)
            name = heading.removesuffix("_upper")
            if name != heading and name in self.options.indicators:
                flagged[f"{name}_flag"], flagged[f"{name}_reason"] = self._flags(columns, name)
        return flagged

    def _flags(self, columns: Columns, name: str) -> tuple[list[str], list[str]]:
        flags = ["publish"] * len(self.study.areas)
        reasons: list[list[str]] = [[] for _ in flags]
        for objection in self._objections(columns, name):
            for area in np.flatnonzero(objection.areas).tolist():
                reasons[area].append(objection.reason)
                if flags[area] != "suppress":
                    flags[area] = objection.flag
        return flags, ["; ".join(each) for each in reasons]
