import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from loobench import InputError, LoobenchError, LoobenchWarning, conformal_quantile
from support import plain


@pytest.mark.parametrize(("count", "expected"), [(19, 18), (9, 9), (99, 90)])
def test_the_rank_is_exact_where_floating_point_is_not(count, expected):
    assert conformal_quantile(range(1, count + 1), 0.1) == expected


def test_too_few_scores_give_infinity_and_say_how_many_are_needed():
    with pytest.warns(LoobenchWarning, match="needs 9 calibration rows, and there are 8"):
        assert conformal_quantile(range(8), 0.1) == math.inf


@pytest.mark.filterwarnings("ignore::loobench.LoobenchWarning")
@given(st.lists(st.integers(0, 30), max_size=120), st.integers(1, 99))
def test_it_equals_sorting(scores, percent):
    assert conformal_quantile(scores, percent / 100) == plain.quantile(scores, percent / 100)


@pytest.mark.parametrize("alpha", [0, 1, -0.1, 1.5, math.nan, "0.1"])
def test_a_level_outside_the_unit_interval_is_named(alpha):
    with pytest.raises(InputError, match="alpha"):
        conformal_quantile(range(20), alpha)


def test_a_nan_score_is_an_error():
    with pytest.raises(LoobenchError, match="NaN"):
        conformal_quantile([*range(30), math.nan], 0.1)
