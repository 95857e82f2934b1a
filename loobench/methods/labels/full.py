"""Full conformal prediction for labels: by refits under each label, or from one least-squares fit."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np
from pydantic import PositiveFloat
from scipy.special import softmax

from loobench.core.arrays import Array, Indices, Mask, as_floats, row_chunks
from loobench.core.component import Proportion
from loobench.core.learner import Learner
from loobench.core.method import Weighted
from loobench.core.rows import Features, joined
from loobench.core.ties import canonical_order
from loobench.core.training import Training
from loobench.learners.class_means import ClassMeans
from loobench.learners.gp.ridge import Ridge, SquaredLoss
from loobench.methods.fits import FitCounter, ModelFit
from loobench.methods.labels.all_rows import ChosenOnAllRows, kept_on_all_rows
from loobench.methods.labels.ranking import Peers, ScoredLabelMethod, tied

#: Takes a label's code. Gives, for each of some test rows, its refit's outputs at the n + 1 rows.
Refitted = Callable[[int], Array]

_TEMPERATURES = np.geomspace(0.03, 3, 25)
_USUAL_TEMPERATURE, _PILOT_SHARE = 0.2, 0.3
# Each pair of these costs a pass over all rows, for every test row. A penalty is that of the summed loss.
_FEW_TEMPERATURES, _PENALTIES = [1 / 2, 1 / 4, 1 / 7, 1 / 12, 1 / 20, 1 / 35], (0.01, 0.1, 0.5, 2.0)
_FEWEST_PILOT_ROWS, _MOST_PILOT_ROWS = 10, 1000


class LabelFull(ScoredLabelMethod):
    """Keep the labels whose score, after a refit with them, is not extreme. There is no grid, so it is exact."""

    name = "full"
    can_allow_for = ("shifted",)

    weighted: Weighted = False

    def fit(self, train: Training) -> ModelFit:
        train = self.arranged_rows(train)
        return ModelFit(train, train.scored_rows, None)

    def kept(self, fitted: ModelFit, X_test: Any, peers: list[Peers]) -> list[Mask]:
        train, kept = fitted.train, [np.empty((len(X_test), len(each.codes)), dtype=bool) for each in peers]
        train_draws, test_draws = self.draws(train.X, train.seed), self.draws(X_test, train.seed)
        refits = _classifier_refits if train.learner.component.classifies else _regression_refits
        for rows, refitted in refits(train, X_test):
            for each, members in zip(peers, kept, strict=True):
                for place, code in enumerate(each.codes.tolist()):
                    outputs = refitted(code)
                    scores = self.own_scores(outputs[:, each.rows], train_draws[each.rows], train.codes[each.rows])
                    own = tied(self.scores(outputs[:, -1], test_draws[rows])[:, code])
                    members[rows, place] = each.accepts(scores, own, rows)
        return kept


def _classifier_refits(train: Training, X_test: Features) -> Iterator[tuple[slice, Refitted]]:
    def refitted(X: Features, code: int) -> Array:
        codes = np.append(train.codes, code)
        # The new row must not stand out by coming last.
        order = canonical_order(X, train.classes[codes])
        model = train.learner.fit_classes(X[order], codes[order], len(train.classes), train.seed)
        counter.count(1)
        return model.fitted_outputs(X[order])[None, np.argsort(order)]

    counter = FitCounter(train, len(train.classes) * len(X_test), quicker="split")
    for row in range(len(X_test)):
        yield slice(row, row + 1), partial(refitted, joined(train.features(), X_test[row : row + 1]))


def _regression_refits(train: Training, X_test: Features) -> Iterator[tuple[slice, Refitted]]:
    """A class's regression sees only whether the label is its own, so two refits a class serve every label."""

    def refitted(both: Array, code: int) -> Array:
        outputs = both[:, 0].copy()
        outputs[..., code] = both[:, 1, :, code]
        return outputs

    classes = len(train.classes)
    counter = FitCounter(train, 2 * classes * len(X_test), quicker="split")
    refitters = [
        train.learner.refitter(train.features(), as_floats(train.codes == code), train.seed, counter.count)
        for code in range(classes)
    ]
    for rows in row_chunks(len(X_test), (len(train.y) + 1) * classes):
        responses = np.tile([0.0, 1.0], (len(X_test[rows]), 1))
        yield rows, partial(refitted, np.stack([each.predict(X_test[rows], responses) for each in refitters], axis=-1))


