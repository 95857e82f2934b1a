"""The bound audit: refit, and hold the observed movement against τ, or against the bounds for a range of responses."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import bdtrc

from loobench.core.arrays import Array
from loobench.core.bounds import Bound, bound_chunks
from loobench.core.errors import LoobenchError, Unsupported
from loobench.core.guarantee import Guarantee
from loobench.core.learner import BoundKind, Learner
from loobench.core.metered import MeteredLearner
from loobench.testing.problems import Problem, audit_problems, gaussian
from loobench.testing.results import FALSE_ALARM, SOLVER_TOLERANCE, Finding, stepping

_OFFSETS = (-1000.0, -2.0, 0.0, 0.5, 1000.0)
# Beside a response this large, a solver that watches the objective's value can no longer see the other rows.
_EXTREME_OFFSETS = (-1e20, -1e9, 1e15)
# Movement this small, on data of unit scale, is a solver's rounding.
_ROUNDING = 1e-9
# Every pair of these is a range, and each is tried in all the ranges that hold it.
_RANGE_OFFSETS = (-1000.0, -2.0, -0.5, 0.0, 0.01, 0.1, 1.0, 3.0)
# The bounds for a single response have no width, so they meet the solver's whole error.
_RANGE_ROUNDING = 1e-7
_REFINING_STEPS = 4


@dataclass(frozen=True)
class Case:
    """The worst movement for one appended row and one seed. A case of τ also has each row's movement and τ."""

    problem: str
    ratio: float
    description: str
    movement: Array = field(default_factory=lambda: np.empty(0), compare=False, repr=False)
    tau: Array = field(default_factory=lambda: np.empty(0), compare=False, repr=False)
    is_ordinary: bool = False


@dataclass(frozen=True)
class Audit:
    """How far refits moved a learner's predictions, against its bound.

    Attributes
    ----------
    cases
        The cases tried.
    refusals
        The problems that the learner refused to bound, each with its reason.
    """

    cases: list[Case]
    refusals: dict[str, str]

    @property
    def ratio(self) -> float:
        """The largest ratio of movement to τ."""
        return max(case.ratio for case in self.cases)

    def by_problem(self) -> dict[str, float]:
        names = dict.fromkeys(case.problem for case in self.cases)
        return {name: max(case.ratio for case in self.cases if case.problem == name) for name in names}

    def movements(self) -> dict[str, tuple[Array, Array]]:
        """For each dataset, every row's largest movement and its τ."""
        own = {name: [case for case in self.cases if case.problem == name] for name in self.by_problem()}
        return {
            name: (np.concatenate([case.movement for case in cases]), np.concatenate([case.tau for case in cases]))
            for name, cases in own.items()
        }

    def mean_ratios(self) -> dict[str, float]:
        """For each dataset, the mean movement over the mean τ where an ordinary row is appended. 1 is perfect."""
        sums = {case.problem: np.zeros(2) for case in self.cases if case.is_ordinary}
        for case in (case for case in self.cases if case.is_ordinary):
            sums[case.problem] += case.movement.sum(), case.tau.sum()
        return {name: float(moved / tau) for name, (moved, tau) in sums.items() if tau}


def dense(bounds: Iterable[Bound], n: int, m: int) -> Array:
    """τ for a few test rows, with shape (m, n + 1): at the training rows, then at the test row itself."""
    tau = np.empty((m, n + 1))
    for bound in bounds:
        for rows, train, own in bound_chunks(bound, n, m):
            tau[rows] = np.column_stack([train, own])
    return tau


def _appended_rows(problem: Problem) -> dict[str, Array]:
    longest = problem.X[np.linalg.norm(problem.X, axis=1).argmax()]
    weakest = np.linalg.svd(problem.X, full_matrices=len(problem.X) < problem.X.shape[1])[2][-1]
    return {
        "an ordinary row": problem.X_test[0],
        "a second ordinary row": problem.X_test[1],
        "a copy of the longest training row": longest,
        "a high-leverage row": 4 * problem.X_test[2],
        "a high-leverage row in the least seen direction": 2 * weakest,
    }


def _refits(learner: MeteredLearner, X_all: Array, y: Array, responses: Array, seed: int) -> Array:
    fits = (learner.fit(X_all.copy(), np.append(y, response), seed) for response in responses)
    return np.array([fit.fitted_values(X_all.copy()) for fit in fits])


