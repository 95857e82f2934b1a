import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from loobench.numerics.sorting import sorted_with_order


@given(
    seed=st.integers(0, 10**6),
    size=st.sampled_from([1, 1999, 2000, 9001]),
    power=st.sampled_from([0, 1, 30]),
    unit=st.sampled_from([5e-324, 1e-300, 1.0, 1e250]),
    ties=st.booleans(),
)
def test_it_equals_numpys_sort_on_smooth_skewed_tied_and_extreme_values(seed, size, power, unit, ties):
    values = np.random.default_rng(seed).exponential(size=size)
    values = (values.round(1) if ties else values) ** power * unit
    rising, order = sorted_with_order(values)
    assert rising.tolist() == np.sort(values).tolist() == values[order].tolist()
    assert sorted(order) == list(range(size))
