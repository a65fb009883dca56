"""Studies that load with no network, from the files that libpysal installs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.arrays import Floats
from engine.data.study import Study
from engine.errors import InputError

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

_INCOME = "income ~ schooling + earners"


@dataclass(frozen=True)
class Example:
    """A built-in study, with the words that introduce it."""

    title: str
    description: str
    credit: str
    load: Callable[[], Study]


def _installed(path: str) -> gpd.GeoDataFrame:
    """Read one of libpysal's layers, found without importing libpysal, which takes seconds."""
    import geopandas as gpd

    spec = find_spec("libpysal")
    file = Path(spec.origin).parent / "examples" / path if spec and spec.origin else None
    if file is None or not file.is_file():
        raise InputError("The examples are read from libpysal's files, which are missing. Install libpysal again.")
    return gpd.read_file(file)


def _frame(units: dict[str, Any]) -> pd.DataFrame:
    """Return the units with an identifier. They keep the outcome, for simulations."""
    import pandas as pd

    return pd.DataFrame(units).assign(id=lambda table: np.arange(len(table)))


def _simple_sample(frame: pd.DataFrame, areas: gpd.GeoDataFrame, each: int) -> pd.DataFrame:
    """Sample up to ``each`` units in four areas of every five."""
    shuffled = frame.iloc[np.random.default_rng(1).permutation(len(frame))]
    sampled_areas = areas["area"][np.arange(len(areas)) % 5 != 2]
    return shuffled[shuffled["area"].isin(sampled_areas)].groupby("area").head(each)


def _study(
    name: str, sample: pd.DataFrame, frame: pd.DataFrame, areas: gpd.GeoDataFrame, formula: str, **keywords: Any
) -> Study:
    from engine.loading.load import load_study

    study = load_study(
        sample.sort_values("id"),
        population=frame,
        areas=areas,
        formula=formula,
        area="area",
        coords=("x", "y"),
        crs=areas.crs.srs,
        unit_id="id",
        **keywords,
    )
    return replace(study, source={"example": name})


def _scattered(shape: Any, count: int, rng: np.random.Generator) -> Floats:
    """Draw points uniformly from a shape."""
    import shapely

    points = np.empty((0, 2))
    while len(points) < count:
        tried = rng.uniform(shape.bounds[:2], shape.bounds[2:], (3 * count, 2))
        points = np.r_[points, tried[shapely.contains_xy(shape, *tried.T)]]
    return points[:count]


def _households() -> tuple[pd.DataFrame, gpd.GeoDataFrame]:
    """Return simulated households, and the counties of North Carolina that they live in."""
    counties = _installed("sids2/sids2.shp").set_crs("EPSG:4267").to_crs("EPSG:32119").sort_values("FIPS")
    counties = counties.rename(columns={"FIPS": "area", "NAME": "name"})[["area", "name", "geometry"]]
    rng = np.random.default_rng(2009)
    sizes = rng.integers(80, 161, len(counties))
    county = np.repeat(np.arange(len(counties)), sizes)
    xy = np.concatenate([_scattered(shape, size, rng) for shape, size in zip(counties.geometry, sizes, strict=True)])
    east, north = ((xy - xy.min(axis=0)) / np.ptp(xy[:, 0])).T

    def hill(x: float, y: float, width: float) -> Floats:
        return np.asarray(np.exp(-((east - x) ** 2 + (north - y) ** 2) / (2 * width**2)))

    schooling = np.clip(rng.normal(12 + 1.2 * hill(0.62, 0.24, 0.15), 2.5), 4, 20).round(1)
    earners = rng.binomial(2, 0.35, len(county)) + 1
    # Schooling pays most round two centres, and a second earner most in the west.
    income = (
        34_000
        + 15_000 * hill(0.62, 0.24, 0.11)
        + 12_000 * hill(0.36, 0.15, 0.09)
        + (1_200 + 1_800 * hill(0.62, 0.24, 0.14) + 1_200 * hill(0.33, 0.16, 0.11)) * (schooling - 10)
        + (9_000 - 5_000 * east) * (earners - 1)
        + rng.normal(0, 900, len(counties))[county]
        + 1_100 * (rng.chisquare(6, len(county)) - 6)
    )
    units = {
        "area": counties["area"].to_numpy()[county],
        "x": xy[:, 0],
        "y": xy[:, 1],
        "income": income.round(),
        "schooling": schooling,
        "earners": earners,
    }
    return _frame(units), counties


def _simulated() -> Study:
    frame, counties = _households()
    return _study("simulated", _simple_sample(frame, counties, 8), frame, counties, _INCOME)


def _yes_no() -> Study:
    """The odds of having broadband rise with income, and each county has an effect of its own."""
    frame, counties = _households()
    rng = np.random.default_rng(1995)
    effects = dict(zip(counties["area"], rng.normal(0, 0.2, len(counties)), strict=True))
    log_odds = (frame["income"] - 48_000) / 14_000 + frame["area"].map(effects)
    frame = frame.assign(broadband=np.where(rng.logistic(size=len(frame)) < log_odds, "yes", "no"))
    return _study("yes-no", _simple_sample(frame, counties, 30), frame, counties, "broadband ~ schooling + earners")


