"""The cores and memory that this process may use."""

import os
from pathlib import Path


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available_bytes() -> int:
    """The machine's free memory, or less where a container's limit leaves less."""
    import psutil

    free = int(psutil.virtual_memory().available)
    try:
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()) - int(psutil.Process().memory_info().rss))
    except (OSError, ValueError):
        return free
