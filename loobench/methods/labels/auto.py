"""The classification method for a table that nothing is known of."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from loobench.auto.planning import LABELS, Piloted, Plan
from loobench.core.arrays import Mask
from loobench.core.training import Training
from loobench.methods.labels.ranking import LabelFit, Peers, RankingMethod


@dataclass(frozen=True)
class AutoLabelFit(LabelFit):
    @property
    def choice(self) -> str:
        return str(self.model.describe())


class LabelAuto(Piloted, RankingMethod):
    """Chooses its own stack of classifiers on a pilot, and calibrates on the other rows."""

    name = "auto"
    uses_learner = False

    _plan: ClassVar[Plan] = LABELS

    def fit(self, train: Training) -> AutoLabelFit:
        from loobench.auto.classification.fitted import fit

        train = train.with_pilot(self.wanted_pilot(len(train.y))).with_shuffled_pilot()
        model = fit(train.X, train.codes, len(train.classes), train.pilot, train.seed, train.progress)
        return AutoLabelFit(train, train.scored_rows, model)

    def kept(self, fitted: LabelFit, X_test: Any, peers: list[Peers]) -> list[Mask]:
        rows_by_code = {code: each.rows for each in peers for code in each.codes.tolist()}
        nobody = np.empty(0, dtype=np.intp)
        scored = [rows_by_code.get(code, nobody) for code in range(len(fitted.train.classes))]
        counts = fitted.model.smaller_counts(X_test, scored)
        return [counts[:, each.codes] < each.rank for each in peers]
