"""A plugin that uses every hook and base class of this release. Never edit it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import loobench
from loobench import (
    Array,
    ClassificationMethod,
    Dataset,
    FixedDataset,
    GeneralBound,
    Guarantee,
    IntervalMethod,
    IntervalScore,
    LabelScore,
    Learner,
    Method,
    Metric,
    Model,
    Outcome,
    PredictionSets,
    ProductBound,
    Query,
    Refitter,
    Sample,
    Score,
    ScreeningMethod,
    ScreeningScore,
    Task,
    Training,
    Unsupported,
    conformal_quantile,
    conformal_rank,
)
from loobench.learners import RLM, Ridge
from loobench.methods import LabelSplit, LeaveOneOutStable, Split, SplitScreen
from loobench.scores import Absolute


@dataclass(frozen=True)
class Level:
    value: float

    def predict(self, X: Array) -> Array:
        return np.full(len(X), self.value)


class MeanRefitter:
    def __init__(self, clipped: Array, limit: float) -> None:
        self.clipped, self.limit = clipped, limit

    def predict(self, X_new: Array, responses: Array) -> Array:
        size = len(self.clipped) + 1
        means = (self.clipped.sum() + responses.clip(-self.limit, self.limit)) / size
        return np.repeat(means[:, :, None], size, axis=2)


class ClippedMean(Learner):
    """The mean of the responses, clipped to ±limit."""

    name = "clipped-mean"
    guarantee = "exact"
    isotropic = True

    limit: float = 2.0

    def fit(self, X: Array, y: Array, seed: int) -> Model:
        return Level(y.clip(-self.limit, self.limit).mean())

    def leave_one_out(self, model, X, y, X_test):
        tau = np.full(len(X_test), 2 * self.limit / (len(y) + 1))
        return ProductBound(np.ones(len(X)), np.ones(len(X_test)), tau)

    def replace_one(self, X, y, X_test):
        tau = 2 * self.limit / (len(y) + 1)
        return GeneralBound(lambda rows: (np.full((len(X_test[rows]), len(y)), tau), np.full(len(X_test[rows]), tau)))

    def refitter(self, X, y, seed) -> Refitter:
        return MeanRefitter(y.clip(-self.limit, self.limit), self.limit)

    def tuned(self, X_pilot, y_pilot, n):
        return self.replace(limit=3.0)

    def bound_guarantee(self):
        return Guarantee("exact")


class HeavyRLM(RLM):
    """A built-in learner with other defaults."""

    name = "heavy-rlm"

    l2: float = 1.0


class HalfSplit(IntervalMethod):
    """Split conformal prediction on halves."""

    name = "half-split"
    guarantee = "exact"
    guarantee_note = "coverage is at least 1 − alpha"

    def fit(self, train: Training):
        kept, held_out = train.split(0.5, draw=1)
        model = train.learner.fit(train.X[kept], train.y[kept], train.seed)
        return model, np.abs(train.y[held_out] - model.predict(train.X[held_out]))

    def predict_sets(self, train: Training, fitted, test: Query, alpha: float) -> PredictionSets:
        model, scores = fitted
        return PredictionSets.around(model.predict(test.X), conformal_quantile(scores, alpha))


class WidestTau(IntervalMethod):
    """Widens by the largest τ."""

    name = "widest-tau"
    needs_bound = "leave_one_out"

    def guarantee_with(self, learner):
        return learner.bound_guarantee()

    def predict_sets(self, train, fitted, test, alpha):
        model = train.learner.fit(train.X, train.y, train.seed)
        scores = np.abs(train.y - model.predict(train.X))[train.scored]
        radius = np.full(len(test.X), conformal_quantile(scores, alpha))
        for bound in train.learner.leave_one_out(model, train.X, train.y, test.X):
            radius[bound.where] += bound.train.max() * bound.scale + bound.own()
        return PredictionSets.around(model.predict(test.X), radius)


class Range(IntervalMethod):
    """An interval between two order statistics, which needs no learner. It has a parameter named score."""

    name = "range"
    guarantee = "exact"
    uses_learner = False

    score: float = 0.0

    def predict_sets(self, train, fitted, test, alpha):
        y = np.sort(train.y[train.scored])
        rank = conformal_rank(len(y), alpha / 2)
        if rank > len(y):
            return PredictionSets.everything(len(test.X))
        return PredictionSets.between(np.full(len(test.X), y[-rank]), np.full(len(test.X), y[rank - 1] + self.score))


class Peek(IntervalMethod):
    """Reads the test responses."""

    name = "peek"
    guarantee = "infeasible"
    needs_test_labels = True

    def obstacle(self, learner):
        return "peek will not run with heavy-rlm" if learner.name == "heavy-rlm" else None

    def predict_sets(self, train, fitted, test, alpha):
        return PredictionSets(test.y[:, None] - 1, test.y[:, None] + 1)


class WideSplit(Split):
    """A built-in method, widened through what its fit returns."""

    name = "wide-split"

    def predict_sets(self, train, fitted, test, alpha):
        return PredictionSets.around(fitted.model.predict(test.X), 1.1 * conformal_quantile(fitted.scores, alpha))


class HalfScreen(ScreeningMethod):
    """Conformal p-values from halves, under either score."""

    name = "half-screen"
    guarantee = "exact"

    def p_values(self, train, fitted, test):
        kept, held_out = train.split(0.5)
        model = train.learner.fit(train.X[kept], train.y[kept], train.seed)
        y, threshold = train.y[held_out], test.thresholds[0]
        if self.score not in ("clip", "residual"):
            raise Unsupported(f"unknown score {self.score}")
        targets = np.where(y > threshold, np.inf, threshold) if self.score == "clip" else y
        scores = targets - model.predict(train.X[held_out])
        own = test.thresholds - model.predict(test.X)
        return ((scores <= own[:, None]).sum(axis=1) + 1) / (len(y) + 1)


class EvenScreen(SplitScreen):
    """A built-in screening method with other defaults."""

    name = "even-screen"

    train_fraction: float = 0.5


class Wave(Dataset):
    """A sine in noise, in units of 10."""

    name = "wave"

    noise: float = 0.3

    def sample(self, n, m, rng):
        X = rng.uniform(-1, 1, (n + m, 1))
        y = np.sin(3 * X[:, 0]) + self.noise * rng.standard_normal(n + m)
        return Sample(X[:n], y[:n], X[n:], y[n:], threshold=0.1, unit=10.0)

    def unfit_for(self, task):
        return None if task in ("intervals", "screening", "ceilings") else f"no such task as {task!r}"

    def optimal_length(self, alpha):
        return 10 * 2.56 * self.noise

    def fingerprint(self):
        return "wave"


class Numbers(FixedDataset):
    """A file of numbers whose last column is the response."""

    name = "numbers"

    path: Path

    def load(self):
        table = np.loadtxt(self.path, delimiter=",", skiprows=1)
        return table[:, :-1], table[:, -1]


class LongestSet(Metric):
    """The longest set's length."""

    name = "longest-set"

    def compute(self, outcome: Outcome) -> float:
        return outcome.sets.lengths().max()


