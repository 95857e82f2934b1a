"""A plugin that uses every hook and base class of this release. Never edit it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import loobench
from loobench import (
    Array,
    Dataset,
    FixedDataset,
    GeneralBound,
    Guarantee,
    IntervalMethod,
    Learner,
    Metric,
    Model,
    Outcome,
    PredictionSets,
    ProductBound,
    Query,
    Refitter,
    Sample,
    ScreeningMethod,
    Training,
    Unsupported,
    conformal_quantile,
    conformal_rank,
)
from loobench.learners import RLM
from loobench.methods import Split, SplitScreen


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
        return None if task in ("intervals", "screening") else f"no such task as {task!r}"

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


@loobench.hookimpl
def loobench_learners():
    return [ClippedMean, HeavyRLM]


@loobench.hookimpl
def loobench_methods():
    return [HalfSplit, WidestTau, Range, Peek, WideSplit, HalfScreen, EvenScreen]


@loobench.hookimpl
def loobench_datasets():
    return [Wave, Numbers]


@loobench.hookimpl
def loobench_metrics():
    return [LongestSet, Hits]
