"""Units in which the channel is equally sensitive to every parameter, as a descent needs."""

import numpy as np

from .._model.channel import kraus_jet
from .._model.problem import Problem, distinct_channels
from .._spaces import Array

# The least weight of any parameter, relative to the largest. An estimator must cover them all.
WEIGHT_FLOOR = 1e-6


class Units:
    """The parameters move by `matrix` x. An error is `scale` times Tr[`weights` V] of x."""

    def __init__(self, problem: Problem) -> None:
        distinct = distinct_channels(problem)
        slopes = np.hstack([kraus_jet(c)[1:].reshape(len(c.names), -1) for c in distinct])
        slopes = np.hstack([slopes.real, slopes.imag])
        norms = np.linalg.norm(slopes, axis=1)
        left, values, _ = np.linalg.svd(slopes / norms[:, None], full_matrices=False)
        self.matrix = left / values / norms[:, None] * len(distinct) ** 0.5
        weights = self.matrix.T @ problem.weights @ self.matrix
        sizes, axes = np.linalg.eigh(weights)
        self.scale = float(sizes[-1])
        self.has_nuisance = bool(sizes[0] < WEIGHT_FLOOR * sizes[-1])
        self.true_weights = weights / self.scale
        self.weights = (axes * np.maximum(sizes / self.scale, WEIGHT_FLOOR)) @ axes.T

    def floored_weights(self) -> Array:
        """`weights` in the problem's own units."""
        back = np.linalg.inv(self.matrix)
        return self.scale * back.T @ self.weights @ back
