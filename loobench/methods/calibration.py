"""One fit, and the rows that calibrate it."""

from dataclasses import dataclass, field, replace

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.core.errors import Unsupported
from loobench.core.metered import MeteredModel
from loobench.core.score import IntervalScore, Outputs, Scorer
from loobench.core.training import Training
from loobench.scores.absolute import Absolute

_ABSOLUTE = Absolute()
# Stands in where a score's outputs are the same at every level.
_ANY_LEVEL = 0.1


@dataclass(frozen=True)
class Calibration:
    """A model, and the ``rows`` of ``train`` that calibrate it. ``in_sample`` says if they were in its fit."""

    model: MeteredModel
    scorer: Scorer
    train: Training
    rows: Indices | slice
    in_sample: bool
    _by_level: dict[float, Outputs] = field(default_factory=dict)

    @property
    def y(self) -> Array:
        return self.train.y[self.rows]

    def within(self, group: str) -> "Calibration":
        """The same fit, calibrated by one group's rows."""
        assert self.train.groups is not None
        members = np.flatnonzero(self.train.groups[self.rows] == group)
        known = {level: outputs[members] for level, outputs in self._by_level.items()}
        rows = np.arange(len(self.train.y))[self.rows][members]
        return replace(self, train=self.train.within(group), rows=rows, _by_level=known)

    def outputs(self, alpha: float = _ANY_LEVEL) -> Outputs:
        """What the model says of the calibration rows."""
        level = alpha if self.scorer.score.depends_on_level else _ANY_LEVEL
        if level not in self._by_level:
            X = self.train.X[self.rows] if isinstance(self.rows, slice) else self.train.X.take(self.rows, axis=0)
            self._by_level[level] = self.scorer.outputs(self.model, X, level, in_sample=self.in_sample)
        return self._by_level[level]

    def test_outputs(self, X_test: Array, alpha: float) -> Outputs:
        """What it says of test rows."""
        return self.scorer.outputs(self.model, X_test, alpha)

    def scores_at(self, alpha: float) -> Array:
        """The calibration scores."""
        y = self.y
        return self.outputs(alpha).scores(y) if len(y) else y

    @property
    def predictions(self) -> Array:
        """The outputs, under a score that reads predictions."""
        return self.outputs().values

    @property
    def scores(self) -> Array:
        """The scores, under a score that is the same at every level."""
        return self.scores_at(_ANY_LEVEL)


def fit_on_all(train: Training, scorer: Scorer | None = None) -> Calibration:
    """Fit on every row, and calibrate on those past the pilot."""
    model = train.learner.fit(train.X, train.y, train.seed)
    return _ready(Calibration(model, scorer or Scorer(_ABSOLUTE), train, train.scored, in_sample=True))


def fit_on_part(train: Training, train_fraction: float, draw: int = 0, score: IntervalScore = _ABSOLUTE) -> Calibration:
    """Fit the model and the score on a random share of the rows, pilot rows included, and calibrate on the rest."""
    kept, held_out = train.split(train_fraction, draw)
    if not len(kept):
        raise Unsupported(f"train_fraction = {train_fraction:g} leaves none of the {len(train.y)} rows to fit on")
    model = train.learner.fit(train.X.take(kept, axis=0), train.y[kept], train.seed)
    return _ready(Calibration(model, Scorer(score, score.fit(train, kept)), train, held_out, in_sample=False))


def _ready(calibration: Calibration) -> Calibration:
    """Predict the calibration rows at once, so that they are the model's first batch and decide its ties."""
    if not calibration.scorer.score.depends_on_level:
        calibration.outputs()
    return calibration
