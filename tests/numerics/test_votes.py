import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loobench import PredictionSets
from loobench.numerics.votes import majority_vote


def test_a_vote_can_leave_a_gap():
    sets = PredictionSets(*majority_vote(np.array([[0.0, 1, 4]]), np.array([[2.0, 5, 6]])))
    assert sets[0] == [(1, 2), (4, 5)]
    assert sets.lengths()[0] == 2
    assert not sets.contains(np.array([3.0]))[0]


@pytest.mark.parametrize("every_prefix", [False, True])
@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 9)), min_size=1, max_size=12))
def test_it_equals_counting_on_a_fine_grid(every_prefix, intervals):
    lower, widths = np.array(intervals, dtype=float).T
    grid = np.arange(-1, 23, 0.125)
    votes = ((lower <= grid[:, None]) & (grid[:, None] <= lower + widths)).cumsum(axis=1)
    wins = 2 * votes > np.arange(1, len(lower) + 1)
    ends = (np.tile(end, (len(grid), 1)) for end in (lower, lower + widths))
    sets = PredictionSets(*majority_vote(*ends, every_prefix=every_prefix))
    assert sets.contains(grid).tolist() == (wins.all(axis=1) if every_prefix else wins[:, -1]).tolist()
