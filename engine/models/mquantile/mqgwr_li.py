"""MQGWR with local intercepts and global slopes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.models.informative_weights import weighted_as_fitted
from engine.models.linear.estimator import Estimator
from engine.models.linear.global_smoother import HatRows, leverage
from engine.models.linear.local_model import LocalModel, kernel_for
from engine.models.linear.local_smoother import LocalSmoother
from engine.models.linear.prediction import Mode
from engine.models.mquantile import mq
from engine.models.mquantile.fitted import M_QUANTILE_OPTIONS, MQuantileModel
from engine.models.mquantile.lines import MQuantileLines, MQuantileRegression, UnitOrders
from engine.models.mquantile.mqgwr_li_near import SLOPE_WEIGHTS, NearIntercepts, near_fan
from engine.models.mquantile.smoother import QuantileSmoother
from engine.models.options import KERNEL_OPTIONS, FitOptions
from engine.models.protocol import Needs, Offers, SurfaceRequest
from engine.numerics.gwr import distance_weight_rows
from engine.numerics.huber import HuberSettings, huber_weights
from engine.numerics.kernels import Kernel
from engine.numerics.local_level import local_intercept_weights, restricted_lines
from engine.numerics.neighbourhoods import Neighbourhood, Neighbourhoods
from engine.numerics.quantile_lines import QuantileLines, fit_restricted_lines, unit_orders
from engine.numerics.restriction import RestrictedLines
from engine.numerics.sites import SCALE, SUPPORT, LocalFits, Sites
from engine.parallel.runner import Runner

_CELLS_AT_ONCE = 2**17
"""Of kernel weights, which then stay in the cache."""
_UNITS_A_TASK = 200
_UNITS_A_SLOPE = 100
"""With fewer, the global slopes bring so much of the error that their weights must be exact."""


class MqgwrLi(MQuantileModel, LocalModel):
    """A unit at u is predicted by x'beta_q + delta_q(u) (Salvati, Tzavidis, Pratesi and Chambers 2009, eq. 13).

    delta_q(u) is the mean of the global line's residuals, weighted by kernel times Huber weight.
    """

    name = "mqgwr-li"
    label = "Outlier-resistant with a local level"
    acronym = "MQGWR-LI"
    summary = "A robust regression whose intercept varies over space, with the same slopes everywhere."
    needs = Needs(coordinates=True)
    offers = Offers(local_coefficients=True, quantile_orders=True)
    own_options = (*M_QUANTILE_OPTIONS, *KERNEL_OPTIONS, "scale")
    leave_out = "location"
    global_form = mq.MODEL

    def estimator(self, kernel: Kernel, options: FitOptions) -> MqgwrLiEstimator:
        return MqgwrLiEstimator(kernel, options)

    def surface(self, request: SurfaceRequest, runner: Runner) -> MqgwrLiCoefficients:
        lines = MQuantileLines.of(weighted_as_fitted(request.data, request.parameters), request.options)
        smoother = LocalIntercepts.of(lines, kernel_for(request.options), np.array([request.q]), runner)
        return MqgwrLiCoefficients(smoother, request.data, request.units["residual"].to_numpy(float))


def _restriction(lines: MQuantileLines) -> RestrictedLines | None:
    return (
        fit_restricted_lines(lines.sample, lines.rule._replace(kernel_scale=False)) if lines.rule.restricted else None
    )


@dataclass(frozen=True)
class LocalIntercepts(LocalSmoother):
    global_lines: QuantileSmoother
    fan: RestrictedLines | None

    effort = 6.0

    @classmethod
    def of(cls, lines: MQuantileLines, kernel: Kernel, theta: Floats, runner: Runner) -> LocalIntercepts:
        around = Neighbourhoods.of(lines.sample, kernel)
        return cls(around, lines.data.bounds, lines.smoother(theta, runner), _restriction(lines))

    def solve(self, sites: Sites, mode: Mode, rows: int) -> LocalFits:
        rule = self.global_lines.rule
        out = LocalFits.empty(sites, rows, len(self.sample.y))
        size = max(8, _CELLS_AT_ONCE // self.n)
        areas, starts = np.unique(sites.area, return_index=True)
        for area, first, last in zip(areas, starts, np.append(starts[1:], len(sites.area)), strict=True):
            line = self.global_lines.area_line(area, mode)
            residuals = self.sample.y - line.beta @ self.sample.X
            hat_rows = self.global_lines.hat_rows(line) if rows else None
            for start in range(first, last, size):
                part = slice(start, min(start + size, last))
                K = distance_weight_rows(
                    self.sample, self.kernel, sites.coords[part], sites.skip[part], out.statistics[part]
                )
                smoothing = local_intercept_weights(K, residuals, line.q, line.scale, rule)
                out.statistics[part, SCALE] = line.scale
                if self.fan is None:
                    out.beta[part] = line.beta
                    out.beta[part, 0] += smoothing @ residuals
                else:
                    out.beta[part] = restricted_lines(K, self.fan, np.array([line.q]), line.scale, rule)[0]
                if hat_rows is not None:
                    self._add_weights(sites, part, smoothing, hat_rows, out)
        return out

    def _add_weights(self, sites: Sites, part: slice, smoothing: Floats, hat_rows: HatRows, out: LocalFits) -> None:
        """A prediction is s'y + (x - X's)'beta, with s the smoothing weights. Sites of one row are summed first."""
        totals = sites.totals[part]
        row = sites.row[part]
        own = sites.own[part]
        if own[0] < 0 and row[0] == row[-1]:
            smoothing = (totals[:, 0] @ smoothing)[None]
            totals = totals.sum(axis=0)[None]
            row = row[:1]
        else:
            smoothing *= totals[:, :1]
        weights = smoothing[:, : self.n] + hat_rows(totals - smoothing @ self.sample.X.T)
        for target, added in zip(row, weights, strict=True):
            out.weights[target, : self.n] += added
        if own[0] >= 0:
            out.leverage[part] = leverage(weights / totals[:, :1], own)


