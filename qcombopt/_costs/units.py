"""Units in which the channel is equally sensitive to every parameter, as a descent needs."""

import numpy as np

from .._model.aim import aim_of
from .._model.problem import Problem
from .._model.sensitivity import slope_rows
from .._spaces import Array

# The least weight of anything that the estimator must cover, relative to the largest.
WEIGHT_FLOOR = 1e-6
_DEPENDENT = 1e-7


class Units:
    """The parameters move by `matrix` x. An error is `scale` times Tr[`weights` V] of x.

    Directions that leave the channel as it is have no x. If there are none, and no targets, an
    estimator covers every parameter. Otherwise it covers only what is wanted, and `ignored`
    projects on the rest.
    """

    def __init__(self, problem: Problem) -> None:
        slopes, aim = slope_rows(problem), aim_of(problem)
        left, values, _ = np.linalg.svd(slopes * aim.steps[:, None], full_matrices=False)
        left, values = left[:, values > _DEPENDENT], values[values > _DEPENDENT]
        self.matrix = aim.steps[:, None] * left / values
        self._inverse = (left * values).T / aim.steps
        weights = self.matrix.T @ aim.weights @ self.matrix
        self.scale = float(np.linalg.eigvalsh(weights)[-1])
        self.true_weights = weights / self.scale
        covered = np.eye(len(weights))
        if problem.targets is not None or len(values) < len(problem.names):
            rows = aim.rows @ self.matrix
            _, sizes, right = np.linalg.svd(rows / np.linalg.norm(rows, axis=1)[:, None])
            covered = right[: int((sizes > _DEPENDENT).sum())].T
        sizes, axes = np.linalg.eigh(covered.T @ self.true_weights @ covered)
        self.has_nuisance, axes = bool(sizes[0] < WEIGHT_FLOOR), covered @ axes
        self.weights = (axes * np.maximum(sizes, WEIGHT_FLOOR)) @ axes.T
        self.covered = len(sizes)
        self.ignored = np.eye(len(weights)) - axes @ axes.T if self.covered < len(weights) else None

    def floored_weights(self) -> Array:
        """`weights` in the parameters' own units."""
        return self.scale * self._inverse.T @ self.weights @ self._inverse
