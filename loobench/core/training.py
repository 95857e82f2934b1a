"""The learner and the training rows, as a method gets them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np

from loobench.core.arrays import Array, Groups, Indices, Mask, one_column
from loobench.core.learner import Learner
from loobench.core.metered import MeteredLearner
from loobench.core.quantile import exact_level
from loobench.core.rows import Rows
from loobench.core.ties import rounding_floor

#: Takes the share of a long fit that is done, and the name of the step under way.
FitProgress = Callable[[float, str], None]


def silent(share: float, step: str) -> None:
    pass


def _generator(*words: int) -> np.random.Generator:
    """``default_rng(words)``, which starts a third sooner from an array than from a list."""
    return np.random.default_rng(np.array(words, np.uint32) if 0 <= min(words) <= max(words) < 2**32 else words)


def tuned_on(learner: Learner, X: Array, y: Array, n: int, has_labels: bool) -> Learner:
    return learner.tuned_for_classes(X, y, n) if has_labels else learner.tuned(X, one_column(y), n)


@dataclass(frozen=True)
class Training(Rows):
    """The learner and the training rows that a method works with.

    Attributes
    ----------
    learner
        The learner, in a wrapper that checks and counts its fits.
    X, y
        The rows and their responses.
    seed
        For every random choice of the method and the learner.
    pilot
        The size of the tuning set: the first so many rows helped to choose scales or hyperparameters. They may join a
        fit but must give no calibration score, since they are not exchangeable with a test row.
    groups
        Each row's group, if the dataset has groups.
    only_group
        Keeps the calibration set to this group's rows.
    progress
        Call it with the share of a long fit that is done, and the name of the step under way.
    has_labels, class_names
        For classification: True, and the names of the labels 0, 1, … if they have any.
    listed_classes
        Those of the names that were known before the rows were seen, as a fitted model's are.
    by_cluster
        True if splits and pilots take whole clusters.
    """

    learner: MeteredLearner
    X: Array
    y: Array
    seed: int
    pilot: int = 0
    groups: Groups | None = None
    only_group: str | None = None
    progress: FitProgress = silent
    has_labels: bool = False
    class_names: tuple[str, ...] = ()
    listed_classes: tuple[str, ...] = field(default=(), kw_only=True)
    by_cluster: bool = field(default=False, kw_only=True)

    @classmethod
    def of(
        cls, learner: Learner, X: Array, y: Array, seed: int, pilot: int = 0, groups: Groups | None = None, **rest: Any
    ) -> "Training":
        """Meter the learner, once it is tuned on a pilot if it cannot do without one."""
        train = cls(MeteredLearner(learner), X, y, seed, pilot, groups, **rest)
        # Rows of a pilot's clusters could not calibrate for a new cluster, so it takes whole ones.
        whole = train if train.clusters is None else replace(train, by_cluster=True)
        if wanted := learner.wanted_pilot(whole.unit_count):
            train = replace(whole.with_pilot(wanted), by_cluster=train.by_cluster)
            # Nor may the tuning depend on the sizes of the other clusters.
            n = train.pilot * whole.unit_count // wanted if whole.by_cluster else len(y)
            tuned = tuned_on(learner, train.X[: train.pilot], train.y[: train.pilot], n, train.has_labels)
            return replace(train, learner=MeteredLearner(tuned))
        return train

    @cached_property
    def units(self) -> Indices:
        """Each row's cluster if it goes by those, or else the row itself, numbered in order of appearance."""
        if not self.by_cluster or self.clusters is None:
            return np.arange(len(self.y))
        _, first, codes = np.unique(self.clusters, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[codes]

    @property
    def unit_count(self) -> int:
        return int(self.units.max()) + 1 if self.by_cluster else len(self.y)

    @cached_property
    def classes(self) -> Array:
        """For classification: the labels that occur or are listed, in rising order."""
        return np.union1d(self.y, self._listed_labels) if self.listed_classes else np.unique(self.y)

    @property
    def _listed_labels(self) -> Indices:
        return np.flatnonzero(np.isin(self.class_names, self.listed_classes))

    @cached_property
    def codes(self) -> Indices:
        """Each row's label, as its place in ``classes``."""
        return np.searchsorted(self.classes, self.y)

    @cached_property
    def is_alone_in_class(self) -> Mask:
        """Whether no other row, or under ``by_cluster`` no other cluster, has each row's label, nor does the list."""
        codes = np.unique([self.codes, self.units], axis=1)[0] if self.by_cluster else self.codes
        is_alone = np.bincount(codes)[self.codes] == 1
        return is_alone & ~np.isin(self.y, self._listed_labels) if self.listed_classes else is_alone

    @cached_property
    def unseen_share(self) -> float:
        """The chance that a new row's label is none of ``classes``: the share of rows alone in theirs (Good 1953)."""
        return float(np.mean(self.is_alone_in_class))

    @property
    def scored(self) -> slice | Indices:
        """The calibration rows: those that may give nonconformity scores."""
        if self.groups is None or self.only_group is None:
            return slice(self.pilot, len(self.y))
        return self._scored_in_group

    @cached_property
    def _scored_in_group(self) -> Indices:
        assert self.groups is not None
        return self.pilot + np.flatnonzero(self.groups[self.pilot :] == self.only_group)

    @property
    def scored_rows(self) -> Indices:
        """The same, always as an array."""
        return np.arange(len(self.y))[self.scored]

    def within(self, group: str) -> Self:
        """The same rows, of which only this group's are calibration rows."""
        return replace(self, only_group=group)

    @cached_property
    def rounding_floor(self) -> float:
        """The least distance within which two predictions count as tied."""
        return rounding_floor(self.y)

    def split(self, train_fraction: float | Fraction, draw: int = 0) -> tuple[Indices, Indices]:
        """Return random rows to fit on, the pilot among them, and the rest to calibrate on.

        Methods that ask for the same ``draw`` get the same split, so their comparison is paired.
        """
        n, share = self.unit_count, exact_level(train_fraction, "train_fraction")
        pilot = int(self.units[: self.pilot].max(initial=-1)) + 1 if self.by_cluster else self.pilot
        size = max(pilot, n * share.numerator // share.denominator)
        # A shuffled mask leaves both parts in rising order, in which large arrays are read far faster.
        kept = np.arange(n) < size
        _generator(self.seed, 1, draw).shuffle(kept[pilot:])
        kept = kept[self.units] if self.by_cluster else kept
        return kept.nonzero()[0], (~kept).nonzero()[0]

    def with_pilot(self, size: int) -> Self:
        """The same rows, reordered so that random ones bring the pilot up to ``size``, which is less than all.

        Under ``by_cluster`` that is a number of clusters, and the other rows of the pilot's clusters join it.
        """
        if size <= self.pilot and not (self.by_cluster and self.pilot):
            return self
        n = self.unit_count
        kept, others = self.split(Fraction(size, n) if size else Fraction(1, n + 1))
        return replace(self._taken(np.concatenate([kept, others])), pilot=len(kept))

    def with_shuffled_pilot(self) -> Self:
        """The same rows, for a method that makes folds by position. A user's file may be sorted."""
        order = np.arange(len(self.y))
        np.random.default_rng([self.seed, 5]).shuffle(order[: self.pilot])
        return self._taken(order)

    def metered(self, learner: Learner) -> MeteredLearner:
        """A second learner, whose results are checked and whose work is counted with the first's."""
        return MeteredLearner(learner, self.learner.counts)
