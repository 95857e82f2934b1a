"""A sigmoid network trained by row-wise SGD."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveInt, model_validator

from loobench.core import theorems
from loobench.core.arrays import Array, Indices, as_features, as_training_data
from loobench.core.bounds import ProductBound
from loobench.core.guarantee import Guarantee
from loobench.core.learner import Refitter
from loobench.learners.descent.base import BatchRefitter, Descent
from loobench.learners.descent.network import network_predict, network_sgd, network_sgd_batch
from loobench.learners.descent.steps import in_lanes
from loobench.learners.linear import row_norms
from loobench.numerics.draws import visit_order
from loobench.numerics.simd import WIDTH

# With a larger first layer a block of refits leaves the cache, and single fits are faster.
_MOST_SIMD_WEIGHTS = 400

Widths = Annotated[
    tuple[PositiveInt, ...],
    BeforeValidator(lambda widths: (widths,) if isinstance(widths, int) else widths),
    Field(min_length=1),
]


@dataclass(frozen=True)
class Network:
    """Layer widths from input to output, and each layer's (inputs + 1, outputs) matrix, end to end."""

    sizes: Indices
    parameters: Array

    def is_sound(self) -> bool:
        """Whether compiled code can follow the widths, which may come from a file."""
        needed = sum((a + 1) * b for a, b in pairwise(self.sizes.tolist()))
        return bool(len(self.sizes) > 1 and self.sizes.min() > 0 and self.parameters.shape == (needed,))

    def predict(self, X: Array) -> Array:
        return network_predict(self.parameters, self.sizes, as_features(X, self.sizes[0]))


class MLP(Descent):
    """A network of sigmoid layers, trained by row-wise SGD on the Huber loss.

    Parameters
    ----------
    hidden
        The widths of the hidden layers.
    bound
        ``approximate`` treats the network as if it were linear, and has no proof. ``nonconvex`` is
        Theorem 4; it needs one hidden layer and ``freeze_output``.
    freeze_output
        Keep the output layer fixed, at weights of ±1/√width with alternating signs and no bias.
    """

    name = "mlp"

    epochs: PositiveInt = 30
    hidden: Widths = (20,)
    bound: Literal["approximate", "nonconvex"] = "approximate"

    bound_parameters = ("bound",)
    freeze_output: bool = False

    @model_validator(mode="after")
    def _nonconvex_needs_constants(self) -> Self:
        if self.bound == "nonconvex" and not (self.freeze_output and len(self.hidden) == 1):
            raise ValueError("bound = 'nonconvex' needs one hidden layer and freeze_output = true")
        return self

    def initial(self, features: int, seed: int) -> Network:
        """The untrained network. Weights are uniform within ±1/√inputs, whatever the number of rows."""
        sizes = np.array([features, *self.hidden, 1], dtype=np.intp)
        rng = np.random.default_rng(seed)
        layers = [rng.uniform(-1, 1, (a + 1) * b) / math.sqrt(a) for a, b in pairwise(sizes)]
        if self.freeze_output:
            # Fixed lengths make Theorem 4's constants the same for every seed.
            layers[-1] = np.append((-1.0) ** np.arange(sizes[-2]) / math.sqrt(sizes[-2]), 0.0)
        return Network(sizes, np.concatenate(layers))

    def fit(self, X: Array, y: Array, seed: int = 0) -> Network:
        X, y = as_training_data(X, y)
        start, order = self.initial(X.shape[1], seed), visit_order(seed, self.epochs, len(y))
        trained = network_sgd(
            start.parameters, start.sizes, X, y, order, self.learning_rate, self.epsilon, self.freeze_output
        )
        return Network(start.sizes, trained)

    def refitter(self, X: Array, y: Array, seed: int = 0) -> Refitter | None:
        X, y = as_training_data(X, y)
        return _NetworkRefitter(self, X, y, seed) if (X.shape[1] + 1) * self.hidden[0] <= _MOST_SIMD_WEIGHTS else None

    def bound_guarantee(self) -> Guarantee:
        if self.bound == "nonconvex":
            return Guarantee("exact")
        return Guarantee("heuristic", "the network's approximate bound has no proof, and refits can exceed it")

    def _bound(self, X: Array, X_test: Array, replace_one: bool) -> ProductBound:
        if self.bound == "approximate":
            test = row_norms(X_test)
            return ProductBound(row_norms(X), test, (1 + replace_one) * self.epochs * self.learning_rate * test)
        # The output weights have norm 1; a sigmoid's slope is at most 1/4 and its curvature 1/(6√3).
        train, test = row_norms(X, intercept=True), row_norms(X_test, intercept=True)
        bend = self.epsilon / (6 * math.sqrt(3 * self.hidden[0]))
        return theorems.nonconvex_sgd_bound(
            train / 4,
            test / 4,
            (1 / 16 + bend) * train**2,
            self.epsilon * test / 4,
            epochs=self.epochs,
            learning_rate=self.learning_rate,
            replace_one=replace_one,
        )


class _NetworkRefitter(BatchRefitter):
    fewest_batched = 4

    def __init__(self, learner: MLP, X: Array, y: Array, seed: int) -> None:
        super().__init__(learner, X, y, seed)
        self._start, self._frozen = learner.initial(X.shape[1], seed), learner.freeze_output

    def run(self, own: Array, responses: Array) -> tuple[Array, Array]:
        steps = self.order, self._learner.learning_rate, self._learner.epsilon, self._frozen
        padded, seen = in_lanes(len(own), WIDTH)
        run_batch = partial(network_sgd_batch, self._start.parameters, self._start.sizes, self.X, self.y)
        predictions = [
            run_batch(own[lanes].T.copy(), responses[lanes], *steps, batch_seen)
            for lanes, batch_seen in zip(padded, seen, strict=True)
        ]
        return np.vstack(predictions)[: len(own)], np.hstack(tuple(seen))[:, : len(own)]