def _range_cases(learner: MeteredLearner, problem: Problem, first_seed: int) -> Iterator[Case]:
    n = len(problem.y)
    for seed, (label, row) in enumerate(_appended_rows(problem).items(), start=first_seed):
        model = learner.fit(problem.X.copy(), problem.y.copy(), seed)
        # Whole numbers, so that on counts the ranges end at and cross ties.
        responses = np.round(model.predict(row[None].copy())) + np.array(_RANGE_OFFSETS)
        first, last = np.triu_indices(len(responses))
        bounds = learner.range_bounds(model, problem.X.copy(), problem.y.copy(), seed)
        least, most = bounds.predictions(np.tile(row, (len(first), 1)), responses[first], responses[last])
        refits = _refits(learner, np.vstack([problem.X, row]), problem.y, responses, seed)
        places = np.arange(len(responses))
        is_within = (first[:, None] <= places) & (places <= last[:, None])
        with np.errstate(divide="ignore", invalid="ignore"):
            distances = np.abs(refits - (least + most)[:, None] / 2) - _RANGE_ROUNDING
            ratios = np.where(is_within[..., None] & (distances > 0), distances / ((most - least)[:, None] / 2), 0.0)
        bound, response, at = np.unravel_index(ratios.argmax(), ratios.shape)
        yield Case(
            problem.name,
            float(ratios.max()),
            f"on {problem.name!r} (n = {n}, seed {seed}), appending {label} with response {responses[response]:.4g} "
            f"gave {'that row' if at == n else f'training row {at}'} the prediction {refits[response, at]:.6g}, where "
            f"the bounds for responses from {responses[first[bound]]:.4g} to {responses[last[bound]]:.4g} are "
            f"{least[bound, at]:.6g} and {most[bound, at]:.6g}",
        )


def _label_cases(learner: Learner, problem: Problem, first_seed: int) -> Iterator[Case]:
    """A classifier's reaches, at its fit and after each step of a refinement. No training row has the last class."""
    X, codes, classes = problem.X, np.digitize(problem.y, np.quantile(problem.y, [0.4, 0.8])), 4
    for seed, (label, row) in enumerate(_appended_rows(problem).items(), start=first_seed):
        model, X_all = learner.fit_classes(X.copy(), codes, classes, seed), np.vstack([X, row])
        bounds, reaches = learner.label_bounds(model, X.copy(), codes), np.zeros((classes, len(X_all)))
        for pairs, at_training, at_own in bounds.reaches(row[None]):
            reaches[pairs[0], :-1], reaches[pairs[0], -1] = at_training, at_own[pairs]
        refinement = bounds.refinement(np.tile(row, (classes, 1)), np.arange(classes))
        steps = [refinement.step(np.ones(classes, dtype=bool)) for _ in range(_REFINING_STEPS)]
        fits = (learner.fit_classes(X_all.copy(), np.append(codes, code), classes, seed) for code in range(classes))
        refits = np.array([fit.probabilities(X_all) for fit in fits])
        for step, (probabilities, reach) in enumerate([(model.probabilities(X_all), reaches), *steps]):
            movement = np.ptp(np.log(refits + 1e-300) - np.log(probabilities + 1e-300), axis=-1)
            ratios = np.maximum(movement - SOLVER_TOLERANCE, 0) / (reach + 1e-300)
            worst = np.unravel_index(ratios.argmax(), ratios.shape)
            description = (
                f"on {problem.name!r}, appending {label} with class {worst[0]} left the logits of row {worst[1]} "
                f"{movement[worst]:.4g} from those after {step} steps, where the reach is {reach[worst]:.4g}"
            )
            moved, bound = (np.empty(0), np.empty(0)) if step else (movement.ravel(), reach.ravel())
            yield Case(problem.name, float(ratios.max()), description, moved, bound, not step and "ordinary" in label)


