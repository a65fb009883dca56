"""What ``load_study`` is asked for: the files, and the role of each column. Nothing is read here."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from os import PathLike
from typing import Any

import pandas as pd

from engine.errors import InputError, listing
from engine.loading.design_options import NO_CLUSTERS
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
    cluster: tuple[str, ...]
    denies_clusters: bool
    """Whether the user says that units were drawn one by one."""
    strata: tuple[str, ...]
    replicate_weights: str | None
    replicate_scale: float | None
    variance: str | None
    standard_error: str | None
    sample_size: str | None

    @classmethod
    def of(cls, arguments: Mapping[str, Any], read_options: ReadOptions) -> Request:
        """Check the arguments, each alone and against each other."""
        if arguments["sample"] is None:
            raise _not_a_file("sample", None)
        cluster = _columns("cluster", arguments["cluster"])
        denies_clusters = [name.lower() for name in cluster] == [NO_CLUSTERS]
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
            cluster=() if denies_clusters else cluster,
            denies_clusters=denies_clusters,
            strata=_columns("strata", arguments["strata"]),
            replicate_weights=_column("replicate_weights", arguments["replicate_weights"]),
            replicate_scale=_replicate_scale(arguments["replicate_scale"]),
            variance=_column("variance", arguments["variance"]),
            standard_error=_column("standard_error", arguments["standard_error"]),
            sample_size=_column("sample_size", arguments["sample_size"]),
        )
        if request.is_area_level:
            request._check_area_level(read_options)
        request._check_design(read_options)
        request._check_exposure(read_options)
        request._check_consistent(read_options)
        return request

    @property
    def has_frame(self) -> bool:
        return self.population is not None

    @property
    def has_means(self) -> bool:
        return self.area_means is not None

    @property
    def is_area_level(self) -> bool:
        return bool(self.variance or self.standard_error)

    def shared_columns(self, read_options: ReadOptions) -> list[str]:
        """Return the names to look for in every table."""
        names = [*self.formula.covariates, *self.coords]
        for name in (*self.area, *self.unit_id) if self.has_frame else self.area:
            names += [name, *map(str.strip, name.split(","))]
        names += [read_options.size or "", read_options.exposure or ""]
        return list(dict.fromkeys(filter(None, names)))

    def as_json(self) -> dict[str, Any]:
        """Return the arguments that were given, as JSON values with files by name."""
        arguments: dict[str, Any] = {name: described(getattr(self, name)) for name in _FILES}
        arguments |= {
            "formula": self.formula_text,
            "area": _as_given(self.area),
            "area_key": _as_given(self.area_key),
            "coords": list(self.coords),
            "crs": str(self.crs) if self.crs else None,
            "unit_id": _as_given(self.unit_id),
            "weights": self.weights,
            "cluster": NO_CLUSTERS if self.denies_clusters else _as_given(self.cluster),
            "strata": _as_given(self.strata),
            "replicate_weights": self.replicate_weights,
            "replicate_scale": self.replicate_scale,
            "variance": self.variance,
            "standard_error": self.standard_error,
            "sample_size": self.sample_size,
        }
        return {name: value for name, value in arguments.items() if value}

    def _check_area_level(self, read_options: ReadOptions) -> None:
        if self.variance and self.standard_error:
            raise InputError(f"Give either {named('variance')} or {named('standard_error')}, not both.")
        keyword = named("variance" if self.variance else "standard_error")
        if self.formula.outcome in (self.variance, self.standard_error):
            raise InputError(f"{keyword} names the outcome, '{self.formula.outcome}'. Choose another column.")
        of_units = {
            "population": self.has_frame,
            "unit_id": self.unit_id,
            "weights": self.weights,
            "cluster": self.cluster,
            "strata": self.strata,
            "replicate_weights": self.replicate_weights,
            "size": read_options.size,
            "event": read_options.event,
            "exposure": read_options.exposure,
            "frame_missing": read_options.frame_missing == "fill",
        }
        given = [named(name) for name, value in of_units.items() if value]
        if given:
            advice = f" A table of the areas' covariates goes in {named('area_means')}." if self.has_frame else ""
            raise InputError(
                f"With {keyword}, each row is an area's direct estimate, and there are no units. Leave out "
                f"{listing(given)}.{advice}"
            )

    def _check_design(self, read_options: ReadOptions) -> None:
        if self.sample_size and not self.is_area_level:
            raise InputError(
                f"{named('sample_size')} applies only to direct estimates. Set {named('variance')} or "
                f"{named('standard_error')} too, or leave it out."
            )
        if self.replicate_weights and not self.weights:
            raise ambiguous("Replicate weights need the full sample's weights.", "weights", "to their column")
        if self.replicate_scale and not self.replicate_weights:
            raise InputError(f"{named('replicate_scale')} applies only to {named('replicate_weights')}. Leave it out.")
        if read_options.repeated_clusters != "refuse" and not self.cluster:
            raise InputError(f"{named('repeated_clusters')} applies only with {named('cluster')}. Leave it out.")

    def _check_exposure(self, read_options: ReadOptions) -> None:
        exposure = read_options.exposure
        if not exposure:
            return
        if exposure in (self.formula.outcome, read_options.count_column):
            raise InputError(
                f"{named('exposure')} names '{exposure}', which is the outcome or the count of a cell's units. Choose "
                "the column that gives the exposure of one unit."
            )
        unsuited = {named("event"): read_options.event, named("size"): read_options.size, "log()": self.formula.log}
        given = [name for name, value in unsuited.items() if value]
        if given:
            raise InputError(
                f"With {named('exposure')}, the outcome is a plain count, and its rate is per unit of exposure. Leave "
                f"out {listing(given)}, or the exposure."
            )

    def _check_consistent(self, read_options: ReadOptions) -> None:
        if self.has_frame and self.has_means:
            raise InputError(f"Give either {named('population')} or {named('area_means')}, not both.")
        if not self.area and self.areas is None:
            remedy = f"to the column of area codes, or give {named('areas')}"
            raise ambiguous("The units' areas are not known.", "area", remedy)
        if read_options.frame_excludes_sample and not self.has_frame:
            raise InputError(f"{named('frame_excludes_sample')} applies only to a frame. Leave it out.")
        if read_options.unmatched in ("enumerated", "withhold") and not read_options.frame_excludes_sample:
            raise InputError(
                f"{named('unmatched')} can be {read_options.unmatched} only with {named('frame_excludes_sample')}. A "
                "frame of all units must list those of every sampled area."
            )
        if read_options.weights_of == "persons" and not (self.weights and read_options.size):
            raise InputError(f"{named('weights_of')} can be persons only with {named('weights')} and {named('size')}.")
        if read_options.count_column and not self.has_frame and not self.is_area_level:
            raise InputError(
                f"{named('count')} applies only to a frame. Give the table of cells as {named('population')}, or "
                "leave it out."
            )
        if read_options.size and self.has_means:
            raise InputError(
                f"{named('size')} needs the persons in every unit of the population, and area means do not give them. "
                f"Give a frame with {named('population')}, or leave it out for figures per unit."
            )
        if self.formula.log and self.has_means and not self.is_area_level:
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


def _replicate_scale(value: object) -> float | None:
    if value is None or (isinstance(value, str) and not value):
        return None
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise wrong_type("replicate_scale", value, "a number")
    numerator, _, denominator = str(value).partition("/")
    try:
        scale = float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        scale = math.nan
    if not 0 < scale < math.inf:
        raise ambiguous(f"'{value}' is not a positive number.", "replicate_scale", "to one such as 0.975 or 39/40")
    return scale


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
