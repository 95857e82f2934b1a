from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest, chisquare

from loobench.numerics.draws import bag_rows, visit_order

SEEDS = st.integers(0, 2**32 - 1)


@given(SEEDS, st.integers(1, 700))
def test_an_appended_row_leaves_the_order_of_the_others(seed, n):
    short, long = visit_order(seed, 3, n), visit_order(seed, 3, n + 1)
    assert long[long != n].tolist() == short.tolist()
    assert (np.sort(short.reshape(3, n)) == np.arange(n)).all()


def test_orders_are_uniform_over_seeds_and_over_epochs():
    for orders in (visit_order(0, 12_000, 4).reshape(-1, 4), [visit_order(seed, 1, 4) for seed in range(12_000)]):
        counts = Counter(map(tuple, orders))
        assert len(counts) == 24
        assert chisquare(list(counts.values())).pvalue > 1e-4


@given(SEEDS, st.integers(1, 300))
def test_a_slot_keeps_its_row_or_moves_to_the_appended_one(seed, n):
    short, long = bag_rows(seed, 20, 10, n), bag_rows(seed, 20, 10, n + 1)
    assert ((long == short) | (long == n)).all()


def test_bags_are_uniform_and_their_slots_independent():
    rows = bag_rows(0, 20_000, 2, 7)
    assert chisquare(np.bincount(7 * rows[:, 0] + rows[:, 1], minlength=49)).pvalue > 1e-4
    assert binomtest(int((bag_rows(0, 20_000, 2, 8) == 7).sum()), 40_000, 1 / 8).pvalue > 1e-4
