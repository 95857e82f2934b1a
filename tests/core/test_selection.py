import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import false_discovery_control

from loobench.core.quantile import benjamini_hochberg


@pytest.mark.parametrize(("p_values", "count"), [([0.04, 0.05, 0.06, 0.2], 3), ([0.06, 0.5], 0), ([0.05, 0.1], 2)])
def test_small_cases(p_values, count):
    assert benjamini_hochberg(np.array(p_values), 0.1).sum() == count


@given(st.lists(st.integers(1, 101), min_size=1, max_size=60), st.sampled_from([0.1, 0.2, 0.3, 0.7]))
def test_it_equals_scipy(counts, q):
    p_values = np.array(counts) / 101
    assert benjamini_hochberg(p_values, q).tolist() == (false_discovery_control(p_values) <= q).tolist()
