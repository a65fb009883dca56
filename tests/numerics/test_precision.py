import numpy as np
import pytest
from scipy.sparse import block_diag, csr_array

from benchmarks.national import Country
from engine.models.neighbours import neighbour_weights
from engine.numerics.precision import Precision


@pytest.mark.parametrize("spatial", [False, True])
def test_the_inverse_diagonal_is_that_of_the_dense_matrix(spatial):
    study = Country(300, 400, 900).study(polygons=True)
    W, _ = neighbour_weights(study, "rook")
    precision = Precision(300, W if spatial else None)
    factor = precision.factor(0.8, study.sample_sizes)
    spatial_filter = np.eye(300) - 0.8 * spatial * W.toarray()
    dense = spatial_filter.T @ spatial_filter + np.diag(study.sample_sizes)
    assert factor.inverse_diagonal() == pytest.approx(np.diag(np.linalg.inv(dense)))


def test_fronts_give_the_dense_solve_determinant_and_selected_inverse(monkeypatch):
    monkeypatch.setattr("engine.numerics.dissection.LARGEST_LEAF", 7)
    random = np.random.default_rng(0)
    lattice, _ = neighbour_weights(Country(120, 200, 500).study(polygons=True), "queen")
    W = block_diag([lattice, csr_array((3, 3)), lattice], format="csr")
    m = W.shape[0]
    precision = Precision(m, W)
    added, variances, columns = random.random(m), random.normal(size=m), random.normal(size=(m, 3))
    factor = precision.pattern.selected_inverse(precision.values(0.9, added))
    spatial_filter = np.eye(m) - 0.9 * W.toarray()
    inverse = np.linalg.inv(spatial_filter.T @ spatial_filter + np.diag(added))
    assert len(factor.fronts) > 20
    assert factor.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])
    assert factor.solve(columns) == pytest.approx(inverse @ columns)
    assert factor.quadratic(columns) == pytest.approx(columns.T @ inverse @ columns)
    assert factor.inverse_diagonal() == pytest.approx(np.diag(inverse))
    assert factor.inverse_entries(*W.nonzero()) == pytest.approx(inverse[W.nonzero()])
    sandwich = factor.sandwich_diagonal(csr_array(spatial_filter.T), variances)
    assert sandwich == pytest.approx((inverse @ spatial_filter.T) ** 2 @ variances)
