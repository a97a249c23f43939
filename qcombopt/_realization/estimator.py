"""The locally unbiased estimator of a measurement, and how good an estimator is."""

from typing import NamedTuple

import numpy as np

from .._errors import SolveError
from .._spaces import Array

# The estimator is the best one if this share of shots land on a random outcome. Without it an
# outcome of almost zero probability would get a shift so large that one stray count is ruinous.
STRAY = 1e-4
_UNBIASED = 3e-7
# Half of a 95% interval, in standard errors.
REACH_95 = 1.959964


class Performance(NamedTuple):
    error: float
    # Both in units of each parameter's standard deviation for one run, so units do not matter.
    bias: float
    gain_error: float


def locally_unbiased_shifts(probabilities: Array) -> Array:
    """F^-1 dp_x / p_x for each outcome x, from the jet of the probabilities."""
    p, slopes = np.maximum(probabilities[0], 0), probabilities[1:]
    scores = slopes / (p + STRAY / len(p))
    scores -= (scores @ p)[:, None]
    fisher = scores @ slopes.T
    sizes = np.sqrt(np.abs(np.diag(fisher)))[:, None]
    if not sizes.all() or np.linalg.cond(fisher / sizes / sizes.T) > 1e11:
        raise SolveError("the measurement does not identify every parameter")
    return (np.linalg.solve(fisher / sizes / sizes.T, scores / sizes) / sizes).T


def calibrated(probabilities: Array, weights: Array) -> tuple[Array, float]:
    """(shifts, their error). Raises `SolveError` unless they are unbiased well within rounding."""
    shifts = locally_unbiased_shifts(probabilities)
    exact = performance(probabilities, shifts, weights)
    if not max(exact.bias, exact.gain_error) < _UNBIASED:
        raise SolveError("the measurement barely identifies some parameter")
    return shifts, exact.error


def losses(shifts: Array, weights: Array) -> Array:
    """The weighted squared error of each outcome, at the design point."""
    return np.einsum("xi,ij,xj->x", shifts, weights, shifts)


def deviations(probabilities: Array, shifts: Array) -> Array:
    return np.sqrt(np.maximum(probabilities, 0) @ shifts**2)


def performance(probabilities: Array, shifts: Array, weights: Array) -> Performance:
    spread = np.maximum(deviations(probabilities[0], shifts), 1e-150)
    gain = probabilities[1:] @ shifts - np.eye(len(spread))
    return Performance(
        float(probabilities[0] @ losses(shifts, weights)),
        float(np.abs(probabilities[0] @ shifts / spread).max()),
        float(np.abs(gain * spread[:, None] / spread).max()),
    )
