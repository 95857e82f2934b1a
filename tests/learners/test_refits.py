import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from loobench.learners import MLP, RLM, SGD, KernelRLM, KernelSGD, RandomForest, SklearnLearner
from support import plain
from support.problems import awkward_regressions, regression, training

LEARNERS = [
    RLM(l2=2),
    RLM(l2=1e-4, intercept=True),
    KernelRLM(l2=1e-3),
    SGD(epochs=3),
    SGD(epochs=2, intercept=True, learning_rate=0.01),
    KernelSGD(epochs=3, learning_rate=0.3),
    MLP(hidden=(5, 3), epochs=2, learning_rate=0.05),
    MLP(hidden=6, epochs=2, learning_rate=0.05, freeze_output=True),
    RandomForest(bags=4, bag_size=6, output_range=(-2, 2)),
]


@pytest.mark.parametrize("learner", LEARNERS, ids=lambda learner: learner.name)
@given(awkward_regressions(), st.sampled_from([1, 3, 11]))
def test_batched_refits_equal_single_ones(learner, data, count):
    responses = np.linspace(-4, 5, 3 * count).reshape(count, 3).T
    train = training(learner, data, seed=3)
    batched = train.learner.refitter(data.X, data.y, 3).predict(data.X_test, responses)
    rows = zip(data.X_test, responses, strict=True)
    single = [[plain.refit(learner, data.X, data.y, x, response, 3) for response in row] for x, row in rows]
    np.testing.assert_allclose(batched, single, rtol=1e-6, atol=1e-6)
    assert train.learner.counts.fits == responses.size


@pytest.mark.parametrize("learner", [SGD(epochs=2, learning_rate=0.1), MLP(hidden=(3, 2), epochs=1, learning_rate=0.1)])
def test_refits_that_fill_several_blocks_equal_single_ones(learner):
    data = regression(n=30, m=170)
    batched = learner.refitter(data.X, data.y, 1).predict(data.X_test, data.y_test[:, None])[:, 0]
    single = [plain.refit(learner, data.X, data.y, *row, 1) for row in zip(data.X_test, data.y_test, strict=True)]
    np.testing.assert_allclose(batched, single, atol=1e-10)


def test_the_sklearn_learner_builds_a_pipeline_from_import_paths():
    data = regression()
    steps = [
        "sklearn.preprocessing.StandardScaler",
        {"estimator": "sklearn.linear_model.Ridge", "params": {"alpha": 7}},
    ]
    expected = make_pipeline(StandardScaler(), Ridge(alpha=7)).fit(data.X, data.y).predict(data.X_test)
    np.testing.assert_allclose(SklearnLearner(estimator=steps).fit(data.X, data.y).predict(data.X_test), expected)
