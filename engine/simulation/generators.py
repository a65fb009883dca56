"""The populations of the built-in designs. A builder's random numbers set what stays fixed over the replicates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from engine.arrays import Floats, Ints
from engine.data.study import Frame, Sample, Study
from engine.simulation.blocks import BLOCK_SIZE, cut_blocks
from engine.simulation.population import Population, apportion
from engine.simulation.sampling import SamplingScheme

SIDE = 50.0


@dataclass(frozen=True)
class Grid:
    """The square [0, 50] x [0, 50], cut into equal rectangles that are numbered row by row."""

    columns: int
    rows: int

    @property
    def cell(self) -> Floats:
        return SIDE / np.array([self.columns, self.rows])

    @property
    def places(self) -> Ints:
        row, column = np.divmod(np.arange(self.columns * self.rows), self.columns)
        return np.column_stack([column, row])

    def scatter(self, area: Ints, rng: Generator) -> Floats:
        """Draw a uniform location in its own rectangle for each unit."""
        return (self.places[area] + rng.random((len(area), 2))) * self.cell

    def layout(self) -> Study:
        import geopandas as gpd
        import shapely

        low = self.places * self.cell
        high = (self.places + 1) * self.cell
        polygons = gpd.GeoSeries(shapely.box(*low.T, *high.T))
        return replace(_layout(len(low)), centroids=(low + high) / 2, polygons=polygons)

    def sar_effects(self, rho: float, variance: float, rng: Generator) -> Floats:
        """Draw v = (I - rho W)^-1 u, with W the row-standardised rook contiguity and u independent normal."""
        touching = np.abs(self.places[:, None] - self.places).sum(axis=2) == 1
        weights = touching / touching.sum(axis=1, keepdims=True)
        return np.linalg.solve(np.eye(len(weights)) - rho * weights, rng.normal(0, variance**0.5, len(weights)))


def _layout(count: int) -> Study:
    empty_sample = Sample(y=np.empty(0), X=np.empty((0, 2)), area=np.empty(0, np.int64))
    areas = tuple(f"{number:02d}" for number in range(1, count + 1))
    return Study(sample=empty_sample, areas=areas, outcome="y", terms=("Intercept", "x"), formula="y ~ x")


def _unit_areas(sizes: Ints) -> Ints:
    return np.repeat(np.arange(len(sizes)), sizes)


def _frame(area: Ints, x: Floats, y: Floats, coords: Floats | None = None) -> Frame:
    return Frame(X=np.column_stack([np.ones_like(x), x]), area=area, coords=coords, truth=y)


def _gaussian_noise(area: Ints, rng: Generator, between: float = 0.04, within: float = 0.16) -> Floats:
    effects = rng.normal(0, between**0.5, area.max() + 1)
    return effects[area] + rng.normal(0, within**0.5, len(area))


def _chi_squared_noise(area: Ints, rng: Generator) -> Floats:
    effects = rng.chisquare(1, area.max() + 1) - 1
    return effects[area] + rng.chisquare(3, len(area)) - 3


def _equal_areas(grid: Grid, units: Callable[..., Frame], size: int, sampled: int) -> Population:
    sizes = np.full(len(grid.places), size)
    return Population(grid.layout(), partial(units, grid, _unit_areas(sizes)), sizes, np.full_like(sizes, sampled))


def mqgwr(rng: Generator, *, varying: bool, skewed: bool, outliers: float = 0.0) -> Population:
    """Salvati, Tzavidis, Pratesi and Chambers (2009), section 6.1. The share of gross outliers is our addition."""
    return _equal_areas(Grid(6, 5), partial(_mqgwr_units, varying=varying, skewed=skewed, outliers=outliers), 350, 20)


def _mqgwr_units(
    grid: Grid, area: Ints, rng: Generator, *, varying: bool, skewed: bool, outliers: float = 0.0
) -> Frame:
    coords = grid.scatter(area, rng)
    x = rng.random(len(area))
    position = coords.sum(axis=1)
    signal = 0.2 * position + (0.1 * position - 5) * x if varying else 1 + 2 * x
    noise = _chi_squared_noise(area, rng) if skewed else _gaussian_noise(area, rng)
    if outliers:
        noise += (rng.random(len(area)) < outliers) * rng.normal(4.0, 4.0, len(area))
    return _frame(area, x, signal + noise, coords)


def gweblup(rng: Generator, *, varying: bool) -> Population:
    """Chandra, Salvati, Chambers and Tzavidis (2010), section 6.1."""
    grid = Grid(5, 4)
    sizes = rng.integers(450, 500, 20, endpoint=True)
    units = partial(_gweblup_units, grid, _unit_areas(sizes), varying=varying)
    return Population(grid.layout(), units, sizes, apportion(400, sizes), centroids_only=True)


def _gweblup_units(grid: Grid, area: Ints, rng: Generator, *, varying: bool) -> Frame:
    coords = grid.scatter(area, rng)
    x = rng.chisquare(20, len(area))
    position = coords.sum(axis=1)
    signal = 95 + 0.1 * position + 0.2 * position * x if varying else 100 + 1.5 * x
    return _frame(area, x, signal + _gaussian_noise(area, rng, 23.52, 94.09), coords)


def spline(rng: Generator, *, shape: str) -> Population:
    """Pratesi (2008), section 4: one fixed population, with no locations."""
    sizes = apportion(10_550, np.linspace(1, 2, 30))
    area = _unit_areas(sizes)
    x = rng.random(len(area))
    signals = {
        "linear": 3 + 2 * (x - 0.5),
        "cycle": 2 + np.sin(2 * np.pi * x),
        "jump": 1 + np.where(x <= 0.5, 2 * (x - 0.5), 0.5),
    }
    return Population(_layout(30), _frame(area, x, signals[shape] + _gaussian_noise(area, rng)), sizes, 600)


def sar(rng: Generator, *, rho: float) -> Population:
    """Salvati, Pratesi, Tzavidis and Chambers (2008), section 4. Fixed area effects give an area a bias to measure."""
    grid = Grid(7, 6)
    return _equal_areas(grid, partial(_sar_units, effects=grid.sar_effects(rho, 100, rng)), 100, 5)


def _sar_units(grid: Grid, area: Ints, rng: Generator, *, effects: Floats) -> Frame:
    x = rng.uniform(0, 10, len(area))
    return _frame(area, x, 100 + 0.21 * x + effects[area] + rng.normal(0, np.sqrt(1.34 * x)))


def seblup_model(rng: Generator) -> Population:
    """Data that meet every assumption of SEBLUP."""
    return _equal_areas(Grid(10, 8), _seblup_units, 100, 5)


def _seblup_units(grid: Grid, area: Ints, rng: Generator) -> Frame:
    x = rng.random(len(area))
    effects = grid.sar_effects(0.6, 0.04, rng)
    return _frame(area, x, 5 + 2 * x + effects[area] + rng.normal(0, 0.4, len(area)))


def npeblup_model(rng: Generator) -> Population:
    """Data that meet the assumptions of NPEBLUP: the spline's coefficients are random too."""
    sizes = np.full(30, 350)
    return Population(_layout(30), partial(_npeblup_units, _unit_areas(sizes)), sizes, np.full(30, 10))