def _cases(
    learner: MeteredLearner, kind: BoundKind, problem: Problem, first_seed: int, offsets: tuple[float, ...] = _OFFSETS
) -> Iterator[Case]:
    n = len(problem.y)
    for seed, (label, row) in enumerate(_appended_rows(problem).items(), start=first_seed):
        X, y, X_test, X_all = problem.X.copy(), problem.y.copy(), row[None].copy(), np.vstack([problem.X, row])
        model = learner.fit(X.copy(), y.copy(), seed)
        base = np.append(model.fitted_values(X.copy()), model.predict(X_test.copy()))
        bounds = (
            learner.leave_one_out(model, X, y, X_test) if kind == "leave_one_out" else learner.replace_one(X, y, X_test)
        )
        tau, responses = dense(bounds, n, 1)[0], base[-1] + np.array(offsets)
        refits = _refits(learner, X_all, y, responses, seed)
        movement = np.abs(refits - base).max(axis=0) if kind == "leave_one_out" else np.ptp(refits, axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(movement > _ROUNDING, (movement - _ROUNDING) / tau, 0.0)
        worst = int(ratios.argmax())
        if kind == "leave_one_out":
            given = f"response {responses[np.abs(refits[:, worst] - base[worst]).argmax()]:.4g}"
        else:
            given = (
                f"responses {responses[refits[:, worst].argmin()]:.4g} and {responses[refits[:, worst].argmax()]:.4g}"
            )
        yield Case(
            problem.name,
            float(ratios[worst]),
            f"on {problem.name!r} (n = {n}, d = {X.shape[1]}, seed {seed}), appending {label} with {given} moved the "
            f"prediction at {'that row' if worst == n else f'training row {worst}'} by {movement[worst]:.4g}, "
            f"where τ is {tau[worst]:.4g}",
            movement,
            tau,
            is_ordinary="ordinary" in label,
        )


def audit_bound(learner: Learner, kind: BoundKind = "leave_one_out", further: Sequence[Problem] = ()) -> Audit:
    """Refit with extreme and ordinary responses, at ordinary and high-leverage rows, on seven datasets.

    Parameters
    ----------
    learner
        The learner whose bound is audited.
    kind
        ``leave_one_out`` or ``replace_one``.
    further
        More problems to try.
    """
    return _audit(partial(_cases, MeteredLearner(learner), kind), further)


def audit_ranges(learner: Learner, further: Sequence[Problem] = ()) -> Audit:
    """The same for the bounds on ranges of responses. A ratio is a distance from their middle, over half their width.

    Parameters
    ----------
    learner
        The learner whose ``range_bounds`` are audited.
    further
        More problems to try.
    """
    return _audit(partial(_range_cases, MeteredLearner(learner)), further)


def _audit(cases: Callable[[Problem, int], Iterable[Case]], further: Sequence[Problem]) -> Audit:
    audit = Audit([], {})
    for problem in stepping([*audit_problems(), *further], "dataset"):
        try:
            audit.cases.extend(list(cases(problem, len(audit.cases))))
        except Unsupported as error:
            audit.refusals[problem.name] = str(error)
    return audit


def judge_bound(learner: Learner, kind: BoundKind, further: Sequence[Problem], audits: dict[str, Audit]) -> Finding:
    """Audit a bound, keep that among the ``audits``, and judge it by what its label claims."""
    if missing := learner.missing_bound(kind):
        return "skip", missing
    audit = audits[kind.replace("_", "-")] = audit_bound(learner, kind, further)
    return _judged(audit, learner.bound_guarantee(), "τ")


def judge_ranges(learner: Learner, further: Sequence[Problem] = ()) -> Finding:
    if not learner.bounds_ranges:
        return "skip", "none offered, so full-certified gives the sets of loo-stab"
    return _judged(audit_ranges(learner, further), learner.bound_guarantee(), "bound")


def judge_labels(learner: Learner, further: Sequence[Problem], audits: dict[str, Audit]) -> Finding:
    audits["label"] = _audit(partial(_label_cases, learner), further)
    return _judged(audits["label"], learner.bound_guarantee(), "reach")


def _judged(audit: Audit, claim: Guarantee, limit: str) -> Finding:
    if not audit.cases:
        return "fail", f"it could not be audited: {next(iter(audit.refusals.values()))}"
    parts = [
        *(f"{name} {ratio:.3g}" for name, ratio in audit.by_problem().items()),
        *(f"{name} refused" for name in audit.refusals),
    ]
    detail = f"largest movement / {limit} = {audit.ratio:.4g}, {claim.label} ({', '.join(parts)})"
    if means := audit.mean_ratios():
        each = ", ".join(f"{name} {ratio:.3g}" for name, ratio in means.items())
        detail += f"; mean movement / mean τ = {np.mean(list(means.values())):.3g} ({each})"
    broken = [case for case in audit.cases if case.ratio > 1]
    if not broken:
        return "pass", detail
    worst = max(broken, key=lambda case: case.ratio).description
    detail += f". Exceeded in {len(broken)} of {len(audit.cases)} cases; {worst}"
    if claim.label == "probabilistic":
        too_often = bdtrc(len(broken) - 1, len(audit.cases), claim.failure_rate) < FALSE_ALARM
        return "fail" if too_often else "note", f"{detail}. Its stated failure rate is {claim.failure_rate:g}"
    return "fail" if claim.label == "exact" else "note", detail


def judge_solver(learner: Learner, kind: BoundKind | None) -> Finding:
    """Audit an exact bound with extreme responses, where a solver may stop far from its minimum."""
    if kind is None or learner.bound_guarantee().label != "exact":
        return "skip", "only an exact bound needs it"
    try:
        cases = list(_cases(MeteredLearner(learner), kind, gaussian(), 0, _EXTREME_OFFSETS))
    except LoobenchError as error:
        return "pass", f"with extreme responses it refuses: {error}"
    worst = max(cases, key=lambda case: case.ratio)
    if worst.ratio <= 1:
        return "pass", f"with responses up to {abs(_EXTREME_OFFSETS[0]):g}, movement / τ is at most {worst.ratio:.3g}"
    return "note", f"the bound does not hold for extreme responses: {worst.description}. Add the solver's error to τ"
