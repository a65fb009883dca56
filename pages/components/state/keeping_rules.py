"""Where work is saved and how long it is kept, as the environment's variables say."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_data_path

from engine.errors import InputError

AUTOSAVE = "AREAWISE_AUTOSAVE"
WORK_FOLDER = "AREAWISE_WORK_FOLDER"
EXPIRE_HOURS = "AREAWISE_EXPIRE_HOURS"
DAYS_ON_DISK = 30
_USUAL_HOURS = 12.0
_SWITCH_WORDS = {"1": True, "true": True, "on": True, "0": False, "false": False, "off": False}


@dataclass(frozen=True)
class KeepingRules:
    folder: Path | None
    """Where a private server saves work, or None if it saves none."""
    expire_hours: float = _USUAL_HOURS
    """How long work stays in memory, with its jobs, while no tab shows it."""

    @classmethod
    def from_environment(cls) -> KeepingRules:
        folder = os.environ.get(WORK_FOLDER) or user_data_path("areawise", appauthor=False) / "work"
        return cls(Path(folder).expanduser().absolute() if switch(AUTOSAVE, default=True) else None, _hours())


def switch(variable: str, *, default: bool) -> bool:
    word = os.environ.get(variable, "").strip().lower()
    if word and word not in _SWITCH_WORDS:
        raise InputError(f"{variable} must be 1 or 0, not {word!r}.")
    return _SWITCH_WORDS.get(word, default)


def _hours() -> float:
    given = os.environ.get(EXPIRE_HOURS) or _USUAL_HOURS
    try:
        hours = float(given)
    except ValueError:
        hours = math.nan
    if not 0.1 <= hours < math.inf:
        raise InputError(f"--expire-hours, or {EXPIRE_HOURS}, must be a number of at least 0.1, not {given}.")
    return hours
