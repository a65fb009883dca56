"""LAPACK and BLAS routines that let other threads run meanwhile. scipy's usual wrappers hold the GIL.

All work in place, on arrays in Fortran's order, and read or write lower triangles.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from engine.arrays import Floats


@cache
def _routine(library: str, name: str) -> Callable[..., None]:
    from numba.extending import get_cython_function_address  # slow to import

    return ctypes.CFUNCTYPE(None)(get_cython_function_address(f"scipy.linalg.cython_{library}", name))


def _by_reference(argument: str | int | float | np.ndarray) -> object:
    if isinstance(argument, np.ndarray):
        assert argument.flags.f_contiguous and argument.dtype in (np.float64, np.intc)
        return ctypes.c_void_p(argument.ctypes.data)
    if isinstance(argument, str):
        return ctypes.c_char_p(argument.encode())
    return ctypes.byref(ctypes.c_int(argument) if isinstance(argument, int) else ctypes.c_double(argument))


def _call(library: str, name: str, *arguments: str | int | float | np.ndarray) -> None:
    _routine(library, name)(*map(_by_reference, arguments))


def factor_in_place(matrix: Floats) -> None:
    """Write the Cholesky factor L."""
    failed = np.zeros(1, np.intc)
    _call("lapack", "dpotrf", "L", len(matrix), matrix, len(matrix), failed)
    if failed[0]:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")


def invert_in_place(factor: Floats) -> None:
    """Turn L into the inverse of L L'."""
    _call("lapack", "dpotri", "L", len(factor), factor, len(factor), np.zeros(1, np.intc))


def divide_in_place(rows: Floats, factor: Floats, *, transposed: bool) -> None:
    """Turn the rows R into R L^-1, or into R L'^-1."""
    count, size = rows.shape
    assert factor.shape == (size, size)
    if rows.size:
        _call("blas", "dtrsm", "R", "L", "T" if transposed else "N", "N", count, size, 1.0, factor, size, rows, count)


def add_squares(matrix: Floats, columns: Floats, sign: float) -> None:
    """Add sign C'C."""
    count, size = columns.shape
    assert matrix.shape == (size, size)
    if columns.size:
        _call("blas", "dsyrk", "L", "T", size, count, float(sign), columns, count, 1.0, matrix, size)
