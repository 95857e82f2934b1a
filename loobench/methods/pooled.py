"""Screening from one fit on the training and test rows together, with a proof of FDR control.

It follows OptCS-Full (Bai and Jin 2024) and AdaDetect (Marandon, Lei, Mary and Roquain 2024).
"""

import warnings
from collections.abc import Sequence

import numpy as np

from loobench.calibration import Calibration
from loobench.core.arrays import Array, Mask
from loobench.core.duplicates import canonical_order
from loobench.core.errors import InputError, LoobenchWarning, Unsupported
from loobench.core.guarantee import Guarantee
from loobench.core.learner import Learner
from loobench.core.method import Query, ScreeningMethod
from loobench.core.rounding import allowance, rounding_floor
from loobench.core.rows import joined
from loobench.core.training import Training
from loobench.methods.fits import Splitting
from loobench.methods.screening import SplitScreen
from loobench.weighting import Weighing

# Past this many test rows for each training row, their false zeros make up much of the fit.
_SWAMPING = 2.0
# Those zeros cost power in proportion to m / n, and a split to 1 / √n. They were measured to balance near m = 12√n.
_BALANCE = 12.0


class PooledScreen(ScreeningMethod):
    """One fit that gives every test row the null label. Every row both fits and calibrates."""

    name = "pooled-cfbh"
    guarantee = "exact"
    guarantee_note = "the false discovery rate is at most q"
    pools_test_rows = True

    def obstacle(self, learner: Learner) -> str | None:
        if self.score != "clip":
            return f"{self.name} fits whether a row is above the threshold, so its score can only be 'clip'"
        return super().obstacle(learner)

    def p_values(self, train: Training, fitted: None, test: Query) -> Array:
        n, m = len(train.y), len(test.X)
        if not m:
            return np.empty(0)
        is_above = train.y > _shared_threshold(test)
        if m > _SWAMPING * n:
            warnings.warn(
                f"The {m:,} test rows swamp the {n:,} training rows in the pooled fit, so cfbh may have more power.",
                LoobenchWarning,
                stacklevel=2,
            )
        X, labels = joined(train._features(), test._features()), np.append(is_above.astype(np.float64), np.zeros(m))
        # The proof needs a fit that cannot tell a test row from a null training row, even by its place.
        order = canonical_order(X, labels)
        predictions = train.learner.fit(X[order], labels[order], train.seed).predict(X[train.pilot :])
        # This is the score `clip`: a row above the threshold never counts against a test row.
        scores, own = np.where(is_above[train.pilot :], np.inf, -predictions[:-m]), -predictions[-m:]
        return Calibration.of(train, test, scores=scores).p_values(own + allowance(own, rounding_floor(np.arange(2.0))))


def _shared_threshold(test: Query) -> float:
    if test.thresholds is None:
        raise InputError("screening needs a threshold for each test row")
    if test.thresholds.min() != test.thresholds.max():
        raise Unsupported("pooled-cfbh needs one threshold for all rows; use cfbh with score 'residual'")
    return float(test.thresholds[0])


class AutoScreen(Weighing, Splitting, ScreeningMethod):
    """pooled-cfbh for up to 12√n test rows, where it has more power, and otherwise cfbh.

    The choice rests on the two numbers of rows alone, so either method's proof holds. Only cfbh takes a score
    other than ``clip``, or weights.
    """

    name = "auto"
    guarantee = "exact"
    guarantee_note = "the false discovery rate is at most q"
    pools_test_rows = True
    _splits_rows = True

    def chosen(self, n: int, m: int) -> ScreeningMethod:
        """The method for ``n`` training rows and ``m`` test rows."""
        if self.score == "clip" and not self._weighting and m <= _BALANCE * np.sqrt(n):
            return PooledScreen()
        return SplitScreen(score=self.score, train_fraction=self.train_fraction, weighted=self._weighting)

    def p_values(self, train: Training, fitted: None, test: Query) -> Array:
        method = self.chosen(len(train.y), len(test.X))
        return method.p_values(train, method.fit(train), test)

    def _selections(
        self, train: Training, fitted: None, test: Query, levels: Sequence[float]
    ) -> tuple[Array, list[Mask]]:
        if not self._weighting:
            return super()._selections(train, fitted, test, levels)
        method = self.chosen(len(train.y), len(test.X))
        return method._selections(train, method.fit(train), test, levels)

    def _under_weights(self, guarantee: Guarantee) -> Guarantee:
        return SplitScreen(weighted=self._weighting)._under_weights(guarantee)
