"""How kernels, the compiled inner loops, are built: without the GIL, without allocation, and cached on disk.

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

_NUMERICS = Path(__file__).resolve().parent
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel_sources(numerics: Path = _NUMERICS) -> list[Path]:
    """List the files from which a kernel may take a function, a constant or a tuple's layout."""
    return [*sorted(numerics.rglob("*.py")), numerics.parent / "arrays.py"]


def cache_key(numerics: Path = _NUMERICS) -> str:
    """Return a digest of the names and contents of all the kernels' sources.

    numba notices a change only in a kernel's own file. It would go on running stale copies of the functions and
    constants that it compiled in from other files.
    """
    digest = hashlib.sha256()
    for path in kernel_sources(numerics):
        digest.update(path.relative_to(numerics.parent).as_posix().encode())
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """Return a writable folder named after the cache key, or None if there is none."""
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("areawise")) / cache_key()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _compile(function: Function, **options: Any) -> Function:
    if not function.__module__.startswith("engine.numerics."):
        raise TypeError(
            f"The kernel {function.__name__} is defined in {function.__module__}, where the cache would not see it "
            "change. Move it to engine.numerics."
        )
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))  # type: ignore[call-overload]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Its arguments must be finite."""
    folder = cache_folder()
    callers_folder = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder or "")  # type: ignore[attr-defined]
    try:
        return _compile(function, cache=folder is not None)
    finally:
        numba.config.CACHE_DIR = callers_folder  # type: ignore[attr-defined]


def kernel_part(function: Function) -> Function:
    """Compile a function that only kernels call.

    It is always inlined. A call would bind to one copy in the process that compiled it and to another in those that
    load the cache, and the two round differently.
    """
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def thin_part(function: Function) -> Function:
    """Compile a part that does little but call others. Numba splices it in, so those are not optimised once more."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True, inline="always")
