"""How far the shortcuts move estimates on real populations, as a share of each area's RMSE.

AREAWISE_TEST_DATA=FOLDER python -m benchmarks.shortcuts
"""

import os
from pathlib import Path

import engine
from engine.models.registry import MODELS
from engine.simulation.experiment import prepare

POPULATIONS = {"king_county_houses": "price ~ sqft_living + grade", "bonanza_forest": "canopy_height ~ tree_cover"}


def main() -> None:
    for name, formula in POPULATIONS.items():
        units = Path(os.environ["AREAWISE_TEST_DATA"]) / "data" / name / "units.csv"
        whole = engine.load_study(
            units, population=units, formula=formula, area="area", coords=("x", "y"), crs="planar"
        )
        studies = [prepare(whole, per_area=10, skip_every=5).draw(replicate) for replicate in range(3)]
        for model in (model.name for model in MODELS.values() if model.offers.local_coefficients):
            worst = {"mean": 0.0, "median": 0.0}
            for study in studies:
                exact, quick = (
                    engine.fit(study, model, indicators=["median"], shortcuts=value).estimates
                    for value in ("off", "on")
                )
                for figure in worst:
                    moved = (exact[figure] - quick[figure]).abs() / exact[f"{figure}_rmse"]
                    worst[figure] = max(worst[figure], moved[exact[f"{figure}_rmse"] > 0].max())
            print(f"{name:<20}{model:<10} means {worst['mean']:.2%}, medians {worst['median']:.2%}")


if __name__ == "__main__":
    main()
