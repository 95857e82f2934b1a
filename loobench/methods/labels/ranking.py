"""What the classification methods share: whom a label's score is ranked among, and the scores themselves."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from loobench.core.arrays import Array, Indices, Mask
from loobench.core.errors import LoobenchError, warn
from loobench.core.guarantee import Guarantee, Label
from loobench.core.labels import ClassificationMethod, LabelScore
from loobench.core.learner import Learner
from loobench.core.metered import MeteredClassModel
from loobench.core.method import Query
from loobench.core.quantile import rank_among, rows_needed
from loobench.core.rows import Features
from loobench.core.ties import allowance, row_draws
from loobench.core.training import Training
from loobench.core.wording import counted, first_few
from loobench.methods import weighting
from loobench.methods.base import in_parts
from loobench.methods.calibration import Calibration, Some, Tau
from loobench.methods.fits import ModelFit
from loobench.scores.labels import LAC

# Outputs are of size 1, whatever the labels are.
_ROUNDING_FLOOR = 1e-11
# As a share of alpha: at 0.1, a loss of coverage that does not show in three decimals.
_NEGLIGIBLE_EXCESS = 0.005
# In a smaller batch, every row may be a hard one by chance.
_TELLING_ROWS = 20


@dataclass(frozen=True)
class Peers:
    """Some candidate labels, by their codes, and the calibration rows among which their scores are ranked."""

    codes: Indices
    calibration: Calibration
    alpha: float

    @property
    def rows(self) -> Indices:
        return self.calibration.places

    @property
    def can_exclude(self) -> Mask:
        """Whether the rows suffice to keep a label out of each test row's set."""
        return self.calibration.can_exclude(self.alpha)

    def kept(self, scores: Array, test_scores: Array, tau: Tau | None = None) -> Mask:
        """Which of the labels each test row keeps. ``scores`` has a place for each training row."""
        limits = self.calibration.with_scores(scores[self.rows]).limits(self.alpha, tau)
        return test_scores[:, self.codes] <= limits[..., None]

    def accepts(self, refit_scores: Array, own_scores: Array, test_rows: Some) -> Mask:
        """Whether some test rows keep one label, given the calibration rows' scores in each one's refit."""
        return self.calibration.with_scores(refit_scores, test_rows).accepts(own_scores, self.alpha)

    def accepts_each(self, refit_scores: Array, own_scores: Array, test_rows: Indices) -> Mask:
        """The same for all of the labels, which are the last axis of both."""
        by_pair = refit_scores.transpose(0, 2, 1).reshape(own_scores.size, -1)
        return self.accepts(by_pair, own_scores.ravel(), test_rows.repeat(len(self.codes))).reshape(own_scores.shape)


@dataclass(frozen=True)
class ScoredFit(ModelFit):
    """``scores`` has a place for each training row, which is NaN for a row that gives none."""

    scores: Array


class RankingMethod(ClassificationMethod):
    """A method that keeps a label whose score is not extreme among those of some training rows.

    Parameters
    ----------
    by
        With ``"class"`` those are the label's own rows, and with ``"group"`` the rows of the test row's group.
    weighted
        As for intervals.
    """

    guarantee: ClassVar[Label] = "exact"
    guarantee_note = "coverage is at least 1 − alpha"
    can_cover_by = ("class", "group")

    by: Literal["class", "group"] | None = None

    def wanted_pilot(self, n: int) -> int:
        return weighting.shift_pilot(self, n)

    def arranged_rows(self, train: Training) -> Training:
        return weighting.arranged(self, train)

    def guarantee_with(self, learner: Learner) -> Guarantee:
        return self._with_unseen_labels(super().guarantee_with(learner))

    def _with_unseen_labels(self, guarantee: Guarantee) -> Guarantee:
        """A label that no training row has is in no set, which the note must allow for."""
        if self.by == "class":
            caveat = " for each class that training has; any other label is missed on top of that"
        else:
            caveat = ", less the amount by which labels that training lacks exceed the misses allowed"
        return replace(guarantee, note=guarantee.note + caveat) if guarantee.note.startswith("coverage") else guarantee

    @abstractmethod
    def kept(self, fitted: Any, X_test: Any, peers: list[Peers]) -> list[Mask]:
        """For each of ``peers``, which of its labels each test row keeps, with shape (rows, its labels)."""

    def known_scores(self, fitted: Any) -> tuple[Indices, Array] | None:
        return (fitted.places, fitted.scores[fitted.rows]) if isinstance(fitted, ScoredFit) else None

    def can_exclude_labels(self, fitted: ModelFit, alpha: float) -> bool:
        is_alone = fitted.train.is_alone_in_class[fitted.rows]
        return rank_among(len(is_alone), alpha) <= int(np.count_nonzero(~is_alone))

    def predict_labels(self, train: Training, fitted: ModelFit, test: Query, alpha: float) -> Mask:
        members = np.empty((len(test.X), len(train.classes)), dtype=bool)
        for rows, found in in_parts(self, train, fitted, test, lambda _, own, asked: self._members(own, asked, alpha)):
            members[rows] = found
        return members

    def _members(self, fitted: ModelFit, test: Query, alpha: float) -> Mask:
        find_peers = _peers_by_class if self.by == "class" else _shared_peers
        calibration = fitted.calibration(test)
        peers = [each for each in find_peers(fitted.train, calibration, alpha) if each.can_exclude.any()]
        # A label with too few peers to rule it out is in every set.
        members = np.ones((len(test.X), len(fitted.train.classes)), dtype=bool)
        if peers and len(test.X):
            for each, kept in zip(peers, self.kept(fitted, test.features(), peers), strict=True):
                members[:, each.codes] = kept
            if len(members) >= _TELLING_ROWS and members.shape[1] > 1 and members.all():
                warn(f"Every set holds every label, which says nothing: at level {alpha:g} the model rules none out.")
        return members


