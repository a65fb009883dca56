"""The keywords that settle what a file leaves open. The command line and the Data page are built from this list."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from engine.errors import InputError, listing
from engine.messages import Message, sentences
from engine.options import Option
from engine.readers.missing_codes import write_missing

ROWS_ARE_UNITS = "none"
"""The ``count`` which says that each row of a frame is one unit."""

READ_OPTIONS = (
    Option(
        name="count",
        kind="text",
        default=None,
        label="Count column",
        help="The frame's column that gives the number of units in each row, as in a census table. none says that "
        "each row is one unit. With direct estimates, the column of the areas' population sizes.",
    ),
    Option(
        name="size",
        kind="text",
        default=None,
        label="Size column",
        help="The column, in both tables, that gives the number of persons in each unit. Figures are then per "
        "person, and the weights stay those of the units.",
    ),
    Option(
        name="event",
        kind="text",
        default=None,
        label="Value to count",
        help="The value of the outcome that a proportion counts, by its label or its code. By default it is 1, true "
        "or yes.",
    ),
    Option(
        name="exposure",
        kind="text",
        default=None,
        label="Exposure column",
        help="For an outcome that is a count: the column, in both tables, that gives one unit's exposure, such as its "
        "years at risk.",
    ),
    Option(
        name="label",
        kind="text",
        default=None,
        label="Name in titles",
        help="What titles and sentences call the outcome, such as sale price. By default it is the file's variable "
        "label, or else the column's name.",
    ),
    Option(
        name="unit",
        kind="text",
        default=None,
        label="Unit of measure",
        help="The outcome's unit, such as $ or kg/ha, for legends, tables and sentences.",
    ),
    Option(
        name="encoding",
        kind="text",
        default=None,
        label="Text encoding",
        help="The code page of files that are not Unicode, such as cp1250.",
    ),
    Option(
        name="decimal",
        kind="choice",
        default="auto",
        label="Decimal mark",
        help="How to read a number such as 1.234 or 1,234 where its file does not show it.",
        choices=("auto", "point", "comma"),
    ),
    Option(
        name="missing",
        kind="text",
        default=None,
        label="Codes for a missing value",
        help="Further values that mean missing, with commas between them: -999 for all columns, then inc=-9,-8 for "
        "one. none, or inc=none, says that such numbers are real.",
    ),
    Option(
        name="sheet",
        kind="text",
        default=None,
        label="Sheet of the sample",
        help="The workbook's sheet, or the point layer, that holds the sample.",
    ),
    Option(
        name="frame_sheet",
        kind="text",
        default=None,
        label="Sheet of the frame",
        help="The sheet or point layer that holds the frame or the area means.",
    ),
    Option(
        name="rename",
        kind="text",
        default=None,
        label="Other names in the frame",
        help="Columns that the frame or the area means name differently, as theirs=ours with commas between them: "
        "Households=N,zip=area.",
    ),
    Option(
        name="layer",
        kind="text",
        default=None,
        label="Polygon layer",
        help="The layer to use where the polygon file has several. LEVEL=2 keeps the polygons with that value, and "
        "nesting=inner or nesting=outer chooses among polygons that lie inside one another.",
    ),
    Option(
        name="areas_crs",
        kind="text",
        default=None,
        label="Coordinate system of the polygons",
        help="Where the file states none or a wrong one: EPSG:4326, for example.",
    ),
    Option(
        name="frame_missing",
        kind="choice",
        default="refuse",
        label="Frame rows with missing values",
        help="drop leaves those units out of the population. fill gives them their area's mean, or its commonest "
        "category.",
        choices=("refuse", "drop", "fill"),
    ),
    Option(
        name="frame_excludes_sample",
        kind="flag",
        default=False,
        label="The frame holds only unsampled units",
        help="The sampled units are then added to it.",
    ),
    Option(
        name="unmatched",
        kind="choice",
        default="refuse",
        label="Sampled areas that the frame lacks",
        help="drop leaves their units out of the sample. With a frame of only the unsampled units, they stay in the "
        "fit and their figures are withheld, unless enumerated says that all their units are sampled. withhold does so "
        "even where a code looks misspelt.",
        choices=("refuse", "drop", "enumerated", "withhold"),
    ),
    Option(
        name="join_by_number",
        kind="flag",
        default=False,
        label="Join labelled columns by number",
        help="The numbers of Stata or SPSS columns mean the same in both tables, though their labels differ.",
    ),
    Option(
        name="areas_cross_borders",
        kind="flag",
        default=False,
        label="Areas cross larger borders",
        help="An area code with units in several states or provinces is one area all the same.",
    ),
    Option(
        name="repeated_clusters",
        kind="choice",
        default="refuse",
        label="Cluster codes that recur in many areas",
        help="nest says that the numbering restarts in each area. cross says that each code is one cluster.",
        choices=("refuse", "nest", "cross"),
    ),
    Option(
        name="weights_of",
        kind="choice",
        default="auto",
        label="What the weights count",
        help="With a size column: persons says that the weights already count each unit's persons, and divides them "
        "by the size. auto takes them for those of units, and refuses them if they look like those of persons.",
        choices=("auto", "units", "persons"),
    ),
    Option(
        name="merge_codes",
        kind="flag",
        default=False,
        label="Merge look-alike area codes",
        help="Take codes in one file that differ only in letter case, spacing or leading zeros as one area.",
    ),
    Option(
        name="outside",
        kind="choice",
        default="refuse",
        label="Units outside every polygon",
        help="When units are placed by location: nearest gives them to the nearest polygon, drop leaves them out.",
        choices=("refuse", "nearest", "drop"),
    ),
    Option(
        name="region",
        kind="text",
        default=None,
        label="Region column",
        help="A column of the frame that gives each area's larger region, for benchmarking. The polygons' columns are "
        "always at hand.",
    ),
)


class AmbiguousInput(InputError):
    """Input that can be read in more than one way. ``setting`` is the ``load_study`` keyword that settles it."""

    def __init__(self, message: str, setting: str = "") -> None:
        super().__init__(message)
        self.setting = setting


def named(setting: str) -> str:
    """Return a keyword as a message gives it, for users of Python, the command line and the dashboard alike."""
    flag = "id" if setting == "unit_id" else setting.replace("_", "-")
    return f"{setting} (--{flag})"


def ambiguous(cause: str, setting: str, value: str) -> AmbiguousInput:
    """Return the error that states a cause, and the value of a setting that settles it."""
    return AmbiguousInput(f"{cause} Set {named(setting)} {value}.", setting)


def wrong_type(setting: str, value: object, expected: str) -> InputError:
    """Return the error for an argument of the wrong type."""
    return InputError(f"{named(setting)} takes {expected}, not {type(value).__name__}.")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The values of ``READ_OPTIONS``, checked, and the notes that loading gathers for the user."""

    count: str | None = None
    size: str | None = None
    event: str | None = None
    exposure: str | None = None
    label: str | None = None
    unit: str | None = None
    encoding: str | None = None
    decimal: str = "auto"
    missing: str | None = None
    sheet: str | None = None
    frame_sheet: str | None = None
    rename: str | None = None
    layer: str | None = None
    areas_crs: str | None = None
    frame_missing: str = "refuse"
    frame_excludes_sample: bool = False
    unmatched: str = "refuse"
    join_by_number: bool = False
    areas_cross_borders: bool = False
    repeated_clusters: str = "refuse"
    weights_of: str = "auto"
    merge_codes: bool = False
    outside: str = "refuse"
    region: str | None = None
    messages: list[Message] = field(default_factory=list)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> ReadOptions:
        """Check the options that a user gave. None and empty text stand for the default."""
        known = {option.name: option for option in READ_OPTIONS}
        unknown = [name for name in given if name not in known]
        if unknown:
            raise InputError(f"There is no setting named {listing(unknown)}. Choose from {listing(known, 30)}.")
        values = {name: _checked(known[name], value) for name, value in given.items() if not _is_blank(value)}
        return cls(**values)

    def note(self, sentence: str, *, code: str, areas: Iterable[str] = ()) -> None:
        """Record a repair or a caution, unless the same sentence is there already."""
        if sentence not in self.notes:
            self.messages.append(Message(code, "note", sentence, tuple(areas)))

    @property
    def notes(self) -> tuple[str, ...]:
        return sentences(self.messages, "note")

    def changed(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        changed = [option.name for option in READ_OPTIONS if getattr(self, option.name) != option.default]
        return {name: getattr(self, name) for name in changed}

    @property
    def count_column(self) -> str | None:
        """The frame's column of counts, if it has one."""
        return None if (self.count or ROWS_ARE_UNITS).lower() == ROWS_ARE_UNITS else self.count

    def renamed(self) -> dict[str, str]:
        """Return each name that the study uses, with the name that the frame has for it."""
        pairs = [pair.split("=") for pair in (self.rename or "").split(",") if pair.strip()]
        if any(len(pair) != 2 for pair in pairs):
            raise ambiguous(f"'{self.rename}' is not a list of names.", "rename", "to pairs such as Households=N")
        return {ours.strip(): theirs.strip() for theirs, ours in pairs}


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value)


