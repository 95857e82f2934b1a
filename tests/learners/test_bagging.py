import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.tree import DecisionTreeRegressor

from loobench import InputError
from loobench.learners import Bagging, RandomForest, SklearnLearner
from loobench.numerics.draws import bag_rows
from support import plain
from support.problems import regression, tau_of


def test_it_is_the_mean_of_clipped_scikit_learn_members():
    data = regression(d=1)
    members = [DecisionTreeRegressor().fit(data.X[rows], data.y[rows]) for rows in bag_rows(4, 12, 9, 40)]
    expected = np.mean([member.predict(data.X_test).clip(-0.3, 0.4) for member in members], axis=0)
    learner = Bagging(bags=12, bag_size=9, output_range=(-0.3, 0.4))
    np.testing.assert_allclose(learner.fit(data.X, data.y, 4).predict(data.X_test), expected)


@pytest.mark.parametrize(("bound", "share"), [("derandomized", 0.112), ("paper", 0.267), ("coupled", 0.072)])
def test_the_size_of_each_bound(bound, share):
    assert RandomForest(bags=500, bag_size=20, bound=bound).tau(406, width=1.0) == pytest.approx(share, abs=5e-4)


@pytest.mark.parametrize("bound", ["coupled", "paper"])
def test_refits_exceed_a_probabilistic_bound_no_more_often_than_stated(bound):
    # Each bag that holds the new row jumps across the whole range, which is the worst that can happen.
    data = regression(n=30, m=1)
    data.y[:] = -1.0
    learner = Bagging(bags=16, bag_size=3, output_range=(-1, 1), bound=bound, delta=0.2)
    tau, movements = tau_of(learner, data)[0, -1], []
    for seed in range(200):
        movements.append(plain.refit(learner, data.X, data.y, data.X_test[0], 1e6, seed)[-1] + 1)
    exceeded = int((np.array(movements) > tau + 1e-12).sum())
    assert binomtest(exceeded, 200, 0.2, alternative="greater").pvalue > 1e-3
    assert exceeded or bound == "paper"


def test_a_bag_that_misses_the_new_row_gives_the_same_member():
    data, learner = regression(), RandomForest(bags=30, bag_size=10, output_range=(-9, 9))
    before = learner.fit(data.X, data.y, 1).outputs(data.X_test)
    after = learner.fit(np.vstack([data.X, data.X_test[:1]]), np.append(data.y, 8.0), 1).outputs(data.X_test)
    unchanged = np.array([np.array_equal(a, b) for a, b in zip(before, after, strict=True)])
    assert unchanged[~(bag_rows(1, 30, 10, 41) == 40).any(axis=1)].all()
    assert not unchanged.all()


def test_labels_follow_the_proofs():
    declared = {"output_range": (-1, 1)}
    cases = [declared, declared | {"bound": "paper"}, declared | {"bound": "derandomized"}, {}]
    assert [Bagging(**case).bound_guarantee().label for case in cases] == ["probabilistic"] * 2 + ["heuristic"] * 2


@pytest.mark.parametrize(
    ("learner", "estimator", "cause"),
    [
        (Bagging, "sklearn.linear_model.Rige", "cannot import"),
        (SklearnLearner, "sklearn.linear_model.Rige", "cannot import"),
        (Bagging, "sklearn.svm.SVC", "must be a scikit-learn regressor"),
        (SklearnLearner, "sklearn.preprocessing.StandardScaler", "must be a scikit-learn regressor"),
    ],
)
def test_a_wrong_estimator_is_named(learner, estimator, cause):
    with pytest.raises(InputError, match=cause):
        learner(estimator=estimator)
