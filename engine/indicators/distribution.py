"""An area's distribution, after Chambers and Dunstan (1986): every prediction with every residual.

The table of all pairs is never built. Predictions are sorted, and each residual searches them.
"""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats

_MOST_PAIRS = 50_000


def order_of(name: str) -> float | None:
    """The order of a quantile indicator, and None for any other."""
    return 0.5 if name == "median" else float(name[1:]) / 100 if name[0] == "q" else None


def condensed(ordered: Floats, count: int) -> Floats:
    """The means of ``count`` bins of equal mass. Fewer values than that are returned as they are."""
    if len(ordered) <= count:
        return ordered
    cumulative = np.append(0.0, np.cumsum(ordered - ordered[0]))
    edges = np.interp(np.linspace(0, len(ordered), count + 1), np.arange(len(ordered) + 1), cumulative)
    return ordered[0] + np.diff(edges) * (count / len(ordered))


def gini(values: Floats, mass: Floats) -> float:
    order = np.argsort(values, kind="stable")
    values, mass = values[order], mass[order] / mass.sum()
    mean = mass @ values
    return float((mass * values) @ (2 * np.cumsum(mass) - mass - 1) / mean) if mean > 0 else np.nan


@dataclass(frozen=True)
class Distribution:
    """Values are on the model's scale, and results on the outcome's."""

    predictions: Floats
    """Sorted; each counts as one unit."""
    residuals: Floats
    shares: Floats
    """Of the residuals; they sum to 1."""
    observed: Floats
    """Sorted outcomes of units that are known, each counting as one unit."""
    log: bool

    @classmethod
    def known(cls, values: Floats, log: bool) -> "Distribution":
        return cls(np.sort(values), np.zeros(1), np.ones(1), np.zeros(0), log)

    @property
    def size(self) -> int:
        return len(self.predictions) + len(self.observed)

    def outcome(self, values: Floats) -> Floats:
        return np.exp(values) if self.log else values

    def quantiles(self, orders: Floats) -> Floats:
        """Where the distribution function reaches each order; midway along a step that it meets exactly."""
        from engine.numerics.smeared import smeared_quantiles

        ends = np.zeros((len(orders), 2))
        smeared_quantiles(self.predictions, self.residuals, self.shares, self.observed, orders * self.size, ends)
        return self.outcome(ends).mean(axis=1)

    def poverty(self, threshold: float) -> tuple[float, float]:
        """The share of units below the line, and their mean shortfall as a share of it (over all units)."""
        line = np.log(threshold) if self.log else threshold
        counts = np.searchsorted(self.predictions, line - self.residuals)
        sums = np.append(0.0, np.cumsum(self.outcome(self.predictions)))[counts]
        sums = sums * np.exp(self.residuals) if self.log else sums + counts * self.residuals
        known = self.outcome(self.observed[self.observed < line])
        poor, income = self.shares @ counts + len(known), self.shares @ sums + known.sum()
        return min(float(poor / self.size), 1.0), float(
            (poor - income / threshold) / self.size
        ) if threshold else np.nan

    def gini(self) -> float:
        """A large area's predictions are condensed first, which moves the result by less than 1e-4."""
        few = condensed(self.outcome(self.predictions), max(500, _MOST_PAIRS // len(self.residuals)))[:, None]
        pairs = few * np.exp(self.residuals) if self.log else few + self.residuals
        mass = np.tile(self.shares * len(self.predictions) / max(len(few), 1), len(few))
        return gini(np.append(pairs, self.outcome(self.observed)), np.append(mass, np.ones(len(self.observed))))

    def indicators(self, names: list[str], threshold: float | None) -> dict[str, float]:
        orders = {name: order for name in names if (order := order_of(name)) is not None}
        found = dict(zip(orders, self.quantiles(np.array([*orders.values()])), strict=True)) if orders else {}
        if threshold is not None and {"poverty_rate", "poverty_gap"} & set(names):
            found["poverty_rate"], found["poverty_gap"] = self.poverty(threshold)
        if "gini" in names:
            found["gini"] = self.gini()
        return {name: found[name] for name in names}