class LabelFullExact(ScoredLabelMethod):
    """The full conformal set of ``class-means``, or of ``ridge`` or ``gp`` on the classes' indicators, from one fit.

    The score reads the softmax of each row's leave-one-out outputs. With ``lac``, that ranks rows by their log loss.

    Parameters
    ----------
    temperature
        The softmax's. If left out, it is that with the least log loss. Up to 1,000 rows, ``ridge`` chooses it on all
        n + 1 of them, and its penalty too if ``l2`` is left out. Otherwise a pilot chooses it.
    pilot_fraction
        That pilot's share of the rows, up to 1,000, by default 0.3. They join the fit but give no score. If it is
        given, there is always a pilot.
    """

    name = "full-exact"
    can_allow_for = ("shifted",)

    temperature: PositiveFloat | None = None
    pilot_fraction: Proportion | None = None
    weighted: Weighted = False

    def obstacle(self, learner: Learner) -> str | None:
        if not isinstance(learner, SquaredLoss | ClassMeans):
            return f"for labels, {self.name} needs class-means or a squared loss, ridge or gp, and not {learner.name!r}"
        return (isinstance(learner, SquaredLoss) and learner.missing_path()) or super().obstacle(learner)

    def chooses_on_all_rows(self, learner: Learner, rows: int, classes: int, columns: int) -> bool:
        is_untuned = self._needs_no_pilot(learner, rows) and "l2" not in learner.model_fields_set
        return is_untuned and self.weighted != "estimate"

    def _needs_no_pilot(self, learner: Learner, rows: int) -> bool:
        is_small_ridge = isinstance(learner, Ridge) and rows <= _MOST_PILOT_ROWS and self.pilot_fraction is None
        return is_small_ridge or isinstance(learner, ClassMeans)

    def fit(self, train: Training) -> ModelFit:
        train, learner = self.arranged_rows(train), train.learner.component
        learners, rescales, n = [learner], isinstance(learner, ClassMeans), len(train.y)
        if isinstance(learner, ClassMeans):
            temperatures = [self.temperature or learner.temperature]
        elif self._needs_no_pilot(learner, n):
            temperatures = [self.temperature] if self.temperature else _FEW_TEMPERATURES
            if rescales := "l2" not in learner.model_fields_set:
                learners = [learner.replace(l2=penalty / (n + 1)) for penalty in _PENALTIES]
        elif self.temperature:
            temperatures = [self.temperature]
        else:
            size = min(int((self.pilot_fraction or _PILOT_SHARE) * n), _MOST_PILOT_ROWS)
            train = train.with_pilot(size if size >= _FEWEST_PILOT_ROWS else 0)
            temperatures = [_best_temperature(train)]
        train.learner.counts.fits += len(learners)
        choices = np.kron(np.eye(len(learners)), 1 / np.array(temperatures)[:, None])
        model = ChosenOnAllRows(train.X, train.codes, len(train.classes), learners, choices, rescales)
        return ModelFit(train, train.scored_rows, model)

    def known_scores(self, fitted: ModelFit) -> tuple[Indices, Array]:
        train = fitted.train
        scores = self.own_scores(fitted.model.left_out(), self.draws(train.X, train.seed), train.codes)
        return np.arange(len(train.y)), scores

    def kept(self, fitted: ModelFit, X_test: Any, peers: list[Peers]) -> list[Mask]:
        return kept_on_all_rows(self, fitted, as_floats(X_test), peers)


def _best_temperature(train: Training) -> float:
    if train.pilot < _FEWEST_PILOT_ROWS:
        return _USUAL_TEMPERATURE
    X, y = train.X[: train.pilot][:_MOST_PILOT_ROWS], train.y[: train.pilot][:_MOST_PILOT_ROWS]
    labels, codes = np.unique(y, return_inverse=True)
    train.learner.counts.fits += 1
    # The real fit's penalty is a prior, and serves these fewer rows as it is.
    path = cast(SquaredLoss, train.learner.component).label_path(X, as_floats(y[:, None] == labels), len(train.y) + 1)
    outputs, own = path.left_out(), (np.arange(len(y)), codes)
    return float(min(_TEMPERATURES, key=lambda each: -np.log(softmax(outputs / each, axis=1)[own] + 1e-12).sum()))
