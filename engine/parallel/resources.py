"""The cores and memory that this process may use."""

import os
from pathlib import Path


def cores() -> int:
    """Return the number of cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def available_bytes() -> int:
    """Return the machine's free memory, or less where a container's limit leaves less."""
    import psutil

    free = int(psutil.virtual_memory().available)
    try:
        container_limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        in_use = int(psutil.Process().memory_info().rss)
    except (OSError, ValueError):
        return free
    return min(free, container_limit - in_use)
