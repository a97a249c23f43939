"""Channels as jets at many points: weighted Kraus operators while these are few, else a matrix."""

from typing import NamedTuple

import numpy as np

from .._spaces import Array, choi_to_superop, dagger, kraus_to_columns, superop_to_choi
from . import jets
from .precise import doubles

_MOST_OPERATORS = 256


class Mixture(NamedTuple):
    """rho -> sum_k w_k A_k rho A_k^+. Unlike Kraus operators, it is smooth where a w_k is 0."""

    weights: Array  # (1 + d, points, r)
    operators: Array  # (1 + d, points, r, out, in)


# An array is a superoperator, (1 + d, points, out^2, in^2).
Map = Mixture | Array


def unweighted(operators: Array) -> Mixture:
    return Mixture(jets.constant(np.ones(operators.shape[2])), operators)


def dimensions(channel: Map) -> tuple[int, int]:
    """(input, output)."""
    if isinstance(channel, Mixture):
        return channel.operators.shape[-1], channel.operators.shape[-2]
    return round(channel.shape[-1] ** 0.5), round(channel.shape[-2] ** 0.5)


def choi(channel: Map) -> Array:
    if not isinstance(channel, Mixture):
        return superop_to_choi(channel)
    weighted = kraus_to_columns(jets.times(channel.weights, channel.operators))
    return jets.matmul(weighted, dagger(kraus_to_columns(channel.operators)))


def superop(channel: Map) -> Array:
    if not isinstance(channel, Mixture):
        return channel
    return choi_to_superop(choi(channel), dimensions(channel)[0])


def then(first: Map, second: Map) -> Map:
    if not isinstance(first, Mixture) or not isinstance(second, Mixture):
        return jets.matmul(superop(second), superop(first))
    counts = first.weights.shape[2], second.weights.shape[2]
    if min(counts) > 1 and counts[0] * counts[1] > _MOST_OPERATORS:
        return jets.matmul(superop(second), superop(first))
    weights = jets.times(first.weights[..., None], second.weights[:, :, None])
    operators = jets.matmul(second.operators[:, :, None], first.operators[:, :, :, None])
    return Mixture(
        weights.reshape(*weights.shape[:2], -1),
        operators.reshape(*operators.shape[:2], -1, *operators.shape[-2:]),
    )


def kraus(channel: Map) -> Array | None:
    """The operators sqrt(w_k) A_k in doubles, if they have derivatives."""
    if not isinstance(channel, Mixture):
        return None
    roots = jets.function("sqrt", doubles(channel.weights))
    operators = jets.times(roots, doubles(channel.operators))
    return operators if np.isfinite(operators).all() else None


def lindbladian(hamiltonian: Array, jumps: list[Array]) -> Array:
    """The superoperator of -i [H, rho] + sum_k (L_k rho L_k^+ - {L_k^+ L_k, rho} / 2)."""
    drift = -1j * hamiltonian
    for jump in jumps:
        drift = jets.add(drift, jets.matmul(dagger(jump), jump) / -2)
    identity = jets.constant(np.eye(hamiltonian.shape[-1]))
    generator = jets.kron(drift, identity) + jets.kron(identity, drift.conj())
    for jump in jumps:
        generator = jets.add(generator, jets.kron(jump, jump.conj()))
    return generator
