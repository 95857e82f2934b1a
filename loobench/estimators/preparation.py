"""Choosing the pilot of a user's table, and from it the encoding, the target's scale and the hyperparameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from loobench.auto.planning import Piloted
from loobench.core.arrays import Array, Groups, Indices
from loobench.core.learner import Learner
from loobench.core.method import Method
from loobench.core.task import Task
from loobench.estimators.checking import cluster_columns
from loobench.preprocessing.column_types import ColumnTypes
from loobench.preprocessing.frames import position_of
from loobench.preprocessing.preprocessor import Encoding, Preprocessor, as_columns


@dataclass(frozen=True)
class Prepared:
    """Encoded rows with the pilot first, the tuned learner, and the way back to the user's rows and units."""

    X: Array
    y: Array
    pilot: int
    learner: Learner
    order: Indices | None = None
    preprocessor: Preprocessor | None = None
    centre: float = 0.0
    unit: float = 1.0


@dataclass(frozen=True)
class Preparer:
    """All that preparing a table depends on, beside the table. The pilot leaves ``needed`` rows to calibrate."""

    task: Task
    learner: Learner
    method: Method
    seed: int
    needed: int
    keep: Sequence[Any] = ()
    clusters: Groups | None = None

    def column_types(self, frame: pd.DataFrame) -> ColumnTypes:
        """Draw the pilot, and type the columns by it. A pilot that asks for more rows gets them, once."""
        n, keep = len(frame), [position_of(frame, column, "keep") for column in self.keep]
        if self.clusters is not None:
            types = ColumnTypes.learn(frame, self._pilot_of_clusters(self.clusters), keep)
            return types.without(frame, cluster_columns(frame, self.clusters), "it names the clusters")
        shuffled = np.random.default_rng([self.seed, 3]).permutation(n)
        types = ColumnTypes.learn(frame, shuffled[: max(self._tuning_rows(n), self.method.wanted_pilot(n))], keep)
        wanted = min(types.wanted_pilot(frame), n - self.needed) if self.method.uses_learner else 0
        return ColumnTypes.learn(frame, shuffled[:wanted], keep) if wanted > len(types.pilot) else types

    def _pilot_of_clusters(self, clusters: Groups) -> Indices:
        """Whole clusters, and at most half of them. The sizes of the others have no say, so they stay exchangeable."""
        rng, (codes, names) = np.random.default_rng([self.seed, 3]), pd.factorize(clusters)
        turns = rng.permutation(len(names))[codes]
        fewest = math.ceil(len(names) / 10)
        n = np.count_nonzero(turns < fewest) * len(names) // fewest
        wanted = math.ceil(len(names) * max(self._tuning_rows(n), self.method.wanted_pilot(n)) / n)
        count = max(fewest, min(wanted, len(names) // 2, len(names) - self.needed))
        return rng.permutation(np.flatnonzero(turns < count))

    def prepare(self, frame: pd.DataFrame, y: Array) -> Prepared:
        """Encode and scale the rows, and tune the learner, all from the pilot."""
        learner, method, types = self.learner, self.method, self.column_types(frame)
        order = np.append(types.pilot, np.delete(np.arange(len(y)), types.pilot))
        encoding = Encoding(
            scales=not isinstance(method, Piloted),
            merges_levels=method.uses_learner,
            takes_all_levels=learner.isotropic and method.is_blind_to_columns(),
        )
        preprocessor = Preprocessor.learn(frame, as_columns(y[types.pilot], self.task.has_labels), types, encoding)
        centre, unit = (0.0, 1.0) if method.scales_responses else self.task._target_scale(y[types.pilot])
        X, scaled = preprocessor.transform(frame, order), (y[order] - centre) / unit
        if (rows := min(self._tuning_rows(len(y)), len(types.pilot))) and not method.scales_responses:
            tune = learner.tuned_for_classes if self.task.has_labels else learner.tuned
            learner = tune(X[:rows], scaled[:rows], len(y))
        return Prepared(X, scaled, len(types.pilot), learner, order, preprocessor, centre, unit)

    def _tuning_rows(self, n: int) -> int:
        """A tenth of the rows, from 20 to 2,000 and at most half; or more, if the learner wants them."""
        if isinstance(self.method, Piloted):
            return 0
        usual = min(max(20, n // 10), 2000, n // 2)
        return max(min(usual, n - self.needed) if n - self.needed >= 2 else usual, self.learner.wanted_pilot(n))
