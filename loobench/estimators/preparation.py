"""Choosing the pilot of a user's table, and from it the encoding, the target's scale and the hyperparameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from loobench.core.arrays import Array, Groups, Indices
from loobench.core.geometry import EMBEDDING_COLUMNS
from loobench.core.learner import Learner
from loobench.core.method import Method
from loobench.core.task import Task
from loobench.estimators.checking import cluster_columns
from loobench.tables.checks.reference import sampled
from loobench.tables.columns.column_types import ColumnTypes, Note
from loobench.tables.columns.frames import position_of
from loobench.tables.columns.preprocessor import Encoding, Preprocessor, as_columns

_MOST_TUNING_ROWS, _FEWEST_TYPING_ROWS = 2000, 5
# In a third of the rows, a level of six rows is likely to occur twice.
_ENLARGED_SHARE, _MOST_ENLARGED_ROWS = 3, 20_000


@dataclass(frozen=True)
class Prepared:
    """Encoded rows with the pilot first, the tuned learner, and the way back to the user's rows and units."""

    X: Array
    y: Array
    pilot: int
    learner: Learner
    order: Indices | None = None
    preprocessor: Preprocessor | None = None
    centre: Any = 0.0
    unit: Any = 1.0
    #: Where the learner gets the user's own rows: what makes ``X`` of them, if not their stand-ins.
    encoder: Preprocessor | None = None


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
    #: For a refit: what ``ColumnTypes.as_record`` gave at the first fit.
    record: Mapping[str, Any] | None = None
    classes: int = 0

    def column_types(self, frame: pd.DataFrame) -> ColumnTypes:
        """Draw the pilot, and type the columns by it."""
        keep = [position_of(frame, column, "keep") for column in self.keep]
        types = self._by_rows(frame, keep) if self.clusters is None else self._by_clusters(frame, keep, self.clusters)
        recorded = self.record["left_out"] if self.record else ()
        return types.without({k: Note(text, frame.columns[k], if_kept) for k, text, if_kept in recorded})

    def _by_rows(self, frame: pd.DataFrame, keep: list[int]) -> ColumnTypes:
        """A pilot that asks for more rows gets them, once. It keeps them even if the column that asked is left out."""
        n = len(frame)
        shuffled = np.random.default_rng([self.seed, 3]).permutation(n)
        if self._takes_as_it_is(frame):
            if _numeric_columns(frame) == frame.shape[1] and not frame.isna().to_numpy().any():
                return ColumnTypes(shuffled[:0], n, dict.fromkeys(range(frame.shape[1]), "number"), {}, frozenset(keep))
            size = self.record["pilot"] if self.record else min(max(_FEWEST_TYPING_ROWS, n // 20), n // 2)
            return ColumnTypes.learn(frame, shuffled[:size], keep)
        size = max(self._tuning_rows(n), self.method.wanted_pilot(n), self.record["pilot"] if self.record else 0)
        types = ColumnTypes.learn(frame, shuffled[:size], keep)
        if (enlarged := self._enlarged_pilot(n)) > size and types.has_rare_levels(frame):
            return ColumnTypes.learn(frame, shuffled[:enlarged], keep)
        return types

    def _chooses_on_all_rows(self, frame: pd.DataFrame) -> bool:
        table = len(frame), self.classes, _numeric_columns(frame)
        return self.clusters is None and self.method.chooses_on_all_rows(self.learner, *table)

    def _takes_as_it_is(self, frame: pd.DataFrame) -> bool:
        """Whether the method scales the columns, so that a pilot could only settle types and fill gaps."""
        return _numeric_columns(frame) >= EMBEDDING_COLUMNS and self._chooses_on_all_rows(frame)

    def _enlarged_pilot(self, n: int) -> int:
        can_grow = self.method.uses_learner and self.clusters is None
        return min(n // _ENLARGED_SHARE, _MOST_ENLARGED_ROWS, n - self.needed) if can_grow else 0

    def _by_clusters(self, frame: pd.DataFrame, keep: list[int], clusters: Groups) -> ColumnTypes:
        """Whole clusters. The sizes of the others have no say, so those stay exchangeable with a new one."""
        rng, (codes, names) = np.random.default_rng([self.seed, 3]), pd.factorize(clusters)
        count, turns = len(names), rng.permutation(len(names))[codes]
        wanted = max(self.method.wanted_pilot(count), self.learner.wanted_pilot(count), math.ceil(count / 10))
        pilot = rng.permutation(np.flatnonzero(turns < wanted))
        types = ColumnTypes.learn(frame, pilot, keep, rows=len(pilot) * count // wanted)
        naming = {k: frame.columns[k] for k in cluster_columns(frame, clusters)}
        return types.without({k: Note(f"left out {name!r}: it names the clusters", name) for k, name in naming.items()})

    def prepare(self, frame: pd.DataFrame, y: Array) -> Prepared:
        """Encode and scale the rows, and tune the learner, all from the pilot."""
        learner, method, types = self.learner, self.method, self.column_types(frame)
        order = np.append(types.pilot, np.delete(np.arange(len(y)), types.pilot))
        encoding = Encoding(
            scales=(method.uses_learner or not method.scales_columns) and not self._takes_as_it_is(frame),
            merges_levels=method.uses_learner,
            takes_all_levels=learner.isotropic and method.is_blind_to_columns(),
        )
        preprocessor = Preprocessor.learn(frame, as_columns(y[types.pilot], self.task.has_labels), types, encoding)
        if preprocessor.cycles and (enlarged := self._enlarged_pilot(len(y))) > len(types.pilot):
            # Where a date has one cycle it often has more, and their many indicators take more rows to tune.
            return replace(self, record=types.as_record() | {"pilot": enlarged}).prepare(frame, y)
        is_unscaled = method.scales_responses and not method.uses_learner
        has_no_way_back = type(self.task).in_units is Task.in_units
        centre, unit = (0.0, 1.0) if is_unscaled or has_no_way_back else self.task.target_scale(y[types.pilot])
        X, scaled = preprocessor.transform(frame, order), (y[order] - centre) / unit
        rows = self._tuning_rows(len(y))
        if self.clusters is not None or preprocessor.cycles or method.scales_columns:
            rows = min(len(types.pilot), _MOST_TUNING_ROWS) if rows else 0
        if rows and not is_unscaled and not self._chooses_on_all_rows(frame):
            learner = self.task.tuned(learner, X[:rows], scaled[:rows], types.rows)
        return Prepared(X, scaled, len(types.pilot), learner, order, preprocessor, centre, unit)

    def _tuning_rows(self, n: int) -> int:
        """A tenth of the rows, from 20 to 2,000 and at most half; or more, if the learner wants them."""
        if self.method.scales_columns and not self.method.uses_learner:
            return 0
        usual = min(max(20, n // 10), _MOST_TUNING_ROWS, n // 2)
        return max(min(usual, n - self.needed) if n - self.needed >= 2 else usual, self.learner.wanted_pilot(n))


def _numeric_columns(frame: pd.DataFrame) -> int:
    """Those that may be part of an embedding. A named column of whole numbers may be a flag or an identifier."""
    return sum(dtype.kind in ("f" if isinstance(name, str) else "biuf") for name, dtype in frame.dtypes.items())


def shift_encoder(frame: pd.DataFrame) -> Preprocessor:
    """An encoding of a user's own rows, from which a shift can be estimated. No answer's proof rests on it."""
    types = ColumnTypes.learn(frame, sampled(len(frame), _MOST_TUNING_ROWS))
    return Preprocessor.learn(frame, np.empty((len(types.pilot), 0)), types, Encoding(merges_levels=False))
