"""Gaussian process regression on the class indicators, whose leave-one-out outputs have a closed form.

Each of the two kernels is fitted to all indicators at once, by marginal likelihood.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.learners.gp.kernels import (
    Correlations,
    Kernel,
    Prior,
    distances,
    laplace_correlations,
    maximise_posterior,
)
from loobench.learners.gp.label_path import Influence
from loobench.methods.auto.classification.base_models import Sample, widened
from loobench.methods.auto.columns import Rows
from loobench.methods.auto.planning import LABELS
from loobench.methods.auto.processes import Expansion, Process, kernel_matrix
from loobench.methods.auto.stack import Trained

_STEPS = 20
# A step of the search costs the cube of its rows, and their square for each column.
_SEARCH_ROWS = 1000
_SEARCH_WORK = 2e8
# Labels say little, so each length is held near the mean of them all.
_PRIOR = Prior((1.5, 0.1, 0.2), ((1e-4, 4e2), (1e-5, 1e1), (1e-3, 1e1)), (1e-2, 1e6), length_sd=0.7, mean_length_sd=2.0)
# The ridge in the whitening, over the mean variance: at least this, and this much with as many columns as rows.
_LEAST_SHRINKAGE, _SHRINKAGE_WHEN_SQUARE = 0.1, 10.0
# Guards against a pilot whose classes do not vary at all.
_LEAST_VARIANCE = 1e-3
# An output is a rough probability, and may be negative. Below about this size it is no longer taken at its word.
_SOFT_FLOOR = 0.08


@dataclass(frozen=True)
class Whitening:
    """Shrinks the directions in which the rows of one class vary, as discriminant analysis does."""

    directions: Array
    shrinks: Array
    scale: float

    @classmethod
    def learn(cls, pilot: Sample) -> Self:
        """Estimate the covariance within classes, drawn towards a multiple of the identity."""
        centres = pilot.indicators().T @ pilot.rows / np.maximum(pilot.counts(), 1)[:, None]
        _, sizes, directions = np.linalg.svd(pilot.rows - centres[pilot.codes], full_matrices=False)
        variances, columns = np.square(sizes) / len(pilot), pilot.rows.shape[1]
        # With many columns for each row, full whitening would separate the pilot's classes by chance.
        shrinkage = max(_LEAST_SHRINKAGE, _SHRINKAGE_WHEN_SQUARE * (columns / len(pilot)) ** 2)
        ridge = shrinkage * variances.sum() / columns + _LEAST_VARIANCE
        shrinks = 1 - np.sqrt(ridge / (variances + ridge))
        variance = cls(directions, shrinks, 1.0)(pilot.rows).var(axis=0).mean()
        return cls(directions, shrinks, 1 / math.sqrt(variance + _LEAST_VARIANCE))

    def __call__(self, rows: Array) -> Array:
        return self.scale * (rows - (rows @ self.directions.T * self.shrinks) @ self.directions)


@dataclass(frozen=True)
class KernelClassifier:
    """A process's ``mean``, around the ``shares`` of the pilot's ``codes``. Only the smooth kernel has a whitening."""

    mean: Expansion
    shares: Array
    codes: Indices
    whitening: Whitening | None

    def predict(self, rows: Array) -> Array:
        return _soft_log(self.shares + self.mean.predict(_view(rows, self.whitening)))

    def join(self, scored: Sample) -> "JoinedClassifier":
        rows = np.vstack([self.mean.basis.scaled, _view(scored.rows, self.whitening).scaled])
        sample, shares = (
            Sample(rows, np.append(self.codes, scored.codes), scored.width),
            widened(self.shares, scored.width),
        )
        process = Process(self.mean.kernel, Rows(rows, rows), sample.indicators() - shares)
        return JoinedClassifier(process.mean, shares, self.codes, self.whitening, process)


@dataclass(frozen=True)
class JoinedClassifier(KernelClassifier):
    """The same, given all training rows."""

    process: Process

    def influence(self, rows: Array) -> Influence:
        kernel, shares, new = self.process.kernel, self.shares, _view(rows, self.whitening)
        cross, variances = kernel_matrix(kernel, new, self.process.rows), kernel.diagonal(new.scaled) + kernel.noise
        means, intercepts, slopes = self.process.conditioned.with_each(cross, variances, slice(len(self.codes), None))
        # The test row's target for a class is its indicator, 0 or 1, less the class's share.
        unmatched = shares + intercepts - slopes[..., None] * shares
        return Influence(_soft_log(shares + means), _soft_log(unmatched), _soft_log(unmatched + slopes[..., None]))


def fit_process(pilot: Sample, held: int, *, is_smooth: bool) -> Trained:
    """Choose a kernel, and condition on the pilot's leading rows. Each of those is predicted from the others."""
    part = pilot[: LABELS.most_full_rows]
    whitening, shares = Whitening.learn(part) if is_smooth else None, part.counts() / len(part)
    rows = _view(part.rows, whitening)
    kernel = (_smooth_kernel if is_smooth else _rough_kernel)(replace(part, rows=rows.scaled)[:_SEARCH_ROWS])
    process = Process(kernel, rows, part.indicators() - shares)
    model = KernelClassifier(process.mean, shares, part.codes, whitening)
    return model, np.vstack([_soft_log(shares + process.held_out[:held]), model.predict(pilot.rows[len(part) : held])])


def _smooth_kernel(sample: Sample) -> Kernel:
    """Choose one length for all columns, and the variances."""
    unit_distances = distances(sample.rows, sample.rows)

    def correlations(log_lengths: Array) -> tuple[Array, Callable[[Array], Array]]:
        r = unit_distances * math.exp(-log_lengths[0])
        decay = np.exp(-r)
        return (1 + r) * decay, lambda W: np.array([np.vdot(W, np.square(r) * decay) / 2])

    kernel = _search(True, correlations, np.array([math.sqrt(sample.rows.shape[1])]), sample)
    return replace(kernel, lengths=math.sqrt(3) * kernel.lengths)


def _rough_kernel(sample: Sample) -> Kernel:
    """Choose a length for each column, and the variances."""
    columns = sample.rows.shape[1]
    sample = sample[: math.ceil(math.sqrt(_SEARCH_WORK / columns))]
    return _search(False, partial(laplace_correlations, sample.rows), np.full(columns, 2.0 * columns), sample)


def _search(is_smooth: bool, correlations: Correlations, lengths: Array, sample: Sample) -> Kernel:
    """Maximise the posterior of the lengths and the three variances, setting out from their typical values."""
    indicators, found = sample.indicators(), np.append(lengths, _PRIOR.variances)
    # Centred indicators sum to zero, so they span one output fewer than there are classes.
    if outputs := int(indicators.any(axis=0).sum()) - 1:
        Y = indicators - indicators.mean(axis=0)
        Y /= math.sqrt(Y.var(axis=0).sum() / outputs)
        found = maximise_posterior(correlations, sample.rows, Y, _PRIOR, lengths, _STEPS, found, outputs=outputs)
    return Kernel.found(is_smooth, found, sample.rows.shape[1])


def _view(rows: Array, whitening: Whitening | None) -> Rows:
    rows = whitening(rows) if whitening else rows
    return Rows(rows, rows)


def _soft_log(outputs: Array) -> Array:
    """The logarithm, up to a constant, of (o + √(o² + 4·floor²))/2, which is a smooth max(o, 0)."""
    return np.arcsinh(outputs / (2 * _SOFT_FLOOR))
