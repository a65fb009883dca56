"""A fit as a file, in the format that its suffix names."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from engine.cartography.view import View
from engine.errors import InputError, counted, listing
from engine.exporting.tables import formula_like, table_bytes
from engine.output_files import PathLike, check_target, write_files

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
    ".xlsx": Format("Excel workbook", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", False, True),
    ".parquet": Format("Parquet table", "application/vnd.apache.parquet"),
    ".gpkg": Format("GeoPackage", "application/geopackage+sqlite3", needs_polygons=True),
    ".geojson": Format("GeoJSON", "application/geo+json", needs_polygons=True),
    ".png": Format("PNG map", "image/png", needs_polygons=True),
    ".pdf": Format("PDF map", "application/pdf", needs_polygons=True),
    ".html": Format("HTML report", "text/html", holds_checks=True),
    ".areawise": Format("Areawise project", "application/zip", holds_checks=True),
}
CONTOUR_FORMATS = (".geojson", ".gpkg")


def export(fit: Fit, path: PathLike, *, checks: Checks | None = None, **look: Any) -> None:
    """Write a fit to a .csv, .xlsx, .parquet, .gpkg, .geojson, .png, .pdf, .html or .areawise file, atomically.

    ``checks``, from ``diagnose``, go into the workbook, the report and the project. The other keywords style the
    maps: ``indicator, measure, above, scheme, count, breaks, palette, reliability, withhold, unit, title, credit``.
    """
    suffix = check_target(path, FORMATS)
    write_files({Path(path): export_bytes(fit, suffix, checks=checks, view=View.of(look))})


def export_bytes(fit: Fit, suffix: str, *, checks: Checks | None = None, view: View | None = None) -> bytes:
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
    """The bands and lines of every local coefficient, as a GeoJSON or GeoPackage file."""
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
    if term and term not in study.terms:
        raise InputError(f"The formula has no term {term!r} to map. Choose one of {listing(study.terms)}.")


def cautions(fit: Fit, suffix: str) -> list[str]:
    """Where the file differs from the table of estimates, in ways that the user might not expect."""
    study, said = fit.study, []
    if suffix == ".csv" and (marked := [code for code in study.areas if formula_like(code)]):
        said.append(
            f"A spreadsheet would run {counted(len(marked), 'area code')} as a formula ({listing(marked)}), so the "
            "CSV file has an apostrophe before each. Excel and Parquet files hold the codes as they are."
        )
    if suffix == ".gpkg":
        said.append("A GeoPackage cannot hold both n and N, so the column N is named N_population there.")
    if suffix == ".geojson" and study.crs is None:
        said.append("The GeoJSON file holds plain planar coordinates, which a GIS may take for longitude and latitude.")
    return said
