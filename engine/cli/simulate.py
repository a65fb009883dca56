"""``areawise simulate``."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import engine
from engine.cli.parameters import INPUTS, WORKERS, input_files, load, with_options
from engine.cli.terminal import paragraph, progress_bar, say, show, show_json, warn
from engine.errors import InputError
from engine.exporting.reproduce import flag_name
from engine.models.options import OPTIONS
from engine.options import Option
from engine.output_files import check_target, write_files

if TYPE_CHECKING:
    import pandas as pd

    from engine.simulation import Simulation

_SAMPLING = (
    Option("replicates", "integer", None, "", "How many samples. Default: as in the design's paper, or 200."),
    Option("per_area", "integer", None, "", "Units to sample in each area. Default: the design's or survey's sizes."),
    Option("at_least", "integer", None, "", "Raise the sample of each sampled area to this size."),
    Option("skip_every", "integer", None, "", "5 leaves the fifth, tenth, fifteenth... area unsampled."),
    Option("rotate", "flag", None, "", "Move the areas of --skip-every on by one in each replicate."),
    Option("clusters_per_area", "integer", None, "", "Sample in two stages, with this many clusters in each area."),
    Option("per_cluster", "integer", None, "", "Units to sample in each cluster that is drawn."),
    Option("cluster_size", "integer", None, "", "Cut blocks of about this size. Default: the frame's clusters, or 25."),
    Option("pps", "flag", None, "", "Draw clusters with probability proportional to their size."),
    Option("frame_clusters", "flag", None, "", "Tell the models the cluster of every unit in the frame."),
    Option("informative", "number", None, "", "How strongly a unit's chance rises with its outcome, from -3 to 3."),
    Option("impute", "flag", None, "", "Take the truth from nearby sampled units. Default: if the frame has none."),
    OPTIONS["seed"],
)
_MODEL_OPTIONS = [option for option in OPTIONS.values() if option.name not in ("replicates", "seed")]
_TABLES = (".csv", ".parquet")
_PICTURES = (".png", ".pdf")
_MODEL_HELP = (
    "A model, with any options of its own, as in mq:predictor=plugin or eblup:ignore=clusters. Repeat the flag, or "
    "use commas. Default: the design's models, or direct, eblup, mq and mqgwr."
)


@with_options(inputs=INPUTS, options={"Sampling": _SAMPLING, "Model options": _MODEL_OPTIONS}, workers=WORKERS)
def simulate(
    *,
    design: Annotated[str | None, typer.Option(metavar="NAME", help="A built-in design, in place of files.")] = None,
    list_designs: Annotated[bool, typer.Option("--list", help="List the built-in designs and stop.")] = False,
    model: Annotated[list[str] | None, typer.Option("--model", "--models", metavar="NAME", help=_MODEL_HELP)] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The summary, as .csv or .parquet.")] = None,
    by_area: Annotated[Path | None, typer.Option(metavar="FILE", help="Each area's scores, likewise.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="True against estimated RMSE, as .png or .pdf.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the summary, failures and warnings as JSON.")] = False,
    inputs: dict[str, Any],
    options: dict[str, Any],
    workers: dict[str, Any],
) -> None:
    """Score the models on repeated samples with a known truth.

    Give --design, or your own frame with --population and --formula. A frame that holds the outcome needs no --sample.
    """
    if list_designs:
        return _list_designs()
    _check_source(design, inputs, options)
    targets = [(path, kinds) for path, kinds in ((out, _TABLES), (by_area, _TABLES), (plot, _PICTURES)) if path]
    for path, kinds in targets:
        check_target(path, kinds, inputs=input_files(inputs))
    if out and by_area and out.resolve() == by_area.resolve():
        raise InputError(f"--out and --by-area both name {out}. Give each a file of its own.")
    # A comma before a letter starts the next model; one before a digit is inside an option, as in variances=1,4.
    models = [text for given in model for text in re.split(r",\s*(?=[a-z])", given)] if model else None

    with progress_bar() as progress:
        source = design or load({"sample": inputs["population"], **inputs})
        result = engine.simulate(source, models=models, progress=progress, **options, **workers)
        write_files(_files(result, out, by_area, plot, (options.get("indicators") or ["mean"])[0].lower()))

    if not isinstance(source, str):
        warn(source.notes, "Note")
    warn(result.warnings)
    _report(result, json)
    if targets:
        say(f"Wrote {', '.join(str(path) for path, _ in targets)}.")


def _check_source(design: str | None, inputs: dict[str, Any], options: dict[str, Any]) -> None:
    if design and inputs:
        raise InputError(f"--design makes its own data. Leave out either it or {', '.join(map(flag_name, inputs))}.")
    if not design and "population" not in inputs:
        raise InputError("Give --design NAME (--list shows them), or a frame to sample from with --population FILE.")
    has_sizes = "per_area" in options or {"clusters_per_area", "per_cluster"} <= options.keys()
    if not design and "sample" not in inputs and not has_sizes:
        raise InputError(
            "Say how many units to sample with --per-area, or with --clusters-per-area and --per-cluster. Or give a "
            "--sample whose sizes to copy."
        )


def _list_designs() -> None:
    import pandas as pd

    from engine.simulation import DESIGNS

    rows = [(design.name, design.replicates, design.title) for design in DESIGNS.values()]
    show(pd.DataFrame(rows, columns=["design", "replicates", "what it is"]))


def _files(
    result: Simulation, out: Path | None, by_area: Path | None, plot: Path | None, plotted: str
) -> dict[Path, bytes]:
    from engine.exporting.tables import table_bytes

    tables = ((out, result.summary), (by_area, result.areas))
    files = {path: table_bytes(table, path.suffix.lower()) for path, table in tables if path}
    if plot:
        from engine.cartography.figure import figure_bytes

        files[plot] = figure_bytes(result.figure(plotted), plot.suffix.lower())
    return files


def _report(result: Simulation, json: bool) -> None:
    if json:
        tables = {"summary": result.summary.to_dict("records"), "failures": result.failures.to_dict("records")}
        return show_json(
            {"title": result.title, "replicates": result.replicates, **tables, "warnings": result.warnings}
        )
    paragraph(f"{result.title}. {result.replicates:,} replicates; each figure is a mean across areas.")
    for (indicator, sampled), rows in result.summary.groupby(["indicator", "sampled"], sort=False):
        paragraph("")
        paragraph(f"{indicator}, {'sampled' if sampled else 'unsampled'} areas")
        show(_headline(rows))


def _headline(rows: pd.DataFrame) -> pd.DataFrame:
    table = rows.assign(relative_rmse=100 * rows["relative_rmse"], coverage=100 * rows["coverage"])
    names = {
        "model": "model",
        "areas": "areas",
        "bias": "bias",
        "rmse": "RMSE",
        "relative_rmse": "RMSE %",
        "estimated_rmse": "est. RMSE",
        "coverage": "covered %",
        "width": "width",
    }
    if rows["failed"].any():
        names["failed"] = "failed"
    return table[list(names)].rename(columns=names)
