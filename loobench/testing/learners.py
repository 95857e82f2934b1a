"""The checks of a learner."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy.special import stdtr

from loobench.core.arrays import Array, Indices
from loobench.core.dataset import Dataset
from loobench.core.errors import Unsupported
from loobench.core.learner import BoundKind, Learner, Model
from loobench.core.metered import MeteredLearner, MeteredModel
from loobench.core.method import Method
from loobench.core.nesting import create
from loobench.datasets.synthetic import Linear
from loobench.methods import FullCertified, LeaveOneOutStable, ReplaceOneStable, Split
from loobench.testing.audit import Audit, dense, judge_bound, judge_labels, judge_ranges, judge_solver
from loobench.testing.problems import Problem, gaussian, problem_of, tied_problems
from loobench.testing.results import (
    FALSE_ALARM,
    SOLVER_TOLERANCE,
    Examination,
    Finding,
    depends_on_seed,
    same,
    stepping,
    watching,
)
from loobench.testing.rotation import judge_rotation

_KINDS: tuple[BoundKind, ...] = ("leave_one_out", "replace_one")
_SEEDS = 30


@dataclass(frozen=True)
class LearnerExamination(Examination):
    """With the ``audits`` of the bounds that it has, by their kind."""

    audits: dict[str, Audit] = field(default_factory=dict)


def examine_learner(learner: Learner, dataset: Dataset | None = None, n: int | None = None) -> Examination:
    """Run every check of a learner, and return the results without raising.

    Parameters
    ----------
    learner
        The learner, with the parameters to try.
    dataset, n
        A further dataset to audit its bounds on, and the number of training rows to draw. With ``n`` alone, it is
        ``linear``.
    """
    subject, audits = _Subject(learner), dict[str, Audit]()
    further = [problem_of(dataset or Linear(), n)] if dataset or n else []
    checks: dict[str, Callable[[], Finding]] = {
        "shapes": subject.shapes,
        "determinism": subject.determinism,
        "unchanged inputs": subject.unchanged_inputs,
        "row order": subject.row_order,
        "test batch": subject.test_batch,
    }
    if learner.bounds_labels:
        checks["label bound"] = partial(judge_labels, learner, further, audits)
    if not learner.regresses:
        method = create("method", learner.usual_method or "split", {}, "classification")
        checks["rotation"] = partial(judge_rotation, method, learner)
        return replace(LearnerExamination.of(f"classifier {learner.name!r}", checks), audits=audits)
    checks |= {"coupling": subject.coupling, "batched refits": subject.batched_refits}
    checks |= {f"{k.replace('_', '-')} bound": partial(judge_bound, learner, k, further, audits) for k in _KINDS}
    checks |= {"range bound": partial(judge_ranges, learner, further)} | _label_checks(learner)
    return replace(LearnerExamination.of(f"learner {learner.name!r}", checks), audits=audits)


def _label_checks(learner: Learner) -> dict[str, Callable[[], Finding]]:
    """The checks of what an ``exact`` label promises beyond the audit."""
    method: Method = ReplaceOneStable() if learner.missing_bound("leave_one_out") else LeaveOneOutStable()
    if learner.usual_method == "full-certified":
        # Its τ alone may be so wide that any count is reached.
        method = FullCertified()
    if method.obstacle(learner):
        return {"rotation": partial(judge_rotation, Split(), learner)}
    return {
        "solver error": partial(judge_solver, learner, method.needs_bound),
        "rotation": partial(judge_rotation, method, learner),
    }


def _effect_of_order(outputs: Callable[[int, Indices], Array], rising: Indices, under_each_seed: bool) -> float:
    """How far reversing the rows moves a fit's ``outputs``, in the mean over seeds or under each; or else 0.

    Rows in ``rising`` order of response are the worst case for a fit that favours its first or its last.
    """
    first = outputs(0, rising)
    if under_each_seed or all(same(first, outputs(seed, rising)) for seed in (1, 2)):
        others = [outputs(0, rows) for rows in (rising[::-1], np.arange(len(rising)))]
        if all(same(first, other, SOLVER_TOLERANCE) for other in others):
            return 0.0
        return float(np.abs(first - np.array(others)).max())
    # With each seed in both orders, randomness that ignores the rows cancels out.
    gaps = np.array([outputs(seed, rising) - outputs(seed, rising[::-1]) for seed in stepping(range(_SEEDS), "seed")])
    shift = np.maximum(np.abs(gaps.mean(axis=0)) - SOLVER_TOLERANCE, 0.0)
    statistic = (shift / (gaps.std(axis=0, ddof=1) / np.sqrt(_SEEDS) + 1e-300)).max()
    return float(shift.max()) if 2 * len(shift) * stdtr(_SEEDS - 1, -statistic) < FALSE_ALARM else 0.0


class _AsRegressor(Learner):
    """A classifier's probability that a response is above the median, so that the same checks serve."""

    name = "classifier"

    classifier: Learner

    def fit(self, X: Array, y: Array, seed: int) -> Model:
        model = MeteredLearner(self.classifier).fit_classes(X, (y > np.median(y)).astype(np.intp), 2, seed)
        return SimpleNamespace(predict=lambda X: model.probabilities(X)[:, 1])


