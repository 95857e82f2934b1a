"""Calibration: from the nonconformity scores of some rows to a limit, a p-value or a distribution function.

Every built-in method ranks a test row's score through this module. docs/methods.md defines the weighted limit.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np

from loobench.core.arrays import Array, Indices, Mask
from loobench.core.bounds import Bound, ProductBound, bound_chunks
from loobench.core.errors import LoobenchError, warn
from loobench.core.metered import off_the_clock
from loobench.core.method import Query
from loobench.core.quantile import conformal_rank, rank_among, rows_needed
from loobench.core.training import Training
from loobench.core.wording import counted
from loobench.numerics.counting import count_at_most
from loobench.numerics.order_statistic import kth_smallest
from loobench.numerics.ranks import Ranks

Some = Indices | slice
# A sum of weights that falls short of its goal by this share reaches it, so that equal weights give the usual rank.
_MASS_TOLERANCE = 1e-12
_ALL = slice(None)


@dataclass(frozen=True)
class Tau:
    """How far a refit with each of ``m`` test rows can move the scores: γ·τ over the row's spread.

    Attributes
    ----------
    bounds
        The learner's bounds, as ``train.learner.leave_one_out`` gives them.
    n, m
        The numbers of training rows and of test rows.
    lipschitz
        The score's constant γ.
    spreads, test_spreads
        The score's spreads at the calibration rows and at the test rows, if it has any.
    """

    bounds: Iterable[Bound]
    n: int
    m: int
    lipschitz: float | None
    spreads: Array | None = None
    test_spreads: Array | None = None

    def movement(self, tau: Array, spreads: Array | None) -> Array:
        assert self.lipschitz is not None, "a stable method's obstacle refuses a score that states no constant"
        moved = tau if self.lipschitz == 1 else self.lipschitz * tau
        return moved if spreads is None else moved / spreads

    def own_movement(self, tau: Array, rows: Some) -> Array:
        return self.movement(tau, None if self.test_spreads is None else self.test_spreads[rows])


@dataclass(frozen=True)
class Calibration:
    """The calibration rows and their scores, which give a test row's limit or p-value. Build one with ``of``.

    Attributes
    ----------
    rows, size
        Their places among the training rows, and their number.
    scores
        With shape (rows,), or (test rows, rows) where each test row has a refit of its own. A method that ranks in
        compiled code of its own gives none, and asks for the ``rank``.
    weights, test_weights
        Without them, every row weighs 1.
    extreme
        The weight of further rows that count as stranger than any test row.
    by_cluster
        True if each cluster weighs as much as a test row.

    Examples
    --------
    >>> float(Calibration(slice(0, 19), 19, np.arange(1.0, 20.0)).limits(0.1))
    18.0
    """

    rows: Some
    size: int
    scores: Array
    weights: Array | None = None
    test_weights: Array | None = None
    extreme: float = 0
    by_cluster: bool = False

    @classmethod
    def of(cls, train: Training, test: Query, rows: Some | None = None, scores: Array | None = None) -> Self:
        """These rows, or all that may calibrate. They are weighted if the test rows are."""
        rows = train.scored if rows is None else rows
        calibration = cls(rows, len(train.y[rows]), np.empty(0) if scores is None else scores)
        if train.weights is None or test.weights is None:
            return calibration
        # Over the largest, equal weights are all exactly 1.
        unit = train.weights[rows].max(initial=0.0) or 1.0
        return replace(
            calibration,
            weights=train.weights[rows] / unit,
            test_weights=test.weights / unit,
            by_cluster=train.by_cluster,
        )

    @property
    def places(self) -> Indices:
        """The rows, always as an array."""
        return np.arange(self.rows.start, self.rows.stop) if isinstance(self.rows, slice) else self.rows

    def among(self, kept: Mask) -> Self:
        """Some of the rows, such as those of one class."""
        return replace(
            self,
            rows=self.places[kept],
            size=int(np.count_nonzero(kept)),
            scores=self.scores[..., kept] if self.scores.size else self.scores,
            weights=None if self.weights is None else self.weights[kept],
        )

    def with_extreme(self, chosen: Mask) -> Self:
        """The same, with these rows counted as stranger than any test row."""
        weight = np.count_nonzero(chosen) if self.weights is None else self.weights[chosen].sum()
        return replace(self.among(~chosen), extreme=self.extreme + weight)

    def with_scores(self, scores: Array, test_rows: Some = _ALL) -> Self:
        """The same rows with other scores, to be asked about these test rows."""
        return replace(
            self, scores=scores, test_weights=None if self.test_weights is None else self.test_weights[test_rows]
        )

    def rank(self, alpha: float | Fraction) -> int:
        """Among unweighted rows, the rank of the score that is the limit."""
        return rank_among(self.size + int(self.extreme), alpha)

    def ranks(self, alpha: float | Fraction, test_rows: int) -> Ranks:
        """Each test row's rank, with or without weights."""
        if self.weights is None:
            return Ranks.of(self.rank(alpha), test_rows)
        return Ranks(self.needed_mass(alpha), self.weights)

    def can_exclude(self, alpha: float | Fraction) -> Mask:
        """Whether each test row's limit can be finite. Without weights it is one answer for all."""
        if self.weights is None:
            return np.array(self.rank(alpha) <= self.size)
        return self.needed_mass(alpha) <= self.weights.sum()

    def shortfall(self, alpha: float | Fraction) -> str:
        """Say why some limits cannot be finite."""
        level, needed = f"level {float(alpha):g}", rows_needed(alpha)
        if self.by_cluster and self.weights is not None:
            # A group or a class holds only a share of some clusters.
            held = f"{self.weights.sum() / self._own_mass().max():.3g}"
            return f"{level} needs {counted(needed, 'calibration cluster')}, and there are {held}"
        if self.test_weights is None or self.size < needed:
            return f"{level} needs {counted(needed, 'calibration row')}, and there are {self.size}"
        heavy = np.count_nonzero(~self.can_exclude(alpha))
        return (
            f"{heavy:,} of the {len(self.test_weights):,} new rows each outweigh what {level} allows, which is "
            f"{float(alpha / (1 - alpha)):.3g} times all calibration rows together. Too few old rows are like them, "
            "and no weighting can help"
        )

    def suffices(self, alpha: float | Fraction) -> bool:
        """Whether any limit can be finite. Warn if some cannot."""
        if self.weights is None:
            return conformal_rank(self.size, alpha) <= self.size
        if not (is_finite := self.can_exclude(alpha)).all():
            which = "Some" if is_finite.any() else "The"
            warn(f"{which} intervals are infinite: {self.shortfall(alpha)}.")
        return bool(is_finite.any())

    def limits(self, alpha: float | Fraction, tau: Tau | None = None) -> Array:
        """The least score that reaches a share 1 − alpha of the weight, the test row's included; or else infinity.

        With ``tau`` it is Algorithm 1's limit: that of the scores as far as a refit can raise them, plus as far as it
        can lower the test row's own. The result is one number, or one for each test row.
        """
        if tau is not None:
            return self._under(
                tau,
                lambda slopes, scales, own, rows: self._line_limits(alpha, slopes, scales, rows) + own,
                lambda moves, own, rows: self.with_scores(self._at(rows) + moves, rows).limits(alpha) + own,
            )
        self._refuse_infinite_scores()
        if self.weights is None:
            if (rank := self.rank(alpha)) > self.size:
                return np.full(self.scores.shape[:-1], np.inf)
            return np.partition(self.scores, rank - 1)[..., rank - 1]
        ordered, masses = self._accumulated()
        ordered = np.concatenate([ordered, np.full((*ordered.shape[:-1], 1), np.inf)], axis=-1)
        if ordered.ndim == 1:
            return ordered[np.searchsorted(masses, self.needed_mass(alpha))]
        return ordered[np.arange(len(ordered)), np.count_nonzero(masses < self.needed_mass(alpha)[:, None], axis=1)]

    def needed_mass(self, alpha: float | Fraction) -> Array:
        """For each test row, the weight of smaller scores at which it is no longer in its set."""
        return (1 - float(alpha)) * self._total_mass() * (1 - _MASS_TOLERANCE)

    def accepts(self, own_scores: Array, alpha: float) -> Mask:
        """Whether each test row's score is within its limit."""
        if self.scores.ndim == 1:
            return own_scores <= self.limits(alpha)
        smaller = self._mass_of(self.scores < own_scores[:, None])
        return smaller < (self.rank(alpha) if self.weights is None else self.needed_mass(alpha))

    def p_values(self, own_scores: Array, tau: Tau | None = None) -> Array:
        """The share of the weight, the test row's included, whose score is at most the test row's (Algorithm 2).

        With ``tau``, a score counts if any refit could bring it that low. An infinite score never does.
        """
        if tau is None:
            return self.shares(self.mass_at_most(own_scores))
        if not (is_finite := np.asarray(np.atleast_2d(self.scores < np.inf).any(axis=0))).all():
            tau = tau if tau.spreads is None else replace(tau, spreads=tau.spreads[..., is_finite])
            return self.with_extreme(~is_finite).p_values(own_scores, tau)

        def counts(slopes: Array, scales: Array, own: Array, rows: Some) -> Indices:
            return count_at_most(self.scores, slopes, scales, own_scores[rows] + own)

        masses = self._under(
            tau,
            counts if self.weights is None else None,
            lambda moves, own, rows: self._mass_of(self._at(rows) - moves <= (own_scores[rows] + own)[:, None]),
        )
        return self.shares(masses)

    def mass_at_most(self, own_scores: Array) -> Array:
        """The weight of the rows whose score is at most each test row's."""
        if self.scores.ndim > 1:
            return self._mass_of(self.scores <= own_scores[:, None])
        ordered, masses = self._accumulated()
        return np.append(0.0, masses)[np.searchsorted(ordered, own_scores, side="right")]

    def shares(self, masses: Array | float) -> Array:
        """These weights with each test row's own, as shares of all."""
        total = self._total_mass()
        return np.where(total < np.inf, np.minimum((masses + self._own_mass()) / total, 1.0), 1.0)

    def _line_limits(self, alpha: float | Fraction, slopes: Array, scales: Array, test_rows: Some) -> Array:
        if self.weights is None:
            return kth_smallest(self.scores, slopes, scales, self.rank(alpha))
        return Ranks(self.needed_mass(alpha)[test_rows], self.weights).limits(self.scores, slopes, scales)

    @off_the_clock
    def _refuse_infinite_scores(self) -> None:
        if self.scores.ndim == 1 and not np.isfinite(self.scores).all():
            raise LoobenchError("a calibration score is NaN or infinite")

    def _under(
        self,
        tau: Tau,
        by_product: Callable[[Array, Array, Array, Some], Array | Indices] | None,
        by_matrix: Callable[[Array, Array, Some], Array],
    ) -> Array:
        """The stability loop: find a number for each test row, from how far its refit can move the scores.

        A product bound needs no matrix. Calibration row i then moves by slopes[i]·scales[j] under test row j.
        """
        found = np.empty(tau.m)
        for bound in tau.bounds:
            if isinstance(bound, ProductBound) and by_product:
                slopes, own = (
                    tau.movement(bound.train[self.rows], tau.spreads),
                    tau.own_movement(bound.own(), bound.where),
                )
                found[bound.where] = by_product(slopes, bound.scale, own, bound.where)
                continue
            for rows, at_training, at_own in bound_chunks(bound, tau.n, tau.m):
                moves = tau.movement(at_training[:, self.rows], tau.spreads)
                found[rows] = by_matrix(moves, tau.own_movement(at_own, rows), rows)
        return found

    def _at(self, test_rows: Some) -> Array:
        return self.scores if self.scores.ndim == 1 else self.scores[test_rows]

    def _accumulated(self) -> tuple[Array, Array]:
        """The scores in rising order, and the weight up to each."""
        if self.weights is None:
            return np.sort(self.scores), np.arange(1.0, self.size + 1)
        order = np.argsort(self.scores)
        return np.take_along_axis(self.scores, order, -1), np.cumsum(self.weights[order], axis=-1)

    def _mass_of(self, chosen: Mask) -> Array:
        return np.count_nonzero(chosen, axis=1) if self.weights is None else chosen @ self.weights

    def _own_mass(self) -> Array:
        return np.ones(()) if self.test_weights is None else self.test_weights

    def _total_mass(self) -> Array:
        total = (self.size if self.weights is None else self.weights.sum()) + self.extreme + self._own_mass()
        # With no weight at all, nothing can be ruled out.
        return np.where(total > 0, total, np.inf) if self.weights is not None else total
