"""A command is the estimator on the file's frame, and no new row has a say in another's answer."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from loobench import ConformalClassifier, ConformalRegressor, ConformalSelector, LoobenchWarning
from support.runs import cli
from support.tables import RESULTS, intervals, mean_length, output, predict, save

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore::loobench.LoobenchWarning")]


def messy(rows, seed):
    """Identifiers, gaps, flags, several spellings and many rare levels."""
    rng = np.random.default_rng(seed)
    x, chances = rng.normal(size=rows).round(4), 1 / np.arange(1, 41)
    town = rng.choice(["Oslo", "OSLO", "Bern", None], rows, p=[0.45, 0.03, 0.45, 0.07])
    frame = pd.DataFrame(
        {
            "id": np.arange(rows) + 1000 * seed,
            "owner": [f"person {seed}-{k}" for k in range(rows)],
            "x": np.where(rng.random(rows) < 0.1, np.nan, x),
            "town": town,
            "make": [f"make {k}" for k in rng.choice(40, rows, p=chances / chances.sum())],
            "new": rng.random(rows) < 0.5,
        }
    )
    return frame.assign(price=(x + 2 * (town == "Bern") + frame["new"] + rng.normal(0, 0.5, rows)).round(4))


def both_ways(command, train, *options):
    """The command's output, and the frames as pandas reads the same files."""
    files = save("train.csv", train), save("new.csv", messy(25, 1).drop(columns="price"))
    found = output(cli(command, *files, "--target", "price", "--seed", 7, *options))
    train, new = map(pd.read_csv, files)
    return found, train.drop(columns="price"), train["price"], new


@pytest.mark.parametrize("method", ["loo-stab", "split", pytest.param("auto", marks=pytest.mark.slow)])
@pytest.mark.parametrize("by", [None, "new"])
def test_predict_is_the_regressor(method, by):
    found, X, y, new = both_ways("predict", messy(150, 0), "--method", method, *(("--by", by) if by else ()))
    model = ConformalRegressor(method=method, random_state=7, by=by).fit(X, y)
    assert_allclose(found[RESULTS], np.column_stack([model.predict(new), model.predict_interval(new)]), rtol=1e-12)
    assert [note.split(":")[0] for note in model.notes_[:2]] == ["left out 'id'", "left out 'owner'"]


@pytest.mark.parametrize("method", ["split", "loo-stab", pytest.param("auto", marks=pytest.mark.slow)])
@pytest.mark.parametrize("names", [["low", "mid", "top"], [2, 10, 1]])
def test_classify_is_the_classifier(method, names):
    train = messy(150, 0)
    found, X, y, new = both_ways(
        "classify", train.assign(price=np.array(names)[np.digitize(train["price"], [1, 2.5])]), "--method", method
    )
    model = ConformalClassifier(method=method, random_state=7).fit(X, y)
    assert found["prediction"].tolist() == model.predict(new).tolist()
    assert [set(json.loads(each)) for each in found["labels"]] == [
        {*map(str, model.classes_[kept])} for kept in model.predict_sets(new)
    ]


@pytest.mark.parametrize("method", ["cfbh", "pooled-cfbh"])
def test_screen_is_the_selector(method):
    found, X, y, new = both_ways("screen", messy(150, 0), "--method", method, "--above", 1.5, "--fdr", 0.3)
    picker = ConformalSelector(method=method, q=0.3, random_state=7).fit(X, y)
    assert_allclose(found["p_value"], picker.p_values(new, 1.5), rtol=1e-12)
    assert found["selected"].tolist() == picker.select(new, 1.5).tolist()


def test_a_rows_answer_ignores_the_other_new_rows():
    train, new = messy(150, 0), messy(60, 1).drop(columns="price")
    # A level that is rare in training and common here, and an identifier that repeats here.
    crowded = new.assign(make=[*new["make"][:3], *["make 30"] * 57], id=[*new["id"][:3], *[5] * 57])
    for others in (new, crowded):
        assert_array_equal(intervals(train, others)[:3], intervals(train, new[:3]))


def test_the_estimator_warns_of_what_it_leaves_out_unless_it_is_kept():
    frame = messy(150, 0)[["id", "x", "price"]]
    with pytest.warns(LoobenchWarning, match=r"left out 'id'.*keep=\['id'\]"):
        ConformalRegressor().fit(frame[["id", "x"]], frame["price"])
    assert ConformalRegressor(keep=["id"]).fit(frame[["id", "x"]], frame["price"]).notes_ == []
    assert ConformalRegressor().fit(frame[["id", "x"]].to_numpy(), frame["price"]).notes_ == []


def spelt(rows, seed, levels, effects):
    rng = np.random.default_rng(seed)
    x, codes = rng.normal(size=rows), rng.integers(len(levels), size=rows)
    price = x + np.array(effects)[codes] + rng.normal(0, 0.3, rows)
    return pd.DataFrame({"x": x.round(3), "kind": np.array(levels)[codes], "price": price.round(3)})


@pytest.mark.parametrize("method", ["loo-stab", pytest.param("auto", marks=pytest.mark.slow)])
@pytest.mark.parametrize("levels", [["AA", "Aa", "aa"], ["Mb", "MB", "kB"], ["St", "St.", "Rd"]])
def test_levels_that_differ_in_spelling_and_in_their_target_stay_apart(levels, method):
    train, new = spelt(300, 0, levels, [10, 5, 0]), spelt(30, 1, levels, [10, 5, 0])
    assert mean_length(train, new, method=method) < 2


def test_other_spellings_are_merged_with_a_note_unless_kept():
    train, new = (spelt(rows, 0, ["Yes", "yes", "no"], [3, 3, 0]) for rows in (300, 30))
    assert "merged spellings of 'kind': " in predict(train, new).stderr
    assert_array_equal(intervals(train, new), intervals(*(f.assign(kind=f["kind"].str.lower()) for f in (train, new))))
    assert "merged" not in predict(train, new, "--keep", "kind").stderr


def classified(levels, effects, *options):
    frames = save("train.csv", spelt(400, 0, levels, effects)), save("new.csv", spelt(60, 1, levels, effects))
    return cli("classify", *frames, "--target", "kind", "--method", "split", "--learner", "ridge", *options)


@pytest.mark.parametrize("levels", [["mW", "MW"], ["PH", "pH", "other"]])
def test_classes_that_the_features_tell_apart_stay_apart(levels):
    result = classified(levels, [-5, 5, 0][: len(levels)])
    assert f"Of {len(levels)} classes" in result.stderr
    assert set(levels[:2]) <= set(output(result)["prediction"])


@pytest.mark.parametrize(
    "levels", [["high", "high.", "low", "low."], [">50K", ">50K.", "<=50K", "<=50K."], ["a", "A", "b", "B"]]
)
def test_a_final_dot_makes_no_class(levels):
    merged = classified(levels, [3, 3, 0, 0]).stderr
    assert "Of 2 classes" in merged
    assert all(repr(level) in merged for level in levels)
    assert "Of 4 classes" in classified(levels, [3, 3, 0, 0], "--keep", "kind").stderr
