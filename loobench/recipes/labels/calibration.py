"""The two ways to rank a test row's scores among those of the scored rows.

In both, ``columns`` gives each label's column of the evidence, and ``groups`` the scored rows that it is ranked among.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from loobench.core.arrays import CHUNK_VALUES, Array, Indices, row_chunks
from loobench.recipes.labels.blend import Blend
from loobench.recipes.labels.members import Influence, Joined, Sample
from loobench.recipes.labels.scores import count_below, moved_odds, own_odds, tie_limits

# Enough test rows to repay a member's fixed cost for each call, and few enough for their kernel values to stay small.
_CHUNK_ROWS = (16, 256)


@dataclass(frozen=True)
class Full:
    """Full conformal prediction: each row is scored by a fit to all the others, the test row among them."""

    members: list[tuple[float, Joined]]
    scored: Sample

    @classmethod
    def fit(cls, blend: Blend, scored: Sample) -> Self:
        """Let the members take in the scored rows."""
        return cls([(weight, member.join(scored)) for weight, member in blend.members], scored)

    def evidence(self, rows: Array) -> Array:
        """The blend, given all training rows."""
        return np.sum([weight * member.evidence(rows) for weight, member in self.members], axis=0)

    def smaller_counts(self, rows: Array, columns: Indices, groups: list[Indices]) -> Indices:
        """Count the smaller scores for each test row and label."""
        chosen = np.zeros((len(self.scored), len(groups)), dtype=np.bool_)
        for label, group in enumerate(groups):
            chosen[group, label] = True
        counts = np.empty((len(rows), len(columns)), dtype=np.intp)
        step = int(np.clip(CHUNK_VALUES // (len(self.scored) * self.scored.width), *_CHUNK_ROWS))
        for start in range(0, len(rows), step):
            chunk = slice(start, start + step)
            influence = self._influence(rows[chunk])
            scores = moved_odds(influence.unmatched, influence.matched, self.scored.codes)
            counts[chunk] = count_below(scores, tie_limits(influence.test), columns, chosen)
        return counts

    def _influence(self, rows: Array) -> Influence:
        shape = len(rows), len(self.scored), self.scored.width
        test, unmatched, matched = np.zeros((len(rows), self.scored.width)), np.zeros(shape), np.zeros(shape)
        for weight, member in self.members:
            influence = member.influence(rows)
            test += weight * influence.test
            unmatched += weight * influence.unmatched
            matched += weight * influence.matched
        return Influence(test, unmatched, matched)


@dataclass(frozen=True)
class Split:
    """Split conformal prediction: the pilot's blend scores every row."""

    blend: Blend
    scores: Array

    @classmethod
    def fit(cls, blend: Blend, scored: Sample) -> Self:
        """Score the rows, once for all test rows."""
        parts = [scored[chunk] for chunk in row_chunks(len(scored), scored.width)]
        return cls(blend, np.concatenate([own_odds(blend.evidence(part.rows), part.codes) for part in parts]))

    def evidence(self, rows: Array) -> Array:
        """The blend, given the pilot."""
        return self.blend.evidence(rows)

    def smaller_counts(self, rows: Array, columns: Indices, groups: list[Indices]) -> Indices:
        """Count the smaller scores for each test row and label."""
        limits = tie_limits(self.evidence(rows))
        pairs = zip(columns, groups, strict=True)
        return np.column_stack([np.sort(self.scores[group]).searchsorted(limits[:, at]) for at, group in pairs])
