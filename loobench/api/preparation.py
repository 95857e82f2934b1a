"""Scaling, filling and tuning without losing the guarantee.

Anything learnt from all training rows would treat them differently from a test row. So random pilot
rows alone set centres, scales, fill values and tuned parameters. They join the fit but give no
calibration score, and given them, the other rows and the test row are exchangeable.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from loobench.api.frames import typed_frame
from loobench.core.arrays import Array, Indices
from loobench.core.labels import ClassificationMethod
from loobench.core.learner import Learner
from loobench.core.method import Method, ScreeningMethod
from loobench.methods.piloted import Piloted
from loobench.tables.encoding import Encoder, response_scale
from loobench.tables.levels import repeated_if_scattered


def pilot_size(n: int) -> int:
    """A tenth of the rows, from 20 to 2,000, and never more than half."""
    return min(max(20, n // 10), 2000, n // 2)


def pilot_first(n: int, seed: int, size: int) -> Indices:
    """The rows' order in the fit: ``size`` random pilot rows, then the others as they came."""
    order = np.random.default_rng([seed, 3]).permutation(n)
    order[size:].sort()
    return order


@dataclass(frozen=True)
class Prepared:
    """Encoded rows with the pilot first, the tuned learner, and the way back to the user's rows and units."""

    X: Array
    y: Array
    pilot: int
    learner: Learner
    order: Indices | None = None
    encoder: Encoder | None = None
    centre: float = 0.0
    unit: float = 1.0


def prepare(frame: pd.DataFrame, y: Array, learner: Learner, method: Method, seed: int, needed: int) -> Prepared:
    """Type, encode and scale a user's rows, and tune the learner, all from the pilot.

    The pilot shrinks if that leaves the ``needed`` rows to calibrate.
    """
    n = len(y)
    for_scales = min(pilot_size(n), n - needed) if n - needed >= 2 else pilot_size(n)
    for_learner = 0 if isinstance(method, Piloted) else max(for_scales, learner.wanted_pilot(n))
    pilot = max(for_learner, method.wanted_pilot(n))
    order = pilot_first(n, seed, pilot)
    frame = typed_frame(frame, pilot=order[:pilot])
    pilot_frame, pilot_y = frame.iloc[order[:pilot]], y[order[:pilot]]
    encoder = Encoder.learn(pilot_frame, _level_rows(frame, pilot_frame, learner, method))
    has_labels = isinstance(method, ClassificationMethod)
    # A screening response of zeros and ones keeps its meaning, which full-cfbh relies on.
    is_indicator = isinstance(method, ScreeningMethod) and np.isin(pilot_y, (0.0, 1.0)).all()
    centre, unit = (0.0, 1.0) if has_labels or is_indicator or method.scales_responses else response_scale(pilot_y)
    X, scaled = encoder.transform(frame, order), (y[order] - centre) / unit
    tune = learner.tuned_for_classes if has_labels else learner.tuned
    if for_learner and not method.scales_responses:
        learner = tune(X[:for_learner], scaled[:for_learner], n)
    return Prepared(X, scaled, pilot, learner, order, encoder, centre, unit)


def _level_rows(frame: pd.DataFrame, pilot: pd.DataFrame, learner: Learner, method: Method) -> dict[Any, pd.Series]:
    """For each text column, the labels that get an indicator of their own."""
    # Other rows may add levels only if the fit is blind to which column a level gets. And all unseen levels
    # share one column, which is harmless only while a fit holds one new row.
    source = frame if learner.isotropic and method.is_blind_to_columns() else pilot
    labels = {name: column for name, column in source.items() if column.dtype.kind != "f"}
    for name in labels if method.needs_bound else ():
        if (repeated := repeated_if_scattered(pilot[name])) is not None:
            labels[name] = repeated
    return labels
