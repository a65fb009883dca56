"""What the process prepares once, in the background: the start page's example, then the compiled kernels."""

from __future__ import annotations

import logging
import threading
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from engine.results.fit import Fit

SHOWCASE = "simulated"
_HEAD_START = 8.0
"""Seconds for which compiling waits for the first page, with which it would compete for the interpreter."""

first_page = threading.Event()
warm = threading.Event()
_showing = threading.Lock()


def showcase() -> Fit:
    """The start page's fit. Its model needs no compiled kernel, and it holds nobody's data."""
    with _showing:
        return _showcase()


@cache
def _showcase() -> Fit:
    from engine.examples import EXAMPLES
    from engine.fitting import fit

    return fit(EXAMPLES[SHOWCASE].load(), "seblup")


@cache
def begin() -> None:
    # Two threads that enter one package by different modules can deadlock, so the common ones are imported first.
    import engine.fitting  # noqa: F401

    threading.Thread(target=_prepare, name="areawise-startup", daemon=True).start()


def _prepare() -> None:
    from engine.fitting import warm_up

    try:
        showcase()
        first_page.wait(_HEAD_START)
        warm_up()
    except Exception:
        logging.getLogger("areawise").exception("Could not prepare ahead; the first fit will take longer.")
    finally:
        warm.set()
