"""What the process prepares once, in the background: the start page's example, then the compiled kernels."""

from __future__ import annotations

import logging
import threading
from functools import cache
from typing import TYPE_CHECKING

from engine.api import fit
from engine.examples import EXAMPLES
from engine.warm_up import warm_up

if TYPE_CHECKING:
    from engine.results.fit import Fit


START_EXAMPLE = "simulated"
_HEAD_START = 8.0
"""Seconds for which compiling waits for the first page, with which it would compete for the interpreter."""

first_page_drawn = threading.Event()
kernels_ready = threading.Event()
_example_lock = threading.Lock()


def example_fit() -> Fit:
    """The start page's fit. Its model needs next to no compiled kernel, and it holds nobody's data."""
    with _example_lock:
        return _fit_example()


@cache
def _fit_example() -> Fit:
    return fit(EXAMPLES[START_EXAMPLE].load(), "seblup")


@cache
def begin() -> None:
    """Start preparing, once in a process."""
    # Two threads that enter one package by different modules can deadlock, so the engine is imported above.
    threading.Thread(target=_prepare, name="areawise-startup", daemon=True).start()


def _prepare() -> None:
    try:
        example_fit()
        first_page_drawn.wait(_HEAD_START)
        warm_up()
    except Exception:
        logging.getLogger("areawise").exception("Could not prepare ahead; the first fit will take longer.")
    finally:
        kernels_ready.set()
