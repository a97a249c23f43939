"""Errors of a final state, with their gradients.

A head maps (jet of the state, its own matrices) to (error, gradient of the jet, their gradients).
"""

import dataclasses
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from .._spaces import Array, dagger, hermitian_part

# Keeps the error finite, and its gradient useful, where a parameter is not yet identified.
_RIDGE = 1e-11
UNIDENTIFIED = 1e8

Result = tuple[float, Array, list[Array]]


class Head(Protocol):
    @property
    def isometric(self) -> bool:
        """Whether the head's own matrices must be isometries."""

    def __call__(self, state: Array, own: Sequence[Array]) -> Result: ...


def _weighted_inverse(fisher: Array, weights: Array) -> tuple[float, Array]:
    """(Tr[W F^-1], F^-1 W F^-1)."""
    covariance = np.linalg.inv(fisher + _RIDGE * (1 + fisher.trace()) * np.eye(len(fisher)))
    return float(np.vdot(weights, covariance)), covariance @ weights @ covariance


def classical_error(probabilities: Array, weights: Array, stray: float) -> tuple[float, Array]:
    """Tr[W F^-1] and its gradient, if a share `stray` of all shots land at random.

    That share makes information in outcomes of almost zero probability worthless, as it is in a
    laboratory.
    """
    scores = probabilities[1:] / (np.maximum(probabilities[0], 0) + stray / probabilities.shape[1])
    error, pull = _weighted_inverse(scores @ probabilities[1:].T, weights)
    pulled = pull @ scores
    return error, np.concatenate([(scores * pulled).sum(axis=0)[None], -2 * pulled])


@dataclasses.dataclass(frozen=True)
class Measured:
    """A rank-one measurement: outcome x has the row own[0][x]."""

    weights: Array
    stray: float
    isometric = True

    def __call__(self, state: Array, own: Sequence[Array]) -> Result:
        rows = own[0]
        half = rows @ state
        probabilities = (half * rows.conj()).real.sum(axis=2)
        error, slope = classical_error(probabilities, self.weights, self.stray)
        slope = slope[:, :, None]
        return error, dagger(rows) @ (slope * rows), [2 * (slope * half).sum(axis=0)]


def logarithmic_derivatives(state: Array, floor: float = 1e-9) -> Array:
    populations, basis = np.linalg.eigh(state[0])
    sums = np.maximum(np.add.outer(populations, populations), 0) + floor
    return basis @ (2 * (dagger(basis) @ state[1:] @ basis) / sums) @ dagger(basis)


def _overlaps(first: Array, second: Array) -> Array:
    return first.reshape(len(first), -1).conj() @ second.reshape(len(second), -1).T


@dataclasses.dataclass(frozen=True)
class Sld:
    weights: Array
    floor: float = 1e-9
    isometric = False

    def __call__(self, state: Array, own: Sequence[Array]) -> Result:
        scores = logarithmic_derivatives(state, self.floor)
        error, pull = _weighted_inverse(_overlaps(scores, state[1:]).real, self.weights)
        pulled = np.tensordot(pull, scores, 1)
        return error, np.concatenate([(scores @ pulled).sum(axis=0)[None], -2 * pulled]), []


@dataclasses.dataclass(frozen=True)
class Holevo:
    """Tr Re Z + |Im Z|_1 with Z_ij = Tr[rho X_i X_j]; its minimum over own[0] is the bound.

    X is own[0] made locally unbiased for weights^(1/2) . parameters.
    """

    weights: Array
    smoothing: float
    isometric = False

    @staticmethod
    def start(state: Array) -> Array:
        scores = logarithmic_derivatives(state, 1e-4)
        return scores / (np.linalg.norm(scores, axis=(1, 2), keepdims=True) + 1e-12)

    def __call__(self, state: Array, own: Sequence[Array]) -> Result:
        raw = hermitian_part(own[0])
        gains = _overlaps(raw, state[1:]).real
        sizes = np.linalg.svd(gains, compute_uv=False)
        if not sizes[-1] > 1e-9 * sizes[0]:
            return 10 * UNIDENTIFIED, np.zeros_like(state), [np.zeros_like(raw)]
        inverse = np.linalg.inv(gains)
        mixing = np.linalg.cholesky(self.weights).T @ inverse
        estimators = np.tensordot(mixing, raw, 1)
        # A trace of white noise keeps X finite where the state has no support.
        rho = state[0] + 1e-3 * self.smoothing * np.eye(state.shape[-1])
        products = _overlaps(estimators, estimators @ rho)
        variance = products.trace().real
        values, vectors = np.linalg.eigh(1j * products.imag)
        smooth = np.hypot(values, self.smoothing * variance)
        signs = 1j * ((vectors * (values / smooth)) @ dagger(vectors)).imag
        metric = (1 + np.sum(self.smoothing**2 * variance / smooth)) * np.eye(len(gains)) + signs
        partners = np.tensordot(metric.conj(), estimators, 1)
        by_estimator = 2 * hermitian_part(partners @ rho)
        by_raw = np.tensordot(mixing.T, by_estimator, 1)
        by_gain = -_overlaps(by_raw, raw).real @ inverse.T
        by_state = [(estimators @ partners).sum(axis=0)[None], np.tensordot(by_gain.T, raw, 1)]
        by_raw += np.tensordot(by_gain, state[1:], 1)
        return float(variance + smooth.sum()), np.concatenate(by_state), [by_raw]
