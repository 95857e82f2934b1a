"""The oracle: full conformal prediction, told each test row's response."""

import numpy as np

from loobench.core.errors import Unsupported
from loobench.core.method import IntervalMethod, Query, Training
from loobench.core.quantile import conformal_rank
from loobench.core.sets import PredictionSets


class Oracle(IntervalMethod):
    """Refit with each test row's true response (Appendix C.1). A reference, not a usable method."""

    name = "oracle"
    guarantee = "infeasible"
    guarantee_note = "it reads the test responses"
    needs_test_labels = True

    def predict_sets(self, train: Training, fitted: None, test: Query, alpha: float) -> PredictionSets:
        if test.y is None:
            raise Unsupported("the oracle needs the test rows' responses")
        n = len(train.y) - train.pilot
        rank = conformal_rank(n, alpha)
        if rank > n:
            return PredictionSets.everything(len(test.X))
        centre, radius = np.empty(len(test.X)), np.empty(len(test.X))
        refitter = train.learner.refitter(train.X, train.y, train.seed)
        for rows, refits in refitter.chunks(test.X, test.y[:, None]):
            centre[rows] = refits[:, 0, -1]
            training_scores = np.abs(train.y[train.scored] - refits[:, 0, train.scored])
            scores = np.column_stack([training_scores, np.abs(test.y[rows] - centre[rows])])
            radius[rows] = np.partition(scores, rank - 1, axis=1)[:, rank - 1]
        return PredictionSets.around(centre, radius)
