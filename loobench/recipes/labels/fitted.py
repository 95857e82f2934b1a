"""Fitting the recipe to a table, and what the fit can be asked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from loobench.core.arrays import Array, Indices, as_features, as_floats
from loobench.core.errors import InputError
from loobench.recipes.labels.blend import Progress, fit_blend
from loobench.recipes.labels.calibration import Full, Split
from loobench.recipes.labels.columns import Columns
from loobench.recipes.labels.members import Sample
from loobench.recipes.labels.planning import recipe_name

_BLOCK_ROWS = 8192
_BLEND_SHARE_OF_WORK = 0.9


@dataclass(frozen=True)
class Fitted:
    """A fitted recipe. ``places`` gives each label's column of the evidence, which may be the spare one."""

    columns: Columns
    calibration: Full | Split
    places: Indices
    used: Indices
    shape: tuple[int, int]
    pilot: int
    learners: list[str]

    def probabilities(self, X: Array) -> Array:
        """Estimate each label's probability. A label that no training row has gets zero."""
        out = np.zeros((len(X), len(self.places)))
        for block, rows in self._blocks(X):
            out[block, self.used] = softmax(self.calibration.evidence(rows)[:, self.places[self.used]], axis=1)
        return out

    def smaller_counts(self, X_test: Array, scored: Sequence[Indices]) -> Indices:
        """For each test row and label c, count the rows of ``scored[c]`` with a strictly smaller score.

        ``scored[c]`` holds distinct positions of training rows outside the pilot. A label belongs in the set when its
        count is below the conformal rank for that many rows.
        """
        if len(scored) != len(self.places):
            raise InputError(f"scored must list rows for each of the {len(self.places)} labels, but has {len(scored)}")
        groups = [np.asarray(group, dtype=np.intp) - self.pilot for group in scored]
        if any(((group < 0) | (group >= self.shape[0] - self.pilot)).any() for group in groups):
            raise InputError(f"scored rows must be outside the pilot, from {self.pilot} to {self.shape[0] - 1}")
        counts = np.empty((len(X_test), len(self.places)), dtype=np.intp)
        for block, rows in self._blocks(X_test):
            counts[block] = self.calibration.smaller_counts(rows, self.places, groups)
        return counts

    def describe(self) -> str:
        """Say in plain words what was fitted."""
        model = "The labels' frequencies, counted"
        if len(self.learners) == 1:
            model = f"{self.learners[0][0].upper()}{self.learners[0][1:]}, fitted"
        elif self.learners:
            model = f"A blend of {', '.join(self.learners[:-1])} and {self.learners[-1]}, chosen"
        use = "split conformal prediction"
        if isinstance(self.calibration, Full):
            use = "full conformal prediction, in which they also join the fit"
        others = self.shape[0] - self.pilot
        return f"{model} on {self.pilot:,} of the rows. The other {others:,} calibrate the sets by {use}."

    def _blocks(self, X: Array) -> Iterator[tuple[slice, Array]]:
        X = as_features(X, self.shape[1])
        for start in range(0, len(X), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            yield block, self.columns(X[block])


def fit(X: Array, codes: Indices, classes: int, pilot: int, seed: int, progress: Progress) -> Fitted:
    """Fit to rows in random order, whose labels are ``codes`` below ``classes``. The first ``pilot`` give no score."""
    X, codes = as_floats(X), np.asarray(codes, dtype=np.intp)
    if not 0 <= pilot < len(X):
        raise InputError(f"pilot must be from 0 to {len(X) - 1}, to leave a row to score, but is {pilot}")

    # The learners see a numbering that depends on the pilot alone, so an unused code cannot affect them.
    known = np.unique(codes[:pilot])
    columns = Columns.learn(X[:pilot])
    sample = Sample(columns(X[:pilot]), _places(known, classes)[codes[:pilot]], len(known) + 1)
    blend = fit_blend(sample, seed, lambda done, step: progress(_BLEND_SHARE_OF_WORK * done, step))

    progress(_BLEND_SHARE_OF_WORK, "scoring the other rows")
    recipe: type[Full | Split] = Split
    if recipe_name(len(X)) == "full":
        recipe = Full
        known = np.append(known, np.setdiff1d(codes, known))
    places = _places(known, classes)
    calibration = recipe.fit(blend, Sample(columns(X[pilot:]), places[codes[pilot:]], len(known) + 1))
    progress(1.0, "done")
    return Fitted(columns, calibration, places, np.unique(codes), (len(X), X.shape[1]), pilot, blend.names)


def _places(known: Indices, classes: int) -> Indices:
    """Number the known labels in their order, and give all others the spare column after them."""
    places = np.full(classes, len(known), dtype=np.intp)
    places[known] = np.arange(len(known))
    return places
