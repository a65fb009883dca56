"""LAPACK and BLAS inside kernels, on blocks that lie row by row in flat arrays. Triangles are the lower ones.

Fortran sees each block transposed, so sides, triangles and the order of factors are swapped in the calls.
"""

from typing import Any

from llvmlite.binding import add_symbol
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from engine.arrays import Floats
from engine.numerics.compiled import kernel_part

_LEFT, _NO, _TRANSPOSED, _UPPER = b"LNTU"


def _routine(library: str, name: str, arguments: int) -> Any:
    """A routine is linked by name, because a kernel that held its address could not be cached."""
    add_symbol(f"areawise_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"areawise_{name}", types.void(*[types.voidptr] * arguments))


_dpotrf = _routine("lapack", "dpotrf", 5)
_dtrtri = _routine("lapack", "dtrtri", 6)
_dtrmm = _routine("blas", "dtrmm", 11)
_dsyrk = _routine("blas", "dsyrk", 10)
_dgemm = _routine("blas", "dgemm", 13)


@intrinsic
def _at(typing_context: Any, value: Any) -> Any:
    """Return the address of an array's entries, or of a copy of a number. Fortran's integers have 32 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(value, types.Array):
            return builder.bitcast(context.make_array(value)(context, builder, arguments[0]).data, cgutils.voidptr_t)
        copy = context.cast(builder, arguments[0], value, types.int32 if isinstance(value, types.Integer) else value)
        return builder.bitcast(cgutils.alloca_once_value(builder, copy), cgutils.voidptr_t)

    return types.voidptr(value), generate


_to: Any = _at


@kernel_part
def invert_root(block: Floats, n: int) -> None:
    """Turn an n by n matrix L L' into L^-1."""
    _dpotrf(_to(_UPPER), _to(n), _to(block), _to(n), _to(0))
    _dtrtri(_to(_UPPER), _to(_NO), _to(n), _to(block), _to(n), _to(0))


@kernel_part
def times_triangle(block: Floats, rows: int, n: int, triangle: Floats) -> None:
    """Turn a block B, of so many rows and n columns, into B T'."""
    size = _to(n)
    how = _to(_LEFT), _to(_UPPER), _to(_TRANSPOSED), _to(_NO)
    _dtrmm(*how, size, _to(rows), _to(1.0), _to(triangle), size, _to(block), size)


@kernel_part
def subtract_squares(triangle: Floats, n: int, block: Floats, columns: int) -> None:
    """Take B B' from an n by n triangle."""
    size, width = _to(n), _to(columns)
    _dsyrk(_to(_UPPER), _to(_TRANSPOSED), size, width, _to(-1.0), _to(block), width, _to(1.0), _to(triangle), size)


@kernel_part
def multiply(out: Floats, first: Floats, rows: int, n: int, second: Floats, columns: int, transposed: bool) -> None:
    """Write A B, or A'B. A has so many rows and n columns, and B so many columns."""
    width = _to(columns)
    how = _to(_NO), _to(_TRANSPOSED if transposed else _NO)
    sizes = width, _to(n if transposed else rows), _to(rows if transposed else n)
    _dgemm(*how, *sizes, _to(1.0), _to(second), width, _to(first), _to(n), _to(0.0), _to(out), width)
