"""How far coverage given the features is from its target (Braun, Holzmüller, Jordan and Bach 2025)."""

import math

import numpy as np
from pydantic import PositiveInt

from loobench.core.metric import Metric, Outcome

_FOLDS = 5


class ExcessRisk(Metric):
    """The excess risk of the target coverage: an estimate of a lower bound on its mean distance from the target.

    A classifier of "covered" is cross-fitted on the test rows. Chance can make the estimate negative.

    Parameters
    ----------
    rounds
        The classifier's rounds of boosting. The default is that of MAPIE.
    """

    name = "ert"
    title = "ERT"
    better = "lower"
    values = "difference"

    rounds: PositiveInt = 100

    def compute(self, outcome: Outcome) -> float:
        from sklearn.ensemble import HistGradientBoostingClassifier
        from sklearn.model_selection import KFold

        covered, target, seed, risks = outcome.sets.contains(outcome.y), 1 - outcome.level, outcome.seed % 2**32, []
        if len(covered) < _FOLDS:
            return math.nan
        for fitted, held_out in KFold(_FOLDS, shuffle=True, random_state=seed).split(covered):
            chances = covered[fitted].mean()
            if 0 < chances < 1:
                classifier = HistGradientBoostingClassifier(max_iter=self.rounds, random_state=seed)
                chances = classifier.fit(outcome.X[fitted], covered[fitted]).predict_proba(outcome.X[held_out])[:, 1]
            risks.append(np.mean(np.sign(chances - target) * (covered[held_out] - target)))
        return float(np.mean(risks))
