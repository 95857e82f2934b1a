"""The dataset contract."""

import hashlib
import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from loobench.core.arrays import Array, Groups, as_finite, as_training_data
from loobench.core.component import Component
from loobench.core.errors import InputError, LoobenchError

DEFAULT_ROWS = 100


@dataclass(frozen=True)
class Sample:
    """The data of one repeat.

    Attributes
    ----------
    X, y
        The training rows and their responses.
    X_test, y_test
        The test rows and theirs.
    threshold
        For screening: the response that a test row should exceed, one for all rows or one per row.
    unit
        One unit of ``y`` in the user's own units, in which lengths are reported.
    groups, test_groups
        Each row's group, if the dataset has groups within which a method may be asked to cover.
    class_names
        For classification: the names of the labels 0, 1, …, if they have any. Labels may be any whole numbers.
    """

    X: Array
    y: Array
    X_test: Array
    y_test: Array
    threshold: Array | float = 0.0
    unit: float = 1.0
    groups: Groups | None = None
    test_groups: Groups | None = None
    class_names: tuple[str, ...] = ()


class Dataset(Component):
    """A source of exchangeable rows."""

    component_kind = "dataset"

    @abstractmethod
    def sample(self, n: int, m: int, rng: np.random.Generator) -> Sample:
        """Draw ``n`` training and ``m`` test rows, with all randomness from ``rng``."""

    def located(self) -> Self:
        """Return this dataset with its files found, or raise ``Unsupported`` saying how to get them."""
        return self

    def for_task(self, task: str) -> Self:
        """Return this dataset as that task reads it."""
        return self

    def unfit_for(self, task: str) -> str | None:
        """Say what these parameters lack for this task, or return None if nothing."""
        return None

    def sizes(self, n: int | None, m: float | None) -> tuple[int, int]:
        """Turn an experiment's ``n`` and ``m``, which may be absent, into numbers of rows."""
        if m is not None and m < 1:
            raise InputError(f"m = {m} is a share of a table, but dataset {self.name!r} has no fixed size")
        return n or DEFAULT_ROWS, int(m or DEFAULT_ROWS)

    def width(self) -> int:
        """The number of features, from which a suite's memory is estimated."""
        return int(np.shape(self.sample(2, 1, np.random.default_rng(0)).X)[-1])

    def fingerprint(self) -> str:
        """Identify data that comes from neither the code, the parameters nor a ``Path`` parameter."""
        return ""

    def optimal_length(self, alpha: float) -> float | None:
        """The mean length of the true model's central intervals, where that is known."""
        return None

    def optimal_size(self, alpha: float) -> float | None:
        """The least mean size of label sets that cover, where the classes' probabilities are known."""
        return None

    def checked_sample(self, n: int, m: int, seed: int) -> Sample:
        """Call ``sample``, convert its arrays and refuse wrong ones."""
        drawn = self.sample(n, m, np.random.default_rng(seed))
        owner = f"dataset {self.name!r}"
        X, X_test = as_finite(drawn.X, f"X of {owner}", 2), as_finite(drawn.X_test, f"X_test of {owner}", 2)
        y, y_test = as_finite(drawn.y, f"y of {owner}", 1), as_finite(drawn.y_test, f"y_test of {owner}", 1)
        if (len(X), len(y), len(y_test), X_test.shape) != (n, n, m, (m, X.shape[1])):
            shapes = ", ".join(str(part.shape) for part in (X, y, X_test, y_test))
            raise LoobenchError(f"{owner} was asked for {n} training and {m} test rows, and gave shapes {shapes}")
        if np.shape(drawn.threshold) not in ((), (m,)) or not np.isfinite(drawn.threshold).all():
            raise LoobenchError(f"{owner} must give one finite threshold, or one for each test row")
        if drawn.groups is not None or drawn.test_groups is not None:
            groups, test_groups = np.asarray(drawn.groups, dtype=str), np.asarray(drawn.test_groups, dtype=str)
            if (groups.shape, test_groups.shape) != ((n,), (m,)):
                raise LoobenchError(f"{owner} must give a group for each training row and each test row, or none")
            drawn = replace(drawn, groups=groups, test_groups=test_groups)
        return replace(drawn, X=X, y=y, X_test=X_test, y_test=y_test)


class FixedDataset(Dataset):
    """A table that each repeat splits at random. Subclasses implement ``load``."""

    @abstractmethod
    def load(self) -> tuple[Array, Array]:
        """Return all features and responses. Any scaling must treat every row alike."""

    def load_groups(self) -> Groups | None:
        """Return each row's group, if the table has groups."""
        return None

    @cached_property
    def _groups(self) -> Groups | None:
        groups = self.load_groups()
        return None if groups is None else np.asarray(groups, dtype=str)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        return as_training_data(*self.load())

    def sizes(self, n: int | None, m: float | None) -> tuple[int, int]:
        rows = len(self._table[1])
        held_out = m or 0.2
        m = math.ceil(Fraction(str(held_out)) * rows) if held_out < 1 else int(held_out)
        if (n or 2) + m > rows:
            raise InputError(
                f"dataset {self.name!r} has {rows} rows, too few for m = {m} test rows and "
                + (f"n = {n} training rows" if n else "a fit")
            )
        return n or rows - m, m

    def width(self) -> int:
        return self._table[0].shape[1]

    def fingerprint(self) -> str:
        # Single precision hides the last-digit differences that scaling shows between machines.
        return hashlib.sha256(b"".join(part.astype(np.float32).tobytes() for part in self._table)).hexdigest()[:16]

    def sample(self, n: int, m: int, rng: np.random.Generator) -> Sample:
        X, y = self._table
        order = rng.permutation(len(y))
        test, train = order[:m], order[m : m + n]
        drawn = Sample(X[train], y[train], X[test], y[test])
        if self._groups is None:
            return drawn
        return replace(drawn, groups=self._groups[train], test_groups=self._groups[test])
