"""Every option of a fit, described once. The pages and the command line are built from this list."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Option:
    name: str
    kind: Literal["choice", "number", "integer", "flag", "text", "names", "numbers"]
    default: Any
    label: str
    help: str
    choices: tuple[str, ...] = ()
    advanced: bool = True
    """Folded away on the Fit page."""
    low: float | None = None
    high: float | None = None
