"""Spatial small area estimation. The names below are the public interface; each loads when it is first used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from engine.errors import Cancelled, InputError

if TYPE_CHECKING:
    from engine.advice import diagnose
    from engine.api import compare, fit
    from engine.data.study import Study
    from engine.diagnostics import Checks
    from engine.exporting.formats import export
    from engine.loading.load import load_study
    from engine.project.project import open_project
    from engine.results.fit import Fit
    from engine.selection.covariates.suggestion import suggest_covariates
    from engine.simulation import simulate

__all__ = [
    "Cancelled",
    "Checks",
    "Fit",
    "InputError",
    "Study",
    "compare",
    "diagnose",
    "export",
    "fit",
    "load_study",
    "open_project",
    "simulate",
    "suggest_covariates",
]

_HOMES = {
    "Checks": "diagnostics",
    "Fit": "results.fit",
    "Study": "data.study",
    "compare": "api",
    "diagnose": "advice",
    "export": "exporting.formats",
    "fit": "api",
    "load_study": "loading.load",
    "open_project": "project.project",
    "simulate": "simulation",
    "suggest_covariates": "selection.covariates.suggestion",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'engine' has no attribute {name!r}")
    return getattr(import_module(f"engine.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
