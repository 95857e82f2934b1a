"""The algorithms written the slow and obvious way, to hold the real ones against."""

import math
from fractions import Fraction

import numpy as np


def sgd_weights(X, y, order, rate, epsilon):
    weights = np.zeros(X.shape[1])
    for row in order:
        weights += rate * min(max(y[row] - X[row] @ weights, -epsilon), epsilon) * X[row]
    return weights


def huber_weights(X, y, l2, epsilon, **solver_options):
    import cvxpy as cp

    weights = cp.Variable(X.shape[1])
    # cvxpy's Huber function is twice the usual one.
    objective = cp.sum(cp.huber(y - X @ weights, epsilon)) / (2 * len(y)) + l2 / 2 * cp.sum_squares(weights)
    cp.Problem(cp.Minimize(objective)).solve(**solver_options)
    return weights.value


def layers_of(network):
    layers, start = [], 0
    for inputs, outputs in zip(network.sizes, network.sizes[1:], strict=False):
        layers.append(network.parameters[start : start + (inputs + 1) * outputs].reshape(inputs + 1, outputs).copy())
        start += (inputs + 1) * outputs
    return layers


def activations(layers, x):
    values = [x]
    for layer in layers[:-1]:
        values.append(1 / (1 + np.exp(-(values[-1] @ layer[:-1] + layer[-1]))))
    return [*values, values[-1] @ layers[-1][:-1] + layers[-1][-1]]


def network_layers(start, X, y, order, rate, epsilon):
    layers = layers_of(start)
    for row in order:
        *values, output = activations(layers, X[row])
        step = np.array([rate * min(max(y[row] - output[0], -epsilon), epsilon)])
        for layer, value in zip(layers[::-1], values[::-1], strict=True):
            below = layer[:-1] @ step * value * (1 - value)
            layer[:-1] += np.outer(value, step)
            layer[-1] += step
            step = below
    return layers


def quantile(scores, alpha):
    rank = math.ceil((1 - Fraction(str(alpha))) * (len(scores) + 1))
    return [*sorted(scores), math.inf][rank - 1]


def refit(learner, X, y, x, response, seed=0):
    """Predictions at the training rows and then at x, from one ordinary fit with (x, response) appended."""
    X = np.vstack([X, x])
    return learner.fit(X, np.append(y, response), seed).predict(X)


def in_full_set(learner, X, y, x, response, alpha, seed=0):
    scores = np.abs(np.append(y, response) - refit(learner, X, y, x, response, seed))
    return scores[-1] <= quantile(scores[:-1], alpha)
