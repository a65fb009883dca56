"""Every form of the linear weights gives the sums of the dense matrix."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from engine.numerics.factors import DiagonalFactor
from engine.uncertainty.weight_rows import EffectRows, WeightRows

RANDOM = np.random.default_rng(0)
E = RANDOM.normal(size=(40, 60)) * (RANDOM.random((40, 60)) < 0.02)
L, R = RANDOM.normal(size=(40, 3)), RANDOM.normal(size=(60, 3))
VARIANCES = RANDOM.normal(size=60)


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_three_terms_give_the_dense_sums(form):
    V, diagonal, scale, area = E[:8], np.arange(1.0, 9.0), L[:, 0], np.arange(40) // 5
    rows = WeightRows(40, form(E), (L, R), EffectRows(scale, area, DiagonalFactor(diagonal), csr_array(V)))
    dense = E + L @ R.T + scale[:, None] * (V / diagonal[:, None])[area]
    membership = np.eye(12)[np.arange(60) // 5]
    assert rows.times(VARIANCES) == pytest.approx(dense @ VARIANCES)
    assert rows.squares(VARIANCES) == pytest.approx(dense**2 @ VARIANCES)
    assert rows.with_explicit_effects().squares(VARIANCES) == pytest.approx(dense**2 @ VARIANCES)
    assert rows.grouped(csr_array(membership)).squares(np.ones(12)) == pytest.approx(((dense @ membership) ** 2).sum(1))


@pytest.mark.parametrize("size", [2, 20])
def test_pieces_are_gathered_and_centred_in_their_groups(size):
    pieces = [
        (np.arange(40) - 3, WeightRows(40, csr_array(E), (L, R))),
        (np.arange(5), WeightRows.of(csr_array(E[:5]))),
    ]
    dense = np.zeros((40, 60))
    dense[:37] = (E + L @ R.T)[3:]
    dense[:5] += E[:5]
    rows = WeightRows.gathered(40, pieces)
    centred = rows.plus(rows.group_means(np.arange(40) // size, np.full(40, -1 / size)))
    dense -= np.repeat(dense.reshape(-1, size, 60).mean(axis=1), size, axis=0)
    assert centred.squares(VARIANCES) == pytest.approx(dense**2 @ VARIANCES)
