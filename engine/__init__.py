"""Spatial small area estimation. The names below are the public interface; each loads when it is first used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from engine.errors import Cancelled, InputError

if TYPE_CHECKING:
    from engine.diagnostics import Checks, compare, diagnose
    from engine.fitting import fit
    from engine.io.export import export
    from engine.io.loading import load_study
    from engine.io.project import open_project
    from engine.result import Fit
    from engine.simulation import simulate
    from engine.study import Study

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
]

_HOMES = {
    "Checks": "diagnostics",
    "Fit": "result",
    "Study": "study",
    "compare": "diagnostics",
    "diagnose": "diagnostics",
    "export": "io.export",
    "fit": "fitting",
    "load_study": "io.loading",
    "open_project": "io.project",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'engine' has no attribute {name!r}")
    return getattr(import_module(f"engine.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
