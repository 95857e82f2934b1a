"""crepes' out-of-bag calibration (Johansson, Boström, Löfström and Linusson 2014), on a forest of its own."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from loobench import Array, ClassificationMethod, IntervalMethod, Method, PredictionSets, Query, Training
from loobench_crepes.levels import confidence_level


class _OutOfBag(Method):
    """Every row both fits and calibrates, so none is left to tune on.

    Parameters
    ----------
    trees, columns, min_leaf_rows
        The forest's size, the share of the columns that a split may choose from, and the fewest rows in a leaf.
    """

    guarantee_note = "a calibration row is scored by a third of the trees, and a test row by all"
    uses_learner = False

    trees: Annotated[int, Field(ge=30)] = 200
    columns: Annotated[float, Field(gt=0, le=1)] = 0.4
    min_leaf_rows: PositiveInt = 2

    def _grown(self, kind: Any, train: Training, responses: Any) -> Any:
        settings = {"max_features": self.columns, "min_samples_leaf": self.min_leaf_rows}
        return kind(self.trees, oob_score=True, random_state=train.seed % 2**32, **settings).fit(train.X, responses)


class CrepesOutOfBag(_OutOfBag, IntervalMethod):
    """A forest's out-of-bag residuals, normalized by the variance among its trees.

    Parameters
    ----------
    beta
        As for ``crepes-normalized``.
    """

    name = "crepes-oob"

    beta: PositiveFloat = 0.1

    def predict_sets(self, train: Training, fitted: None, test: Query, alpha: float) -> PredictionSets:
        from crepes import ConformalRegressor
        from crepes.extras import DifficultyEstimator
        from sklearn.ensemble import RandomForestRegressor

        forest, rows = self._grown(RandomForestRegressor, train, train.y), train.scored
        difficulty = DifficultyEstimator().fit(train.X, learner=forest, scaler=True, oob=True, beta=self.beta)
        regressor = ConformalRegressor().fit((train.y - forest.oob_prediction_)[rows], sigmas=difficulty.apply()[rows])
        confidence = confidence_level(alpha)
        ends = regressor.predict_int(forest.predict(test.X), sigmas=difficulty.apply(test.X), confidence=confidence)
        return PredictionSets.between(ends[:, 0], ends[:, 1])


class CrepesLabelOutOfBag(_OutOfBag, ClassificationMethod):
    """A forest's out-of-bag probabilities, under the hinge score."""

    name = "crepes-oob"

    def predict_labels(self, train: Training, fitted: None, test: Query, alpha: float) -> Any:
        from crepes import ConformalClassifier
        from sklearn.ensemble import RandomForestClassifier

        forest = self._grown(RandomForestClassifier, train, train.codes)
        own: Array = forest.oob_decision_function_[np.arange(len(train.y)), train.codes]
        classifier = ConformalClassifier().fit(1 - own[train.scored])
        # Without smoothing, a row's set depends on no draw.
        return classifier.predict_p(1 - forest.predict_proba(test.X), smoothing=False) > alpha