class _Subject:
    def __init__(self, learner: Learner) -> None:
        self.learner, self.data = learner, gaussian()
        self.metered = MeteredLearner(learner if learner.regresses else _AsRegressor(classifier=learner))
        self.problems = [self.data, *tied_problems()]

    def fit(self, seed: int = 0) -> MeteredModel:
        return self.metered.fit(self.data.X.copy(), self.data.y.copy(), seed)

    def bounds(self, model: MeteredModel, X: Array, y: Array, X_test: Array) -> Array:
        """Whatever bounds the learner offers for these rows, side by side. The audit reports a refusal."""
        found = [np.empty((len(X_test), 0))]
        try:
            if not self.learner.missing_bound("leave_one_out"):
                found.append(dense(self.metered.leave_one_out(model, X, y, X_test), len(y), len(X_test)))
            if not self.learner.missing_bound("replace_one"):
                found.append(dense(self.metered.replace_one(X, y, X_test), len(y), len(X_test)))
        except Unsupported:
            pass
        return np.hstack(found)

    def shapes(self) -> Finding:
        for data in (gaussian(), gaussian(n=30, d=1, m=1)):
            model = self.metered.fit(data.X.copy(), data.y.copy(), 0)
            model.predict(data.X_test.copy())
            self.bounds(model, data.X, data.y, data.X_test)
        return "pass", "one finite prediction per row, and well-formed bounds"

    def determinism(self) -> Finding:
        for problem in self.problems:
            first, _, second = (self._fitted_values(problem, seed, slice(None)) for seed in (0, 1, 0))
            if not same(first, second):
                gap = np.abs(first - second).max()
                return "fail", f"two fits with one seed differ by {gap:.3g}; draw all randomness from the seed"
        return "pass", "two fits with one seed agree"

    def unchanged_inputs(self) -> Finding:
        X, y, X_test, models = self.data.X.copy(), self.data.y.copy(), self.data.X_test.copy(), []
        calls = {
            "fit": lambda: models.append(self.metered.fit(X, y, 0)),
            "predict": lambda: models[0].predict(X_test),
            "a bound": lambda: self.bounds(models[0], X, y, X_test),
            "a refit": lambda: self.metered.refitter(X, y, 0).predict(X_test[:1], np.zeros((1, 1))),
        }
        return watching({"X": X, "y": y, "X_test": X_test}, calls)

    def row_order(self) -> Finding:
        fits = {"a prediction": self._fitted_values} if self.learner.regresses else {}
        if self.learner.classifies:
            fits["a probability"] = self._fitted_probabilities
        for problem, (output, fit) in product(self.problems, fits.items()):
            if shift := _effect_of_order(partial(fit, problem), np.argsort(problem.y), self.learner.ignores_row_order):
                advice = "" if problem is self.data else ", so tied rows must count alike, or be chosen at random"
                if self.learner.ignores_row_order:
                    advice += ", and it declares ignores_row_order"
                return "fail", (
                    f"on {problem.name!r}, reversing the rows moves {output} by {shift:.3g}; "
                    f"conformal methods need symmetry{advice}"
                )
        return "pass", "reordering the rows shows no effect, where they tie too"

    def _fitted_values(self, problem: Problem, seed: int, rows: Indices | slice) -> Array:
        model = self.metered.fit(problem.X[rows].copy(), problem.y[rows].copy(), seed)
        return model.predict(np.vstack([problem.X_test, problem.X]))

    def _fitted_probabilities(self, problem: Problem, seed: int, rows: Indices | slice) -> Array:
        codes = (problem.y > np.median(problem.y)).astype(np.intp)
        model = self.learner.fit_classes(problem.X[rows].copy(), codes[rows], 2, seed)
        return np.asarray(model.probabilities(np.vstack([problem.X_test, problem.X])))[:, 1]

    def test_batch(self) -> Finding:
        model = self.fit()

        def results(X_test: Array) -> Array:
            bounds = self.bounds(model, self.data.X.copy(), self.data.y.copy(), X_test.copy())
            return np.column_stack([model.predict(X_test.copy()), bounds])

        alone = np.vstack([results(row[None]) for row in self.data.X_test])
        if same(results(self.data.X_test), alone, SOLVER_TOLERANCE):
            return "pass", "a test row's prediction and bounds ignore the rows beside it"
        return "fail", "a test row's prediction or bound depends on the other test rows"

    def coupling(self) -> Finding:
        problem = next((each for each in self.problems if depends_on_seed(self.learner, each.X, each.y)), None)
        if problem is None:
            return "skip", "the fit does not depend on the seed"
        if self.learner.missing_bound("leave_one_out"):
            return "skip", "only a leave-one-out bound needs it"
        # If draws are coupled, a seed's luck is much the same with and without the last row.
        fit, parts = partial(self._fitted_values, problem), (slice(None), slice(-1))
        whole, short = (np.array([fit(seed, rows) for seed in stepping(range(_SEEDS), "seed")]) for rows in parts)
        kept = float(np.corrcoef((whole - whole.mean(axis=0)).ravel(), (short - short.mean(axis=0)).ravel())[0, 1])
        if kept > 0.5:
            return "pass", f"a seed's effect survives an appended row (correlation {kept:.2f})"
        detail = f"appending a row redraws the fit's randomness (correlation {kept:.2f}); draws must not depend on n"
        return "note" if self.learner.bound_guarantee().label == "heuristic" else "fail", detail

    def batched_refits(self) -> Finding:
        X, y, X_new = self.data.X, self.data.y, self.data.X_test[:2]
        if self.learner.refitter(X.copy(), y.copy(), 0) is None:
            return "skip", "none offered, so methods call fit"
        responses = np.tile([-50.0, -1.0, 0.0, 0.4, 2.0, 50.0], (2, 1))
        batched = self.metered.refitter(X.copy(), y.copy(), 0).predict(X_new.copy(), responses.copy())
        for row, column in np.ndindex(responses.shape):
            X_all = np.vstack([X, X_new[row]])
            single = self.metered.fit(X_all.copy(), np.append(y, responses[row, column]), 0).fitted_values(X_all)
            if not same(batched[row, column], single, SOLVER_TOLERANCE):
                gap = np.abs(batched[row, column] - single).max()
                return (
                    "fail",
                    f"with response {responses[row, column]:g}, batched and single refits differ by {gap:.3g}",
                )
        return "pass", "they equal single fits"
