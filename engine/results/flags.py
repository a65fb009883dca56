"""Release flags: whether a figure may be published, and if not, why. They follow from a fit's tables and messages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.family import BINOMIAL
from engine.data.study import Study
from engine.messages import Message
from engine.models.family_choice import outcome_family
from engine.models.options import FitOptions
from engine.models.protocol import ModelChoice
from engine.results.ranges import OutcomeRange

Columns = Mapping[str, Any]

FEWEST_DIRECT_UNITS = 3
"""A direct figure from fewer units would give away its respondents' own values."""
_NEAR_THE_ENDS = 0.1
"""Nearer than this to 0 or 1, a proportion is judged by its interval's width."""
_RMSES_IN_WIDTH = 3.92


@dataclass(frozen=True)
class Objection:
    flag: Literal["caution", "suppress"]
    reason: str
    areas: Flags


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
        values, rmse = (np.asarray(table[name + suffix], float) for suffix in ("", "_rmse"))
        n = np.asarray(table["n"])
        is_census = study.sample_sizes == np.asarray(table["N"])
        is_missing = np.isnan(values)
        is_direct = is_census | (not self.model.offers.borrowed_strength)
        has_few_units = is_direct & (n > 0) & (n < FEWEST_DIRECT_UNITS)
        outcome = OutcomeRange(outcome_family(study, self.options), study.sample.y)
        is_wild = outcome.far_beyond_sample(name, values) | outcome.far_beyond_sample("mean", np.asarray(table["mean"]))
        is_proportion = outcome.family == BINOMIAL and name in ("mean", "total")
        has_one_cluster = is_direct & (n > 1) & (np.asarray(table.get("clusters", n)) == 1)
        return [
            Objection("suppress", "not in the frame", study.is_uncovered),
            Objection("suppress", "no estimate", is_missing & ~study.is_uncovered),
            Objection("suppress", f"direct from fewer than {FEWEST_DIRECT_UNITS} units", has_few_units),
            Objection("suppress", "outside the possible range", outcome.impossible(name, values)),
            Objection("suppress", "wildly extrapolated", is_wild),
            Objection(
                "suppress", "fit did not converge", _not_converged(study, self.converged, self.messages) & ~is_census
            ),
            Objection("suppress", "no error estimate", np.isnan(rmse) & ~is_missing),
            *(self._about_proportions(table) if is_proportion else self._about_cvs(table, name)),
            Objection("caution", "direct from one cluster", has_one_cluster & ~is_census),
            Objection("caution", "extrapolated", np.asarray(table["extrapolated"]) & ~is_wild),
            Objection("caution", "error estimated as 0", (rmse <= 1e-14 * np.abs(values)) & ~is_census),
        ]

    def _above_limits(self, sizes: Floats, reason: str, unit: float = 1.0) -> list[Objection]:
        caution, suppress = (unit * limit for limit in self.options.cv_limits)
        return [
            Objection("suppress", reason.format(f"{100 * suppress:.4g}"), sizes > suppress),
            Objection("caution", reason.format(f"{100 * caution:.4g}"), (sizes > caution) & (sizes <= suppress)),
        ]

    def _about_cvs(self, table: Columns, name: str) -> list[Objection]:
        values, rmse, cv = (np.asarray(table[name + suffix], float) for suffix in ("", "_rmse", "_cv"))
        no_cv = Objection("suppress", "an estimate of 0 has no CV", (values == 0) & (rmse > 0))
        return [no_cv, *self._above_limits(cv, "CV above {}%")]

    def _about_proportions(self, table: Columns) -> list[Objection]:
        """The CV is that of the rarer answer, so that it does not matter which is counted.

        Near 0 or 1, the interval may be as wide as the limits let it be at a proportion of 0.1.
        """
        p, rmse, lower, upper = (np.asarray(table[f"mean{end}"], float) for end in ("", "_rmse", "_lower", "_upper"))
        rarer = np.minimum(p, 1 - p)
        is_near_an_end = rarer < _NEAR_THE_ENDS
        cv = np.where(is_near_an_end, 0.0, rmse / np.maximum(rarer, _NEAR_THE_ENDS))
        is_linear = any(message.code == "linear_form" for message in self.messages)
        width = np.where(is_near_an_end, upper - lower, 0.0)
        return [
            *self._above_limits(np.where(p <= 0.5, cv, 0.0), "CV above {}%"),
            *self._above_limits(np.where(p > 0.5, cv, 0.0), "CV of the other answer above {}%"),
            *self._above_limits(width, "interval wider than {} points", _RMSES_IN_WIDTH * _NEAR_THE_ENDS),
            Objection("caution", "linear fit near 0 or 1", is_near_an_end & (rmse > 0) & is_linear),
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