class Hits(Metric):
    """The number of true selections."""

    name = "hits"
    task = "screening"
    always = True

    def compute(self, outcome: Outcome) -> float:
        return (outcome.selected & outcome.qualified).sum()


@dataclass(frozen=True)
class Sampled:
    y: Array

    def predict(self, X):
        return np.full(len(X), self.y.mean())

    def quantiles(self, X, levels):
        return np.repeat(np.quantile(self.y, levels)[:, None], len(X), axis=1)

    def leverages(self, X):
        return np.full(len(X), 1 / len(self.y))


class Marginal(Learner):
    """The responses' own mean and quantiles, whatever the row."""

    name = "marginal"
    offers = ("quantiles", "leverages")
    rounds_rows_alike = True

    def fit(self, X, y, seed):
        return Sampled(np.sort(y))


@dataclass(frozen=True)
class Centres:
    centres: Array
    sharpness: float

    def probabilities(self, X):
        weights = 1 / (1 + self.sharpness * ((X[:, None] - self.centres) ** 2).sum(axis=2))
        return weights / weights.sum(axis=1, keepdims=True)


class NearestCentre(Learner):
    """A classifier of its own, tuned on a pilot."""

    name = "nearest-centre"

    sharpness: float = 1.0

    @property
    def regresses(self):
        return False

    def fit(self, X, y, seed):
        raise Unsupported("nearest-centre only classifies")

    def fit_classes(self, X, codes, classes, seed):
        members = codes == np.arange(classes)[:, None]
        return Centres(members @ X / np.maximum(members.sum(axis=1, keepdims=True), 1), self.sharpness)

    def wanted_pilot(self, n):
        return n // 10

    def tuned_for_classes(self, X_pilot, y_pilot, n):
        return self.replace(sharpness=float(1 / X_pilot.var()))


