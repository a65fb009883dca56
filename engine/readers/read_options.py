"""The keywords that settle what a file leaves open. The command line and the Data page are built from this list."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from engine.errors import InputError, listing
from engine.messages import UNCLASSIFIED, Message, sentences
from engine.options import Option

READ_OPTIONS = (
    Option("encoding", "text", None, "Text encoding", "The code page of files that are not Unicode, such as cp1250."),
    Option("decimal", "choice", "auto", "Decimal mark", "How to read a number such as 1.234 or 1,234 where its file "
           "does not show it.", ("auto", "point", "comma")),
    Option("missing", "text", None, "Codes for a missing value", "Further values that mean missing, such as -999, "
           "with commas between them. none says that such numbers are real."),
    Option("sheet", "text", None, "Sheet of the sample", "The workbook's sheet, or the point layer, that holds the "
           "sample."),
    Option("frame_sheet", "text", None, "Sheet of the frame", "The sheet or point layer that holds the frame or the "
           "area means."),
    Option("rename", "text", None, "Other names in the frame", "Columns that the frame or the area means name "
           "differently, as theirs=ours with commas between them: Households=N,zip=area."),
    Option("layer", "text", None, "Polygon layer", "The layer to use where the polygon file has several."),
    Option("areas_crs", "text", None, "Coordinate system of the polygons", "Where the file states none or a wrong "
           "one: EPSG:4326, for example."),
    Option("frame_missing", "choice", "refuse", "Frame rows with missing values", "drop leaves those units out of "
           "the population. fill gives them their area's mean, or its commonest category.", ("refuse", "drop", "fill")),
    Option("frame_excludes_sample", "flag", False, "The frame holds only unsampled units", "The sampled units are "
           "then added to it."),
    Option("unmatched", "choice", "refuse", "Sampled areas that the frame lacks", "drop leaves their units out of "
           "the sample.", ("refuse", "drop")),
    Option("merge_codes", "flag", False, "Merge look-alike area codes", "Take codes in one file that differ only in "
           "letter case, spacing or leading zeros as one area."),
    Option("outside", "choice", "refuse", "Units outside every polygon", "When units are placed by location: nearest "
           "gives them to the nearest polygon, drop leaves them out.", ("refuse", "nearest", "drop")),
    Option("region", "text", None, "Region column", "A column of the frame that gives each area's larger region, "
           "for benchmarking. The polygons' columns are always at hand."),
)  # fmt: skip


class AmbiguousInput(InputError):
    """Input that can be read in more than one way. ``setting`` is the ``load_study`` keyword that settles it."""

    def __init__(self, message: str, setting: str = "") -> None:
        super().__init__(message)
        self.setting = setting


def named(setting: str) -> str:
    """A keyword as a message gives it, for users of Python, the command line and the dashboard alike."""
    flag = "id" if setting == "unit_id" else setting.replace("_", "-")
    return f"{setting} (--{flag})"


def ambiguous(cause: str, setting: str, value: str) -> AmbiguousInput:
    return AmbiguousInput(f"{cause} Set {named(setting)} {value}.", setting)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The settlers, checked, and the notes that loading gathers for the user."""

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
    merge_codes: bool = False
    outside: str = "refuse"
    region: str | None = None
    messages: list[Message] = field(default_factory=list)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> ReadOptions:
        known = {option.name: option for option in READ_OPTIONS}
        if unknown := [name for name in given if name not in known]:
            raise InputError(f"There is no setting named {listing(unknown)}. Choose from {listing(known, 20)}.")
        values = {name: _checked(known[name], value) for name, value in given.items() if value not in (None, "")}
        return cls(**values)

    def note(self, sentence: str, *, code: str = UNCLASSIFIED, areas: Iterable[str] = ()) -> None:
        if sentence not in self.notes:
            self.messages.append(Message(code, "note", sentence, tuple(areas)))

    @property
    def notes(self) -> tuple[str, ...]:
        return sentences(self.messages, "note")

    def changed(self) -> dict[str, Any]:
        """The settlers that differ from their defaults."""
        return {o.name: getattr(self, o.name) for o in READ_OPTIONS if getattr(self, o.name) != o.default}

    def missing_codes(self) -> list[str]:
        return [code.strip() for code in (self.missing or "").split(",") if code.strip().lower() not in ("", "none")]

    def renamed(self) -> dict[str, str]:
        """Each name that the study uses, with the name that the frame has for it."""
        pairs = [pair.split("=") for pair in (self.rename or "").split(",") if pair.strip()]
        if any(len(pair) != 2 for pair in pairs):
            raise ambiguous(f"'{self.rename}' is not a list of names.", "rename", "to pairs such as Households=N")
        return {ours.strip(): theirs.strip() for theirs, ours in pairs}


def _checked(option: Option, value: Any) -> Any:
    if option.kind == "flag":
        if value not in (True, False):
            raise ambiguous(f"{value!r} is not a yes or a no.", option.name, "to True or False")
        return bool(value)
    if isinstance(value, Mapping):
        value = [f"{theirs}={ours}" for theirs, ours in value.items()]
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    if option.name == "decimal":
        text = {".": "point", ",": "comma"}.get(text, text)
    if option.choices and text not in option.choices:
        raise ambiguous(f"'{text}' is not a choice.", option.name, f"to one of {listing(option.choices)}")
    if option.name == "encoding":
        try:
            "a".encode(text)
            return codecs.lookup(text).name
        except (LookupError, ValueError):
            raise ambiguous(f"'{text}' is not a text encoding.", "encoding", "to a name such as cp1252") from None
    return text
