import numpy as np
import pytest
from numpy.testing import assert_allclose

from loobench.numerics.triangular import inverse_of_lower


@pytest.mark.parametrize("size", [0, 1, 64, 65, 301])
def test_it_is_numpys_inverse_whatever_lies_above_the_diagonal(size):
    rows = np.random.default_rng(size).standard_normal((size, size))
    factor = np.linalg.cholesky(rows @ rows.T + np.eye(size))
    assert_allclose(inverse_of_lower(factor + np.triu(rows, 1)), np.linalg.inv(factor), atol=1e-12)
