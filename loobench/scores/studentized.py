"""The residual over its own standard deviation."""

import numpy as np

from loobench.core.arrays import Array
from loobench.core.metered import MeteredModel
from loobench.scores.absolute import Absolute

# A fit can follow a row so closely that its leverage rounds to 1.
_LEAST_VARIANCE = 1e-16


class Studentized(Absolute):
    """|y − f(x)| over the deviation that its leverage implies. Rows unlike the others get wider intervals."""

    name = "studentized"
    lipschitz = None
    needs = "leverages"

    def spreads(self, fitted: None, model: MeteredModel, X: Array, in_sample: bool) -> Array:
        # A fit shrinks its own rows' residuals, and adds its error to those of other rows.
        variances = 1 - model.leverages(X) if in_sample else 1 + model.leverages(X)
        return np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
