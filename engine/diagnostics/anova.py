"""The published test of GWR against one global line (Brunsdon, Fotheringham and Charlton 1999).

With R0 = I - H, R1 = (I - S)'(I - S) and M = R0 - R1: F = (y'My / tr M) / (y'R1y / tr R1), on (tr M)^2 / tr M^2 and
(tr R1)^2 / tr R1^2 degrees of freedom. S reproduces X, so R0 R1 = R1, and tr R1^2 = tr R1 - tr M + tr M^2.
"""

from typing import Any

import numpy as np
from scipy.special import fdtrc

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData, SortedUnits
from engine.diagnostics.random_streams import PROBES, RandomStreams
from engine.numerics.gwr import operator_rows
from engine.numerics.kernels import Kernel, PackedSample
from engine.parallel.runner import Runner

EXACT_UP_TO = 2000
"""Sampled units. The exact tr M^2 takes time in proportion to their cube."""
PROBE_COUNT = 128
_COLUMNS = 512
_CELLS = 2**20


def row_blocks(rows: Ints, n: int) -> list[Ints]:
    return np.array_split(rows, min(len(rows), max(2, len(rows) * n // _CELLS)))


def residual_rows(units: PackedSample, kernel: Kernel, sample: SortedUnits, rows: Ints) -> Floats:
    """These rows of S - I."""
    block = operator_rows(units, kernel, sample.coords[rows], sample.X[rows])
    block[np.arange(len(rows)), rows] -= 1.0
    return block


def _through_block(shared: tuple[PackedSample, Kernel, SortedUnits, Floats], rows: Ints) -> tuple[Floats, float]:
    """These rows' part of R1 times the columns, and of tr R1."""
    units, kernel, sample, columns = shared
    block = residual_rows(units, kernel, sample, rows)
    return block.T @ (block @ columns), float(np.einsum("sn,sn->", block, block))


def anova(data: ModelData, kernel: Kernel, chance: RandomStreams | None, runner: Runner) -> dict[str, Any] | None:
    """tr M^2 is the sum of |Mz|^2 over the columns z of I or, given ``chance``, its mean over random signs.

    None when local and global fits are the same to rounding, or when the local fits leave no residual.
    """
    sample, (n, p) = data.sample, data.sample.X.shape
    basis, units = np.linalg.qr(sample.X)[0], PackedSample.pack(sample.X, data.y, sample.coords)
    r = data.y - basis @ (basis.T @ data.y)
    passes = 1 if chance else max(2, -(-n // _COLUMNS))
    squares = []
    for index, part in enumerate(np.array_split(np.arange(n), passes)):
        probes = chance.signs(chance.stream(PROBES), PROBE_COUNT) if chance else np.eye(n, len(part), -part[0])
        columns = np.column_stack([r, probes - basis @ (basis.T @ probes)])
        through_m, trace = columns.copy(), 0.0
        step = runner.step(index / passes, (index + 1) / passes)
        for product, share in step.map(_through_block, (units, kernel, sample, columns), row_blocks(np.arange(n), n)):
            through_m -= product
            trace += share
        squares.append(np.einsum("nk,nk->k", through_m, through_m)[1:])
    norms, gain, trace_m = np.concatenate(squares), float(r @ through_m[:, 0]), n - p - trace
    trace_m2 = float(norms.mean() if chance else norms.sum())
    rss, trace_r2 = float(r @ r) - gain, trace - trace_m + trace_m2
    if trace_m < 1e-9 * n or trace < 1e-6 * n or rss <= 0 or trace_r2 <= 0:
        return None
    F, df1, df2 = gain / trace_m / (rss / trace), trace_m**2 / trace_m2, trace**2 / trace_r2
    result = {"F": F, "df1": df1, "df2": df2, "p": float(fdtrc(df1, df2, max(F, 0.0))), "bandwidth": kernel.bandwidth}
    result |= {"rss_ols": float(r @ r), "rss_gwr": rss}
    if chance:
        error = float(norms.std(ddof=1) / np.sqrt(PROBE_COUNT))
        result |= {"df1_se": df1 * error / trace_m2, "df2_se": df2 * error / trace_r2}
    return result
