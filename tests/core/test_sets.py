import numpy as np
import pytest

from loobench import LoobenchError, PredictionSets

NAN, INF = np.nan, np.inf
SETS = PredictionSets(np.array([[1, 4], [NAN, NAN], [-INF, NAN]]), np.array([[2, 5], [NAN, NAN], [INF, NAN]]))


def test_unions_empty_and_unbounded_sets():
    y = np.full(3, 3.5)
    assert SETS.lengths().tolist() == [2, 0, INF]
    assert SETS.contains(y).tolist() == [False, False, True]
    assert SETS.distances(y).tolist() == [0.5, INF, 0]
    assert SETS.is_empty().tolist() == [False, True, False]
    np.testing.assert_array_equal(SETS.hull(), [[1, 5], [NAN, NAN], [-INF, INF]])
    assert SETS.rescaled(10, 1)[0] == [(11, 21), (41, 51)]


def test_crossed_ends_are_empty_and_nan_ends_are_an_error():
    assert PredictionSets.between([2.0], [1.0])[0] == []
    with pytest.raises(LoobenchError, match="NaN"):
        PredictionSets.between([NAN], [1.0])
