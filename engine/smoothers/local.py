"""Models whose coefficients vary with location: fitted at each distinct place, or interpolated from a lattice."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from engine.arrays import Ints, area_sums
from engine.data.model_data import SortedUnits
from engine.numerics.kernels import Kernel, PackedSample
from engine.numerics.lattice import lattice
from engine.numerics.sites import EFFECT, SCALE, Sites, Solved
from engine.smoothers.sweep import Block, Mode, Sweep

_PROBES = 16
_SHARES = slice(SCALE)
"""The facts that are shares of an area's units, and so cannot take the negative weights of a cubic."""


@dataclass(frozen=True)
class LocalSmoother(ABC):
    units: PackedSample
    kernel: Kernel
    bounds: Ints

    @abstractmethod
    def solve(self, sites: Sites, mode: Mode, rows: int) -> Solved: ...

    def predict(self, block: Block) -> Sweep:
        areas, bounds = block.groups()
        out = Sweep.of(block, len(areas), int(self.bounds[-1]))
        row = np.repeat(np.arange(len(areas)), np.diff(bounds))
        if block.tolerance is None:
            self._exactly(block, slice(None), row, out)
            return out
        done = np.array([self._by_lattice(block, slice(*bounds[r : r + 2]), r, out) for r in range(len(areas))])
        if not done.all():
            self._exactly(block, np.flatnonzero(~done[row]), row, out)
        return out

    def _exactly(self, block: Block, chosen: slice | Ints, row: Ints, out: Sweep) -> None:
        points, row = block.points[chosen], row[chosen]
        new = np.ones(len(points), bool)
        if block.first is None:
            moved = points.coords[1:] != points.coords[:-1]
            new[1:] = moved[:, 0] | moved[:, 1] | (row[1:] != row[:-1])
        starts = np.flatnonzero(new)
        totals = np.add.reduceat(points.X * block.shares[chosen, None], starts)
        sites = Sites.at(points.coords[starts], points.area[starts], totals, row[starts])
        if block.first is not None:
            sites = sites._replace(own=block.first + starts)
        if block.mode == "left_out":
            sites = sites._replace(skip=np.column_stack([self.bounds[sites.area], self.bounds[sites.area + 1]]))
        solved = self.solve(sites, block.mode, len(out.facts) if block.weights else 0)
        out.values[chosen] = np.einsum("ua,ua->u", points.X, solved.beta[np.cumsum(new) - 1])
        if block.first is not None:
            out.leverage[:] = solved.leverage
        if block.weights:
            out.weights[:] += solved.weights[:, : self.bounds[-1]]
        solved.beta[:, 0] -= solved.facts[:, EFFECT]
        site_bounds = np.searchsorted(sites.row, np.arange(len(out.facts) + 1))
        out.coefficients[:] += area_sums(solved.beta * totals[:, :1], site_bounds)
        out.facts[:] += area_sums(solved.facts * totals[:, :1], site_bounds)

    def _reach(self, points: SortedUnits) -> float:
        """The distance over which the coefficients near these units can change."""
        reach, n = self.kernel.bandwidth, int(self.bounds[-1])
        if self.kernel.adaptive:
            east, north = points.coords[len(points) // 2]
            distances, rank = np.hypot(self.units.east[:n] - east, self.units.north[:n] - north), min(int(reach), n) - 1
            reach = np.partition(distances, rank)[rank]
        return float(reach / 2.5 if self.kernel.bisquare else reach)

    def _by_lattice(self, block: Block, part: slice, row: int, out: Sweep) -> bool:
        """Interpolate one area, if a lattice saves work and agrees with exact fits at a few of its units."""
        assert block.tolerance is not None
        points, shares = block.points[part], block.shares[part]
        area, reach = points.area[0], self._reach(points)
        places = 1 + int((points.coords[1:] != points.coords[:-1]).any(axis=1).sum())
        probes = ((np.arange(_PROBES) + 0.5) * len(points) / _PROBES).astype(int)
        for spacing in (reach / 2, reach / 4, reach / 8) if reach > 0 and places > 60 else ():
            found = lattice(points.coords, spacing, 3 * places // 4)
            if found is None:
                return False
            nodes, matrix = found
            totals = matrix.T @ (points.X * shares[:, None])
            sites = Sites.at(np.vstack([nodes, points.coords[probes]]), np.full(len(nodes) + _PROBES, area),
                             np.vstack([totals, np.zeros((_PROBES, totals.shape[1]))]))  # fmt: skip
            solved = self.solve(sites, block.mode, int(block.weights))
            beta, facts = solved.beta[:-_PROBES], solved.facts[:-_PROBES]
            values = np.einsum("ua,ua->u", points.X, matrix @ beta)
            error = np.abs(values[probes] - np.einsum("ua,ua->u", points.X[probes], solved.beta[-_PROBES:])).mean()
            if error <= block.tolerance[area]:
                share, size = totals[:, 0], np.abs(totals[:, 0])
                out.values[part], out.interpolation[row] = values, max(error * shares.sum(), 1e-300)
                out.facts[row], out.coefficients[row] = share @ facts, share @ beta
                out.facts[row, _SHARES] = size @ facts[:, _SHARES] * (shares.sum() / size.sum())
                out.coefficients[row, 0] -= out.facts[row, EFFECT]
                if block.weights:
                    out.weights[row] = solved.weights[0, : self.bounds[-1]]
                return True
        return False
