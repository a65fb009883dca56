"""How far each shortcut of the local models moves estimates, as a share of each area's RMSE.

AREAWISE_TEST_DATA=FOLDER python -m benchmarks.shortcuts [POPULATION ...]

All but the bandwidth search need the truncated kernel, so their figures include it.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd

import engine
from benchmarks.national import KINDS, Country
from engine.models.registry import MODELS
from engine.simulation.experiment import prepare

REAL = {"king_county_houses": "price ~ sqft_living + grade", "bonanza_forest": "canopy_height ~ tree_cover"}
SIMULATED = {kind: Country(100, 1500, 30_000, kind=kind) for kind in KINDS} | {
    "large": Country(2500, 6000, 25_000, kind="skewed")
}
"""In the last, weights are sparse, and a part of the sample stands for all of it in the robust scale."""
SWITCHES = {
    "short_fits": ("engine.models.mquantile.mqgwr.LAST_STEP", 0.0),
    "bisection": ("engine.models.mquantile.mqgwr.STEADY_RISE", 1e9),
    "lattice": ("engine.models.linear.local_smoother.LATTICE_SHARE", 0.0),
}
"""The setting that makes each of these shortcuts exact."""


def studies(name: str) -> list[engine.Study]:
    if name in SIMULATED:
        return [SIMULATED[name].study()]
    units = Path(os.environ["AREAWISE_TEST_DATA"]) / "data" / name / "units.csv"
    whole = engine.load_study(units, population=units, formula=REAL[name], area="area", coords=("x", "y"), crs="planar")
    return [prepare(whole, per_area=10, skip_every=5).draw(replicate) for replicate in range(3)]


def trials(study: engine.Study, model: str, bandwidth: float) -> Iterator[tuple[str, engine.Fit]]:
    """Yield the fit with all shortcuts, and then with each one that it names. ``bandwidth`` is the exact search's."""

    def fit(**options: Any) -> engine.Fit:
        return engine.fit(study, model, indicators=["median"], **options)

    together = fit(shortcuts="on")
    yield "all", together
    taken = {message.code for message in together.messages}
    if "bandwidth_on_part" in taken:
        yield "bandwidth_on_part", fit(shortcuts="off", bandwidth=together.parameters["bandwidth"])
    for code in ("truncated_kernel", *(code for code in SWITCHES if code in taken)):
        with ExitStack() as switched_off:
            for other in SWITCHES.keys() - {code}:
                switched_off.enter_context(patch(*SWITCHES[other]))
            alone = fit(shortcuts="on", bandwidth=bandwidth)
        yield code, alone


def moves(exact: pd.DataFrame, quick: pd.DataFrame) -> dict[str, float]:
    """Return the largest move of each figure, and the 99th percentile of those of the mean's RMSE."""
    found = {}
    for figure in ("mean", "median"):
        rmse = exact[f"{figure}_rmse"]
        found[figure] = ((exact[figure] - quick[figure]).abs() / rmse)[rmse > 0].max()
    return found | {"rmse": (quick["mean_rmse"] / exact["mean_rmse"] - 1).abs().quantile(0.99)}


def main() -> None:
    for name in sys.argv[1:] or [*REAL, *SIMULATED]:
        drawn = studies(name)
        for model in (model.name for model in MODELS.values() if "bandwidth" in model.options):
            rows = []
            for study in drawn:
                exact = engine.fit(study, model, indicators=["median"], shortcuts="off")
                for code, quick in trials(study, model, exact.parameters["bandwidth"]):
                    rows.append({"code": code} | moves(exact.estimates, quick.estimates))
            for code, worst in pd.DataFrame(rows).groupby("code", sort=False).max().iterrows():
                figures = f"means {worst['mean']:.2%}, medians {worst['median']:.2%}, RMSEs {worst['rmse']:.2%}"
                print(f"{name:<20}{model:<10}{code:<19}{figures}", flush=True)


if __name__ == "__main__":
    main()
