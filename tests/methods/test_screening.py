from dataclasses import replace

import numpy as np
import pytest

from loobench import GeneralBound, Unsupported
from loobench.core.quantile import benjamini_hochberg
from loobench.datasets.synthetic import Candidates
from loobench.learners import RLM, SGD
from loobench.methods import FullScreen, LeaveOneOutScreen, ReplaceOneScreen, SplitScreen
from support import plain
from support.problems import Constant, p_values_of, regression, tau_of, training


def binary(data):
    return replace(data, y=1.0 * (data.y > 0), y_test=1.0 * (data.y_test > 0))


@pytest.mark.parametrize("learner", [RLM(), SGD(learning_rate=0.01)])
@pytest.mark.parametrize("score", ["clip", "residual"])
def test_each_p_value_equals_its_definition(score, learner):
    data = binary(regression(n=50, m=8))
    # On zeros and ones, the paper's 100·y − f is the clipped score.
    targets, model = (100 if score == "clip" else 1) * data.y, learner.fit(data.X, data.y, 0)
    kept, held_out = training(learner, data).split(0.7)
    part, expected = learner.fit(data.X[kept], data.y[kept], 0), {}

    def add(method, predictions, tau, rows=slice(None)):
        scores = (targets - predictions[:-1] - tau[:-1])[rows]
        expected.setdefault(method, []).append(((scores <= -predictions[-1] + tau[-1]).sum() + 1) / (len(scores) + 1))

    for x, leave_one_out, replace_one in zip(
        data.X_test, tau_of(learner, data), tau_of(learner, data, "replace_one"), strict=True
    ):
        X, refit = np.vstack([data.X, x]), plain.refit(learner, data.X, data.y, x, 0.0)
        add(SplitScreen, part.predict(X), np.zeros(51), held_out)
        add(LeaveOneOutScreen, model.predict(X), leave_one_out)
        add(ReplaceOneScreen, refit, replace_one)
        add(FullScreen, refit, np.zeros(51))
    for method, p_values in expected.items():
        assert p_values_of(method(score=score), learner, data).tolist() == p_values


@pytest.mark.parametrize("method", [SplitScreen(train_fraction=0.5), FullScreen()])
def test_ties_count_so_a_constant_predictor_selects_nobody(method):
    data = replace(regression(n=38), y=np.zeros(38))
    assert p_values_of(method, Constant(), data).tolist() == [1.0] * 5
    assert not benjamini_hochberg(p_values_of(method, Constant(), binary(regression(n=38))), 0.1).any()


def test_the_clipped_score_does_not_depend_on_units():
    data, learner = regression(n=80), SGD(learning_rate=0.01)
    scaled = p_values_of(LeaveOneOutScreen(), learner.replace(epsilon=1024), replace(data, y=1024 * data.y), 1024 * 0.3)
    assert scaled.tolist() == p_values_of(LeaveOneOutScreen(), learner, data, 0.3).tolist()


def test_what_a_method_cannot_serve_is_refused():
    with pytest.raises(Unsupported, match="zeros and ones"):
        p_values_of(FullScreen(), RLM(), regression())
    with pytest.raises(Unsupported, match="one threshold for all rows"):
        p_values_of(SplitScreen(), RLM(), regression(), np.arange(5.0))


def test_a_general_bound_gives_the_same_p_values():
    class Chunked(SGD):
        def leave_one_out(self, model, X, y, X_test):
            return GeneralBound(super().leave_one_out(model, X, y, X_test).chunk)

    data = regression(n=900, m=700)
    assert np.array_equal(*(p_values_of(LeaveOneOutScreen(), kind(), data) for kind in (Chunked, SGD)))


@pytest.mark.parametrize("method", [SplitScreen(), LeaveOneOutScreen(), ReplaceOneScreen()], ids=lambda each: each.name)
def test_the_false_discovery_rate_stays_at_q(method):
    rates, found = [], 0
    for seed in range(300):
        data = Candidates().checked_sample(100, 40, seed)
        selected = benjamini_hochberg(p_values_of(method, RLM(l2=0.2), data, seed=seed), 0.2)
        rates.append((selected & (data.y_test <= 0)).sum() / max(1, selected.sum()))
        found += selected.sum()
    assert np.mean(rates) <= 0.2 + 3.5 * np.std(rates) / np.sqrt(300)
    assert found > 300 * 5


def test_only_cfbh_is_labelled_exact():
    methods = (SplitScreen(), LeaveOneOutScreen(), ReplaceOneScreen(), FullScreen())
    assert [method.guarantee_with(RLM()).label for method in methods] == ["exact"] + ["heuristic"] * 3
