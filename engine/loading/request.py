"""What ``load_study`` is asked for: the files, and the role of each column. Nothing is read here."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from typing import Any

import pandas as pd

from engine.errors import InputError, listing
from engine.loading.formula import Formula, parse_formula, quoted
from engine.readers.read_options import ReadOptions, ambiguous, named, wrong_type
from engine.readers.sources import File, Upload, described

_FILES = ("sample", "population", "area_means", "areas")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of ``load_study`` other than its read options, with their types checked."""

    sample: object
    population: object | None
    area_means: object | None
    areas: object | None
    formula_text: str
    formula: Formula
    area: tuple[str, ...]
    """Like ``area_key`` and ``unit_id``, the names as given. Only a table shows whether a comma separates two."""
    area_key: tuple[str, ...]
    coords: tuple[str, ...]
    crs: object | None
    unit_id: tuple[str, ...]
    weights: str | None

    @classmethod
    def of(cls, arguments: Mapping[str, Any], read_options: ReadOptions) -> Request:
        """Check the arguments, each alone and against each other."""
        if arguments["sample"] is None:
            raise _not_a_file("sample", None)
        request = cls(
            **{name: _file(name, arguments[name]) for name in _FILES},
            formula_text=arguments["formula"],
            formula=parse_formula(arguments["formula"]),
            area=_columns("area", arguments["area"]),
            area_key=_columns("area_key", arguments["area_key"]),
            coords=_coordinate_columns(arguments["coords"]),
            crs=_coordinate_system(arguments["crs"]),
            unit_id=_columns("unit_id", arguments["unit_id"]),
            weights=_column("weights", arguments["weights"]),
        )
        request._check_consistent(read_options)
        return request

    @property
    def has_frame(self) -> bool:
        return self.population is not None

    @property
    def has_means(self) -> bool:
        return self.area_means is not None

    def shared_columns(self, read_options: ReadOptions) -> list[str]:
        """Return the names to look for in every table."""
        names = [*self.formula.covariates, *self.coords]
        for name in (*self.area, *self.unit_id) if self.has_frame else self.area:
            names += [name, *map(str.strip, name.split(","))]
        if read_options.size:
            names.append(read_options.size)
        return list(dict.fromkeys(filter(None, names)))

    def as_json(self) -> dict[str, Any]:
        """Return the arguments that were given, as JSON values with files by name."""
        arguments = {name: described(getattr(self, name)) for name in _FILES}
        arguments |= {
            "formula": self.formula_text,
            "area": _as_given(self.area),
            "area_key": _as_given(self.area_key),
            "coords": list(self.coords),
            "crs": str(self.crs) if self.crs else None,
            "unit_id": _as_given(self.unit_id),
            "weights": self.weights,
        }
        return {name: value for name, value in arguments.items() if value}

    def _check_consistent(self, read_options: ReadOptions) -> None:
        if self.has_frame and self.has_means:
            raise InputError(f"Give either {named('population')} or {named('area_means')}, not both.")
        if not self.area and self.areas is None:
            remedy = f"to the column of area codes, or give {named('areas')}"
            raise ambiguous("The units' areas are not known.", "area", remedy)
        if read_options.frame_excludes_sample and not self.has_frame:
            raise InputError(f"{named('frame_excludes_sample')} applies only to a frame. Leave it out.")
        if read_options.unmatched == "enumerated" and not read_options.frame_excludes_sample:
            raise InputError(
                f"{named('unmatched')} can be enumerated only with {named('frame_excludes_sample')}. A frame of all "
                "units must list those of every sampled area."
            )
        if read_options.count_column and not self.has_frame:
            raise InputError(
                f"{named('count')} applies only to a frame. Give the table of cells as {named('population')}, or "
                "leave it out."
            )
        if read_options.size and self.has_means:
            raise InputError(
                f"{named('size')} needs the persons in every unit of the population, and area means do not give them. "
                f"Give a frame with {named('population')}, or leave it out for figures per unit."
            )
        if self.formula.log and self.has_means:
            outcome = quoted(self.formula.outcome)
            raise InputError(
                f"log({outcome}) needs every unit's covariates to return to the scale of {outcome}, and area means do "
                f"not give them. Model {outcome} itself, or give a frame with {named('population')}."
            )


def _file(keyword: str, value: object) -> object | None:
    if value is None or isinstance(value, pd.DataFrame):
        return value
    parts = value if isinstance(value, list | tuple) and value else [value]
    if not all(isinstance(part, str | PathLike | Upload | File) for part in parts):
        raise _not_a_file(keyword, value)
    return value


def _not_a_file(keyword: str, value: object) -> InputError:
    return InputError(f"{named(keyword)} takes a path or a data frame, and this {type(value).__name__} is not a file.")


def _column(keyword: str, value: object) -> str | None:
    if value is not None and not isinstance(value, str):
        raise wrong_type(keyword, value, "a column's name")
    return value or None


def _columns(keyword: str, value: object) -> tuple[str, ...]:
    if value is None or isinstance(value, str):
        return (value,) if value else ()
    return _column_list(keyword, value)


def _as_given(names: tuple[str, ...]) -> str | list[str]:
    return names[0] if len(names) == 1 else list(names)


def _column_list(keyword: str, value: Any) -> tuple[str, ...]:
    """Return the names in an ordered collection, such as a list or a pandas index."""
    ordered = isinstance(value, Collection) and not isinstance(value, Mapping | set | frozenset | bytes)
    if not ordered or getattr(value, "ndim", 1) != 1 or not all(isinstance(name, str) for name in value):
        raise wrong_type(keyword, value, "the names of columns, as text or a list")
    return tuple(name.strip() for name in value)


def _coordinate_columns(value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        value = value.split(",") if value else None
    names = () if value is None else _column_list("coords", value)
    if names and (len(names) != 2 or names[0] == names[1] or not all(names)):
        cause = f"'{listing(names)}' is not a pair of columns."
        raise ambiguous(cause, "coords", "to two columns, east first: lon,lat")
    return names


def _coordinate_system(value: object) -> object | None:
    if value is None:
        return None
    taken_by_pyproj = isinstance(value, str | Integral | Mapping | tuple | list) or hasattr(value, "to_wkt")
    if isinstance(value, bool) or not taken_by_pyproj:
        raise wrong_type("crs", value, "a coordinate system, such as 'EPSG:4326' or 'planar'")
    return value or None