def _in_neighbourhoods(households: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Group each county's households into neighbourhoods of about 20, each with its own effect on income."""
    from scipy.cluster.vq import kmeans2

    neighbourhood = np.empty(len(households), np.int64)
    count = 0
    for _, county in households.groupby("area"):
        _, nearest = kmeans2(county[["x", "y"]].to_numpy(), len(county) // 20, minit="++", rng=rng)
        neighbourhood[county.index] = count + nearest
        count += nearest.max() + 1
    effects = rng.normal(0, 2_500, count).round()
    return households.assign(neighbourhood=neighbourhood, income=households["income"] + effects[neighbourhood])


def _two_stage_sample(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Draw neighbourhoods within strata, and up to 6 households in each. A weight is the inverse of a probability.

    The strata are the poorest third and the rest of each of three regions. The poorest are drawn at twice the rate.
    """
    import pandas as pd

    neighbourhoods = frame.groupby("neighbourhood")[["x", "income"]].mean()
    region = pd.qcut(neighbourhoods["x"], 3, labels=["West", "Centre", "East"]).astype(str)
    is_poor = neighbourhoods["income"].groupby(region).rank(pct=True) <= 1 / 3
    parts = []
    for (name, poor), stratum in neighbourhoods.groupby([region, is_poor]):
        count = round(len(stratum) * (0.44 if poor else 0.22))
        for drawn in stratum.sample(count, random_state=rng).index:
            households = frame[frame["neighbourhood"] == drawn]
            interviewed = households.sample(min(6, len(households)), random_state=rng)
            weight = len(stratum) / count * len(households) / len(interviewed)
            parts.append(interviewed.assign(stratum=f"{name}, {'poorest third' if poor else 'others'}", weight=weight))
    return pd.concat(parts)


def _clustered() -> Study:
    households, counties = _households()
    rng = np.random.default_rng(1950)
    frame = _in_neighbourhoods(households, rng)
    design = {"cluster": "neighbourhood", "strata": "stratum", "weights": "weight"}
    return _study("clustered", _two_stage_sample(frame, rng), frame, counties, _INCOME, **design)


def _berlin() -> Study:
    import geopandas as gpd
    import shapely
    from scipy.cluster.vq import kmeans2, vq

    crs = "EPSG:25833"
    listings = _installed("berlin/prenzlauer.zip").to_crs(crs)
    boundary = shapely.make_valid(_installed("berlin/prenz_bound.zip").to_crs(crs).geometry.iloc[0])
    xy = shapely.get_coordinates(listings.geometry.to_numpy())
    centres = kmeans2(xy, 40, iter=30, minit="++", rng=np.random.default_rng(2018))[0]
    centres = centres[np.argsort(-centres[:, 1])]
    cells = shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=boundary, ordered=True)
    codes = np.array([f"Block {i + 1}" for i in range(len(centres))])
    shapes = shapely.intersection(shapely.get_parts(cells), boundary)
    blocks = gpd.GeoDataFrame({"area": codes}, geometry=shapes, crs=crs)
    units = {
        "area": codes[vq(xy, centres)[0]],
        "x": xy[:, 0],
        "y": xy[:, 1],
        "price": listings["price"],
        "guests": listings["accommodat"],
        "bedrooms": listings["bedrooms"],
    }
    frame = _frame(units)
    return _study("berlin", _simple_sample(frame, blocks, 12), frame, blocks, "price ~ guests + bedrooms")


EXAMPLES = {
    "simulated": Example(
        "Simulated household incomes, North Carolina",
        "Simulated households on the 100 real counties. What schooling and a second earner add to income varies "
        "across the state. The survey has 8 households in each of 80 counties, and none in the other 20.",
        "Simulated data. County boundaries from libpysal's sids2 example.",
        _simulated,
    ),
    "clustered": Example(
        "Simulated clustered survey, North Carolina",
        "Simulated households on the 100 real counties, in neighbourhoods of about 20. The survey draws neighbourhoods "
        "in six strata, then up to 6 households in each. Poor neighbourhoods are drawn at twice the rate of others, "
        "so the weights matter.",
        "Simulated data. County boundaries from libpysal's sids2 example.",
        _clustered,
    ),
    "yes-no": Example(
        "Simulated yes/no answers, North Carolina",
        "Whether simulated households on the 100 real counties have broadband. The figures are shares. The survey has "
        "30 households in each of 80 counties, and none in the other 20.",
        "Simulated data. County boundaries from libpysal's sids2 example.",
        _yes_no,
    ),
    "berlin": Example(
        "Rental prices in Prenzlauer Berg, Berlin",
        "The prices of 2,203 real holiday rental listings, in 40 artificial blocks cut from the district's boundary. "
        "The survey is a random draw of up to 12 listings in each of 32 blocks, and none in the other 8.",
        "Airbnb listings used by Oshan, Li, Kang, Wolf and Fotheringham (2018), from libpysal's berlin example.",
        _berlin,
    ),
}
