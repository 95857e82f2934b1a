"""Choosing the Huber learners' penalty from a few pilot rows."""

import numpy as np

from loobench.core.arrays import Array
from loobench.learners.spaces import KernelSpace, Space

_PENALTIES = np.geomspace(1e-4, 1e3, 43)


def tune_huber(space: Space, y: Array, n: int) -> dict[str, float]:
    """Return ``l2`` and ``epsilon`` for a fit on ``n`` rows, from ridge regression on the pilot rows.

    The penalty maximises the marginal likelihood, which is steadier than cross-validation on so few
    rows. It is a prior, so it is kept as a total and not scaled up with the number of rows.
    """
    if isinstance(space, KernelSpace):
        spectrum, basis = np.linalg.eigh(space.gram)
    else:
        basis, singular, _ = np.linalg.svd(space.features(space.X), full_matrices=False)
        spectrum = singular**2
    squares = (y @ basis) ** 2
    unexplained = max(y @ y - squares.sum(), 0.0)
    inflation = 1 + np.maximum(spectrum, 0.0) / _PENALTIES[:, None]
    variance = ((squares / inflation).sum(axis=1) + unexplained) / len(y)
    if not variance.min() > 0:
        return {}
    best = np.argmin(len(y) * np.log(variance) + np.log(inflation).sum(axis=1))
    return {"l2": float(_PENALTIES[best] / n), "epsilon": float(1.5 * np.sqrt(variance[best]))}