class CountingPath:
    """A path of its own, which takes the rank as a whole number."""

    def __init__(self, inner) -> None:
        self.inner = inner

    def predict(self, X):
        return self.inner.predict(X)

    def pieces(self, X_test, scored, rank, train_spreads, test_spreads, slack):
        return self.inner.pieces(X_test, scored, int(rank), train_spreads, test_spreads, slack)


class OwnPath(Learner):
    """A learner with an exact path."""

    name = "own-path"

    def fit(self, X, y, seed):
        return Ridge(l2=0.1).fit(X, y, seed)

    def exact_path(self, X, y):
        return CountingPath(Ridge(l2=0.1).exact_path(X, y))


class Skewed(IntervalScore):
    """Reaches twice as far above the prediction as below."""

    name = "skewed"
    lipschitz = 1.0

    def values(self, y, outputs):
        return np.maximum(outputs - y, (y - outputs) / 2)

    def sets(self, outputs, limits):
        return PredictionSets.between(outputs - limits, outputs + 2 * limits)


class OverSize(Absolute):
    """A built-in score, over a spread that a second learner learns from a pilot."""

    name = "over-size"

    spread: Learner = Ridge(l2=1.0)

    def wanted_pilot(self, n):
        return n // 4

    def fit(self, train, rows):
        return train.metered(self.spread).fit(train.X[rows], np.abs(train.y[rows]), train.seed)

    def spreads(self, fitted, model, X, in_sample):
        return 1 + np.abs(fitted.predict(X))


class AroundMedian(IntervalScore):
    """The distance from an estimated quantile."""

    name = "around-median"
    needs = "quantiles"
    depends_on_level = True

    def outputs(self, model, X, alpha):
        return model.quantiles(X, [0.5 + alpha / 10])[0]

    def values(self, y, outputs):
        return np.abs(y - outputs)

    def sets(self, outputs, limits):
        return PredictionSets.around(outputs, limits)


class Stepped(ScreeningScore):
    """A step at the threshold."""

    name = "stepped"
    lipschitz = 1.0
    needs_one_threshold = True

    def values(self, y, outputs, threshold):
        return 100.0 * (y > threshold) - outputs


class Jittered(LabelScore):
    """One less the output, and a little of the row's draw."""

    name = "jittered"
    lipschitz = 1.0
    is_randomised = True

    def values(self, outputs, draws):
        return 1 - outputs + 0.01 * draws


class HalfLabels(ClassificationMethod):
    """Label sets from halves."""

    name = "half-labels"
    guarantee = "exact"

    def fit(self, train):
        kept, held_out = train.split(0.5)
        train.progress(0.5, "fitting")
        model = train.learner.fit_classes(train.X[kept], train.codes[kept], len(train.classes), train.seed)
        return model, -model.outputs(train.X[held_out])[np.arange(len(held_out)), train.codes[held_out]]

    def predict_labels(self, train, fitted, test, alpha):
        model, scores = fitted
        return -model.outputs(test.X) <= conformal_quantile(scores, alpha) + 1e-9


class NeverEmpty(LabelSplit):
    """A built-in classification method that adds the likeliest label."""

    name = "never-empty"

    def predict_labels(self, train, fitted, test, alpha):
        members = super().predict_labels(train, fitted, test, alpha)
        members[np.arange(len(test.X)), fitted.model.probabilities(test.X).argmax(axis=1)] = True
        return members


class WiderStable(LeaveOneOutStable):
    """A built-in stable method at a stricter level."""

    name = "wider-stable"

    def predict_sets(self, train, fitted, test, alpha):
        return super().predict_sets(train, fitted, test, alpha / 2)


