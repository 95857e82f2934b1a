import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loobench.numerics.counting import count_at_most
from loobench.numerics.order_statistic import kth_smallest


@st.composite
def lines(draw):
    """Scores, slopes and points, each continuous, heavily tied or constant; rows may repeat."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n, m = draw(st.sampled_from([1, 7, 200, 1500])), draw(st.sampled_from([1, 2, 9, 300, 2100]))

    def values(size):
        levels = draw(st.sampled_from([0, 1, 3, 20]))
        return rng.integers(levels, size=size) / 10 if levels else rng.exponential(size=size)

    rows = rng.integers(max(1, n // 5), size=n) if draw(st.booleans()) else np.arange(n)
    return values(n)[rows], values(n)[rows], values(m) * draw(st.sampled_from([1e-9, 0.1, 100.0])), rng


@pytest.mark.parametrize("share", [0.0, 0.5, 0.9, 1.0])
@given(lines())
def test_the_order_statistic_equals_the_plain_loop_bit_for_bit(share, drawn):
    scores, slopes, points, _ = drawn
    rank = max(1, round(share * len(scores)))
    expected = [np.sort(scores + slopes * point)[rank - 1] for point in points]
    assert kth_smallest(scores, slopes, points, rank).tolist() == expected


@given(lines())
def test_the_count_equals_the_plain_loop_exactly(drawn):
    scores, slopes, points, rng = drawn
    rows = rng.integers(len(scores), size=len(points))
    # Limits that some row meets exactly are the hard ones.
    limits = np.where(rng.random(len(points)) < 0.5, scores[rows] - slopes[rows] * points, rng.normal(size=len(points)))
    expected = [int((scores - slopes * point <= limit).sum()) for point, limit in zip(points, limits, strict=True)]
    assert count_at_most(scores, slopes, points, limits).tolist() == expected


def test_an_infinite_bound_is_always_on_the_cautious_side():
    scores, slopes, points = np.array([1.0, 2.0, 3.0]), np.array([np.inf, 0.0, 1.0]), np.array([0.0, 2.0, np.inf])
    assert kth_smallest(scores, slopes, points, 2).tolist() == [3, 5, np.inf]
    assert kth_smallest(scores, slopes, points, 3).tolist() == [np.inf] * 3
    assert count_at_most(scores, slopes, points, np.full(3, 1.5)).tolist() == [1, 2, 3]


@pytest.mark.parametrize("spread", [1e-13, 1e-3, 1.0])
@pytest.mark.parametrize("digits", [1, 15])
def test_many_points_and_few_lines_equal_the_plain_loop_bit_for_bit(spread, digits):
    rng = np.random.default_rng(0)
    scores, slopes = rng.exponential(size=(2, 60)).round(digits)
    points = 1 + spread * rng.exponential(size=25_000).round(digits + 1)
    expected = np.sort(scores + slopes * points[:, None], axis=1)
    for rank in (1, 30, 54):
        assert kth_smallest(scores, slopes, points, rank).tolist() == expected[:, rank - 1].tolist()
