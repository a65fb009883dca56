"""The ``.areawise`` project: a study with its fits and diagnostics, saved so that it reopens to the same state."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from engine.errors import InputError
from engine.models.registry import MODELS
from engine.output_files import PathLike, check_target, write_files
from engine.project.archive import Damaged, Reader, Writer, entry, require, texts
from engine.project.fit_record import read_fit, write_fit
from engine.project.message_record import read_messages, write_messages
from engine.project.migration import VERSION, migrate
from engine.project.study_record import read_study, write_study
from engine.readers.sources import Upload, as_file

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.diagnostics import Checks
    from engine.results.fit import Fit

FORMAT = "areawise-project"
_TEST_FIGURES = {
    **dict.fromkeys(("moran", "geary", "residual_moran", "residual_geary"), ("statistic",)),
    "bandwidth": ("value",),
    "anova": ("F", "p"),
    "stationarity": ("p",),
    "residuals": ("outliers", "outlier_limit"),
}


@dataclass(frozen=True, eq=False)
class Project:
    study: Study
    fits: dict[str, Fit] = field(default_factory=dict)
    """By the names that the user knows them by. A fit may belong to another study, which is then saved too."""
    checks: Checks | None = None
    view: dict[str, Any] = field(default_factory=dict)
    """The dashboard's settings, as JSON values."""


def save_project(project: Project, path: PathLike) -> None:
    check_target(path, (".areawise",))
    write_files({Path(path): project_bytes(project)})


def project_bytes(project: Project) -> bytes:
    writer = Writer()
    studies = list(dict.fromkeys([project.study, *(fit.study for fit in project.fits.values())]))
    fits = [
        {"name": name, "study": studies.index(fit.study), **write_fit(writer, fit, f"fits/{place}")}
        for place, (name, fit) in enumerate(project.fits.items())
    ]
    return writer.close(
        {
            "format": FORMAT,
            "version": VERSION,
            "written_by": f"areawise {version('areawise')}",
            "studies": [write_study(writer, study, f"studies/{place}") for place, study in enumerate(studies)],
            "fits": fits,
            "checks": None if project.checks is None else _write_checks(writer, project.checks),
            "view": project.view,
        }
    )


def open_project(source: PathLike | Upload) -> Project:
    """Reopen a saved project. The whole file is checked before any of it is used.

    Parameters
    ----------
    source : str or path-like
        A ``.areawise`` file, written by ``export``, the command line or the dashboard of this or an earlier release.

    Returns
    -------
    Project
        Its ``study``, its ``fits`` by name, its ``checks`` (None if it has none) and the dashboard's settings as
        ``view``, all as they were saved.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large, or in the format of a later release.

    Examples
    --------
    >>> engine.export(engine.fit(study, "eblup"), "work.areawise")
    >>> project = engine.open_project("work.areawise")
    >>> project.fits["eblup"].estimates
    >>> engine.fit(project.study, "mq")
    """
    if not isinstance(source, str | os.PathLike | Upload):
        raise InputError(f"source must be the path of a .areawise file, not a {type(source).__name__}.")
    file = as_file(source)
    try:
        with file.open() as stream:
            return _read(Reader(stream, file.name), file.name)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{file.name} is too large for this computer's memory. Open it on a larger one.") from None
    except Exception as error:
        cause = f"is damaged: {error}" if isinstance(error, Damaged) else "is damaged, or is not an Areawise project"
        raise InputError(f"{file.name} {cause}. Open another copy, or load the data files again.") from error


def _read(reader: Reader, name: str) -> Project:
    manifest = reader.manifest()
    require(entry(manifest, "format", str) == FORMAT, "it is not an Areawise project")
    found = entry(manifest, "version", int)
    if found > VERSION:
        raise InputError(f"{name} is in project format {found}, and this Areawise reads {VERSION}. Upgrade Areawise.")
    migrate(manifest)
    studies = [read_study(reader, record) for record in entry(manifest, "studies", list)]
    require(studies, "it holds no study")
    fits: dict[str, Fit] = {}
    for record in entry(manifest, "fits", list):
        label = entry(record, "name", str)
        place = entry(record, "study", int)
        require(label not in fits and 0 <= place < len(studies), "a fit is repeated or has no study")
        fits[label] = read_fit(reader, record, studies[place])
    checks = None if manifest.get("checks") is None else _read_checks(reader, manifest["checks"])
    return Project(studies[0], fits, checks, entry(manifest, "view", dict))


def _write_checks(writer: Writer, checks: Checks) -> dict[str, Any]:
    tables = {name: writer.table(f"checks/{name}", table) for name, table in checks.tables.items()}
    record = {key: getattr(checks, key) for key in ("results", "verdict", "advised", "warnings")}
    return record | {"messages": write_messages(checks.messages), "tables": tables}


def _read_checks(reader: Reader, record: Any) -> Checks:
    from engine.diagnostics import Checks

    require(entry(record, "advised", str) in MODELS, "its diagnostics advise an unknown model")
    tables = entry(record, "tables", dict)
    results = entry(record, "results", dict)
    texts(results, "shortcuts")
    for test, figures in _TEST_FIGURES.items():
        found = results.get(test, "absent")
        sound = isinstance(found, dict) and all(isinstance(found.get(figure), int | float) for figure in figures)
        require(found is None or sound, f"its diagnostics lack {test}")
    return Checks(
        results=results,
        tables={name: reader.table(tables, name) for name in tables},
        verdict=texts(record, "verdict"),
        advised=record["advised"],
        messages=read_messages(record),
    )
