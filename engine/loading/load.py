"""From files to a checked Study: the public function and its keywords."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Never

from engine.data.study import Study
from engine.errors import InputError
from engine.loading.assembly import assemble_study
from engine.loading.request import Request
from engine.readers.read_options import READ_OPTIONS, ReadOptions
from engine.readers.sources import Source

if TYPE_CHECKING:
    from pyproj import CRS


def load_study(
    sample: Source,
    *,
    population: Source | None = None,
    area_means: Source | None = None,
    areas: Source | Sequence[Source] | None = None,
    formula: str,
    area: str | Sequence[str] | None = None,
    area_key: str | Sequence[str] | None = None,
    coords: str | Sequence[str] | None = None,
    crs: str | int | CRS | None = None,
    unit_id: str | Sequence[str] | None = None,
    weights: str | None = None,
    cluster: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    replicate_weights: str | None = None,
    replicate_scale: float | str | None = None,
    variance: str | None = None,
    standard_error: str | None = None,
    sample_size: str | None = None,
    count: str | None = None,
    size: str | None = None,
    event: str | float | bool | None = None,
    exposure: str | None = None,
    label: str | None = None,
    unit: str | None = None,
    encoding: str | None = None,
    decimal: Literal["auto", "point", "comma"] = "auto",
    missing: str | float | Sequence[str | float] | Mapping[str, str | float | Sequence[str | float]] | None = None,
    sheet: str | None = None,
    frame_sheet: str | None = None,
    rename: str | Mapping[str, str] | None = None,
    layer: str | None = None,
    areas_crs: str | int | CRS | None = None,
    frame_missing: Literal["refuse", "drop", "fill"] = "refuse",
    frame_excludes_sample: bool = False,
    unmatched: Literal["refuse", "drop", "enumerated", "withhold"] = "refuse",
    join_by_number: bool = False,
    areas_cross_borders: bool = False,
    repeated_clusters: Literal["refuse", "nest", "cross"] = "refuse",
    weights_of: Literal["auto", "units", "persons"] = "auto",
    merge_codes: bool = False,
    outside: Literal["refuse", "nearest", "drop"] = "refuse",
    region: str | None = None,
    **unknown: Never,
) -> Study:
    """Read and check a survey, what is known of its population, and the areas' polygons.

    Parameters
    ----------
    sample : path or DataFrame
        The surveyed units or, with ``variance`` or ``standard_error``, the areas' direct estimates.
    population : path or DataFrame, optional
        The frame: every unit, the sampled ones included.
    area_means : path or DataFrame, optional
        In place of a frame, one row for each area with ``N`` and the covariates' means.
    areas : path, GeoDataFrame or list of a shapefile's parts, optional
        The polygons, for maps and neighbours.
    formula : str
        Such as ``"log(price) ~ size + C(grade)"``, or ``"log(income + 500) ~ age"``. It is never run as code.
    area : str or list of str, optional
        The column of area codes, or several that name an area together, as ``["state", "county"]``.
        Without it, units are placed in the polygons by location.
    area_key : str or list of str, optional
        The polygons' column or columns of codes, where they cannot be told from their values.
    coords : pair of str, optional
        The coordinate columns, east first. Without them a unit sits at its area's centroid.
    crs : str, int or pyproj.CRS, optional
        The coordinates' system: anything that pyproj takes, or ``"planar"``.
    unit_id : str or list of str, optional
        The column or columns that link sampled units to the frame.
    weights : str, optional
        The sample's column of survey weights.
    cluster : str or list of str, optional
        The column or columns of primary sampling units, which the frame may have too. ``"none"`` says that units were
        drawn one by one.
    strata : str or list of str, optional
        The column or columns of design strata. Cluster codes may restart in each.
    replicate_weights : str, optional
        What the names of the columns of replicate weights start with. They need ``weights`` and ``replicate_scale``.
    replicate_scale : float or str, optional
        The variance is this times the replicates' sum of squares about the estimate. It may be written ``"39/40"``.
    variance : str, optional
        The column of sampling variances. The sample then has one row for each area, and the outcome is its direct
        estimate. A row with no estimate is an unsampled area.
    standard_error : str, optional
        The column of standard errors, in place of ``variance``.
    sample_size : str, optional
        The column that gives the number of sampled units behind each direct estimate.
    count : str, optional
        The frame's column that gives the number of units in each row. ``"none"`` says that each row is one unit.
        With direct estimates, the column of the areas' population sizes.
    size : str, optional
        The column, in both tables, that gives the number of persons in each unit. Figures are then per person.
    event : str, number or bool, optional
        The value of the outcome that a proportion counts, by its label or its code. An outcome of 0 and 1, yes and no,
        or two labels is recognised without it.
    exposure : str, optional
        For an outcome that is a count, the column in both tables that gives one unit's exposure. Area means give its
        mean.
    label : str, optional
        What titles and sentences call the outcome. By default it is the file's variable label, or the column's name.
    unit : str, optional
        The outcome's unit, such as ``"$"`` or ``"kg/ha"``.
    encoding : str, optional
        The code page of files that are not Unicode, such as ``"cp1250"``.
    decimal : {"auto", "point", "comma"}
        How to read a number such as 1.234 where its file does not show it.
    missing : str, number, list or dict, optional
        Further values that mean missing: ``[-999]`` in all columns, ``{"inc": [-9, -8]}`` or ``"inc=-9,-8"`` in one.
        ``"none"`` in place of a code says that numbers such as -999 are real.
    sheet : str, optional
        The workbook's sheet, or the point layer, that holds the sample.
    frame_sheet : str, optional
        The sheet or point layer that holds the frame or the area means.
    rename : str or dict, optional
        Columns that the frame or the area means name differently, as ``{"Households": "N"}`` or ``"Households=N"``.
    layer : str, optional
        The layer to use where the polygon file has several. ``"LEVEL=2"`` keeps the polygons with that value, and
        ``"nesting=inner"`` or ``"nesting=outer"`` chooses among polygons that lie inside one another.
    areas_crs : str, int or pyproj.CRS, optional
        The polygons' system, where their file states none or a wrong one.
    frame_missing : {"refuse", "drop", "fill"}
        What to do with frame rows that lack a value. ``"fill"`` gives the area's mean or commonest category.
    frame_excludes_sample : bool
        Whether the frame holds only the unsampled units. The sampled ones are then added to it.
    unmatched : {"refuse", "drop", "enumerated", "withhold"}
        What to do with sampled areas that the frame lacks. With ``frame_excludes_sample`` they stay in the fit and
        their figures are withheld, unless ``"enumerated"`` says that all their units are sampled. ``"withhold"`` does
        so even where a code looks misspelt.
    join_by_number : bool
        Whether the numbers of labelled columns mean the same in both tables, though their labels differ.
    areas_cross_borders : bool
        Whether an area code with units in several states or provinces is one area all the same.
    repeated_clusters : {"refuse", "nest", "cross"}
        What cluster codes that recur in many areas mean: a numbering that restarts in each, or clusters that cross.
    weights_of : {"auto", "units", "persons"}
        With ``size``, what the weights count. Those of persons are divided by the size. ``"auto"`` takes them for
        those of units, and refuses them if they look like those of persons.
    merge_codes : bool
        Whether codes in one file that differ only in letter case, spacing or leading zeros are one area.
    outside : {"refuse", "nearest", "drop"}
        What to do with units outside every polygon, when units are placed by location.
    region : str, optional
        A column that gives each area's larger region, for benchmarking.

    Returns
    -------
    Study
        The checked inputs. Every repair and caution is in ``Study.messages``, and its sentence in ``Study.notes``.

    Raises
    ------
    InputError
        With the cause and the remedy, also for an unknown keyword or an argument of the wrong type.

    Examples
    --------
    >>> import pandas as pd
    >>> survey = pd.DataFrame({"county": list("AAABBB"), "age": [31, 45, 52, 28, 60, 39], "pay": [4, 6, 7, 3, 9, 5]})
    >>> means = pd.DataFrame({"county": ["A", "B", "C"], "N": [120, 80, 95], "age": [41.5, 44.0, 38.2]})
    >>> load_study(survey, area_means=means, formula="pay ~ age", area="county")
    Study('pay ~ age', 6 sampled units, 3 areas)
    """
    arguments = dict(locals())
    read_options = ReadOptions.of({option.name: arguments[option.name] for option in READ_OPTIONS} | unknown)
    request = Request.of(arguments, read_options)
    try:
        study = assemble_study(request, read_options)
    except MemoryError:
        raise InputError(
            "The study is too large for this computer's memory. Use fewer covariates or regions."
        ) from None
    return replace(study, messages=tuple(read_options.messages), source=request.as_json() | read_options.changed())
