"""The one place that says what an error costs."""

import numpy as np

from .._model.problem import Problem
from .._spaces import Array


def scored(problem: Problem, points: Array) -> Array:
    """Coordinates (..., k) of values (..., d), in which the weighted error is a square distance."""
    sizes = np.sqrt(np.diag(problem.weights))
    safe = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(problem.weights / np.outer(safe, safe))
    return ((points - problem.point) * sizes) @ (vectors * np.sqrt(values.clip(0)))


def spread(scores: Array, weights: Array) -> Array:
    """The expected error (T,) of the mean of scores (T, N, k), whose weights (T, N) sum to 1."""
    centred = scores - weights[:, None] @ scores
    return np.einsum("tn,tnk,tnk->t", weights, centred, centred)
