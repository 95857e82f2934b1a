"""Classification in the estimator, on the command line and in suites."""

import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from loobench import ConformalClassifier, InputError, LabelSets, Outcome
from loobench.datasets.labelled import Mixture
from loobench.methods import LabelAuto, LabelSplit
from loobench.metrics import loobench_metrics
from loobench.testing import rotate
from support.runs import cli, store_run, write_suite
from support.tables import output, save

DATA = Mixture(classes=3, d=2, separation=2.5).checked_sample(240, 400, 0)
CODES, NEW_CODES = DATA.y.astype(int), DATA.y_test.astype(int)
AWKWARD = ['say "a, b"', "=1+1", "Größe"]


@parametrize_with_checks([ConformalClassifier(method="loo-stab"), ConformalClassifier(LogisticRegression())])
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["ant", "bee", "cow"])[CODES],
        np.array([-5, 0, 1000])[CODES],
        np.array([-5.0, 0.0, 1000.0])[CODES],
        pd.Categorical.from_codes(CODES, ["ant", "bee", "cow"]),
        [["ant", "bee", "cow"][code] for code in CODES],
        pd.Series(np.array([1, 7, 9])[CODES], dtype="Int64"),
    ],
    ids=["text", "gaps", "floats", "categorical", "list", "nullable"],
)
def test_any_kind_of_label_gives_the_same_sets(labels):
    model, plain = (ConformalClassifier(method="loo-stab", random_state=0).fit(DATA.X, y) for y in (labels, CODES))
    np.testing.assert_array_equal(model.predict_sets(DATA.X_test), plain.predict_sets(DATA.X_test))
    assert model.predict(DATA.X_test).tolist() == model.classes_[plain.predict(DATA.X_test)].tolist()
    assert model.classes_.tolist() == sorted(set(labels))


def test_booleans_are_labels():
    model = ConformalClassifier(LogisticRegression(), random_state=0).fit(DATA.X, CODES == 1)
    assert (model.classes_.tolist(), model.predict(DATA.X).dtype, model.method_.name) == ([False, True], bool, "split")


@pytest.mark.parametrize(
    ("learner", "method"),
    [
        (None, "auto"),
        (None, "full"),
        (None, "full-exact"),
        ("gp", "full-exact"),
        ("boosting", "split"),
        (LinearSVC(), "split"),
    ],
    ids=str,
)
def test_each_method_covers_with_a_class_of_one_row_and_survives_pickling(learner, method):
    labels = np.where(np.arange(240) == 17, 9, CODES)
    model = ConformalClassifier(learner, method, random_state=0).fit(DATA.X, labels)
    sets = pickle.loads(pickle.dumps(model)).predict_sets(DATA.X_test)
    assert (sets.shape, sets.dtype, model.guarantee_) == ((400, 4), bool, "exact")
    assert sets[np.arange(400), NEW_CODES].mean() > 0.78
    assert sets.sum(axis=1).mean() < 2
    assert (model.predict_sets(DATA.X_test, alpha=0.5) <= sets).all()
    assert model.score(DATA.X_test, NEW_CODES) > 0.7


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (["a"] * 240, "two or more classes, and y has one class, 'a'"),
        (DATA.X[:, 0], "continuous.*ConformalRegressor"),
        (np.where(CODES, "a", None), "NaN or None"),
        (np.array([1, "a"] * 120, dtype=object), "several types"),
    ],
    ids=["one class", "continuous", "gaps", "mixed"],
)
def test_a_target_that_is_no_set_of_labels_is_refused(y, message):
    with pytest.raises(InputError, match=message):
        ConformalClassifier().fit(DATA.X, y)


def test_by_class_covers_the_rare_class_that_plain_sets_give_up():
    data = Mixture(classes=3, d=2, separation=1.0, imbalance=12.0).checked_sample(3000, 6000, 0)
    coverage = {
        by: ConformalClassifier(LogisticRegression(), by=by, random_state=0)
        .fit(data.X, data.y)
        .predict_sets(data.X_test)
        for by in (None, "class")
    }
    assert coverage["class"][data.y_test == 2, 2].mean() > 0.8 > 0.6 > coverage[None][data.y_test == 2, 2].mean()


@pytest.mark.parametrize(
    ("method", "pilot"), [("auto", LabelAuto().wanted_pilot(40)), ("full", 20), ("full-exact", 20)], ids=str
)
@pytest.mark.slow
def test_the_whole_path_from_a_table_passes_the_rotation_test(method, pilot):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": DATA.X[:41, 0], "kind": [f"k{k}" for k in rng.geometric(0.3, 41)]})
    rotating = np.sort(np.random.default_rng([0, 3]).permutation(40)[pilot:])
    y = np.where(np.arange(41) == rotating[0], 9, CODES[:41])

    def covers(rows, row):
        model = ConformalClassifier(method=method, alpha=0.3, random_state=0).fit(X.iloc[rows], y[rows])
        return y[row] in model.classes_[model.predict_sets(X.iloc[[row]])[0]]

    found = rotate(covers, 41, rotating.tolist(), 0.3)
    assert found.needed <= found.covered < found.rows


def test_a_randomised_score_follows_the_seed_and_not_the_batch():
    def sets(seed, rows):
        model = ConformalClassifier(LogisticRegression(), LabelSplit(score="aps"), random_state=seed)
        return model.fit(DATA.X, CODES).predict_sets(DATA.X_test[rows])

    assert sets(0, slice(None))[50:90].tolist() == sets(0, slice(50, 90)).tolist() != sets(1, slice(50, 90)).tolist()


