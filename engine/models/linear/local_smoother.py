"""Regressions whose coefficients vary with location: fitted at each distinct place, or interpolated from a lattice."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from engine.arrays import Flags, Floats, Ints, area_sums
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.messages import Message
from engine.models.linear.local_cautions import about_local_fits
from engine.models.linear.prediction import WEIGHTS_KEPT, Block, BlockSmoother, Mode, Prediction
from engine.numerics.kernels import Kernel, PackedSample
from engine.numerics.lattice import lattice
from engine.numerics.neighbourhoods import COST_OF_A_TASK, Neighbourhoods
from engine.numerics.sites import EFFECT, SCALE, LocalFits, Sites
from engine.uncertainty.weight_rows import WeightRows

_PROBES = 16
"""The units of an area at which a lattice is checked against exact fits."""
LATTICE_SHARE = 0.6
"""All of an area's trial lattices together may take so many fits, as a share of its distinct places."""
_FEWEST_NODES = 16
_COST_OF_A_LATTICE = 4e5
"""In about nanoseconds."""
_FITS_OF_A_LARGE_AREA = 100
_LATTICE_SAVING = 4
"""The least factor by which a lattice is expected to shorten a block."""
_CANCELLING = 4
"""Errors of both signs cancel in an area's figures, so each unit's may be so many times what their mean may be."""
_SHARE_STATISTICS = slice(SCALE)
"""The statistics that are shares of an area's units, and so cannot take the negative weights of a cubic."""


def _moves(units: SortedUnits) -> Flags:
    """Mark the units, from the second on, that lie elsewhere than the one before."""
    differs = units.coords[1:] != units.coords[:-1]
    return differs[:, 0] | differs[:, 1]


def _row_products(X: Floats, beta: Floats) -> Floats:
    return np.einsum("ua,ua->u", X, beta)


