"""BLAS is held to one thread while any job runs, and gets the caller's setting back when the last one ends.

Areawise spreads the work itself. BLAS threads would fight its own, and make sums depend on their number.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

# The setting belongs to the whole process, so jobs on all threads share one limit.
_lock = threading.Lock()
_on_last_exit = ExitStack()
_running_jobs = 0


@cache
def _blas_libraries() -> ThreadpoolController:
    """Find the libraries once, since the search takes longer than a small job."""
    import scipy.linalg  # noqa: F401  (it loads a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _release_control() -> None:
    """Let another thread make the next change, since the last job to end need not be the first that started.

    threadpoolctl 3.8 ignores all threads but the one that last set OpenBLAS's limit, until that one leaves a
    ``with`` block. An empty block changes no limit.
    """
    with _blas_libraries().limit(limits=None):
        pass


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread inside the block. Blocks may nest, or overlap on several threads."""
    global _running_jobs
    with _lock:
        if _running_jobs == 0:
            limiter = _blas_libraries().limit(limits=1)
            _on_last_exit.callback(limiter.restore_original_limits)
            _release_control()
        _running_jobs += 1
    try:
        yield
    finally:
        with _lock:
            _running_jobs -= 1
            if _running_jobs == 0:
                _on_last_exit.close()
                _release_control()
