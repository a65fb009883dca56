"""``areawise fit``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import engine
from engine.cartography.findings import findings
from engine.cartography.palettes import PALETTES
from engine.cartography.view import SCHEMES, View
from engine.cli.parameters import INPUTS, WORKERS, input_files, load, with_options
from engine.cli.terminal import progress_bar, say, share, warn
from engine.errors import InputError, counted
from engine.exporting.formats import CONTOUR_FORMATS, FORMATS, cautions, check_exportable, contour_bytes, export_bytes
from engine.exporting.method import design_sentence
from engine.messages import sentences
from engine.models.options import OPTIONS
from engine.models.protocol import ModelChoice
from engine.models.requirements import checked_options, no_local_coefficients
from engine.options import Option
from engine.output_files import check_target, write_files
from engine.selection.choices import MODEL_CHOICES, model_choice

if TYPE_CHECKING:
    from engine.diagnostics import Checks
    from engine.results.fit import Fit

_MAP = (
    Option("map_indicator", "text", None, "", "One of --indicators. Default: mean, or rate with an exposure."),
    Option(
        "map_measure",
        "text",
        "estimate",
        "",
        "One of estimate, rmse, cv, width, exceedance, theta, n, "
        "coefficient:TERM for a coefficient by area, and surface:TERM for its contours. "
        "The term typical-level is the level with every covariate at the sample's mean.",
    ),
    Option("map_above", "number", None, "", "The value for exceedance. Default: that of the middle area."),
    Option("map_scheme", "choice", "auto", "", "How values are cut into classes.", tuple(SCHEMES)),
    Option("map_count", "integer", None, "", "How many classes. Default: 5, or 8 for contours."),
    Option("map_breaks", "numbers", None, "", "Your own class limits, in rising order."),
    Option("map_palette", "choice", None, "", "Default: one that suits the measure.", tuple(PALETTES)),
    Option("map_reliability", "flag", False, "", "Dot the areas whose figure needs caution."),
    Option("map_withhold", "flag", True, "", "Leave figures flagged suppress off the map, as is the default."),
    Option("map_names", "flag", True, "", "Name the areas that have room for it, as is the default."),
    Option("map_unit", "text", None, "", "The outcome's unit, in place of --unit."),
    Option("map_title", "text", None, "", "The title."),
    Option("map_credit", "text", None, "", "Where the data came from, for the source line."),
)


@with_options(
    inputs=INPUTS, options={"Model options": OPTIONS.values()}, map_style={"Maps and the report": _MAP}, workers=WORKERS
)
def fit(
    *,
    model: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(MODEL_CHOICES)}.")],
    out: Annotated[list[Path], typer.Option(metavar="FILE", help=f"Ending in {' '.join(FORMATS)}. May be repeated.")],
    contours: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Contours of the local coefficients, as .geojson or .gpkg.")
    ] = None,
    inputs: dict[str, Any],
    options: dict[str, Any],
    map_style: dict[str, Any],
    workers: dict[str, Any],
) -> None:
    """Estimate every area, and write tables, maps or a report."""
    choice = model_choice(model)
    view = _view(map_style, choice, checked_options(choice, options).indicators)
    suffixes = {path: check_target(path, FORMATS, inputs=input_files(inputs)) for path in out}
    if contours:
        check_target(contours, CONTOUR_FORMATS, inputs=input_files(inputs))
        if contours.resolve() in {path.resolve() for path in out}:
            raise InputError(f"--contours and --out both name {contours}. Give each a file of its own.")
    if (contours or view.surface_term) and not choice.offers.local_coefficients:
        raise no_local_coefficients(model)
    if "sample" in inputs and options.get("benchmark", "all") != "all":
        inputs = {"region": options["benchmark"], **inputs}
    diagnosed = any(FORMATS[suffix].holds_checks for suffix in suffixes.values())

    with progress_bar() as progress:
        study = load(inputs)
        for suffix in suffixes.values():
            check_exportable(study, suffix, view)
        result = engine.fit(study, model, progress=share(progress, 0, 0.6 if diagnosed else 0.95), **options, **workers)
        checks = None
        diagnosis_warnings: list[str] = []
        if diagnosed:
            checks, diagnosis_warnings = _diagnosis(result, progress=share(progress, 0.6, 0.9), **workers)
        progress(0.95, "Writing the files")
        files = {path: export_bytes(result, suffix, checks=checks, view=view) for path, suffix in suffixes.items()}
        if contours:
            files[contours] = contour_bytes(result, contours.suffix.lower())
        write_files(files)

    about_files = [sentence for suffix in suffixes.values() for sentence in cautions(result, suffix)]
    warn([*study.notes, *sentences(result.messages, "note"), *about_files], "Note")
    warn(result.shortcuts, "Shortcut")
    warn([sentence for sentence in (*result.warnings, *diagnosis_warnings) if sentence not in study.notes])
    if map_style and not {".png", ".pdf", ".html"} & set(suffixes.values()):
        warn(["The --map flags had no effect, as they style only .png, .pdf and .html files."])
    if study.sample.design.is_complex or study.is_area_level:
        say(design_sentence(result))
    say(findings(result, view.figure(result), unit=view.unit)[0])
    chosen = f"{result.model}, chosen by cross-validation," if result.comparison is not None else result.model
    say(f"Fitted {chosen} to {counted(len(result.estimates), 'area')}. Wrote {', '.join(map(str, files))}.")


def _view(map_style: dict[str, Any], model: ModelChoice, indicators: tuple[str, ...]) -> View:
    view = View.of({name.removeprefix("map_"): value for name, value in map_style.items()})
    if view.indicator not in (None, *indicators):
        raise InputError(
            f"--map-indicator {view.indicator} is not among the figures estimated. Add it to --indicators."
        )
    if view.measure == "theta" and not model.offers.quantile_orders:
        raise InputError(f"Only M-quantile models have a theta to map. Fit mq or mqgwr in place of {model.name}.")
    if view.measure.startswith("coefficient:") and not model.offers.area_coefficients:
        raise InputError(f"{model.name} has no coefficients by area to map. Choose another --map-measure or --model.")
    return view


def _diagnosis(result: Fit, **running: Any) -> tuple[Checks | None, list[str]]:
    """Run the diagnostics for the formats that hold them. The estimates are worth writing even if that fails."""
    shared = ("indicators", "threshold", "family", "contiguity", "seed", "shortcuts")
    options: dict[str, Any] = {name: result.options.get(name) for name in shared}
    try:
        return engine.diagnose(result.study, **options, **running), []
    except InputError as error:
        return None, [f"The files hold no diagnostics. {error}"]
