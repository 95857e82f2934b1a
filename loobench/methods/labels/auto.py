"""The classification method for a table that nothing is known of."""

from typing import Any, ClassVar, Literal

import numpy as np

from loobench.core.arrays import Array, Indices, Mask
from loobench.core.learner import Learner
from loobench.core.training import Training
from loobench.methods.auto.classification import few_rows
from loobench.methods.auto.planning import LABELS, Plan
from loobench.methods.auto.users_model import AroundLearner
from loobench.methods.fits import ModelFit
from loobench.methods.labels.all_rows import ChosenOnAllRows
from loobench.methods.labels.full import LabelFullExact
from loobench.methods.labels.ranking import Peers, RankingMethod


class LabelAuto(AroundLearner, RankingMethod):
    """Chooses its own stack of classifiers on a pilot, and calibrates on the other rows.

    With a few rows a class it takes class means and a kernel ridge regression instead, which need no pilot.

    Parameters
    ----------
    aim
        ``even`` divides each probability by its class's share, so that rare classes are covered too, and always keeps
        the top label. ``short`` has the smallest sets, and may never cover a rare class.
    """

    name = "auto"

    _plan: ClassVar[Plan] = LABELS

    aim: Literal["even", "short"] = "even"

    def chooses_on_all_rows(self, learner: Learner, rows: int, classes: int, columns: int) -> bool:
        is_free = not self.uses_learner and self.pilot_fraction is None and self.weighted != "estimate"
        return is_free and few_rows.suits(rows, classes, columns)

    def fit(self, train: Training) -> ModelFit:
        from loobench.methods.auto.classification.fitted import fit

        table = len(train.y), len(np.unique(train.y)), train.X.shape[1]
        # A pilot that is large already is better spent on the stack.
        has_few_rows = self.chooses_on_all_rows(train.learner.component, *table) and 4 * train.pilot < len(train.y)
        if has_few_rows and not (arranged := self.arranged_rows(train)).by_cluster:
            return ModelFit(arranged, arranged.scored_rows, few_rows.model_of(arranged))
        train, users_model, X = self.piloted(train)
        clusters, classes = train.units if train.by_cluster else None, len(train.classes)
        model = fit(X, train.codes, classes, train.pilot, train.seed, train.progress, clusters, self.aim, users_model)
        return ModelFit(train, train.scored_rows, model)

    def known_scores(self, fitted: ModelFit) -> tuple[Indices, Array]:
        if isinstance(fitted.model, ChosenOnAllRows):
            return LabelFullExact().known_scores(fitted)
        return np.arange(len(fitted.model.pilot_scores)), fitted.model.pilot_scores

    def known_hits(self, fitted: ModelFit) -> Mask:
        if isinstance(fitted.model, ChosenOnAllRows):
            return fitted.model.left_out().argmax(axis=1) == fitted.train.codes
        return fitted.model.pilot_hits

    def kept(self, fitted: ModelFit, X_test: Any, peers: list[Peers]) -> list[Mask]:
        if not isinstance(fitted.model, ChosenOnAllRows):
            return self._kept_by_stack(fitted, X_test, peers)
        kept = LabelFullExact().kept(fitted, X_test, peers)
        top_labels = fitted.model.probabilities(X_test).argmax(axis=1)[:, None] if self.aim == "even" else -1
        return [members | (each.codes == top_labels) for each, members in zip(peers, kept, strict=True)]

    def _kept_by_stack(self, fitted: ModelFit, X_test: Any, peers: list[Peers]) -> list[Mask]:
        model, kept = fitted.model, [np.empty((len(X_test), len(each.codes)), dtype=bool) for each in peers]
        for rows, own, scores, top_labels in model.scored_with(X_test):
            for each, members in zip(peers, kept, strict=True):
                places, columns = each.rows - fitted.train.pilot, model.places[each.codes]
                if scores.ndim == 1:
                    limits = each.calibration.with_scores(scores[places], rows).limits(each.alpha)
                    members[rows] = own[:, columns] <= limits[..., None]
                else:
                    for k, column in enumerate(columns):
                        members[rows, k] = each.accepts(scores[:, places, column], own[:, column], rows)
                if self.aim == "even":
                    # Where the model is sure of every row, all misses would otherwise fall on the commonest class.
                    members[rows] |= each.codes == top_labels[:, None]
        return kept
