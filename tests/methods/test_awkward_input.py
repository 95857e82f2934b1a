from dataclasses import replace

import numpy as np
import pytest

from loobench import ConformalRegressor, ConformalSelector, InputError, LoobenchError, LoobenchWarning, ProductBound
from loobench import methods as builtin
from loobench.learners import MLP, RLM, SGD, KernelRLM, KernelSGD, RandomForest
from support.problems import Constant, p_values_of, regression, sets_of

pytestmark = pytest.mark.filterwarnings("ignore:A set touches")
INTERVALS = [builtin.Split(), builtin.LeaveOneOutStable(), builtin.ReplaceOneStable(), builtin.Full()]
INTERVALS += [builtin.Full(search="root"), builtin.MajoritySplit(splits=4), builtin.ExchangeableSplit(splits=4)]
SCREENS = [builtin.SplitScreen(), builtin.LeaveOneOutScreen(), builtin.ReplaceOneScreen(), builtin.FullScreen()]
LEARNERS = [RLM(), SGD(), KernelRLM(), KernelSGD(), MLP(hidden=3, epochs=2)]


def name(component):
    return component.name


def fitted(method, learner, X, y):
    """A function from new rows to their intervals or p-values."""
    if method.task == "intervals":
        return ConformalRegressor(learner, method, 0.2, prepare=False, random_state=0).fit(X, y).predict_interval
    return ConformalSelector(learner, method, prepare=False, random_state=0).fit(X, y > 0).p_values


@pytest.mark.parametrize(
    ("method", "n", "needed"),
    [
        (builtin.Split(), 26, 9),
        (builtin.LeaveOneOutStable(), 8, 9),
        (builtin.ReplaceOneStable(), 8, 9),
        (builtin.Full(), 8, 9),
        (builtin.Oracle(), 8, 9),
        (builtin.MajoritySplit(), 60, 19),
        (builtin.ExchangeableSplit(), 60, 19),
    ],
)
def test_too_few_calibration_rows_give_infinite_intervals_and_a_warning(method, n, needed):
    with pytest.warns(LoobenchWarning, match=f"needs {needed} calibration rows, and there are {needed - 1}"):
        assert sets_of(method, RLM(), regression(n)).hull().tolist() == [[-np.inf, np.inf]] * 5


def test_a_nan_prediction_is_an_error_that_names_the_learner():
    for answer, method in ((sets_of, builtin.Split()), (sets_of, builtin.Full()), (p_values_of, builtin.SplitScreen())):
        with pytest.raises(LoobenchError, match="'constant' predicted NaN"):
            answer(method, Constant(value="nan"), regression())


def test_a_column_of_predictions_is_accepted_and_two_are_not():
    data = regression()
    assert np.array_equal(*(sets_of(builtin.Split(), Constant(columns=k), data).hull() for k in (0, 1)))
    with pytest.raises(LoobenchError, match=r"'constant' predicted shape \(12, 2\)"):
        sets_of(builtin.Split(), Constant(columns=2), data)


@pytest.mark.parametrize("scale", [np.nan, -1.0])
def test_a_nan_or_negative_bound_is_an_error(scale):
    class Faulty(Constant):
        def leave_one_out(self, model, X, y, X_test):
            return ProductBound(np.ones(len(X)), np.ones(len(X_test)), np.full(len(X_test), scale))

    for answer, method in ((sets_of, builtin.LeaveOneOutStable()), (p_values_of, builtin.LeaveOneOutScreen())):
        with pytest.raises(LoobenchError, match="NaN or negative"):
            answer(method, Faulty(), regression())


@pytest.mark.parametrize("learner", LEARNERS, ids=name)
@pytest.mark.parametrize("method", INTERVALS + SCREENS, ids=name)
def test_rows_one_at_a_time_equal_rows_together(method, learner):
    data = regression(m=9)
    answer = fitted(method, learner, data.X, data.y)
    alone = np.concatenate([answer(row[None]) for row in data.X_test])
    # Only ro-stab's ends come straight from batched refits, whose sums run in another order.
    np.testing.assert_allclose(answer(data.X_test), alone, rtol=0, atol=1e-12 * (method.name == "ro-stab"))


@pytest.mark.parametrize("learner", [*LEARNERS, RandomForest(bags=3)], ids=name)
@pytest.mark.parametrize("layout", ["float32", "integer", "fortran", "read-only"])
def test_any_array_layout_acts_as_float64_and_is_left_unchanged(layout, learner):
    data = regression()
    arrays = [np.round(3 * array) for array in (data.X, data.y, data.X_test)]
    kind = {"float32": np.float32, "integer": np.int16}.get(layout, float)
    X, y, X_test = given = [np.array(array, kind, order="F" if layout == "fortran" else "C") for array in arrays]
    for array in given:
        array.flags.writeable = layout != "read-only"
    method = builtin.LeaveOneOutStable()
    assert np.array_equal(fitted(method, learner, X, y)(X_test), fitted(method, learner, *arrays[:2])(arrays[2]))
    assert np.array_equal(learner.fit(X, y, 0).predict(X_test), learner.fit(*arrays[:2], 0).predict(arrays[2]))
    assert all(map(np.array_equal, given, arrays))


def degenerate(kind):
    data = regression(d=90 if kind == "wide" else 4)
    if kind == "duplicate rows":
        data.X[20:], data.y[20:], data.X_test[:] = data.X[:20], data.y[:20], data.X[:5]
    if kind == "constant column":
        data.X[:, 0] = data.X_test[:, 0] = 1.0
    if kind == "zero row":
        data.X[0] = data.X_test[0] = 0
    return replace(data, y=np.full(40, 2.0 * (kind == "constant response"))) if "response" in kind else data


@pytest.mark.parametrize("learner", [RLM(l2=0.1), SGD(), KernelRLM(l2=0.1)], ids=name)
@pytest.mark.parametrize(
    "kind", ["wide", "duplicate rows", "constant column", "zero row", "constant response", "zero response"]
)
def test_degenerate_data_give_finite_results(kind, learner):
    data = degenerate(kind)
    for method in INTERVALS:
        assert np.isfinite(sets_of(method, learner, data, 0.2).lengths()).all(), method
    for method in SCREENS:
        p_values = fitted(method, learner, data.X, data.y)(data.X_test)
        assert ((p_values > 0) & (p_values <= 1)).all(), method


@pytest.mark.parametrize("alpha", [0, 1, -1, 2])
def test_a_bad_level_is_named(alpha):
    for method in INTERVALS:
        with pytest.raises(InputError, match="alpha"):
            sets_of(method, RLM(), regression(), alpha)
