"""The published test of GWR against one global line (Brunsdon, Fotheringham and Charlton 1999).

With R0 = I - H, R1 = (I - S)'(I - S) and M = R0 - R1: F = (y'My / tr M) / (y'R1y / tr R1), on (tr M)^2 / tr M^2 and
(tr R1)^2 / tr R1^2 degrees of freedom. S reproduces X, so R0 R1 = R1, and tr R1^2 = tr R1 - tr M + tr M^2.
"""

import math
from typing import Any

import numpy as np
from scipy.special import fdtrc

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData, SortedUnits
from engine.diagnostics.random_streams import PROBES, RandomStreams
from engine.numerics.gwr import smoother_rows
from engine.numerics.kernels import Kernel, PackedSample
from engine.parallel.runner import Runner

EXACT_UP_TO = 2000
"""Sampled units. The exact tr M^2 takes time in proportion to their cube."""
PROBE_COUNT = 128
_COLUMNS_PER_PASS = 512
_CELLS_PER_BLOCK = 2**20


def row_blocks(rows: Ints, n: int) -> list[Ints]:
    """Split some rows of an n by n matrix into blocks that are small enough to hold."""
    count = max(2, len(rows) * n // _CELLS_PER_BLOCK)
    return np.array_split(rows, min(len(rows), count))


def residual_rows(units: PackedSample, kernel: Kernel, sample: SortedUnits, rows: Ints) -> Floats:
    """Return these rows of S - I, where S is the hat matrix of GWR."""
    block = smoother_rows(units, kernel, sample.coords[rows], sample.X[rows])
    block[np.arange(len(rows)), rows] -= 1.0
    return block


def _r1_block(shared: tuple[PackedSample, Kernel, SortedUnits, Floats], rows: Ints) -> tuple[Floats, float]:
    """Return these rows' part of R1 times the columns, and their part of tr R1."""
    units, kernel, sample, columns = shared
    block = residual_rows(units, kernel, sample, rows)
    return block.T @ (block @ columns), float(np.einsum("sn,sn->", block, block))


def _times_m(
    units: PackedSample, kernel: Kernel, sample: SortedUnits, residuals: Floats, runner: Runner
) -> tuple[Floats, float]:
    """Return M times columns of least-squares residuals, which R0 leaves as they are, and tr R1."""
    n = len(sample)
    product = residuals.copy()
    trace_r1 = 0.0
    shared = (units, kernel, sample, residuals)
    for block_product, block_trace in runner.map(_r1_block, shared, row_blocks(np.arange(n), n)):
        product -= block_product
        trace_r1 += block_trace
    return product, trace_r1


def anova(data: ModelData, kernel: Kernel, streams: RandomStreams | None, runner: Runner) -> dict[str, Any] | None:
    """Return the F test, or None if the local fits equal the global one to rounding or leave no residual.

    tr M^2 is the sum of |Mz|^2 over the columns z of I. Given ``streams``, it is the mean of |Mz|^2 over vectors of
    random signs (Hutchinson 1989), and the degrees of freedom get standard errors.
    """
    sample = data.sample
    n, p = sample.X.shape
    units = PackedSample.pack(sample.X, data.y, sample.coords)
    basis = np.linalg.qr(sample.X)[0]
    residuals = data.y - basis @ (basis.T @ data.y)

    passes = 1 if streams else max(2, math.ceil(n / _COLUMNS_PER_PASS))
    norms_by_pass = []
    for index, part in enumerate(np.array_split(np.arange(n), passes)):
        probes = streams.signs(streams.stream(PROBES), PROBE_COUNT) if streams else np.eye(n, len(part), -part[0])
        columns = np.column_stack([residuals, probes - basis @ (basis.T @ probes)])
        step = runner.step(index / passes, (index + 1) / passes)
        product, trace_r1 = _times_m(units, kernel, sample, columns, step)
        norms_by_pass.append(np.einsum("nk,nk->k", product, product)[1:])
    squared_norms = np.concatenate(norms_by_pass)

    rss_ols = float(residuals @ residuals)
    improvement = float(residuals @ product[:, 0])
    rss_gwr = rss_ols - improvement
    trace_m = n - p - trace_r1
    trace_m_squared = float(squared_norms.mean() if streams else squared_norms.sum())
    trace_r1_squared = trace_r1 - trace_m + trace_m_squared
    if trace_m < 1e-9 * n or trace_r1 < 1e-6 * n or rss_gwr <= 0 or trace_r1_squared <= 0:
        return None

    F = (improvement / trace_m) / (rss_gwr / trace_r1)
    df1 = trace_m**2 / trace_m_squared
    df2 = trace_r1**2 / trace_r1_squared
    result = {
        "F": F,
        "df1": df1,
        "df2": df2,
        "p": float(fdtrc(df1, df2, max(F, 0.0))),
        "bandwidth": kernel.bandwidth,
        "rss_ols": rss_ols,
        "rss_gwr": rss_gwr,
    }
    if streams:
        trace_error = float(squared_norms.std(ddof=1) / np.sqrt(PROBE_COUNT))
        result["df1_se"] = df1 * trace_error / trace_m_squared
        result["df2_se"] = df2 * trace_error / trace_r1_squared
    return result
