"""An area's distribution, after Chambers and Dunstan (1986): every prediction with every residual.

    F(t) = (sum over observed units of 1[y <= t] + sum over the others of sum_k share_k 1[prediction + r_k <= t]) / N

The table of all pairs is never built. Predictions are sorted, and each residual searches them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.data.transform import Transform
from engine.indicators.names import POVERTY_MEASURES, Figures, quantile_order
from engine.indicators.weighted_values import NO_VALUES, WeightedValues
from engine.parallel.runner import Runner

_MOST_PAIRS = 50_000
_FEWEST_BINS = 500


def gini(values: Floats, mass: Floats) -> float:
    """Return E|Y - Y'| / (2 E Y), with no small-sample factor."""
    order = np.argsort(values, kind="stable")
    values = values[order]
    shares = mass[order] / mass.sum()
    mean = shares @ values
    if mean <= 0:
        return np.nan
    return float((shares * values) @ (2 * np.cumsum(shares) - shares - 1) / mean)


@dataclass(frozen=True)
class AreaDistribution:
    """Values are on the model's scale, and results on the outcome's."""

    predictions: WeightedValues
    residuals: Floats
    shares: Floats
    """Of the residuals. They sum to 1."""
    observed: WeightedValues
    transform: Transform

    @classmethod
    def known(cls, values: Floats, mass: Floats | None, transform: Transform) -> AreaDistribution:
        return cls(NO_VALUES, np.zeros(1), np.ones(1), WeightedValues.of(values, mass), transform)

    @property
    def mass(self) -> float:
        return self.predictions.total + self.observed.total

    def quantiles(self, orders: Floats) -> Floats:
        """Return where the distribution function reaches each order, or the middle of a step that it meets exactly."""
        from engine.numerics.smeared import smeared_quantiles  # numba is slow to import

        steps = np.zeros((len(orders), 2))
        smeared_quantiles(
            self.predictions.values,
            self.predictions.cumulative_mass,
            self.residuals,
            self.shares,
            self.observed.values,
            self.observed.cumulative_mass,
            orders * self.mass,
            steps,
        )
        return self.transform.inverse(steps).mean(axis=1)

    def poverty(self, threshold: float) -> tuple[float, float]:
        """Return the share below the line, and the mean over all of the shortfall as a share of the line.

        These are the measures of order 0 and 1 of Foster, Greer and Thorbecke (1984).
        """
        line = self.transform.forward(np.array([threshold]))[0]
        poor_rows = np.searchsorted(self.predictions.values, line - self.residuals)

        def sum_over_poor(values: Floats) -> Floats:
            return np.append(0.0, np.cumsum(self.predictions.mass * values))[poor_rows]

        poor = self.shares @ self.predictions.cumulative_mass[poor_rows]
        income = self.shares @ self.transform.shifted_sums(sum_over_poor, self.predictions.values, self.residuals)
        seen_poor = self.observed.values < line
        poor += self.observed.mass[seen_poor].sum()
        income += self.observed.mass[seen_poor] @ self.transform.inverse(self.observed.values[seen_poor])
        rate = min(float(poor / self.mass), 1.0)
        gap = float((poor - income / threshold) / self.mass) if threshold else np.nan
        return rate, gap

    def gini(self) -> float:
        """A large area's predictions are condensed first, which moves the result by less than 1e-4."""
        transform = self.transform
        outcomes = WeightedValues(transform.inverse(self.predictions.values), self.predictions.mass)
        bins = transform.forward(outcomes.condensed(max(_FEWEST_BINS, _MOST_PAIRS // len(self.residuals))))
        pairs = transform.inverse(bins[:, None] + self.residuals)
        pair_mass = np.tile(self.shares * self.predictions.total / max(len(bins), 1), len(bins))
        values = np.append(pairs, transform.inverse(self.observed.values))
        return gini(values, np.append(pair_mass, self.observed.mass))

    def indicators(self, names: Sequence[str], threshold: float | None) -> dict[str, float]:
        orders = {name: order for name in names if (order := quantile_order(name)) is not None}
        found: dict[str, float] = {}
        if orders:
            found.update(zip(orders, self.quantiles(np.array(list(orders.values()))), strict=True))
        if threshold is not None and any(name in POVERTY_MEASURES for name in names):
            found["poverty_rate"], found["poverty_gap"] = self.poverty(threshold)
        if "gini" in names:
            found["gini"] = self.gini()
        return {name: found[name] for name in names}


def by_area(
    figures_of: Callable[[int], dict[str, float] | None], names: Sequence[str], m: int, runner: Runner
) -> Figures:
    """Gather some figures of each of m areas. An area for which ``figures_of`` gives None is left as NaN."""
    figures = {name: np.full(m, np.nan) for name in names}
    for area in range(m if names else 0):
        if area % 64 == 0:
            runner.report(area / m)
        for name, value in (figures_of(area) or {}).items():
            figures[name][area] = value
    return dict(figures)
