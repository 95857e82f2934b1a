"""The model of screening's ``auto``."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from loobench import ConformalSelector
from loobench.learners.linear import BinaryLogistic
from loobench.methods.auto.screening import OwnModel


def table(rows):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 4))
    return X, 1.0 * (X[:, 0] + rng.logistic(size=rows) > 0.5)


def test_its_logistic_regression_is_scikit_learns():
    X, y = table(200)
    expected = LogisticRegression(tol=1e-3).fit(X, y).predict_proba(X)[:, 1]
    assert BinaryLogistic.fit(X, y, penalty=1.0, tolerance=1e-3).predict(X) == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("error::FutureWarning", "error::DeprecationWarning")
def test_it_needs_no_parameter_that_scikit_learn_is_about_to_deprecate(monkeypatch):
    monkeypatch.setattr(LogisticRegression, "fit", lambda *_: pytest.fail("the parameter C is to be deprecated"))
    X, y = table(130)
    assert ConformalSelector(random_state=0).fit(X[:120], y[:120]).p_values(X[120:]).shape == (10,)


def test_it_reports_each_base_model():
    steps = []
    OwnModel().reporting_to(lambda share, step: steps.append((share, step))).fit(*table(200))
    assert len({step for _, step in steps}) == 4
    assert steps == sorted(steps)