@dataclass(frozen=True)
class _GridScan:
    """These fits are often not monotone in q, so the whole grid is scanned: two matrix products, as a rule."""

    around: Neighbourhoods
    rule: HuberSettings
    lines: QuantileLines
    fan: RestrictedLines | None
    terms: Floats
    """(n, 2, orders): each unit's Huber weight times its residual, and that weight."""

    @classmethod
    def of(cls, lines: MQuantileLines, around: Neighbourhoods, grid_lines: QuantileLines) -> _GridScan:
        y = lines.data.y
        terms = np.empty((len(y), 2, len(grid_lines.q)))
        for start in range(0, len(y), _UNITS_A_TASK):
            part = slice(start, start + _UNITS_A_TASK)
            residuals = y[part, None] - lines.design[part] @ grid_lines.beta.T
            terms[part, 1] = huber_weights(residuals, grid_lines.q, lines.rule.c * grid_lines.scale)
            terms[part, 0] = terms[part, 1] * residuals
        return cls(around, lines.rule, grid_lines, _restriction(lines), terms)

    @property
    def effort(self) -> float:
        """Matrix products are quick, but a scale or a restriction at each order takes passes of its own."""
        return 12.0 if self.fan is None and not self.rule.kernel_scale else 8.0 * len(self.lines.q)

    def _fitted(self, K: Floats, X: Floats, part: Neighbourhood) -> Floats:
        """Return (units, orders): the fitted values of units that have these kernel weights and covariates."""
        lines = self.lines
        if self.fan is not None:
            restricted = restricted_lines(K, near_fan(self.fan, part), lines.q, lines.scale[0], self.rule)
            return np.einsum("gsa,as->sg", restricted, X)
        if self.rule.kernel_scale:
            by_order = zip(part.units.y - lines.beta @ part.units.X, lines.q, lines.scale, strict=True)
            intercepts = np.array([local_intercept_weights(K, r, q, scale, self.rule) @ r for r, q, scale in by_order])
            return (lines.beta @ X + intercepts).T
        terms = self.terms if len(part.members) == len(self.terms) else self.terms[part.members]
        sums = (K[:, : len(terms)] @ terms.reshape(len(terms), 2 * len(lines.q))).reshape(len(K), 2, len(lines.q))
        return (lines.beta @ X).T + sums[:, 0] / sums[:, 1]

    def fitted(self, units: Ints) -> Floats:
        """Return (units, orders): some sampled units' fitted values at their own locations."""
        coords = self.around.coords(units)
        fitted = np.zeros((len(units), len(self.lines.q)))

        def work(chosen: Ints, K: Floats, part: Neighbourhood) -> None:
            fitted[chosen] = self._fitted(K, self.around.sample.X[:, units[chosen]], part)

        # Gathering the terms of all orders is dear, so neighbourhoods are kept large.
        self.around.visit_with_weights(coords, work, self.effort / 6)
        return fitted