def _shared_peers(train: Training, calibration: Calibration, alpha: float) -> list[Peers]:
    # A row alone in its class would be missed if it were the test row. So it must count as stranger than any other.
    alone, size = train.is_alone_in_class[calibration.rows], calibration.size
    peers = Peers(np.arange(len(train.classes)), calibration.with_extreme(alone), alpha)
    if not (can_exclude := calibration.can_exclude(alpha)).all():
        warn(f"{_full_sets(can_exclude)} every label, which says nothing: {calibration.shortfall(alpha)}.")
    elif not peers.can_exclude.all():
        warn(
            f"{_full_sets(peers.can_exclude)} every label, which says nothing, and may still cover too little: "
            f"{alone.sum()} of {size} calibration rows are alone in their class, so new rows will often have a label "
            "never seen."
        )
    else:
        _warn_of_unseen(train, alpha, _excess_of_unseen(train.unseen_share, size + 1, rank_among(size, alpha)))
    return [peers]


def _full_sets(can_exclude: Mask) -> str:
    return "Some sets hold" if can_exclude.any() else "Every set holds"


def _excess_of_unseen(share: float, rows: int, rank: int) -> float:
    """E[(U − M)₊] / rows, if each row is one of the U with this chance, and M = rows − rank may be missed."""
    from scipy.special import bdtrc

    return float(bdtrc(np.arange(rows - rank, rows), rows, share).sum()) / rows if share else 0.0


def _warn_of_unseen(train: Training, alpha: float, excess: float) -> None:
    if excess > _NEGLIGIBLE_EXCESS * alpha:
        warn(
            f"{train.unseen_share:.1%} of the training rows are alone in their class, so about as many new rows will "
            f"have a label never seen, which no set holds. Expect a coverage of {1 - alpha - excess:.3f} over all "
            f"rows, not {1 - alpha:g}. Merge the rare labels into one, such as 'other'."
        )


def _peers_by_class(train: Training, calibration: Calibration, alpha: float) -> list[Peers]:
    codes = train.codes[calibration.rows]
    peers = [Peers(np.array([code]), calibration.among(codes == code), alpha) for code in range(len(train.classes))]
    if rare := [label for label, each in zip(train.classes, peers, strict=True) if not each.can_exclude.all()]:
        names = first_few(repr(train.class_names[int(label)]) if train.class_names else f"{label:g}" for label in rare)
        needed = counted(rows_needed(alpha), "calibration cluster" if train.by_cluster else "calibration row")
        if calibration.weights is None:
            warn(f"Every set holds {names}: by class, level {alpha:g} needs {needed} of each.")
        else:
            warn(f"Some or all sets hold {names}: by class, level {alpha:g} needs the weight of {needed} of each.")
    _warn_of_unseen(train, alpha, (1 - alpha) * train.unseen_share)
    return peers


class ScoredLabelMethod(RankingMethod):
    """A classification method that works with any score.

    Parameters
    ----------
    score
        How unusual a label is: ``lac``, ``aps``, ``raps``, ``margin``, or your own.
    """

    score: LabelScore = LAC()

    def obstacle(self, learner: Learner) -> str | None:
        return super().obstacle(learner) or self.score.obstacle(learner, stable=bool(self.needs_bound))

    def is_blind_to_columns(self) -> bool:
        # A row's draw comes from its columns.
        return not self.score.is_randomised

    def draws(self, X: Features, seed: int) -> Array:
        """Each row's uniform number, with an axis for the classes."""
        return row_draws(X, seed)[:, None] if self.score.is_randomised else np.zeros((len(X), 1))

    def scores(self, outputs: Array, draws: Array) -> Array:
        """The score of every label."""
        values = self.score.values(outputs, draws)
        if np.shape(values) != outputs.shape or np.isnan(values).any():
            raise LoobenchError(f"score {self.score.name!r} must give a number for each row and label")
        return values

    def own_scores(self, outputs: Array, draws: Array, codes: Indices) -> Array:
        """The score of each row's own label. The rows are the last axis but one of ``outputs``."""
        return self.scores(outputs, draws)[..., np.arange(len(codes)), codes]

    def scored_fit(self, train: Training, rows: Indices, model: MeteredClassModel, outputs: Array) -> ScoredFit:
        """One model, with the scores of these calibration rows under its ``outputs`` there."""
        X, scores = train.features(rows), np.full(len(train.y), np.nan)
        scores[rows] = self.own_scores(outputs, self.draws(X, train.seed), train.codes[rows])
        return ScoredFit(train, rows, model, scores)

    def kept_by_one_fit(self, fitted: ScoredFit, X_test: Any, peers: list[Peers], tau: Tau | None = None) -> list[Mask]:
        """As ``kept``, where the calibration scores are the same for every test row, but for ``tau``."""
        scores = tied(self.scores(fitted.model.outputs(X_test), self.draws(X_test, fitted.train.seed)))
        return [each.kept(fitted.scores, scores, tau) for each in peers]


def tied(scores: Array, error: float = 0.0) -> Array:
    """Test scores, lowered by as much as rounding may have raised them."""
    return scores - allowance(scores, _ROUNDING_FLOOR + error)
