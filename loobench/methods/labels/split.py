"""Split conformal prediction for labels."""

from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array, Indices, Mask
from loobench.core.component import Proportion
from loobench.core.errors import Unsupported
from loobench.core.metered import MeteredClassModel
from loobench.core.training import Training
from loobench.methods.labels.ranking import LabelFit, Peers, ScoredLabelMethod, tied


@dataclass(frozen=True)
class ScoredFit(LabelFit):
    """``scores`` has a place for each training row, which is NaN for a row that gives none."""

    scores: Array


def scored_fit(method: ScoredLabelMethod, train: Training, rows: Indices, model: MeteredClassModel) -> ScoredFit:
    X, scores = train.X.take(rows, axis=0), np.full(len(train.y), np.nan)
    scores[rows] = method.own_scores(model.outputs(X), method.draws(X, train.seed), train.codes[rows])
    return ScoredFit(train, rows, model, scores)


class LabelSplit(ScoredLabelMethod):
    """Fit a classifier on part of the rows, and keep the labels whose score is not extreme among the rest.

    Parameters
    ----------
    train_fraction
        The share of the rows that fit the model. The rest calibrate.
    """

    name = "split"

    train_fraction: Proportion = 0.7

    def fit(self, train: Training) -> ScoredFit:
        kept, held_out = train.split(self.train_fraction)
        if not len(kept):
            raise Unsupported(
                f"train_fraction = {self.train_fraction:g} leaves none of the {len(train.y)} rows to fit on"
            )
        model = train.learner.fit_classes(train.X.take(kept, axis=0), train.codes[kept], len(train.classes), train.seed)
        return scored_fit(self, train, held_out, model)

    def kept(self, fitted: ScoredFit, X_test: Array, peers: list[Peers]) -> list[Mask]:
        scores = tied(self.scores(fitted.model.outputs(X_test), self.draws(X_test, fitted.train.seed)))
        limits = (np.partition(fitted.scores[each.rows], each.rank - 1)[each.rank - 1] for each in peers)
        return [scores[:, each.codes] <= limit for each, limit in zip(peers, limits, strict=True)]
