"""Small dense algebra for kernels. A design X is stored one column a row, and row 0 is the intercept.

Loops over units take several columns at once, so that each number is read less often. Where the columns run out, the
last one is taken again. A vector may be shorter than the design, and then only the first units are used.
"""

import math

from engine.arrays import Floats
from engine.numerics.compiled import kernel_part

_DROPPED_PIVOT = 1e100
"""The pivot of a direction that the data do not determine. Solving then leaves that direction at zero."""


@kernel_part
def _gram_of_a_line(X: Floats, w: Floats, A: Floats) -> None:
    """Set the lower triangle of A to X'WX, for an intercept and at most one other column."""
    a = len(X) - 1
    sum_w = sum_a = aa = 0.0
    for i in range(len(w)):
        weighted = w[i] * X[a, i]
        sum_w += w[i]
        sum_a += weighted
        aa += weighted * X[a, i]
    A[0, 0], A[a, 0], A[a, a] = sum_w, sum_a, aa


@kernel_part
def _gram_of_a_plane(X: Floats, w: Floats, A: Floats) -> None:
    """The same for an intercept and two other columns."""
    sum_w = sum_a = sum_b = aa = ab = bb = 0.0
    for i in range(len(w)):
        weighted_a, weighted_b = w[i] * X[1, i], w[i] * X[2, i]
        sum_w += w[i]
        sum_a += weighted_a
        sum_b += weighted_b
        aa += weighted_a * X[1, i]
        ab += weighted_b * X[1, i]
        bb += weighted_b * X[2, i]
    A[0, 0], A[1, 0], A[2, 0] = sum_w, sum_a, sum_b
    A[1, 1], A[2, 1], A[2, 2] = aa, ab, bb


@kernel_part
def _gram_block(X: Floats, w: Floats, a: int, d: int, A: Floats) -> None:
    """Set the block of X'WX that has the three rows from a on, and the three columns from d on."""
    last = len(X) - 1
    b, c = min(a + 1, last), min(a + 2, last)
    e, f = min(d + 1, last), min(d + 2, last)
    ad = ae = af = bd = be = bf = cd = ce = cf = 0.0
    for i in range(len(w)):
        weighted_a, weighted_b, weighted_c = w[i] * X[a, i], w[i] * X[b, i], w[i] * X[c, i]
        x_d, x_e, x_f = X[d, i], X[e, i], X[f, i]
        ad, ae, af = ad + weighted_a * x_d, ae + weighted_a * x_e, af + weighted_a * x_f
        bd, be, bf = bd + weighted_b * x_d, be + weighted_b * x_e, bf + weighted_b * x_f
        cd, ce, cf = cd + weighted_c * x_d, ce + weighted_c * x_e, cf + weighted_c * x_f
    A[a, d], A[a, e], A[a, f] = ad, ae, af
    A[b, d], A[b, e], A[b, f] = bd, be, bf
    A[c, d], A[c, e], A[c, f] = cd, ce, cf


@kernel_part
def weighted_gram(X: Floats, w: Floats, A: Floats) -> None:
    """Set the lower triangle of A to X'WX. What lies above it is undefined."""
    if len(X) <= 2:
        _gram_of_a_line(X, w, A)
    elif len(X) == 3:
        _gram_of_a_plane(X, w, A)
    else:
        for a in range(0, len(X), 3):
            for d in range(0, a + 1, 3):
                _gram_block(X, w, a, d, A)


@kernel_part
def weighted_products(X: Floats, w: Floats, y: Floats, out: Floats) -> None:
    """Set ``out`` to X'Wy."""
    p, n = len(X), len(w)
    for a in range(0, p, 2):
        b = min(a + 1, p - 1)
        with_a = with_b = 0.0
        for i in range(n):
            weighted = w[i] * y[i]
            with_a += weighted * X[a, i]
            with_b += weighted * X[b, i]
        out[a] = with_a
        out[b] = with_b


@kernel_part
def _add_later_columns(X: Floats, beta: Floats, sign: float, out: Floats) -> None:
    """Add to ``out``, or take from it, the part of X beta that comes from the fourth column on."""
    last = len(X) - 1
    for a in range(3, last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        first, second = sign * beta[a], sign * beta[b] * (b > a)
        third, fourth = sign * beta[c] * (c > b), sign * beta[d] * (d > c)
        for i in range(len(out)):
            out[i] += first * X[a, i] + second * X[b, i] + third * X[c, i] + fourth * X[d, i]


@kernel_part
def linear_predictor(X: Floats, beta: Floats, out: Floats) -> None:
    """Set ``out`` to X beta."""
    last = len(X) - 1
    a, b = min(1, last), min(2, last)
    intercept = beta[0]
    first, second = beta[a] * (last >= 1), beta[b] * (last >= 2)
    for i in range(len(out)):
        out[i] = intercept + first * X[a, i] + second * X[b, i]
    _add_later_columns(X, beta, 1.0, out)


@kernel_part
def line_residuals(X: Floats, y: Floats, beta: Floats, out: Floats) -> None:
    """Set ``out`` to y - X beta."""
    last = len(X) - 1
    a, b = min(1, last), min(2, last)
    intercept = beta[0]
    first, second = beta[a] * (last >= 1), beta[b] * (last >= 2)
    for i in range(len(out)):
        out[i] = y[i] - (intercept + first * X[a, i] + second * X[b, i])
    _add_later_columns(X, beta, -1.0, out)


@kernel_part
def cholesky(A: Floats) -> bool:
    """Replace A's lower triangle with its Cholesky factor. Return False if a direction had to be dropped."""
    full_rank = True
    least_pivot = 1e-13 * A[0, 0]
    for a in range(len(A)):
        for b in range(a):
            entry = A[a, b]
            for c in range(b):
                entry -= A[a, c] * A[b, c]
            A[a, b] = entry / A[b, b]
        pivot = A[a, a]
        for c in range(a):
            pivot -= A[a, c] * A[a, c]
        if pivot > least_pivot and pivot > 1e-13 * A[a, a] and pivot > 1e-200:
            A[a, a] = math.sqrt(pivot)
        else:
            A[a, a] = _DROPPED_PIVOT
            full_rank = False
    return full_rank


@kernel_part
def cholesky_solve(L: Floats, v: Floats) -> None:
    """Replace v with (LL')^-1 v, by forward and then back substitution."""
    p = len(L)
    for a in range(p):
        entry = v[a]
        for b in range(a):
            entry -= L[a, b] * v[b]
        v[a] = entry / L[a, a]
    for a in range(p - 1, -1, -1):
        entry = v[a]
        for b in range(a + 1, p):
            entry -= L[b, a] * v[b]
        v[a] = entry / L[a, a]


@kernel_part
def inverse_trace(L: Floats, scratch: Floats) -> float:
    """Return tr (LL')^-1, which is the sum of squares of L^-1."""
    total = 0.0
    for column in range(len(L)):
        for a in range(column, len(L)):
            entry = 1.0 if a == column else 0.0
            for b in range(column, a):
                entry -= L[a, b] * scratch[b]
            scratch[a] = entry / L[a, a]
            total += scratch[a] * scratch[a]
    return total


@kernel_part
def dot(a: Floats, b: Floats) -> float:
    """Return a'b, over the length of a."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel_part
def sum_of(values: Floats) -> float:
    """Return the sum."""
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@kernel_part
def copy(source: Floats, out: Floats) -> None:
    """Fill ``out`` from the start of ``source``."""
    for i in range(len(out)):
        out[i] = source[i]