@dataclass(frozen=True)
class LocalSmoother(BlockSmoother):
    around: Neighbourhoods
    bounds: Ints

    effort: ClassVar[float]
    """About how many nanoseconds a fit takes for each unit that it reads."""

    @property
    def sample(self) -> PackedSample:
        return self.around.sample

    @property
    def kernel(self) -> Kernel:
        return self.around.kernel

    @property
    def n(self) -> int:
        return int(self.bounds[-1])

    @abstractmethod
    def solve(self, sites: Sites, mode: Mode, rows: int) -> LocalFits:
        """Fit at the sites, and sum their linear weights into that many rows."""

    def cautions(self, data: ModelData, happened: Flags) -> list[Message]:
        return about_local_fits(data, self.around, happened)

    def weights_per_row(self, n: int) -> int:
        return self.around.within_reach if self.around.is_sparse else n

    def _fits_a_task(self) -> int:
        return max(int(COST_OF_A_TASK / self.around.cost_of_a_fit(self.effort)), 1)

    def largest_block(self, n: int, interpolated: bool) -> int:
        return min(_LATTICE_SAVING * self._fits_a_task(), 16384) if interpolated else self._fits_a_task()

    def rows_at_once(self, data: ModelData) -> int:
        """Weights that were not kept take their fits again."""
        most = super().rows_at_once(data)
        if data.m * self.weights_per_row(self.n) <= WEIGHTS_KEPT:
            return most
        fits_an_area = min(max(len(data.frame), self.n) / data.m, _FITS_OF_A_LARGE_AREA)
        return int(np.clip(2 * self._fits_a_task() / fits_an_area, 1, most))

    def predict(self, block: Block) -> Prediction:
        areas, bounds = block.groups()
        out = Prediction.for_block(block, len(areas), 0)
        row = np.repeat(np.arange(len(areas)), np.diff(bounds))
        pieces = []
        done = np.zeros(len(areas), bool)
        if block.tolerance is not None:
            for r in np.flatnonzero(self._spare_fits(np.diff(bounds)) >= _FEWEST_NODES).tolist():
                if (solved := self._interpolate(block, slice(*bounds[r : r + 2]), r, out)) is not None:
                    done[r] = True
                    pieces.append((np.array([r]), solved))
        if not done.all():
            chosen = np.flatnonzero(~done[row]) if done.any() else slice(None)
            pieces.append((np.arange(len(areas)), self._predict_exactly(block, chosen, row, out)))
        if not block.with_weights:
            return out
        rows = [(positions, WeightRows.of(self._unpadded(solved.weights))) for positions, solved in pieces]
        return replace(out, linear_weights=WeightRows.gathered(len(areas), rows) if done.any() else rows[0][1])

    def _unpadded(self, weights: Any) -> Any:
        return weights if weights.shape[1] == self.n else weights[:, : self.n]

    def _predict_exactly(self, block: Block, chosen: slice | Ints, row: Ints, out: Prediction) -> LocalFits:
        """Units of one area at one place share a fit, unless each needs its own leverage."""
        units = block.units[chosen]
        row = row[chosen]
        is_new_site = np.ones(len(units), bool)
        if block.first_sampled is None:
            is_new_site[1:] = _moves(units) | (row[1:] != row[:-1])
        starts = np.flatnonzero(is_new_site)
        totals = np.add.reduceat(units.X * block.shares[chosen, None], starts)
        sites = Sites.at(units.coords[starts], units.area[starts], totals, row[starts])
        if block.first_sampled is not None:
            sites = sites._replace(own=block.first_sampled + starts)
        if block.omitted is not None:
            sites = sites._replace(skip=block.omitted[chosen][starts])
        areas = len(out.statistics)
        solved = self.solve(sites, block.mode, areas if block.with_weights else 0)
        out.values[chosen] = _row_products(units.X, solved.beta[np.cumsum(is_new_site) - 1])
        if block.first_sampled is not None:
            out.leverage[:] = solved.leverage
        solved.beta[:, 0] -= solved.statistics[:, EFFECT]
        site_bounds = np.searchsorted(sites.row, np.arange(areas + 1))
        out.coefficients[:] += area_sums(solved.beta * totals[:, :1], site_bounds)
        out.statistics[:] += area_sums(solved.statistics * totals[:, :1], site_bounds)
        return solved

    def _spare_fits(self, places: Ints) -> Ints:
        """Return how many fits an area's lattices may take. Setting one up costs as much as some fits do."""
        set_up = min(_COST_OF_A_LATTICE / self.around.cost_of_a_fit(self.effort), _FITS_OF_A_LARGE_AREA)
        return (LATTICE_SHARE * places - set_up).astype(int) - _PROBES

    def _interpolate(self, block: Block, part: slice, row: int, out: Prediction) -> LocalFits | None:
        """Interpolate one area, if a lattice saves work and agrees with exact fits at a few of its units."""
        assert block.tolerance is not None
        units = block.units[part]
        shares = block.shares[part]
        area = units.area[0]
        spare_fits = int(self._spare_fits(1 + _moves(units).sum()))
        # The coefficients can change over about this distance.
        reach = self.around.bandwidth_at(units.coords[len(units) // 2]) / (2.5 if self.kernel.bisquare else 1.0)
        if reach <= 0 or spare_fits < _FEWEST_NODES:
            return None
        probes = ((np.arange(_PROBES) + 0.5) * len(units) / _PROBES).astype(int)
        for spacing in (reach / 2, reach / 4, reach / 8):
            found = lattice(units.coords, spacing, spare_fits)
            if found is None:
                return None
            nodes, interpolation = found
            spare_fits -= len(nodes) + _PROBES
            totals = interpolation.T @ (units.X * shares[:, None])
            sites = Sites.at(
                np.vstack([nodes, units.coords[probes]]),
                np.full(len(nodes) + _PROBES, area),
                np.vstack([totals, np.zeros((_PROBES, totals.shape[1]))]),
            )
            solved = self.solve(sites, block.mode, int(block.with_weights))
            values = _row_products(units.X, interpolation @ solved.beta[:-_PROBES])
            errors = values[probes] - _row_products(units.X[probes], solved.beta[-_PROBES:])
            error = max(abs(errors.mean()), np.abs(errors).mean() / _CANCELLING)
            if error <= block.tolerance[area]:
                out.values[part] = values
                out.interpolation_error[row] = max(error * shares.sum(), 1e-300)
                self._average_nodes(solved, totals[:, 0], shares.sum(), row, out)
                return solved
        return None

    def _average_nodes(
        self, solved: LocalFits, node_shares: Floats, total_share: float, row: int, out: Prediction
    ) -> None:
        statistics = solved.statistics[:-_PROBES]
        sizes = np.abs(node_shares)
        out.statistics[row] = node_shares @ statistics
        out.statistics[row, _SHARE_STATISTICS] = sizes @ statistics[:, _SHARE_STATISTICS] * (total_share / sizes.sum())
        out.coefficients[row] = node_shares @ solved.beta[:-_PROBES]
        out.coefficients[row, 0] -= out.statistics[row, EFFECT]

    def solve_at(self, coords: Floats) -> LocalFits:
        """Return the fits of the first area's model at some points."""
        totals = np.zeros((len(coords), len(self.sample.X)))
        return self.solve(Sites.at(coords, np.zeros(len(coords), int), totals), "fitted", 0)

    def coefficient_weights(self, coords: Floats, combination: Floats) -> Floats:
        """Return (points, n): the weights on the sampled y of one combination of the coefficients at each point."""
        totals = np.tile(combination, (len(coords), 1))
        sites = Sites.at(coords, np.zeros(len(coords), int), totals, np.arange(len(coords)))
        return self.solve(sites, "fitted", len(coords)).weights[:, : self.n]
