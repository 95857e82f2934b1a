"""The classification methods and scores, against their definitions written out."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from loobench import GeneralBound, LoobenchWarning, Query, Sample, Training
from loobench.datasets.labelled import Mixture
from loobench.learners import RLM, SGD, Boosting, GaussianProcess, KernelRLM, Ridge, SklearnLearner
from loobench.methods import LabelFull, LabelFullExact, LabelLeaveOneOutStable, LabelSplit, Split
from loobench.scores import APS, LAC, RAPS, Margin
from loobench.testing import rotation_test
from support import plain
from support.problems import tau_of

pytestmark = pytest.mark.filterwarnings("ignore::loobench.LoobenchWarning")
LOGISTIC = SklearnLearner(estimator="sklearn.linear_model.LogisticRegression", params={"tol": 1e-10})
TREE = SklearnLearner(estimator="sklearn.tree.DecisionTreeClassifier", params={"max_depth": 2})
LABELS = np.array([-7.0, 2.0, 3.0, 40.0])


def clouds(n=60, m=8, seed=0, classes=4, d=3):
    data = Mixture(classes=classes, d=d).checked_sample(n, m, seed)
    return replace(data, y=LABELS[data.y.astype(int)], y_test=LABELS[data.y_test.astype(int)])


def training(learner, data, seed=0, pilot=0):
    return Training.of(learner, data.X, data.y, seed, pilot, data.groups, has_labels=True)


def label_sets(method, learner, data, alpha=0.2, seed=0, pilot=0):
    train = training(learner, data, seed, pilot)
    return method.checked_labels(train, method.fit(train), Query(data.X_test, groups=data.test_groups), alpha)


def margin(outputs, code):
    return max(np.delete(outputs, code)) - outputs[code]


def one_fit_a_class(learner, X, y):
    return np.column_stack([learner.fit(X, 1.0 * (y == label), 0).predict(X) for label in LABELS])


@given(st.lists(st.integers(0, 4), min_size=2, max_size=7).filter(any), st.floats(0, 1))
def test_each_score_equals_its_definition_under_ties(weights, draw):
    p = np.array(weights) / sum(weights)
    masses = [p[p > own].sum() + draw * p[p == own].sum() for own in p]
    ranks = np.array([(p >= own).sum() for own in p])
    expected = {
        LAC(): 1 - p,
        Margin(): [margin(p, code) for code in range(len(p))],
        APS(): masses,
        RAPS(penalty=0.3, free_ranks=1): masses + 0.3 * np.maximum(ranks - 1, 0),
    }
    for score, values in expected.items():
        np.testing.assert_allclose(score.values(p[None], np.array([[draw]]))[0], values, atol=1e-12)


@pytest.mark.parametrize("by", [None, "class", "group"])
def test_split_equals_its_definition(by):
    from sklearn.linear_model import LogisticRegression

    data = clouds(200, 30)
    kept, held_out = training(LOGISTIC, data).split(0.7)
    model, codes = LogisticRegression(tol=1e-10).fit(data.X[kept], data.y[kept]), np.searchsorted(LABELS, data.y)
    scores = 1 - model.predict_proba(data.X)[np.arange(200), codes]

    def limit(code, group):
        peers = {None: np.ones(200, bool), "class": codes == code, "group": data.groups == group}[by]
        return plain.quantile(scores[held_out][peers[held_out]], 0.2)

    limits = [[limit(code, group) for code in range(4)] for group in data.test_groups]
    expected = 1 - model.predict_proba(data.X_test) <= limits
    assert label_sets(LabelSplit(by=by), LOGISTIC, data).members.tolist() == expected.tolist()


@pytest.mark.parametrize("learner", [RLM(), SGD(learning_rate=0.05, epochs=3), Ridge()], ids=lambda each: each.name)
def test_full_equals_plain_refits(learner):
    data, expected = clouds(), []
    for x in data.X_test:
        for label in LABELS:
            y = np.append(data.y, label)
            outputs = one_fit_a_class(learner, np.vstack([data.X, x]), y)
            scores = [margin(row, code) for row, code in zip(outputs, np.searchsorted(LABELS, y), strict=True)]
            expected.append(scores[-1] <= plain.quantile(scores[10:-1], 0.2))
    assert label_sets(LabelFull(score="margin"), learner, data, pilot=10).members.ravel().tolist() == expected


@pytest.mark.parametrize("by", [None, "class"])
@pytest.mark.parametrize(("l2", "d"), [(0.01, 3), (1e-5, 3), (0.01, 40)])
def test_full_exact_equals_plain_refits(l2, d, by):
    data, expected = clouds(30, 6, d=d), []
    data.X_test[0] *= 6
    for x in data.X_test:
        X = np.vstack([data.X, x])
        for label in LABELS:
            indicators, losses = 1.0 * (np.append(data.y, label)[:, None] == LABELS), []
            for row in range(31):
                others, targets = np.delete(X, row, axis=0), np.delete(indicators, row, axis=0)
                weights = np.linalg.solve(others.T @ others + 31 * l2 * np.eye(d + 1), others.T @ targets)
                losses.append(-np.log(softmax(X[row] @ weights / 0.3) @ indicators[row]))
            peers = np.array(losses[:-1])[data.y == label] if by else losses[:-1]
            expected.append(losses[-1] <= plain.quantile(peers, 0.3))
    found = label_sets(LabelFullExact(temperature=0.3, by=by), Ridge(l2=l2), data, 0.3).members
    assert found.ravel().tolist() == expected
    assert 0 < found.mean() < 1


def test_full_exact_with_a_gaussian_process_equals_plain_solves():
    data = clouds(70, 10)
    train = training(GaussianProcess(), data)
    kernel, method, expected = train.learner.component.kernel, LabelFullExact(), []
    fitted = method.fit(train)
    for x in data.X_test:
        X = np.vstack([train.X, x])
        inverse = np.linalg.inv(kernel(X, X) + kernel.noise * np.eye(71))
        for label in LABELS:
            indicators = 1.0 * (np.append(train.y, label)[:, None] == LABELS)
            left_out = indicators - inverse @ indicators / inverse.diagonal()[:, None]
            losses = -np.log((softmax(left_out * fitted.model.choices.item(), axis=1) * indicators).sum(axis=1))
            expected.append(losses[-1] <= plain.quantile(losses[35:-1], 0.2))
    assert method.checked_labels(train, fitted, Query(data.X_test), 0.2).members.ravel().tolist() == expected


class Chunked(SGD):
    def leave_one_out(self, model, X, y, X_test):
        return GeneralBound(super().leave_one_out(model, X, y, X_test).chunk)


@pytest.mark.parametrize("learner", [SGD(learning_rate=0.01), Chunked(learning_rate=0.01)], ids=["product", "general"])
def test_loo_stab_is_algorithm_1_with_twice_tau_and_makes_one_fit_a_class(learner):
    data, method = clouds(300, 40), LabelLeaveOneOutStable()
    models = [learner.fit(data.X, 1.0 * (data.y == label), 0) for label in LABELS]
    outputs, own = (np.column_stack([model.predict(X) for model in models]) for X in (data.X, data.X_test))
    scores = np.array([margin(row, code) for row, code in zip(outputs, np.searchsorted(LABELS, data.y), strict=True)])
    expected = [
        [margin(row, code) - 2 * tau[-1] <= plain.quantile(scores + 2 * tau[:-1], 0.4) for code in range(4)]
        for row, tau in zip(own, tau_of(learner, data), strict=True)
    ]
    train = training(learner, data)
    found = method.checked_labels(train, method.fit(train), Query(data.X_test), 0.4).members
    assert (found.tolist(), train.learner.counts.fits, found.all()) == (expected, 4, False)


@pytest.mark.parametrize("score", ["margin", "lac"])
@given(
    st.integers(0, 10**6),
    st.sampled_from([RLM(l2=1e-3, epsilon=0.4), RLM(l2=0.5, bound="paper"), KernelRLM(), SGD(epochs=2)]),
    st.sampled_from([None, "class", "group"]),
)
def test_loo_stabs_sets_contain_fulls_and_ignore_the_batch(score, seed, learner, by):
    data, stable = clouds(120, 6, seed), LabelLeaveOneOutStable(score=score, by=by)
    data.X_test[:2] *= [[3], [0.3]]
    outer, inner = (
        label_sets(method, learner, data, 0.3).members for method in (stable, LabelFull(score=score, by=by))
    )
    assert (outer >= inner).all()
    alone = replace(data, X_test=data.X_test[3:4], test_groups=data.test_groups[3:4])
    assert label_sets(stable, learner, alone, 0.3).members.tolist() == outer[3:4].tolist()


EXACT_COUNT = [
    *((LabelSplit(score=score, train_fraction=0.4), LOGISTIC) for score in ("lac", "aps", "raps", "margin")),
    (LabelFull(), LOGISTIC),
    (LabelFull(score="margin"), RLM()),
    (LabelFullExact(), Ridge()),
    (LabelFullExact(score="aps"), GaussianProcess()),
]
AT_LEAST = [(LabelSplit(), TREE), (LabelFull(score="aps"), Ridge()), (LabelLeaveOneOutStable(), RLM(l2=1e-3))]


@pytest.mark.slow
@pytest.mark.parametrize("by", [None, "class", "group"])
@pytest.mark.parametrize(("method", "learner"), EXACT_COUNT + AT_LEAST, ids=lambda each: str(each)[:40])
def test_each_passes_the_rotation_test_overall_by_class_and_by_group(method, learner, by):
    data = clouds(45, classes=3)
    groups = {None: None, "class": data.y, "group": data.groups}[by]
    found = rotation_test(method.replace(by=by), learner, data.X, data.y, 0.3, groups=groups)
    assert found.covered == found.needed if (method, learner) in EXACT_COUNT else found.passed
    assert found.needed < found.rows


@pytest.mark.slow
@pytest.mark.parametrize(("method", "learner"), EXACT_COUNT[3:] + AT_LEAST, ids=lambda each: str(each)[:40])
def test_rows_alone_in_their_class_are_missed_and_the_count_still_holds(method, learner):
    data = clouds(50, classes=2)
    data.y[-3:] = [100, 101, 102]
    assert rotation_test(method, learner, data.X, data.y, 0.3).passed


def test_a_class_that_the_fitting_rows_lack_is_in_a_set_only_if_scores_allow():
    data = clouds(100, 20)
    held_out = training(LOGISTIC, data).split(0.7)[1]
    data.y[held_out[:2]] = 500
    assert not label_sets(LabelSplit(), LOGISTIC, data, 0.2).members[:, -1].any()
    assert label_sets(LabelSplit(), LOGISTIC, data, 0.04).members[:, -1].all()


def test_an_unseen_label_is_a_miss():
    sets = label_sets(LabelSplit(), LOGISTIC, clouds(12, 3), 0.01)
    assert sets.contains(np.array([sets.classes[0], 2.5, 1000])).tolist() == [True, False, False]
    assert sets[0] == sets.classes.tolist()


@pytest.mark.parametrize(
    ("by", "y", "message"),
    [
        (None, np.arange(12) % 2, "needs 9 calibration rows, and there are 4"),
        (None, np.append(np.arange(50), np.zeros(50)), "alone in their class"),
        ("class", np.append([7, 7], np.arange(198) % 2), "Every set holds 7: by class"),
    ],
)
def test_too_few_rows_to_rule_a_label_out_keep_it_with_a_warning(by, y, message):
    X = np.random.default_rng(0).standard_normal((len(y), 2))
    with pytest.warns(LoobenchWarning, match=message):
        sets = label_sets(LabelSplit(by=by), Ridge(), Sample(X, 1.0 * y, X[:5], y[:5]), 0.1)
    assert sets.members[:, -1].all()


@pytest.mark.parametrize("score", ["lac", "aps", "raps", "margin"])
def test_a_trees_tied_probabilities_still_cover(score):
    covered = []
    for seed in range(100):
        data = clouds(100, 30, seed)
        covered.append(label_sets(LabelSplit(score=score), TREE, data, seed=seed).contains(data.y_test).mean())
    assert np.mean(covered) > 0.8 - 3 * np.std(covered) / 10


@pytest.mark.parametrize(
    ("method", "learner"),
    [(LabelSplit(score="raps"), LOGISTIC), (LabelLeaveOneOutStable(), RLM()), (LabelFullExact(), Ridge(l2=1e-3))],
    ids=lambda each: each.name,
)
def test_a_hundred_classes(method, learner):
    data = Mixture(classes=100, d=30, separation=7.0).checked_sample(700, 40, 0)
    sets = label_sets(method, learner, data)
    assert (len(sets.classes) > 95, sets.contains(data.y_test).mean() > 0.6, sets.sizes().min() < 100) == (True,) * 3


def test_with_the_true_probabilities_sets_have_the_optimal_size():
    dataset = Mixture(imbalance=4.0)
    data = dataset.checked_sample(40_000, 40_000, 0)
    truth = dataset.probabilities(data.X)
    assert truth.mean(axis=0) == pytest.approx(np.bincount(data.y.astype(int)) / 40_000, abs=0.01)
    assert label_sets(LabelSplit(), LOGISTIC, data, 0.1).sizes().mean() == pytest.approx(
        dataset.optimal_size(0.1), rel=0.03
    )


@pytest.mark.parametrize(
    ("method", "learner", "reason"),
    [
        (LabelLeaveOneOutStable(), LOGISTIC, "no leave-one-out stability bound"),
        (LabelLeaveOneOutStable(score="aps"), RLM(), "no Lipschitz constant"),
        (LabelFullExact(), Boosting(), "ridge or gp"),
        (Split(), LOGISTIC, "needs a regressor"),
    ],
)
def test_an_impossible_combination_has_its_reason(method, learner, reason):
    assert reason in method.obstacle(learner)