def test_the_metrics_of_a_known_answer():
    members = np.array([[1, 0, 0]] * 12 + [[0, 1, 1]] * 10 + [[0, 0, 0]] * 2 + [[1, 1, 1]], dtype=bool)
    y = np.array([4] * 9 + [5] * 3 + [5] * 8 + [99] * 2 + [4, 4, 6], dtype=float)
    outcome = Outcome(
        np.zeros((25, 1)), y, 0.1, 0, LabelSets(np.array([4.0, 5, 6]), members), groups=np.arange(25) < 12
    )
    metrics = [metric for metric in loobench_metrics() if metric.task == "classification"]
    assert {metric.name: metric().compute(outcome) for metric in metrics} == pytest.approx(
        {
            "coverage": 18 / 25,
            "size": 35 / 25,
            "empty-share": 2 / 25,
            "single-share": 12 / 25,
            "worst-class-coverage": 0,
            "worst-size-coverage": 0.75,
            "worst-group-coverage": 9 / 13,
            "size-1-coverage": 0.75,
            "size-2-coverage": 0.8,
            "size-3-coverage": 1,
        }
    )


def tables(names=AWKWARD):
    train = pd.DataFrame({"a": DATA.X[:, 0], "b": DATA.X[:, 1], "side": DATA.groups, "kind": np.array(names)[CODES]})
    new = pd.DataFrame({"a": DATA.X_test[:, 0], "b": DATA.X_test[:, 1], "side": DATA.test_groups, "size": 1})
    return train, new


def classify(train, new, *options, status=0):
    return cli("classify", save("train.csv", train), save("new.csv", new), "--target", "kind", *options, status=status)


def test_classify_writes_labels_as_the_file_spells_them_and_keeps_them_text(here):
    train, new = tables()
    train.loc[train.index[CODES == 2][:5], "kind"] = " GRÖSSE"
    train.loc[0, "kind"] = None
    result = classify(train, new, "--out", "out.csv")
    assert all(words in result.stderr for words in ("Fitted auto on 239 rows", "Guarantee: exact", "Of 3 classes"))
    with Path("out.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["a", "b", "side", "size_input", "prediction", "labels", "size"]
    assert {row[4] for row in rows} == {'say "a, b"', "'=1+1", "Größe"}
    sets = [json.loads(row[5]) for row in rows]
    assert [len(labels) for labels in sets] == [int(row[6]) for row in rows]
    assert np.mean([AWKWARD[code] in labels for code, labels in zip(NEW_CODES, sets, strict=True)]) > 0.8


@pytest.mark.parametrize("names", [[3, 10, -2], [True, False, False], ["007", "7a", "x"]], ids=str)
@pytest.mark.parametrize("options", [["--learner", "boosting"], ["--method", "full-exact"], ["--param", "score=aps"]])
def test_classify_takes_other_labels_learners_and_methods(here, names, options):
    found = output(classify(*tables(names), *options))
    assert set().union(*map(json.loads, found["labels"])) == set(map(str, names))


@pytest.mark.parametrize("column", ["Kind", "side"])
def test_classify_by_the_target_or_by_another_column(here, column):
    train, new = tables(["a", "b", "c"])
    train.loc[:3, "kind"], new.loc[0, "side"] = "rare", "middle"
    result = classify(train, new, "--by", column, "--method", "split")
    has_rare = output(result)["labels"].str.contains("rare")
    assert has_rare.all() if column == "Kind" else has_rare.tolist()[:3] == [True, False, False]
    assert ("Every set holds 'rare'" if column == "Kind" else "In group 'middle'") in result.stderr


def test_classify_refuses_one_class_and_a_continuous_target_and_warns_of_a_leak(here):
    train, new = tables()
    assert "has one class, 'x'" in classify(train.assign(kind="x"), new, status=2).stderr
    for values in (train["a"], train["a"].round(1), np.arange(240) * 1000):
        assert "For a continuous target, use predict" in classify(train.assign(kind=values), new, status=2).stderr
    assert "Use classify" in cli("predict", save("t.csv", train), "new.csv", "--target", "kind", status=2).stderr
    leaky = classify(train.assign(code=10 * CODES), new.assign(code=0), "--method", "split")
    assert "column 'code' gives the target away" in leaky.stderr


@pytest.mark.parametrize(("names", "options"), [(AWKWARD, []), ([1, 5, 9], ["--labels"])], ids=["text", "numbers"])
@pytest.mark.slow
def test_init_writes_a_classification_suite_that_runs(here, names, options):
    cli("init", save("pets.csv", tables(names)[0]), "--target", "kind", *options)
    results = store_run("pets.toml", repeats=1)[0].results
    assert (set(results["status"]), results["size"].between(0.7, 3).all()) == ({"ok"}, True)


@pytest.mark.slow
def test_a_suite_reports_sizes_and_skips_what_cannot_run(here):
    logistic = '{ name = "sklearn", estimator = "sklearn.linear_model.LogisticRegression" }'
    keys = {"datasets": '["mixture", "wine", "linear"]', "learners": f'["rlm", {logistic}]', "n": 120, "m": 50}
    shown = cli("run", write_suite(task='"classification"', **keys), "--out", "out", "--jobs", 1, "--verbose").stdout
    assert [
        words for words in ("smallest", "Size", "are not whole numbers") if words not in " ".join(shown.split())
    ] == []
    results = pd.read_csv("out/results.csv")
    assert results.query("status == 'ok'")["size"].between(0.5, 5).all()
    assert len(results.query("status == 'ok'")) == 18
    assert "Worst class" in Path("out/report.md").read_text()
    assert Path("out/figures/e.boxes.png").exists()
    assert "serves classification" in cli("run", write_suite(datasets='"digits"'), status=2).stderr
