"""The limits that Linux's control groups put on this process, as in a container, a service or a batch job.

Groups nest, and the limit of every enclosing group holds. Versions 1 and 2 name their files differently, and a machine
may use both at once.
"""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

_VERSION_2 = ""
"""Version 2 has one hierarchy for all controllers, and lists it under no controller's name."""


@dataclass(frozen=True)
class ControlGroups:
    """The folders of the groups that hold a process, for each controller. With no limit, an answer is infinite."""

    cpu: tuple[Path, ...]
    memory: tuple[Path, ...]

    @classmethod
    def of_this_process(cls, root: Path = Path("/")) -> ControlGroups:
        unified = _folders(root, _VERSION_2)
        return cls(cpu=unified + _folders(root, "cpu"), memory=unified + _folders(root, "memory"))

    def cpu_quota(self) -> float:
        """Return the cores' worth of processor time that the tightest group allows."""
        return min(map(_cpu_quota, self.cpu), default=math.inf)

    def free_bytes(self) -> float:
        """Return the memory that is left in the group with the least left."""
        return min(map(_free_bytes, self.memory), default=math.inf)


def _folders(root: Path, controller: str) -> tuple[Path, ...]:
    """Return the folder of this process's group, and those of the enclosing groups that can be seen."""
    group = _own_group(root, controller)
    if group is None:
        return ()
    folders = []
    for top_group, mount_point in _mounts(root, controller):
        # A container may be told its group's name on the host, and be shown that group alone.
        is_below = group.is_relative_to(top_group) and ".." not in group.parts
        path = group.relative_to(top_group) if is_below else PurePosixPath()
        folders += [mount_point / part for part in (path, *path.parents)]
    return tuple(folders)


def _own_group(root: Path, controller: str) -> PurePosixPath | None:
    for line in _text(root / "proc/self/cgroup").splitlines():
        with suppress(ValueError):
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                return PurePosixPath(path)
    return None


def _mounts(root: Path, controller: str) -> list[tuple[str, Path]]:
    """Return each mount of a controller's hierarchy: the group at its top, and the folder where it is mounted."""
    mounts = []
    for line in _text(root / "proc/self/mountinfo").splitlines():
        with suppress(ValueError):
            mount, file_system = line.split(" - ")
            top_group, mount_point = map(_unescaped, mount.split()[3:5])
            kind, *_, options = file_system.split()
            if controller == _VERSION_2:
                holds_controller = kind == "cgroup2"
            else:
                holds_controller = kind == "cgroup" and controller in options.split(",")
            if holds_controller:
                mounts.append((top_group, root / mount_point.lstrip("/")))
    return mounts


def _unescaped(field: str) -> str:
    """The table of mounts writes a space or a backslash as an octal code."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _cpu_quota(folder: Path) -> float:
    words = _text(folder / "cpu.max").split() or [_text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
    try:
        quota, period = map(int, words)
    except ValueError:
        return math.inf
    return quota / period if quota > 0 and period > 0 else math.inf


def _free_bytes(folder: Path) -> float:
    """Return the limit less what the group's processes hold. Cached files do not count, as the system drops them."""
    counts = {name: int(count) for name, count in re.findall(r"(\w+) (\d+)", _text(folder / "memory.stat"))}
    limit = min(
        _number(folder / "memory.max", math.inf),
        _number(folder / "memory.limit_in_bytes", math.inf),
        counts.get("hierarchical_memory_limit", math.inf),
    )
    if limit == math.inf:
        return limit
    used = _number(folder / "memory.current", 0) or _number(folder / "memory.usage_in_bytes", 0)
    cached = sum(counts.get(f"total_{name}", counts.get(name, 0)) for name in ("active_file", "inactive_file"))
    return max(0, limit - max(0, used - cached))


def _number(path: Path, otherwise: float) -> float:
    text = _text(path).strip()
    return int(text) if text.isdecimal() else otherwise


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
