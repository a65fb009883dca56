"""The runs and tables of docs/validation-designs.md. Each table has one run, of the same name."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.validation.markdown import Tables, command_listing, number, percent, sized, table
from benchmarks.validation.runs import (
    POPULATION_INPUTS,
    SIDES,
    Maker,
    Settings,
    both_sides,
    scores,
    scores_file,
    simulations,
    summary,
)
from benchmarks.validation.stationarity import rejections
from engine.data.study import Study
from engine.models.registry import MODELS
from engine.simulation.experiment import ReplicateSampler, prepare
from engine.simulation.variants import parse_variant

BLOCKS = ((2, 8), (4, 4))
"""The blocks drawn in an area, and the units drawn in each."""
STATIONARITY_REPLICATES = 200
_ROTATING = "--skip-every 5 --rotate --replicates 50"
_TESTS = {"published": "Published ANOVA", "overall": "Stationarity test", "Intercept": "Intercept", "x": "Slope of x"}


def _weighted_variants(model: str) -> dict[str, str]:
    """Return the model's variants, by how they use the weights."""
    variants = {"none": f"{model}:ignore=weights", "auto": model}
    if "regression_weights" in MODELS[model].options:
        variants |= {value: f"{model}:regression_weights={value}" for value in ("on", "off")}
    return variants


def _block_commands(clusters: int, units: int) -> dict[str, str]:
    models = ",".join(MODELS)
    design = f"--clusters-per-area {clusters} --per-cluster {units} {_ROTATING}"
    return {
        f"blocks-{clusters}x{units}-{population}": f"{flags} {design} --model {models}"
        for population, flags in POPULATION_INPUTS.items()
    }


def _informative_commands() -> dict[str, str]:
    models = ",".join(variant for model in MODELS for variant in _weighted_variants(model).values())
    sources = {
        "simulated": "--design informative",
        "king-county": f"{POPULATION_INPUTS['king-county']} --per-area 20 --informative 0.5",
    }
    return {f"informative-{name}": f"{source} {_ROTATING} --model {models}" for name, source in sources.items()}


DECLARED = _block_commands(*BLOCKS[0]) | _block_commands(*BLOCKS[1])
INFORMATIVE = _informative_commands()
COMMANDS = DECLARED | INFORMATIVE


def _without_clusters(sampler: ReplicateSampler, index: int) -> Study:
    return parse_variant("direct:ignore=clusters").view_of(sampler.draw(index))


def _test_stationarity(design: str, blocks: Sequence[tuple[int, int]], run: Path, settings: Settings) -> None:
    replicates = settings.replicates or STATIONARITY_REPLICATES
    rows = []
    for clusters, units in blocks:
        sampler = prepare(design, clusters_per_area=clusters, per_cluster=units)
        for treatment, draw in (("declared", sampler.draw), ("ignored", partial(_without_clusters, sampler))):
            rates = rejections(draw, replicates)
            rows.append({"sample": f"{clusters} blocks of {units}", "clusters": treatment, **rates})
    pd.DataFrame(rows).to_csv(scores_file(run), index=False)


STATIONARITY: dict[str, Maker] = {
    "stationarity-level": partial(_test_stationarity, "clustered-stationary", BLOCKS),
    "stationarity-power": partial(_test_stationarity, "mqgwr-nonstationary", BLOCKS[:1]),
}
RUNS = simulations(COMMANDS) | STATIONARITY


def _headings(*figures: str) -> list[str]:
    return [f"{figure}, {side}" for figure in figures for side in SIDES.values()]


def _failed_fits(sides: pd.DataFrame) -> str:
    return number(sides["failed"].max(), 0) or "not scored"


def coverage_table(run: Path) -> str:
    means = summary(run)
    rows = []
    for model in MODELS:
        sides = both_sides(means, model)
        cells = [*map(percent, sides["coverage"]), *map(sized, sides["width"]), *map(sized, sides["rmse"])]
        rows.append([f"`{model}`", *cells, _failed_fits(sides)])
    return table(["Model", *_headings("Coverage %", "Width", "RMSE"), "Failed fits"], rows)


def bias_table(run: Path) -> str:
    means = summary(run)
    rows = []
    for model in MODELS:
        variants = _weighted_variants(model)
        unweighted_bias = both_sides(means, variants["none"])["bias"]
        for weights, variant in variants.items():
            sides = both_sides(means, variant)
            shares = [number(share, 2) for share in (sides["bias"] / unweighted_bias).abs()]
            cells = [*map(sized, sides["bias"]), *shares, *map(sized, sides["rmse"]), *map(percent, sides["coverage"])]
            rows.append([f"`{model}`", weights, *cells, _failed_fits(sides)])
    return table(["Model", "Weights", *_headings("Bias", "Share", "RMSE", "Coverage %"), "Failed fits"], rows)


def rejection_table(run: Path) -> str:
    rows = [
        [row["sample"], row["clusters"], *(number(row[test], 1) for test in _TESTS)]
        for row in scores(run).to_dict("records")
    ]
    return table(["Sample in each area", "Clusters", *_TESTS.values()], rows)


def tables(folder: Path) -> Tables:
    return {
        **{name: partial(coverage_table, folder / name) for name in DECLARED},
        **{name: partial(bias_table, folder / name) for name in INFORMATIVE},
        **{name: partial(rejection_table, folder / name) for name in STATIONARITY},
        "commands": partial(command_listing, COMMANDS),
    }
