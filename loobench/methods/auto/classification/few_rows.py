"""``auto`` where each class has too few rows to spare a pilot: class means, and a kernel ridge regression."""

from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array
from loobench.core.geometry import EMBEDDING_COLUMNS
from loobench.core.training import Training
from loobench.learners.class_means import ClassMeans
from loobench.learners.gp.label_path import LabelPath
from loobench.learners.gp.least_squares import KernelFit
from loobench.learners.linear import Kernel
from loobench.methods.labels.all_rows import ChosenOnAllRows

# On the data that it was tuned on, the stack catches up at about so many rows a class.
_MOST_ROWS_PER_CLASS, _MOST_ROWS = 35, 2000
# The weights of the cosines and of the regression: two mixtures, each at four temperatures.
_CHOICES = np.kron([[0.8, 0.4], [0.5, 1.0]], [[6], [9], [13], [18]]).astype(float)
_PENALTY = 0.2


def suits(rows: int, classes: int, columns: int) -> bool:
    """The rule reads only counts that every row's turn as the test row shares, unless its class is then unseen."""
    return columns >= EMBEDDING_COLUMNS and rows <= min(_MOST_ROWS_PER_CLASS * classes, _MOST_ROWS)


@dataclass(frozen=True)
class _KernelRidge:
    """A Gaussian kernel as wide as the rows' standard deviation, which their scaling has brought near 1."""

    def label_path(self, X: Array, indicators: Array, rows: int) -> LabelPath:
        return LabelPath(KernelFit(Kernel(), X, np.zeros(len(X)), _PENALTY), indicators)


def model_of(train: Training) -> ChosenOnAllRows:
    description = (
        "Class means and a kernel ridge regression, weighed on all rows together with each new one. "
        f"{len(train.scored_rows):,} rows calibrate the sets by full conformal prediction."
    )
    learners = [ClassMeans(), _KernelRidge()]
    return ChosenOnAllRows(train.X, train.codes, len(train.classes), learners, _CHOICES, True, description)