def _checked(option: Option, value: Any) -> Any:
    """Return an option's value as a flag, or as the text that the command line would take."""
    if option.kind == "flag":
        if not isinstance(value, Real | np.bool_) or value not in (True, False):
            raise ambiguous(f"{value!r} is not a yes or a no.", option.name, "to True or False")
        return bool(value)
    text = _as_text(option.name, value)
    if option.name == "decimal":
        text = {".": "point", ",": "comma"}.get(text, text)
    if option.choices and text not in option.choices:
        raise ambiguous(f"'{text}' is not a choice.", option.name, f"to one of {listing(option.choices)}")
    return _encoding_name(text) if option.name == "encoding" else text


def _as_text(setting: str, value: Any) -> str:
    if setting == "areas_crs" and hasattr(value, "to_wkt"):
        return str(value)
    if setting == "event" and isinstance(value, bool | np.bool_):
        return str(value).lower()
    if setting == "rename" and isinstance(value, Mapping):
        return ",".join(f"{_word(setting, theirs)}={_word(setting, ours)}" for theirs, ours in value.items())
    if setting == "missing" and isinstance(value, Mapping):
        return ",".join(write_missing(_word(setting, column), _codes(codes)) for column, codes in value.items())
    if setting in ("missing", "rename") and isinstance(value, list | tuple):
        return ",".join(_word(setting, item) for item in value)
    return _word(setting, value)


def _codes(value: object) -> list[str]:
    """Return one column's codes for a missing value, given as a list, as text with commas, or as one number."""
    if isinstance(value, str):
        return value.split(",")
    return [_word("missing", code) for code in (value if isinstance(value, list | tuple | set | range) else [value])]


def _word(setting: str, value: object) -> str:
    """Return text as it is, and a number, such as the sheet 2024, as text."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise wrong_type(setting, value, "text")
    return str(value)


def _encoding_name(text: str) -> str:
    try:
        "a".encode(text)
        return codecs.lookup(text).name
    except (LookupError, ValueError):
        raise ambiguous(f"'{text}' is not a text encoding.", "encoding", "to a name such as cp1252") from None
