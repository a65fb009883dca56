"""How kernels are compiled: without the GIL, without allocation, and cached on disk.

Kernels take their scratch space from the caller. With no allocation numba counts no references, which would
otherwise make threads that share an array fight over its counter.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def cache_folder() -> Path | None:
    """A writable folder named after all kernel sources, or None if there is none.

    numba notices a change only in a kernel's own file, and would go on running stale copies of what it calls.
    """
    package = Path(__file__).resolve().parents[1]
    sources = [path.read_bytes() for part in ("numerics",)
               for path in sorted((package / part).glob("*.py"))]  # fmt: skip
    digest = hashlib.sha256(b"".join(text for text in sources if b"\n@kernel" in text or b"numba.njit" in text))
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("areawise")) / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _compile(function: Function, **options: Any) -> Any:
    options |= {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)


def kernel(function: Function) -> Function:
    """A compiled function that Python calls. Its arguments must be finite."""
    folder = cache_folder()
    before = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder or "")  # type: ignore[attr-defined]
    try:
        return cast(Function, _compile(function, cache=folder is not None))
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]


def kernel_part(function: Function) -> Function:
    """A compiled function that only kernels call.

    It is always inlined. A call would bind to one copy in the process that compiled it and to another in those that
    load the cache, and the two round differently.
    """
    return cast(Function, _compile(function, no_cpython_wrapper=True, forceinline=True))