def _place_units(scan: _GridScan, units: Ints) -> tuple[Floats, Flags]:
    return unit_orders(scan.around.sample.y[units], scan.fitted(units), scan.lines.q)


@dataclass(frozen=True)
class MqgwrLiEstimator(Estimator):
    kernel: Kernel
    options: FitOptions

    def estimate(self, data: ModelData, runner: Runner) -> MQuantileRegression:
        n = len(data.y)
        lines = MQuantileLines.of(data, self.options)
        placing = runner.step(0.0, 0.8, "Finding each unit's quantile")
        grid_lines = lines.at(lines.grid, placing.step(0.0, 0.1))
        around = Neighbourhoods.of(lines.sample, self.kernel)
        scan = _GridScan.of(lines, around, grid_lines)
        tasks = around.tasks(around.everyone, scan.effort, most=max(_UNITS_A_TASK, n // 100))
        found = placing.step(0.1, 1.0).map(_place_units, scan, tasks)
        place = np.argsort(np.concatenate(tasks))
        q, crossed = (np.concatenate(parts)[place] for parts in zip(*found, strict=True))
        orders = UnitOrders(q, crossed, np.full(n, not grid_lines.converged.all()))
        theta = lines.area_means(orders.q)
        if not self.kernel.cutoff or n < _UNITS_A_SLOPE * len(lines.sample.X):
            smoother = LocalIntercepts.of(lines, self.kernel._replace(cutoff=0.0), theta, runner.step(0.8, 1.0))
            return lines.regression(smoother, orders, theta, smoother.global_lines.lines)
        near = NearIntercepts.of(lines, around, theta, scan.fan, runner.step(0.8, 1.0))
        regression = lines.regression(near, orders, theta, near.lines)
        return replace(regression, messages=[*regression.messages, SLOPE_WEIGHTS])


@dataclass(frozen=True)
class MqgwrLiCoefficients:
    """A coefficient with the weights w has the variance sum(t**2), where t is each cluster's total of w r."""

    smoother: LocalIntercepts
    data: ModelData
    residuals: Floats

    def _variances(self, coords: Floats, combination: Floats) -> Floats:
        """A slope has no part of the local intercept, so its weights are the same everywhere."""
        places = coords if combination[0] else coords[:1]
        scores = self.smoother.coefficient_weights(places, combination) * self.residuals
        totals = self.data.segments.cluster_totals(scores.T).T if self.data.has_clusters else scores
        return np.broadcast_to(np.einsum("sc,sc->s", totals, totals), len(coords))

    def at(self, coords: Floats) -> tuple[Floats, Floats, Floats]:
        unwhitening = self.data.unwhitening
        solved = self.smoother.solve_at(coords)
        variances = np.column_stack([self._variances(coords, term) for term in unwhitening.T])
        return solved.beta @ unwhitening, variances, solved.statistics[:, SUPPORT]


MODEL = MqgwrLi()
