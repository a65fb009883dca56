import numpy as np
import pytest

from benchmarks.national import Country
from engine.models.neighbours import neighbour_weights
from engine.numerics.precision import Precision, banded_cholesky


@pytest.mark.parametrize("spatial", [False, True])
def test_the_inverse_diagonal_is_that_of_the_dense_matrix(spatial):
    study = Country(300, 400, 900).study(polygons=True)
    W, _ = neighbour_weights(study, "rook")
    precision = Precision(300, W if spatial else None)
    band = precision.at(0.8)
    band[0] += study.sample_sizes[precision.order]
    spatial_filter = np.eye(300) - 0.8 * spatial * W.toarray()
    dense = spatial_filter.T @ spatial_filter + np.diag(study.sample_sizes)
    assert precision.inverse_diagonal(banded_cholesky(band)[0]) == pytest.approx(np.diag(np.linalg.inv(dense)))
