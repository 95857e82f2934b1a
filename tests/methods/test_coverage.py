"""Every pair labelled exact or probabilistic covers at its level, within Monte Carlo error."""

import numpy as np
import pytest

from loobench.datasets.synthetic import HeavyTailed, Linear
from loobench.learners import MLP, RLM, SGD, Bagging, KernelRLM, KernelSGD, RandomForest, SklearnLearner
from loobench.methods import ExchangeableSplit, LeaveOneOutStable, MajoritySplit, ReplaceOneStable, Split
from support.problems import sets_of

SMALL_BAGS = {"bags": 3, "bag_size": 4, "output_range": (-1, 1)}
LEARNERS = [
    RLM(l2=2, bound="paper"),
    RLM(l2=0.5, bound="gradient"),
    RLM(),
    SGD(),
    KernelRLM(l2=0.1),
    KernelSGD(),
    MLP(hidden=4, epochs=3),
    MLP(hidden=4, epochs=3, bound="nonconvex", freeze_output=True),
    Bagging(**SMALL_BAGS),
    RandomForest(**SMALL_BAGS),
    SklearnLearner(),
]
METHODS = [Split(), LeaveOneOutStable(), ReplaceOneStable(), MajoritySplit(splits=3), ExchangeableSplit(splits=3)]
PAIRS = [
    pytest.param(method, learner, id=f"{method.name}-{learner.name}-{getattr(learner, 'bound', '')}")
    for method in METHODS
    for learner in LEARNERS
    if not method.obstacle(learner) and method.guarantee_with(learner).label != "heuristic"
]
ALPHA, REPEATS = 0.2, 100


def shortfall(method, learner, dataset):
    """How many standard errors the mean coverage lies below its proved level."""
    samples = [dataset.checked_sample(49, 20, seed) for seed in range(REPEATS)]
    found = [sets_of(method, learner, data, ALPHA, seed) for seed, data in enumerate(samples)]
    # The whole line would cover too.
    assert all(np.isfinite(sets.lengths()).all() for sets in found)
    rates = [sets.contains(data.y_test).mean() for sets, data in zip(found, samples, strict=True)]
    level = 1 - ALPHA - method.guarantee_with(learner).failure_rate
    return (level - np.mean(rates)) / (np.std(rates, ddof=1) / np.sqrt(REPEATS) + 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("dataset", [Linear(d=15), HeavyTailed(d=15, degrees_of_freedom=1)], ids=["normal", "cauchy"])
@pytest.mark.parametrize(("method", "learner"), PAIRS)
def test_coverage_reaches_the_level(method, learner, dataset):
    assert shortfall(method, learner, dataset) < 3.5


class Overconfident(RLM):
    def leave_one_out(self, model, X, y, X_test):
        return self.replace(l2=1e9, bound="paper").replace_one(X, y, X_test)


def test_this_check_catches_a_bound_of_zero():
    assert shortfall(LeaveOneOutStable(), Overconfident(), Linear(d=15)) > 3.5


def test_and_infinite_intervals():
    with pytest.raises(AssertionError), pytest.warns(match="infinite"):
        shortfall(Split(train_fraction=0.97), RLM(), Linear(d=15))
