"""Small dense algebra for kernels. A design X is stored one column a row, and row 0 is the intercept.

Loops over units take two or three columns at once, so that the weights are read less often. Where the columns run
out, the last one is taken again.
"""

import math

from engine.arrays import Floats
from engine.numerics.compiled import kernel_part

_DROPPED_PIVOT = 1e100
"""The pivot of a direction that the data do not determine. Solving then leaves that direction at zero."""


@kernel_part
def weighted_gram(X: Floats, w: Floats, A: Floats) -> None:
    """Set the lower triangle of A to X'WX."""
    p, n = X.shape
    for a in range(min(1, p - 1), p):
        total_weight = with_intercept = with_itself = 0.0
        for i in range(n):
            weighted = w[i] * X[a, i]
            total_weight += w[i]
            with_intercept += weighted
            with_itself += weighted * X[a, i]
        A[0, 0] = total_weight
        A[a, 0] = with_intercept
        A[a, a] = with_itself
        for b in range(1, a, 3):
            c = min(b + 1, a - 1)
            d = min(b + 2, a - 1)
            with_b = with_c = with_d = 0.0
            for i in range(n):
                weighted = w[i] * X[a, i]
                with_b += weighted * X[b, i]
                with_c += weighted * X[c, i]
                with_d += weighted * X[d, i]
            A[a, b] = with_b
            A[a, c] = with_c
            A[a, d] = with_d


@kernel_part
def weighted_products(X: Floats, w: Floats, y: Floats, out: Floats) -> None:
    """Set ``out`` to X'Wy."""
    p, n = X.shape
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
def linear_predictor(X: Floats, beta: Floats, out: Floats) -> None:
    """Set ``out`` to X beta."""
    p, n = X.shape
    # When p is even, column 1 goes with the intercept, so that the other columns make pairs.
    a = 1 - p % 2
    intercept = beta[0]
    slope = beta[a] * a
    for i in range(n):
        out[i] = intercept + slope * X[a, i]
    for b in range(a + 1, p, 2):
        first, second = beta[b], beta[b + 1]
        for i in range(n):
            out[i] += first * X[b, i] + second * X[b + 1, i]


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
def copy(source: Floats, out: Floats) -> None:
    """Fill ``out`` from the start of ``source``."""
    for i in range(len(out)):
        out[i] = source[i]
