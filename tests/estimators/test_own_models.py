"""A user's scikit-learn estimator sees the user's own frame and units."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from mapie.regression import SplitConformalRegressor
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import GammaRegressor, Lasso, LogisticRegression, Ridge, RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from loobench import ConformalClassifier, ConformalRegressor, ConformalSelector, InputError, Unsupported
from loobench.methods import Full, Split
from support.tables import homes

table = homes(360, seed=0)
X, y, X_new = table.drop(columns="price")[:300], table["price"][:300], table.drop(columns="price")[300:]
NUMBERS = ["area", "rooms"]


def split(estimator, **options):
    return ConformalRegressor(estimator, "split", random_state=0, **options)


def parts(model):
    """The rows that a fitted split method fitted on, and those that calibrate it."""
    return model._train.split(0.7)


def by_name(last):
    return make_pipeline(make_column_transformer((OneHotEncoder(), ["town"]), (StandardScaler(), NUMBERS)), last)


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame, pl.DataFrame])
def test_a_penalty_meets_the_users_units(container):
    rng = np.random.default_rng(0)
    X = rng.normal(0, [10, 5], (500, 2))
    y = 100 + X @ [3, 2] + rng.standard_normal(500)
    own, plain, scaled = (
        split(Lasso(), prepare=way).fit(container(X), y).predict_interval(container(X[:5])) for way in ("auto", 0, True)
    )
    assert_allclose(own, plain, rtol=1e-12)
    assert np.ptp(own[0]) < 4 < 50 < np.ptp(scaled[0])


@pytest.mark.parametrize(
    ("estimator", "columns"),
    [
        (by_name(Ridge()), [*NUMBERS, "town"]),
        (make_pipeline(make_column_transformer(("passthrough", [2])), Ridge()), ["town", "rooms", "area"]),
        (by_name(GammaRegressor()), [*NUMBERS, "town"]),
        (TransformedTargetRegressor(Ridge(), func=np.log, inverse_func=np.exp), NUMBERS),
        (HistGradientBoostingRegressor(monotonic_cst={"area": 1}, max_iter=10), NUMBERS),
        (GridSearchCV(by_name(Ridge()), {"ridge__alpha": [0.1, 100]}, cv=3), [*NUMBERS, "town"]),
    ],
    ids=["by name", "by position", "gamma", "log target", "monotonic", "grid search"],
)
def test_intervals_equal_mapies_on_the_same_rows(estimator, columns):
    model = split(estimator).fit(X[columns], y)
    kept, held_out = parts(model)
    fitted = clone(estimator).fit(X[columns].iloc[kept], y.iloc[kept])
    peer = SplitConformalRegressor(getattr(fitted, "best_estimator_", fitted), confidence_level=0.9).conformalize(
        X[columns].iloc[held_out], y.iloc[held_out]
    )
    for ours in (model, pickle.loads(pickle.dumps(model))):
        assert_allclose(ours.predict_interval(X_new[columns]), peer.predict_interval(X_new[columns])[1][..., 0], 1e-9)


class Spy(RegressorMixin, BaseEstimator):
    seen = []

    def fit(self, X, y, sample_weight=None):
        self.seen.append((X, y, sample_weight))
        self.mean_ = np.mean(y)
        return self

    def predict(self, X):
        return np.full(X.shape[0], self.mean_)


def test_an_estimator_that_takes_text_and_gaps_gets_them():
    frame = X.assign(area=X["area"].mask(X.index == 2), town=X["town"].astype("category"), day=pd.Timestamp(0))
    kept, _ = parts(split(Spy()).fit(frame, y))
    pd.testing.assert_frame_equal(Spy.seen[-1][0].reset_index(drop=True), frame.iloc[kept].reset_index(drop=True))
    assert_array_equal(Spy.seen[-1][1], y.iloc[kept])
    split(Spy()).fit(pl.from_pandas(X), y)
    assert Spy.seen[-1][0].equals(pl.from_pandas(X.iloc[kept]))


@pytest.mark.parametrize("town", [X["town"], X["town"].map({"Köln": 1, "Zürich": 2}).fillna(3).astype("category")])
def test_a_plain_ridge_gets_text_encoded_and_gaps_filled(town):
    frame = X.assign(area=X["area"].mask(X.index % 11 == 0), town=town)
    model = split(Ridge()).fit(frame, y)
    kept, _ = parts(model)
    by_hand = pd.get_dummies(frame.assign(area=frame["area"].fillna(frame["area"].iloc[kept].median())), dtype=float)
    assert_allclose(model.predict(frame), Ridge().fit(by_hand.iloc[kept], y.iloc[kept]).predict(by_hand))


def test_a_gap_that_only_a_new_row_has_is_filled_just_where_it_must_be():
    columns = make_column_transformer(
        (SimpleImputer(strategy="constant", fill_value=-50), ["area"]), ("passthrough", ["rooms"])
    )
    model = split(make_pipeline(columns, Ridge())).fit(X, y)
    gaps = X_new[:2].assign(area=[np.nan, 80], rooms=[2, np.nan])
    median = X["rooms"].iloc[parts(model)[0]].median()
    assert_allclose(model.predict(gaps), model.predict(gaps.assign(area=[-50.0, 80], rooms=[2, median])))


def test_text_reaches_boosting_as_categories_in_its_own_column():
    model = split(HistGradientBoostingRegressor(monotonic_cst=[1, 0, 0], max_iter=30)).fit(X, y)
    rows = pd.DataFrame({"area": np.linspace(30, 200, 40), "rooms": 3, "town": "Zürich"})
    assert (np.diff(model.predict(rows)) >= 0).all()
    assert (model.predict(rows) > model.predict(rows.assign(town="Köln"))).all()


def test_documents_reach_a_text_pipeline():
    documents = [f"a home in {town} with {rooms} rooms" for town, rooms in zip(X["town"], X["rooms"], strict=True)]
    model = ConformalClassifier(make_pipeline(TfidfVectorizer(), LogisticRegression()), random_state=0)
    assert model.fit(documents, X["town"]).predict(["Köln"]).tolist() == ["Köln"]


def test_the_estimators_own_error_is_the_one_raised():
    with pytest.raises(ValueError, match="out of the valid range"):
        split(GammaRegressor()).fit(X, -y)


@pytest.mark.parametrize(
    "method", [Full(grid_size=5), Split(score="normalized"), "em-split"], ids=["full", "score", "em"]
)
def test_other_methods_see_the_same_rows(method):
    own, plain = (
        ConformalRegressor(Ridge(), method, prepare=way, random_state=0).fit(X[NUMBERS][:60], y[:60])
        for way in ("auto", 0)
    )
    assert_allclose(own.predict_interval(X_new[NUMBERS][:2]), plain.predict_interval(X_new[NUMBERS][:2]), rtol=1e-9)


@pytest.mark.parametrize("method", ["cfbh", "pooled-cfbh"])
def test_the_selector_and_the_classifier_take_a_pipeline(method):
    chosen = ConformalSelector(by_name(Ridge()), method, random_state=0).fit(X, y).select(X_new, threshold=2.3e5)
    assert (table["price"][300:][chosen] > 2.3e5).mean() > 0.8
    labels = np.where(y > 2.3e5, "dear", "cheap")
    for last in (LogisticRegression, RidgeClassifier):
        model = ConformalClassifier(by_name(last(class_weight={"dear": 1e4, "cheap": 1e-4})), random_state=0)
        assert set(model.fit(X, labels).predict(X_new)) == {"dear"}


@pytest.mark.parametrize("options", [{}, {"method": "split"}, {"method": "split", "prepare": False}])
def test_a_fitted_model_is_not_refitted_and_all_rows_calibrate(options):
    fitted = by_name(Ridge()).fit(X_new, table["price"][300:])
    weights = fitted[-1].coef_.copy()
    model = ConformalRegressor(FrozenEstimator(fitted), **options).fit(X, y)
    radius = np.sort(np.abs(y - fitted.predict(X)))[270]  # The 271st: ⌈0.9 · 301⌉.
    assert_allclose(model.predict_interval(X_new), fitted.predict(X_new)[:, None] + [-radius, radius], rtol=1e-9)
    assert_array_equal(fitted[-1].coef_, weights)
    assert (model.n_pilot_, model.guarantee_) == (0, "exact")


def test_so_for_the_selector_and_the_classifier():
    fitted = by_name(Ridge()).fit(X_new, table["price"][300:])
    p_values = ConformalSelector(FrozenEstimator(fitted)).fit(X, y).p_values(X_new, threshold=2.3e5)
    nulls = fitted.predict(X)[y <= 2.3e5]
    assert_allclose(p_values, [(1 + (nulls >= own).sum()) / 301 for own in fitted.predict(X_new)])
    classifier = LogisticRegression(max_iter=500).fit(X_new[NUMBERS], X_new["town"])
    rows = X[X["town"] != "Köln"]
    model = ConformalClassifier(FrozenEstimator(classifier)).fit(rows[NUMBERS], rows["town"])
    assert_array_equal(model.classes_, classifier.classes_)
    own = classifier.predict_proba(rows[NUMBERS])[np.arange(len(rows)), np.searchsorted(model.classes_, rows["town"])]
    limit = np.sort(1 - own)[int(np.ceil(0.9 * (len(rows) + 1))) - 1]
    assert_array_equal(model.predict_sets(X_new[NUMBERS]), 1 - classifier.predict_proba(X_new[NUMBERS]) <= limit)
    with pytest.raises(InputError, match="prepare cannot be True"):
        ConformalRegressor(FrozenEstimator(fitted), prepare=True).fit(X, y)


LEARNERS = pytest.mark.parametrize("learner", ["rlm", Ridge(), make_pipeline(StandardScaler(), Ridge())], ids=str)


@LEARNERS
@pytest.mark.parametrize("dtype", ["timedelta64[ns]", object, pd.ArrowDtype(pa.duration("s"))], ids=str)
def test_a_duration_is_a_number_and_its_gap_a_gap(learner, dtype):
    seconds = (60 * X["area"].round()).mask(X.index % 13 == 0)
    as_time, as_number = (
        X[["rooms"]].assign(wait=wait) for wait in (pd.to_timedelta(seconds, "s").astype(dtype), seconds)
    )
    assert_allclose(*(split(learner).fit(frame, y).predict_interval(frame) for frame in (as_time, as_number)))


@LEARNERS
@pytest.mark.parametrize(
    "convert",
    [lambda f: f.convert_dtypes(dtype_backend="pyarrow"), pd.DataFrame.convert_dtypes, pl.from_pandas, pa.table],
    ids=["Arrow-backed", "nullable", "polars", "Arrow"],
)
def test_other_kinds_of_frame_give_what_pandas_gives(learner, convert):
    frame = X.assign(area=X["area"].mask(X.index % 11 == 0), town=X["town"].mask(X.index % 17 == 0))
    results = (split(learner, by="town").fit(f, y).predict_interval(f, 0.3) for f in (frame, convert(frame)))
    assert_allclose(*results, rtol=1e-9)


def test_a_list_of_levels_adds_an_axis_and_no_fit():
    model, levels = split(Spy()).fit(X, y), [0.05, 0.1, 0.5]
    fits = len(Spy.seen)
    assert_array_equal(
        model.predict_interval(X_new, levels), np.dstack([model.predict_interval(X_new, a) for a in levels])
    )
    assert (model.predict_interval(X_new, np.array([0.1])).shape, len(Spy.seen)) == ((60, 2, 1), fits)
    classifier = ConformalClassifier(method="split", alpha=levels, random_state=0).fit(X[NUMBERS], X["town"])
    assert_array_equal(classifier.predict_sets(X_new[NUMBERS])[..., 1], classifier.predict_sets(X_new[NUMBERS], 0.1))
    picker = ConformalSelector(random_state=0).fit(X, y)
    assert_array_equal(picker.select(X_new, 2.3e5, levels)[:, 2], picker.select(X_new, 2.3e5, 0.5))
    for wrong in ([], [0.1, 2], [[0.1]]):
        with pytest.raises(InputError, match="alpha"):
            model.predict_interval(X_new, wrong)


@pytest.mark.parametrize("prepare", ["auto", True, False])
def test_weights_follow_their_rows_into_the_fit(prepare):
    split(Spy(), prepare=prepare).fit(X[NUMBERS], y, sample_weight=y / 7)
    _, responses, weights = Spy.seen[-1]
    assert np.corrcoef(responses, weights)[0, 1] == pytest.approx(1)


def test_weights_and_sparse_rows_work_under_split_and_are_refused_elsewhere():
    rows, weights, labels = sparse.csc_matrix(pd.get_dummies(X, dtype=float)), X["rooms"].to_numpy(), y > 2.3e5
    estimator = make_pipeline(StandardScaler(with_mean=False), Ridge())
    model = split(estimator).fit(rows, y, sample_weight=weights)
    kept, _ = parts(model)
    by_hand = estimator.fit(rows.tocsr()[kept], y.iloc[kept], ridge__sample_weight=weights[kept])
    assert_allclose(model.predict_interval(rows).mean(axis=1), by_hand.predict(rows))
    classifier = ConformalClassifier(LogisticRegression(max_iter=500), random_state=0)
    assert classifier.fit(rows, labels, sample_weight=labels).predict(rows).all()
    assert ConformalSelector(Ridge()).fit(rows, y, sample_weight=weights).p_values(rows, 2e5).shape == (300,)
    for other in (ConformalRegressor(), ConformalRegressor(Ridge(), "full"), split("rlm"), ConformalSelector()):
        with pytest.raises(Unsupported, match="sample_weight can only be passed to a scikit-learn estimator under"):
            other.fit(X, y, sample_weight=weights)
        with pytest.raises(InputError, match="sparse X can only"):
            other.fit(rows, y)


def test_a_range_cuts_sets_of_several_pieces():
    from loobench import PredictionSets
    from loobench.estimators.regressor import TargetRange

    nan = np.nan
    sets = PredictionSets(np.array([[-5.0, -1], [-5, -3], [nan, nan]]), np.array([[-4.0, 9], [-4, -2], [nan, nan]]))
    cut = TargetRange.of((0, 8)).cut(sets)
    assert ([cut[row] for row in range(3)], cut.fault()) == ([[(0, 8)], [(0, 0)], []], None)


@parametrize_with_checks([ConformalRegressor(Ridge(), "split")])
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("method", ["split", "mm-split", "full"])
def test_a_built_in_method_never_looks_a_row_up(monkeypatch, method):
    from sklearn.linear_model import Ridge

    from loobench.methods import Full, MajoritySplit, Split

    monkeypatch.delattr("loobench.estimators.own_rows.Batch.places")
    methods = {"split": Split(score="normalized"), "mm-split": MajoritySplit(splits=2), "full": Full(grid_size=12)}
    frame = pd.DataFrame({"x": np.arange(60.0) % 7, "kind": list("abc") * 20})
    model = ConformalRegressor(Ridge(), methods[method], 0.3, random_state=0).fit(frame, frame["x"] + np.arange(60) % 5)
    assert np.isfinite(model.predict_interval(frame[:2])).all()
