"""Command-line flags, made from the engine's own lists of options."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.markup import escape

import engine
from engine.errors import InputError, listing
from engine.exporting.reproduce import FILES, flag_name
from engine.loading.design_options import AREA_LEVEL_OPTIONS, DESIGN_OPTIONS
from engine.options import Option
from engine.readers.missing_codes import parse_missing
from engine.readers.read_options import READ_OPTIONS

if TYPE_CHECKING:
    from engine.data.study import Study

Command = Callable[..., None]
Flags = Mapping[str, Iterable[Option]]
"""Options under their headings in ``--help``."""

_DATA = (
    Option("sample", "text", None, "", "The surveyed units: outcome, covariates, area and coordinates."),
    Option("formula", "text", None, "", 'Such as "y ~ a + b". log(y) ~ ... or log(y + c) ~ ... models the logarithm.'),
    Option(
        "population",
        "text",
        None,
        "",
        "The frame: every unit, sampled ones included. A folder of partitioned Parquet will do.",
    ),
    Option("area_means", "text", None, "", "In place of a frame: one row an area, with N and the covariate means."),
    Option("areas", "text", None, "", "Polygons, for maps and neighbours."),
    Option(
        "area",
        "text",
        None,
        "",
        "The area column, or several as A,B. Without it, units are placed in the polygons by location.",
    ),
    Option("area_key", "text", None, "", "The polygons' key column or columns, where their values do not tell."),
    Option("coords", "names", None, "", "The coordinate columns, X,Y. Without them a unit is at its area's centroid."),
    Option("crs", "text", None, "", "The coordinates' system, such as EPSG:4326, or planar for a plain plane."),
    Option("unit_id", "text", None, "", "The column or columns that link sampled units to the frame."),
)
_WEIGHTS = Option("weights", "text", None, "", "The column of survey weights.")
_READY = (
    Option("project", "text", None, "", "A .areawise file whose data to use."),
    Option("example", "text", None, "", "A built-in example: simulated, clustered, yes-no or berlin."),
)
_DATA_SETTINGS = ("count", "size", "event", "exposure", "label", "unit")
INPUTS: Flags = {
    "Data": (*_DATA, *(option for option in READ_OPTIONS if option.name in _DATA_SETTINGS)),
    "The survey's design": (_WEIGHTS, *DESIGN_OPTIONS),
    "Direct estimates in place of units": AREA_LEVEL_OPTIONS,
    "In place of data files": _READY,
    "Where a file is ambiguous": [option for option in READ_OPTIONS if option.name not in _DATA_SETTINGS],
}
FILE_INPUTS: Flags = {title: options for title, options in INPUTS.items() if options is not _READY}
WORKERS: Flags = {
    "Where the work runs": (
        Option("threads", "integer", None, "", "How many threads. Default: one for each core."),
        Option("scheduler", "text", None, "", "The address of a dask scheduler to run the work on."),
    )
}

AsJson = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]

_TYPES = {"number": float, "integer": int, "flag": bool}
_PLACEHOLDERS = {"number": "NUMBER", "integer": "N", "names": "A,B", "numbers": "N,N", "flag": None}


def _joined_missing(texts: list[str]) -> str:
    """Join the values of several --missing flags. Plain codes go first, or they would pass for a column's."""
    parsed = {text: parse_missing(text) for text in texts}
    plain = [text for text in texts if len(parsed[text]) == 1]
    by_column = [text for text in texts if text not in plain]
    for text in by_column[1:]:
        if parsed[text][None]:
            raise InputError(f"--missing {text} mixes plain codes with a column's. Give each a --missing of its own.")
    return ",".join(plain + by_column)


_REPEATABLE = {"missing": _joined_missing}
"""The flags that may be given several times, each with the function that makes one value of them."""


def with_options(**groups: Flags) -> Callable[[Command], Command]:
    """Replace each named parameter of a command by flags. The command gets a dict of those that the user gave."""
    flags = [(group, title, one) for group in groups for title, options in groups[group].items() for one in options]

    def decorate(command: Command) -> Command:
        @functools.wraps(command, assigned=("__name__", "__doc__"))
        def run(**given: Any) -> None:
            gathered: dict[str, dict[str, Any]] = {group: {} for group in groups}
            for group, _, option in flags:
                value = given.pop(option.name)
                if value is not None:
                    gathered[group][option.name] = _parsed(option, value)
            command(**given, **gathered)

        own = inspect.signature(command, eval_str=True).parameters
        kept = [one.replace(kind=one.KEYWORD_ONLY) for name, one in own.items() if name not in groups]
        run.__signature__ = inspect.Signature(kept + [_parameter(one, title) for _, title, one in flags])  # type: ignore[attr-defined]
        run.__annotations__ = {}
        return run

    return decorate


def load(inputs: Mapping[str, Any]) -> Study:
    for ready, read in (("project", lambda path: engine.open_project(path).study), ("example", _example)):
        if ready in inputs:
            others = [flag_name(name) for name in inputs if name != ready]
            if others:
                raise InputError(f"--{ready} brings its own data and formula. Leave out {listing(others)}.")
            return read(inputs[ready])
    check_required(inputs)
    return engine.load_study(**inputs)


def check_required(inputs: Mapping[str, Any]) -> None:
    for name, example in (("sample", "survey.csv"), ("formula", '"y ~ a + b"')):
        if name not in inputs:
            raise InputError(f"--{name} is required, as in --{name} {example}.")


def input_files(inputs: Mapping[str, Any]) -> list[str]:
    return [inputs[name] for name in (*FILES, "project") if name in inputs]


def _example(name: str) -> Study:
    from engine.examples import EXAMPLES

    if name not in EXAMPLES:
        raise InputError(f"There is no example {name!r}. Choose one of {listing(EXAMPLES)}.")
    return EXAMPLES[name].load()


def _parameter(option: Option, title: str) -> inspect.Parameter:
    flag = flag_name(option.name)
    text = option.help
    if option.kind == "flag":
        flag = f"{flag}/--no-{flag[2:]}" if option.default is not False else flag
    elif option.kind == "choice":
        text = f"One of {', '.join(option.choices)}. {text}"
    if option.kind != "flag" and option.default not in (None, "", ()):
        default = option.default
        text += f" Default: {','.join(map(str, default)) if isinstance(default, tuple) else default}."
    if option.name in _REPEATABLE:
        text += " May be repeated."
    placeholder = "FILE" if option.name in (*FILES, "project") else _PLACEHOLDERS.get(option.kind, "TEXT")
    info = typer.Option(None, flag, help=escape(text), metavar=placeholder, rich_help_panel=title, show_default=False)
    kind: Any = list[str] if option.name in _REPEATABLE else _TYPES.get(option.kind, str)
    annotation = kind | None
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=info, annotation=annotation)


def _parsed(option: Option, value: Any) -> Any:
    if option.name in _REPEATABLE:
        return _REPEATABLE[option.name](value)
    if option.kind == "names":
        return tuple(name.strip() for name in value.split(",") if name.strip())
    if option.kind != "numbers":
        return value
    try:
        numbers = tuple(float(part) for part in value.split(","))
    except ValueError:
        numbers = (math.nan,)
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{flag_name(option.name)} takes numbers with commas between them, not {value!r}.")
    return numbers