class OwnGroups(IntervalMethod):
    """Reads the groups itself, and takes a pilot."""

    name = "own-groups"
    uses_learner = False

    def wanted_pilot(self, n):
        return 5

    def predict_sets(self, train, fitted, test, alpha):
        train, parts = train.with_pilot(5).with_shuffled_pilot(), []
        for group in np.unique(test.groups).tolist():
            rows, y = np.flatnonzero(test.groups == group), train.y[train.within(group).scored_rows]
            centres = np.full(len(test.subset(rows).X), train.y[: train.pilot].mean())
            parts.append((rows, PredictionSets.around(centres, conformal_quantile(np.abs(y - centres[0]), alpha))))
        return PredictionSets.gathered(parts, len(test.X))


class Sides(Numbers):
    """A table with groups."""

    name = "sides"

    def load_groups(self):
        return np.where(self.load()[0][:, 0] > 0, "right", "left")


class Blobs(Dataset):
    """Three named classes."""

    name = "blobs"

    def sample(self, n, m, rng):
        y = rng.integers(3, size=n + m).astype(float)
        X = np.column_stack([y, y % 2]) + 0.5 * rng.standard_normal((n + m, 2))
        groups = np.where(X[:, 1] > 0.3, "high", "low")
        parts = X[:n], y[:n], X[n:], y[n:]
        return Sample(*parts, groups=groups[:n], test_groups=groups[n:], class_names=("a", "b", "c"))

    def optimal_size(self, alpha):
        return 1.0


class LargestSet(Metric):
    """The most labels in a set."""

    name = "largest-set"
    task = "classification"
    title = "Most labels"
    better = "lower"
    values = "non-negative"

    def compute(self, outcome):
        return outcome.label_sets.sizes().max()


class Ceilings(Task):
    """Give each test row a ceiling that its response passes at a rate of at most ``risk``."""

    name = "ceilings"
    level_key = level_symbol = "risk"
    one_trial_for_all_levels = True
    target_metric = "overrun"
    target_name = "the overrun rate"
    quality_metric = "headroom"
    best_word = "tightest"
    baseline = "split"

    def training(self, sample, learner, seed):
        return Training.of(learner, sample.X, sample.y, seed, 4)

    def query(self, sample, method):
        return Query(sample.X_test)

    def answers(self, method, train, test, levels):
        return [method.ceilings(train, test, risk) for risk in levels]

    def outcome(self, sample, answer, level, seed):
        return replace(Outcome(sample.X_test, sample.y_test, level, seed, answer), y=sample.y_test + 0.0)

    def optimum(self, dataset, level):
        return 0.25


class Excess(Score):
    """A score for a plugin's task."""

    name, task = "excess", "ceilings"

    def values(self, y, outputs):
        return y - outputs


class SplitCeiling(Method):
    """A method for a plugin's task, with a built-in method's name."""

    name, task, guarantee = "split", "ceilings", "exact"

    score: Score = Excess()

    def ceilings(self, train, test, risk):
        kept, held_out = train.split(0.5)
        model = train.learner.fit(train.X[kept], train.y[kept], train.seed)
        scores = self.score.values(train.y[held_out], model.predict(train.X[held_out]))
        return model.predict(test.X) + conformal_quantile(scores, risk)


class Overrun(Metric):
    """The share of responses above their ceilings."""

    name, task, better, values, agrees_within = "overrun", "ceilings", "lower", "share", 0.01

    def compute(self, outcome):
        return np.mean(outcome.y > outcome.answer)


class Headroom(Metric):
    """The mean distance up to the ceiling."""

    name, task, better, hidden_at_zero = "headroom", "ceilings", "lower", True

    def compute(self, outcome):
        return np.mean(outcome.answer - outcome.y)


@loobench.hookimpl
def loobench_tasks():
    return [Ceilings]


@loobench.hookimpl
def loobench_learners():
    return [ClippedMean, HeavyRLM, Marginal, NearestCentre, OwnPath]


@loobench.hookimpl
def loobench_scores():
    return [Skewed, OverSize, AroundMedian, Stepped, Jittered, Excess]


@loobench.hookimpl
def loobench_methods():
    for_intervals = [HalfSplit, WidestTau, Range, Peek, WideSplit, WiderStable, OwnGroups]
    return [*for_intervals, HalfScreen, EvenScreen, HalfLabels, NeverEmpty, SplitCeiling]


@loobench.hookimpl
def loobench_datasets():
    return [Wave, Numbers, Sides, Blobs]


@loobench.hookimpl
def loobench_metrics():
    return [LongestSet, Hits, LargestSet, Overrun, Headroom]
