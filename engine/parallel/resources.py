"""The cores and memory that this process may use."""

import math
import os
from functools import cache

from engine.parallel.cgroups import ControlGroups


@cache
def _control_groups() -> ControlGroups:
    return ControlGroups.of_this_process()


@cache
def _cpu_quota() -> float:
    """It is read once, because every fit asks for it, and small fits come by the thousand in a simulation."""
    return _control_groups().cpu_quota()


def cores() -> int:
    """Return the number of cores on which this process may run, or fewer where a container's quota allows fewer."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, _cpu_quota()))


def available_bytes() -> int:
    """Return the machine's free memory, or less where a container's limit leaves less."""
    import psutil

    return int(min(psutil.virtual_memory().available, _control_groups().free_bytes()))
