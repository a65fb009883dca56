"""Small dense algebra for kernels. Designs are stored one column a row, and row 0 is the intercept."""

import math

from engine.arrays import Floats
from engine.numerics.compiled import kernel_part

DROPPED = 1e100
"""The pivot of a direction that the data do not determine. Solving then leaves that direction at zero."""


@kernel_part
def cross(X: Floats, w: Floats, A: Floats) -> None:
    """The lower triangle of A = X'WX."""
    p, n = X.shape
    for a in range(min(1, p - 1), p):
        total = first = square = 0.0
        for i in range(n):
            t = w[i] * X[a, i]
            total += w[i]
            first += t
            square += t * X[a, i]
        A[0, 0], A[a, 0], A[a, a] = total, first, square
        for b in range(1, a, 3):
            c, d = min(b + 1, a - 1), min(b + 2, a - 1)
            with_b = with_c = with_d = 0.0
            for i in range(n):
                t = w[i] * X[a, i]
                with_b += t * X[b, i]
                with_c += t * X[c, i]
                with_d += t * X[d, i]
            A[a, b], A[a, c], A[a, d] = with_b, with_c, with_d


@kernel_part
def project(X: Floats, w: Floats, y: Floats, out: Floats) -> None:
    """out = X'Wy."""
    p, n = X.shape
    for a in range(0, p, 2):
        b = min(a + 1, p - 1)
        with_a = with_b = 0.0
        for i in range(n):
            t = w[i] * y[i]
            with_a += t * X[a, i]
            with_b += t * X[b, i]
        out[a], out[b] = with_a, with_b


@kernel_part
def combine(X: Floats, beta: Floats, out: Floats) -> None:
    """out = X beta."""
    p, n = X.shape
    a = 1 - p % 2
    level, slope = beta[0], beta[a] * a
    for i in range(n):
        out[i] = level + slope * X[a, i]
    for b in range(a + 1, p, 2):
        first, second = beta[b], beta[b + 1]
        for i in range(n):
            out[i] += first * X[b, i] + second * X[b + 1, i]


@kernel_part
def factor(A: Floats) -> bool:
    """Replace A's lower triangle with its Cholesky factor. False if a direction had to be dropped."""
    full = True
    least = 1e-13 * A[0, 0]
    for a in range(len(A)):
        for b in range(a):
            t = A[a, b]
            for c in range(b):
                t -= A[a, c] * A[b, c]
            A[a, b] = t / A[b, b]
        t = A[a, a]
        for c in range(a):
            t -= A[a, c] * A[a, c]
        if t > least and t > 1e-13 * A[a, a] and t > 1e-200:
            A[a, a] = math.sqrt(t)
        else:
            A[a, a], full = DROPPED, False
    return full


@kernel_part
def solve(L: Floats, v: Floats) -> None:
    """Replace v with (LL')^-1 v."""
    p = len(L)
    for a in range(p):
        t = v[a]
        for b in range(a):
            t -= L[a, b] * v[b]
        v[a] = t / L[a, a]
    for a in range(p - 1, -1, -1):
        t = v[a]
        for b in range(a + 1, p):
            t -= L[b, a] * v[b]
        v[a] = t / L[a, a]


@kernel_part
def inverse_trace(L: Floats, scratch: Floats) -> float:
    """tr (LL')^-1."""
    total = 0.0
    for column in range(len(L)):
        for a in range(column, len(L)):
            t = 1.0 if a == column else 0.0
            for b in range(column, a):
                t -= L[a, b] * scratch[b]
            scratch[a] = t / L[a, a]
            total += scratch[a] * scratch[a]
    return total


@kernel_part
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel_part
def copy(source: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = source[i]
