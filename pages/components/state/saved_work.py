"""Work saved on this computer as it goes, in one folder for each workspace.

What is saved is whatever ``saving.as_project`` returns. The project file is written when its data or results change.
Its settings change at every click, so their latest values go in a small file beside it.
"""

from __future__ import annotations

import json
import os
import re
import secrets
import shutil
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from engine.project.project import Project, open_project, project_bytes
from pages.components.state.keeping_rules import DAYS_ON_DISK
from pages.components.state.saving import as_project, restore
from pages.components.state.workspace import Workspace

_KEY = re.compile(r"[0-9a-f]{32}")
_PROJECT = "work.areawise"
_LATEST = "latest.json"


def new_key() -> str:
    """Return 128 random bits, which name a workspace in memory, in its tab and on disk."""
    return secrets.token_hex(16)


def is_key(text: object) -> bool:
    return isinstance(text, str) and _KEY.fullmatch(text) is not None


@dataclass(frozen=True)
class Summary:
    """What the start page says of a piece of work."""

    key: str
    title: str
    contents: str
    page: str
    saved_at: float | None = None


def summary_of(work: Workspace) -> Summary:
    formula = "" if work.study is None else work.study.formula
    contents = " · ".join(filter(None, [formula, ", ".join(list(work.fits))]))
    return Summary(work.key, work.title or "Work with no data yet", contents, work.page)


class SavedWork:
    """One workspace's folder, which only its owner can read."""

    def __init__(self, root: Path, key: str) -> None:
        self.folder = root / key
        self._lock = threading.RLock()
        self._is_forgotten = False
        self._parts: list[Any] = []
        self._stamp: list[int] | None = None
        self._latest = ""

    def exists(self) -> bool:
        return os.path.isfile(self.folder / _PROJECT)

    def save(self, work: Workspace) -> None:
        """Write whatever has changed since the last call."""
        with self._lock:
            if work.study is None or self._is_forgotten:
                return
            project = as_project(work)
            summary = summary_of(work)
            jobs = {kind: job.label for kind, (job, _) in list(work.jobs.items())}
            latest = json.dumps({**vars(summary), "jobs": jobs, "view": project.view})
            is_same_project = _are_same(_parts_of(project), self._parts)
            if is_same_project and latest == self._latest:
                return
            if self._stamp != self._stamp_on_disk():  # another Areawise has the same work open, and has saved it
                self.set_aside()
                is_same_project = False
            if not is_same_project:
                self._write(_PROJECT, project_bytes(project))
                self._parts = _parts_of(project)
                self._stamp = self._stamp_on_disk()
            self._write(_LATEST, json.dumps({**json.loads(latest), "stamp": self._stamp}).encode())
            self._latest = latest

    def load_into(self, work: Workspace) -> None:
        with self._lock:
            self._stamp = self._stamp_on_disk()
            project = open_project(self.folder / _PROJECT)
            latest = _read_latest(self.folder)
            if latest.get("stamp") != self._stamp:  # a crash came between the two files, and the project is the newer
                latest = {}
            if isinstance(latest.get("view"), dict):
                project = replace(project, view=latest["view"])
            restore(work, project, "Saved work")
            work.page = str(latest.get("page", work.page))
            if isinstance(latest.get("jobs"), dict):
                for kind, label in latest["jobs"].items():
                    work.fail(kind, f"“{label}” had not finished when this work was closed. Start it again.")
            self._parts = _parts_of(as_project(work))

    def set_aside(self) -> None:
        """Give what is on disk a key of its own, so that the next save does not replace it."""
        with self._lock:
            if self.exists():
                self.folder.rename(self.folder.with_name(new_key()))
            self._parts = []
            self._stamp = None

    def forget(self) -> None:
        with self._lock:
            with suppress(FileNotFoundError):
                shutil.rmtree(self.folder)
            self._is_forgotten = True

    def _stamp_on_disk(self) -> list[int] | None:
        if not self.exists():
            return None
        status = (self.folder / _PROJECT).stat()
        return [status.st_size, status.st_mtime_ns]

    def _write(self, name: str, content: bytes) -> None:
        """Replace a file in one step, so that a crash leaves the old or the new."""
        self.folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder.mkdir(mode=0o700, exist_ok=True)
        draft = self.folder / f"{name}.part"
        try:
            with open(draft, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(self.folder / name)
        finally:
            draft.unlink(missing_ok=True)


def _parts_of(project: Project) -> list[Any]:
    """Return the objects that a project holds, but for its settings. They are frozen, so a change is a new object."""
    return _flattened([getattr(project, field.name) for field in fields(project) if field.name != "view"])


def _flattened(value: Any) -> list[Any]:
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return [part for member in value for part in _flattened(member)]
    return [value]


def _are_same(parts: list[Any], others: list[Any]) -> bool:
    return len(parts) == len(others) and all(
        part is other or (isinstance(part, str | int | float) and type(other) is type(part) and part == other)
        for part, other in zip(parts, others, strict=True)
    )


def _read_latest(folder: Path) -> dict[str, Any]:
    try:
        latest = json.loads((folder / _LATEST).read_bytes())
    except (OSError, ValueError):
        return {}
    return latest if isinstance(latest, dict) else {}


def _times_saved(root: Path) -> dict[Path, float]:
    """Return when each workspace's folder was last written. Nothing else under the root is ours."""
    times = {}
    with suppress(OSError):
        for folder in root.iterdir():
            if is_key(folder.name):
                with suppress(OSError):
                    times[folder] = max(path.stat().st_mtime for path in [*folder.iterdir()] or [folder])
    return times


def recent(root: Path) -> list[Summary]:
    """Return the saved work, the latest first."""
    summaries = []
    for folder, saved_at in sorted(_times_saved(root).items(), key=lambda pair: -pair[1]):
        if os.path.isfile(folder / _PROJECT):
            latest = _read_latest(folder)
            title, contents, page = (str(latest.get(name, "")) for name in ("title", "contents", "page"))
            summaries.append(Summary(folder.name, title or "Saved work", contents, page, saved_at))
    return summaries


def remove_old(root: Path, in_use: Collection[str]) -> None:
    for folder, saved_at in _times_saved(root).items():
        if time.time() - saved_at > DAYS_ON_DISK * 86_400 and folder.name not in in_use:
            shutil.rmtree(folder, ignore_errors=True)
