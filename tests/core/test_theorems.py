import math

import numpy as np
import pytest

from loobench import LoobenchWarning, Unsupported, theorems

TRAIN, TEST = np.array([1.0, 2.0, 3.0]), np.array([4.0])


def test_theorem_2():
    arguments = TRAIN, TEST, 0.5 * TRAIN, 0.5 * TEST
    assert theorems.regularized_loss_bound(*arguments, strong_convexity=2).scale == pytest.approx([2 * (2 + 1) / 8])
    assert theorems.regularized_loss_bound(*arguments, strong_convexity=2, replace_one=True).scale == pytest.approx([1])


def test_theorem_3_names_the_largest_safe_rate():
    assert theorems.convex_sgd_bound(TRAIN, TEST, TRAIN**2, TEST, epochs=5, learning_rate=0.1).scale == pytest.approx(
        [2]
    )
    with pytest.raises(Unsupported, match=r"largest safe rate .* 0\.222"):
        theorems.convex_sgd_bound(TRAIN, TEST, TRAIN**2, TEST, epochs=5, learning_rate=0.3)


def test_theorem_4_equals_its_sum_and_overflows_to_infinity():
    growth = 1.1 * 1.2 * 1.3
    bound = theorems.nonconvex_sgd_bound(TRAIN, TEST, TRAIN, TEST, epochs=3, learning_rate=0.1)
    assert bound.scale == pytest.approx([(growth + growth**2 + growth**3) * 0.1 * 4])
    with pytest.warns(LoobenchWarning, match="overflows"):
        bound = theorems.nonconvex_sgd_bound(TRAIN, TEST, 1e6 * TRAIN, TEST, epochs=50, learning_rate=1)
    assert bound.scale[0] == math.inf


def test_theorems_5_and_6():
    hit = 1 - (1 - 1 / 406) ** 20
    limit = 1.5 * math.sqrt(hit / (1 - hit))
    assert theorems.derandomized_bagging_bound(406, 20, 3.0) == pytest.approx(limit)
    expected = limit + 3 * math.sqrt(2 / 500 * math.log(400))
    assert theorems.bagging_bound(406, 20, 3.0, bags=500, delta=0.01) == pytest.approx(expected)
