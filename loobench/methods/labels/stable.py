"""LOO-StabCP for labels: with a classifier's τ or the largest of the classes' regressions, and its narrowing."""

from dataclasses import replace
from typing import Any

import numpy as np

from loobench.core.arrays import Array, Mask, as_floats, row_chunks
from loobench.core.bounds import joint_bounds
from loobench.core.guarantee import Guarantee
from loobench.core.labels import ClassificationMethod, LabelScore
from loobench.core.learner import Learner, RangeBounds
from loobench.core.method import Weighted
from loobench.core.training import Training
from loobench.methods.calibration import Tau
from loobench.methods.labels.bounded import BoundedRefits
from loobench.methods.labels.ranking import Peers, ScoredFit, ScoredLabelMethod, tied
from loobench.scores.labels import LAC, Margin


class LabelLeaveOneOutStable(ScoredLabelMethod):
    """LOO-StabCP for labels: one fit, or one per class, serves every test row and every candidate label."""

    name = "loo-stab"
    can_allow_for = ("shifted",)
    needs_bound = "leave_one_out"

    score: LabelScore = Margin()
    weighted: Weighted = False

    def guarantee_with(self, learner: Learner) -> Guarantee:
        guarantee = ClassificationMethod.guarantee_with(self, learner)
        # Each class's bound may fail by itself.
        if guarantee.failure_rate:
            guarantee = replace(guarantee, note=f"{guarantee.note} for each class")
        return self._with_unseen_labels(guarantee)

    def obstacle(self, learner: Learner) -> str | None:
        if learner.bounds_labels:
            return self.score.obstacle(learner, stable=True)
        if obstacle := super().obstacle(learner):
            return obstacle
        return (
            f"τ bounds one regression per class, and {learner.name!r} fits a classifier" if learner.classifies else None
        )

    def fit(self, train: Training) -> ScoredFit:
        train = self.arranged_rows(train)
        model = train.learner.fit_classes(train.X, train.codes, len(train.classes), train.seed)
        outputs = model.fitted_outputs(train.X)[train.scored]
        return self.scored_fit(train, train.scored_rows, model, outputs)

    def kept(self, fitted: ScoredFit, X_test: Any, peers: list[Peers]) -> list[Mask]:
        if fitted.train.learner.component.bounds_labels:
            return BoundedRefits(self, fitted, X_test).stable_sets(peers)[0]
        return self.kept_by_one_fit(fitted, X_test, peers, self.tau(fitted, X_test))

    def tau(self, fitted: ScoredFit, X_test: Array) -> Tau:
        train = fitted.train
        by_class = [
            list(train.learner.leave_one_out(model, train.X, as_floats(train.codes == code), X_test))
            for code, model in enumerate(fitted.model.models)
        ]
        return Tau(list(joint_bounds(by_class, len(X_test))), len(train.y), len(X_test), self.score.lipschitz)


class LabelFullCertified(LabelLeaveOneOutStable):
    """The set of ``loo-stab``, less the labels that bounds on their own refits prove to be rejected."""

    name = "full-certified"

    score: LabelScore = LAC()

    def kept(self, fitted: ScoredFit, X_test: Any, peers: list[Peers]) -> list[Mask]:
        train, lipschitz = fitted.train, self.score.lipschitz or 0.0
        if train.learner.component.bounds_labels:
            return BoundedRefits(self, fitted, X_test).certified_sets(peers)
        if not train.learner.component.bounds_ranges:
            return super().kept(fitted, X_test, peers)
        tau, test_draws = self.tau(fitted, X_test), self.draws(X_test, train.seed)
        test_scores, kept, undecided = tied(self.scores(fitted.model.outputs(X_test), test_draws)), [], []
        for each in peers:
            calibration, own = each.calibration.with_scores(fitted.scores[each.rows]), test_scores[:, each.codes]
            widened, plain = (calibration.limits(each.alpha, allowed)[..., None] for allowed in (tau, None))
            kept.append(own <= widened)
            # A refit can lower the limit by about as much as it can raise it.
            undecided.append(kept[-1] & (own + widened >= 2 * plain) & (plain < np.inf))
        in_question = np.flatnonzero(np.hstack(undecided).any(axis=1))
        bounds = [
            train.learner.range_bounds(model, train.X, as_floats(train.codes == code), train.seed)
            for code, model in enumerate(fitted.model.models)
        ]
        train_draws = self.draws(train.X, train.seed)
        for part in row_chunks(len(in_question), len(train.y) * len(bounds)):
            train.progress(part.start / len(in_question), "narrowing the sets")
            rows = in_question[part]
            under_others, under_own = (_class_bounds(bounds, X_test[rows], response) for response in (0.0, 1.0))
            for each, members, asked in zip(peers, kept, undecided, strict=True):
                for place, code in enumerate(each.codes.tolist()):
                    some = np.flatnonzero(asked[rows, place])
                    outputs, radii = refit = under_others[:, some]
                    refit[..., code] = under_own[..., code][:, some]
                    moves = lipschitz * radii.max(axis=-1)
                    scores = self.own_scores(outputs[:, each.rows], train_draws[each.rows], train.codes[each.rows])
                    own = tied(self.scores(outputs[:, -1], test_draws[rows[some]])[:, code]) - moves[:, -1]
                    members[rows[some], place] = each.accepts(scores + moves[:, each.rows], own, rows[some])
        return kept


def _class_bounds(bounds: list[RangeBounds], X_new: Array, response: float) -> Array:
    """The centres and radii of each class's outputs, with shape (2, rows, n + 1, classes), under one response."""
    responses = np.full(len(X_new), response)
    least, most = np.stack([each.predictions(X_new, responses, responses) for each in bounds], axis=-1)
    return np.stack([np.nan_to_num((least + most) / 2, posinf=0, neginf=0), (most - least) / 2])
