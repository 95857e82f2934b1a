import numpy as np
import pytest

from loobench import ConformalRegressor, LoobenchWarning, run_suite
from loobench.learners import RLM
from loobench.testing import check_method
from loobench_mapie import MapieCrossValidation, MapieQuantile, MapieSplit

rng = np.random.default_rng(0)
X = rng.standard_normal((70, 3)).astype(np.float32)
y = X.sum(axis=1) + rng.standard_normal(70).astype(np.float32)


def intervals(method, rows=60, alpha=0.1, prepare=False):
    model = ConformalRegressor(RLM(), method, alpha, prepare, random_state=0)
    return model.fit(X[:rows], y[:rows]).predict_interval(X[60:])


@pytest.mark.parametrize("prepare", [False, True])
@pytest.mark.parametrize(("rows", "alpha"), [(60, 0.1), (60, 0.25), (46, 0.2), (59, 0.3)])
def test_its_split_equals_loobenchs(rows, alpha, prepare):
    np.testing.assert_allclose(*(intervals(method, rows, alpha, prepare) for method in ("mapie-split", "split")))


def test_jackknife_plus_equals_its_definition():
    train, target, rank = X[:60].astype(float), y[:60].astype(float), 55
    models = [RLM().fit(np.delete(train, i, 0), np.delete(target, i)) for i in range(60)]
    residuals = np.array([[abs(target[i] - model.predict(train[[i]])[0])] for i, model in enumerate(models)])
    centres = np.array([model.predict(X[60:]) for model in models])
    expected = np.sort(centres - residuals, axis=0)[60 - rank], np.sort(centres + residuals, axis=0)[rank - 1]
    np.testing.assert_allclose(intervals("mapie-jackknife-plus"), np.transpose(expected))


@pytest.mark.parametrize("method", [MapieSplit(), MapieCrossValidation(), MapieQuantile(model="linear")], ids=repr)
@pytest.mark.slow
def test_it_keeps_the_contract(method):
    assert check_method(method).passed


def test_too_few_rows_give_infinite_intervals():
    with pytest.warns(LoobenchWarning, match="needs 9 calibration rows"):
        assert np.isinf(intervals("mapie-split", rows=20)).all()


@pytest.mark.slow
def test_a_suite_labels_each_method_and_counts_its_fits(tmp_path):
    methods = ["mapie-split", "mapie-cv-plus", "mapie-jackknife-plus", "mapie-cqr"]
    keys = f"name = 'e'\nrepeats = 1\nn = 80\nm = 5\ndatasets = 'friedman'\nlearners = 'sgd'\nmethods = {methods}"
    (tmp_path / "suite.toml").write_text(f"[[experiment]]\n{keys}")
    results = run_suite(tmp_path / "suite.toml", tmp_path / "out", jobs=1)
    assert results["guarantee"].tolist() == ["exact", "probabilistic", "probabilistic", "exact"]
    # MAPIE also fits once on all rows, for its point predictions.
    assert results["fits"].tolist() == [1, 11, 81, 0]
