"""An area's distribution, after Chambers and Dunstan (1986): every prediction with every residual.

    F(t) = (sum over observed units of 1[y <= t] + sum over the others of sum_k share_k 1[prediction + r_k <= t]) / N

The table of all pairs is never built. Predictions are sorted, and each residual searches them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats
from engine.data.transform import IDENTITY, Transform
from engine.indicators.names import Figures, quantile_order
from engine.indicators.weighted_values import NO_VALUES, WeightedValues
from engine.parallel.runner import Runner

_MOST_PAIRS = 50_000
_FEWEST_BINS = 500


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

    def poverty_rate(self, threshold: float) -> float:
        """Return the share below the line."""
        line = self._on_scale(threshold)
        poor = (
            self.shares
            @ self.predictions.cumulative_mass[np.searchsorted(self.predictions.values, line - self.residuals)]
        )
        return min(float((poor + self.observed.mass[self.observed.values < line].sum()) / self.mass), 1.0)

    def _on_scale(self, amount: float) -> float:
        """An amount below every possible value has no image."""
        at = np.array([amount])
        return float(self.transform.forward(at)[0]) if self.transform.accepts(at)[0] else -np.inf

    def poverty_gap(self, threshold: float) -> float:
        """Return the mean shortfall as a share of the line, the measure of order 1 of Foster et al. (1984)."""
        if not self.transform.is_linear:
            outcomes = self._outcomes
            return float(outcomes.mass @ np.maximum(1 - outcomes.values / threshold, 0.0) / outcomes.total)
        predictions = self.predictions
        poor = np.searchsorted(predictions.values, threshold - self.residuals)
        sums = np.append(0.0, np.cumsum(predictions.mass * predictions.values))[poor]
        shortfall = self.shares @ (predictions.cumulative_mass[poor] * (threshold - self.residuals) - sums)
        shortfall += self.observed.mass @ np.maximum(threshold - self.observed.values, 0.0)
        return float(shortfall / threshold / self.mass)

    @cached_property
    def _outcomes(self) -> WeightedValues:
        """The table of all pairs. A large area's predictions are condensed first, which moves a Gini by under 1e-4."""
        bins = self.predictions.condensed(max(_FEWEST_BINS, _MOST_PAIRS // len(self.residuals)))
        pair_mass = np.tile(self.shares * self.predictions.total / max(len(bins), 1), len(bins))
        values = self.transform.inverse(np.append(bins[:, None] + self.residuals, self.observed.values))
        return WeightedValues.of(values, np.append(pair_mass, self.observed.mass))

    def gini(self) -> float:
        """Return E|Y - Y'| / (2 E Y), with no small-sample factor."""
        outcomes = self._outcomes
        shares = outcomes.mass / outcomes.total
        mean = shares @ outcomes.values
        return float((shares * outcomes.values) @ (2 * np.cumsum(shares) - shares - 1) / mean) if mean > 0 else np.nan

    def quintile_share(self) -> float:
        """Return the mean above the 80th percentile, over the mean at or below the 20th."""
        outcomes = self._outcomes
        low, high = AreaDistribution(NO_VALUES, np.zeros(1), np.ones(1), outcomes, IDENTITY).quantiles(
            np.array([0.2, 0.8])
        )
        poorest = outcomes.values <= low
        richest = outcomes.values > high
        bottom = np.average(outcomes.values[poorest], weights=outcomes.mass[poorest])
        top = np.average(outcomes.values[richest], weights=outcomes.mass[richest]) if richest.any() else high
        return float(top / bottom) if bottom > 0 else np.nan

    def indicators(self, names: Sequence[str], threshold: float | None) -> dict[str, float]:
        orders = {name: order for name in names if (order := quantile_order(name)) is not None}
        found: dict[str, float] = {}
        if orders:
            found.update(zip(orders, self.quantiles(np.array(list(orders.values()))), strict=True))
        measures = {
            "poverty_rate": lambda: self.poverty_rate(threshold or 0.0),
            "poverty_gap": lambda: self.poverty_gap(threshold or 0.0),
            "gini": self.gini,
            "quintile_share": self.quintile_share,
        }
        found.update({name: measure() for name, measure in measures.items() if name in names})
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
