"""A fit as a file, in the format that its suffix names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Never

from engine.cartography.view import View
from engine.errors import InputError, counted, listing
from engine.exporting.tables import formula_like, table_bytes
from engine.output_files import PathLike, check_target, write_files
from engine.results.levels import mappable_terms

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.diagnostics import Checks
    from engine.results.fit import Fit

__all__ = ["FORMATS", "contour_bytes", "export", "export_bytes", "table_bytes"]


@dataclass(frozen=True)
class Format:
    label: str
    mime: str
    needs_polygons: bool = False
    holds_checks: bool = False


FORMATS = {
    ".csv": Format("CSV table", "text/csv"),
    ".xlsx": Format(
        "Excel workbook", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", holds_checks=True
    ),
    ".parquet": Format("Parquet table", "application/vnd.apache.parquet"),
    ".gpkg": Format("GeoPackage", "application/geopackage+sqlite3", needs_polygons=True),
    ".geojson": Format("GeoJSON", "application/geo+json", needs_polygons=True),
    ".png": Format("PNG map", "image/png", needs_polygons=True),
    ".pdf": Format("PDF map", "application/pdf", needs_polygons=True),
    ".html": Format("HTML report", "text/html", holds_checks=True),
    ".areawise": Format("Areawise project", "application/zip", holds_checks=True),
}
CONTOUR_FORMATS = (".geojson", ".gpkg")


def export(
    fit: Fit,
    path: PathLike,
    *,
    checks: Checks | None = None,
    indicator: str | None = None,
    measure: str | None = "estimate",
    above: float | None = None,
    scheme: str | None = None,
    count: int | None = None,
    breaks: Sequence[float] | None = None,
    palette: str | None = None,
    reliability: bool | None = False,
    withhold: bool | None = True,
    unit: str | None = None,
    title: str | None = None,
    credit: str | None = None,
    names: bool | None = True,
    **unknown: Never,
) -> None:
    """Write a fit as a table, a GIS layer, a map, a report or a project.

    The file is written whole or not at all. The keywords from ``indicator`` on style the maps of ``.png``, ``.pdf``
    and ``.html`` files. None stands for a keyword's default.

    Parameters
    ----------
    fit : Fit
        The result of ``fit``.
    path : str or path-like
        Its suffix chooses the format: ``.csv``, ``.xlsx``, ``.parquet``, ``.gpkg``, ``.geojson``, ``.png``, ``.pdf``,
        ``.html`` or ``.areawise``.
    checks : Checks, optional
        The result of ``diagnose``, for the workbook, the report and the project.
    indicator : str, optional
        The indicator to map. By default the mean, or the rate where there are exposures.
    measure : str, default "estimate"
        Or ``"rmse"``, ``"cv"``, ``"width"``, ``"exceedance"``, ``"theta"``, ``"n"``, ``"coefficient:TERM"`` for a
        coefficient by area, or ``"surface:TERM"`` for its contours. The term ``typical-level`` is the level with
        every covariate at the sample's mean.
    above : float, optional
        The value for ``"exceedance"``. By default that of the middle area.
    scheme : {"auto", "quantile", "natural", "equal", "custom"}, optional
        How values are cut into classes. By default ``"custom"`` with ``breaks``, and ``"auto"`` without.
    count : int, optional
        The number of classes, from 2 to 12. By default 5, or 8 for contours.
    breaks : sequence of float, optional
        Your own class limits, in rising order. Give percentages as fractions.
    palette : {"blue", "brown", "purple", "viridis", "blue-red", "purple-orange", "brown-teal"}, optional
        By default one that suits the measure.
    reliability : bool, default False
        Dot the areas whose figure needs caution. The report always does.
    withhold : bool, default True
        Leave the figures flagged ``suppress`` out of maps and the report.
    unit : str, optional
        The outcome's unit, such as ``"$"`` or ``"kg/ha"``.
    title : str, optional
        The title of the map or the report.
    credit : str, optional
        Where the data came from, for the source line.
    names : bool, default True
        Name the areas that have room for it.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If a keyword is unknown or has a wrong type or value, if the format needs polygons that the study lacks, or if
        the file cannot be written.

    Examples
    --------
    >>> fit = engine.fit(study, "eblup")
    >>> engine.export(fit, "estimates.csv")
    >>> engine.export(fit, "report.html", checks=engine.diagnose(study), unit="$", title="House prices")
    >>> engine.export(fit, "error.pdf", measure="cv", breaks=[0.05, 0.1, 0.165])
    """
    _check_types(fit, checks)
    suffix = check_target(path, FORMATS)
    map_style = {
        "indicator": indicator,
        "measure": measure,
        "above": above,
        "scheme": scheme,
        "count": count,
        "breaks": breaks,
        "palette": palette,
        "reliability": reliability,
        "withhold": withhold,
        "unit": unit,
        "title": title,
        "credit": credit,
        "names": names,
        **unknown,
    }
    write_files({Path(path): export_bytes(fit, suffix, checks=checks, view=View.of(map_style))})


def _check_types(fit: object, checks: object) -> None:
    from engine.results.fit import Fit  # pandas is slow to load

    if not isinstance(fit, Fit):
        raise InputError(f"fit must be a Fit, not a {type(fit).__name__}. Give the result of engine.fit.")
    if checks is None:
        return
    from engine.diagnostics import Checks

    if not isinstance(checks, Checks):
        raise InputError(f"checks must be a Checks, not a {type(checks).__name__}. Give the result of engine.diagnose.")


def export_bytes(fit: Fit, suffix: str, *, checks: Checks | None = None, view: View | None = None) -> bytes:
    """Return the file's contents. Each format's library is slow to load, so it is imported when it is needed."""
    view = view or View()
    check_exportable(fit.study, suffix, view)
    if suffix in (".csv", ".parquet"):
        return table_bytes(fit.estimates, suffix)
    if suffix == ".xlsx":
        from engine.exporting.workbook import workbook_bytes

        return workbook_bytes(fit, checks)
    if suffix in (".gpkg", ".geojson"):
        from engine.exporting.layers import area_bytes

        return area_bytes(fit, suffix)
    if suffix in (".png", ".pdf"):
        from engine.cartography.figure import figure_bytes, fit_figure

        return figure_bytes(fit_figure(fit, view), suffix)
    if suffix == ".html":
        from engine.exporting.report import report_html

        return report_html(fit, checks, view).encode()
    from engine.project.project import Project, project_bytes

    return project_bytes(Project(fit.study, {fit.model: fit}, checks))


def contour_bytes(fit: Fit, suffix: str, *, q: float = 0.5, bandwidth: float | None = None) -> bytes:
    """Return the bands and lines of every local coefficient, as a GeoJSON or GeoPackage file."""
    from engine.exporting.layers import contour_layers, layer_bytes

    if suffix not in CONTOUR_FORMATS:
        raise InputError(f"Contours cannot be written as {suffix}. Choose one of {listing(CONTOUR_FORMATS)}.")
    return layer_bytes(contour_layers(fit, q=q, bandwidth=bandwidth), suffix)


def check_exportable(study: Study, suffix: str, view: View) -> None:
    """Refuse a format or a map that no fit of this study could give."""
    if suffix not in FORMATS:
        raise InputError(f"There is no output format {suffix!r}. Choose one of {', '.join(FORMATS)}.")
    contoured = view.surface_term is not None and suffix in (".png", ".pdf")
    if FORMATS[suffix].needs_polygons and study.polygons is None and not contoured:
        raise InputError(f"A {suffix} file needs the areas' polygons. Add them (--areas), or write .csv or .xlsx.")
    term = view.measure.partition(":")[2]
    if term and term not in mappable_terms(study):
        raise InputError(f"The formula has no term {term!r} to map. Choose one of {listing(mappable_terms(study))}.")


def cautions(fit: Fit, suffix: str) -> list[str]:
    """Say where the file differs from the table of estimates, in ways that the user might not expect."""
    sentences = []
    marked = [code for code in fit.study.areas if formula_like(code)]
    if suffix == ".csv" and marked:
        sentences.append(
            f"A spreadsheet would run {counted(len(marked), 'area code')} as a formula ({listing(marked)}), so the "
            "CSV file has an apostrophe before each. Excel and Parquet files hold the codes as they are."
        )
    if suffix == ".gpkg":
        sentences.append("A GeoPackage cannot hold both n and N, so the column N is named N_population there.")
    if suffix == ".geojson" and fit.study.crs is None:
        sentences.append(
            "The GeoJSON file holds plain planar coordinates, which a GIS may take for longitude and latitude."
        )
    return sentences
