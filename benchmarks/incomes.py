"""A poverty map of Austria's synthetic incomes, against mgwr on the reference grid.

python -m benchmarks.incomes FOLDER

FOLDER holds the public data sets.
"""

import argparse
from functools import partial
from pathlib import Path

import engine
from benchmarks.speed import grid_study
from benchmarks.timing import heading, mgwr, row, seconds
from benchmarks.validation.runs import INCOME

INDICATORS = ("mean", "median", "poverty_rate", "poverty_gap", "gini")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data / "austria_eusilc"
    studies = [
        engine.load_study(folder / "sample.csv", population=folder / "population.csv", formula=INCOME, area="area")
        for _ in range(5)
    ]
    heading("Austria: n = 1,945, 25,000 units, 14 covariates")
    yardstick = seconds(mgwr, [grid_study() for _ in range(5)])
    row("mgwr on the reference grid", yardstick, yardstick)
    for transform in ("box-cox", "auto"):
        job = partial(engine.fit, model="eblup", transform=transform, indicators=INDICATORS, threshold="60%")
        row(f"eblup, {transform}, five indicators with errors", seconds(job, studies), yardstick)


if __name__ == "__main__":
    main()
