"""Screening from one fit on the training and test rows together, with a proof of FDR control.

It follows OptCS-Full (Bai and Jin 2024) and AdaDetect (Marandon, Lei, Mary and Roquain 2024).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from loobench.core.arrays import Array, Indices, Mask, as_floats
from loobench.core.component import Proportion
from loobench.core.errors import InputError, Unsupported, warn
from loobench.core.learner import Learner
from loobench.core.method import Query, ScreeningMethod, Weighted
from loobench.core.rows import joined
from loobench.core.ties import allowance, canonical_order, rounding_floor
from loobench.core.training import FitProgress, Training, silent
from loobench.methods.calibration import Calibration
from loobench.methods.screening import SplitScreen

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
            warn(f"The {m:,} test rows swamp the {n:,} training rows in the pooled fit, so cfbh may have more power.")
        X, labels = joined(train.features(), test.features()), np.append(is_above.astype(np.float64), np.zeros(m))
        # The proof needs a fit that cannot tell a test row from a null training row, even by its place.
        order = canonical_order(X, labels)
        predictions = self._predictions(train, X, labels, order)
        # This is the score `clip`: a row above the threshold never counts against a test row.
        scores, own = np.where(is_above[train.pilot :], np.inf, -predictions[:-m]), -predictions[-m:]
        return Calibration.of(train, test, scores=scores).p_values(own + allowance(own, rounding_floor(np.arange(2.0))))

    def _predictions(self, train: Training, X: Any, labels: Array, order: Indices) -> Array:
        """Those of the rows past the pilot, from a fit on all rows in this order."""
        return train.learner.fit(X[order], labels[order], train.seed).predict(X[train.pilot :])


class _HeldOutScreen(PooledScreen):
    """The same with ``auto``'s own model, which is too flexible to be asked about the rows that it has seen."""

    def _predictions(self, train: Training, X: Any, labels: Array, order: Indices) -> Array:
        predictions = np.empty(len(labels))
        stack: Any = train.learner.fit(X[order], labels[order], train.seed).inner
        predictions[order] = stack.held_out
        return predictions[train.pilot :]


def own_model(progress: FitProgress = silent) -> Learner:
    # It imports scikit-learn, which would triple the start of every process.
    from loobench.methods.auto.screening import OwnModel

    return OwnModel().reporting_to(progress)


def _shared_threshold(test: Query) -> float:
    if test.thresholds is None:
        raise InputError("screening needs a threshold for each test row")
    if test.thresholds.min() != test.thresholds.max():
        raise Unsupported("pooled-cfbh needs one threshold for all rows; use cfbh with score 'residual'")
    return float(test.thresholds[0])


class AutoScreen(ScreeningMethod):
    """pooled-cfbh where it has more power, which is for few test rows, and otherwise cfbh.

    The choice rests on the two numbers of rows alone, so either method's proof holds. Only cfbh takes a score
    other than ``clip``, or weights.

    Parameters
    ----------
    train_fraction, weighted
        As for ``cfbh``.
    own_model
        Whether to use a stack of forests, boosted trees and a linear model in place of the learner. The estimator and
        the command set this where they are given no learner.
    """

    name = "auto"
    can_allow_for = ("shifted",)
    guarantee = "exact"
    guarantee_note = "the false discovery rate is at most q"
    pools_test_rows = True

    train_fraction: Proportion = 0.7
    weighted: Weighted = False
    own_model: bool = False

    @property
    def uses_learner(self) -> bool:  # type: ignore[override]
        return not self.own_model

    def chosen(self, n: int, m: int) -> ScreeningMethod:
        """The method for ``n`` training rows and ``m`` test rows."""
        most = max(_BALANCE * np.sqrt(n), n if self.own_model else 0)
        if self.score == "clip" and not self.weighted and m <= most:
            return _HeldOutScreen() if self.own_model else PooledScreen()
        return SplitScreen(score=self.score, train_fraction=self.train_fraction, weighted=self.weighted)

    def p_values(self, train: Training, fitted: None, test: Query) -> Array:
        method, train, test = self._posed(train, test)
        return method.p_values(train, method.fit(train), test)

    def selections(
        self, train: Training, fitted: None, test: Query, levels: Sequence[float]
    ) -> tuple[Array, list[Mask]]:
        if not self.weighted:
            return super().selections(train, fitted, test, levels)
        method, train, test = self._posed(train, test)
        return method.selections(train, method.fit(train), test, levels)

    def _posed(self, train: Training, test: Query) -> tuple[ScreeningMethod, Training, Query]:
        """Its own model learns whether a row is above the threshold, where all rows share one."""
        method = self.chosen(len(train.y), len(test.X))
        if self.own_model:
            train = replace(train, learner=train.metered(own_model(train.progress)))
            if self.score == "clip" and len(test.X):
                train = replace(train, y=as_floats(train.y > _shared_threshold(test)))
                test = replace(test, thresholds=np.zeros(len(test.X)))
        return method, train, test