def _npeblup_units(area: Ints, rng: Generator) -> Frame:
    x = rng.random(len(area))
    knots = np.arange(1, 21) / 21
    bends = np.maximum(x[:, None] - knots, 0) @ rng.normal(0, 2, len(knots))
    return _frame(area, x, 20 + 2 * x + bends + _gaussian_noise(area, rng))


def clustered(rng: Generator) -> Population:
    """One line everywhere, with independent effects of areas and of blocks, sampled in two stages."""
    population = _equal_areas(Grid(6, 5), _clustered_units, 400, 20)
    return replace(population, scheme=SamplingScheme(clusters_per_area=4))


def _clustered_units(grid: Grid, area: Ints, rng: Generator) -> Frame:
    frame = _mqgwr_units(grid, area, rng, varying=False, skewed=False)
    assert frame.coords is not None and frame.truth is not None
    block = cut_blocks(area, frame.coords, BLOCK_SIZE)
    block_effects = rng.normal(0, 0.2, block.max() + 1)
    return replace(frame, truth=frame.truth + block_effects[block], cluster=block)


def informative(rng: Generator) -> Population:
    """The stationary population of the MQGWR paper, where units with a high outcome are more likely to be drawn."""
    return replace(mqgwr(rng, varying=False, skewed=False), scheme=SamplingScheme(informative=0.5))
