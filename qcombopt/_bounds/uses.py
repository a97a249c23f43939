"""Each use's Kraus operators, in a basis that shows the symmetries of its channel.

A channel conserves a charge if its Choi matrix and derivatives join (in, out) to (in', out') only
where q[out] - q[in] = q[out'] - q[in']. Averaging a strategy over the phases that q generates then
loses nothing, and neither does averaging it with its conjugate if the channel is real.
"""

import dataclasses

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._model.channel import kraus_jet
from .._model.problem import Problem, distinct_channels, is_identical
from .._spaces import Array, columns_to_kraus, dagger, kraus_to_columns

# Charges are whole numbers modulo this prime, so they add and compare exactly, and one random
# combination of all that are conserved tells apart whatever any of them does.
MODULUS = 2**31 - 1
_ROUNDING = 1e-15


@dataclasses.dataclass(frozen=True)
class Use:
    # The jet (1 + d, r, out, in). Its type is float if the channel is taken as real.
    kraus: Array
    # The charge of each input level, of each pair (in, out), and of each Kraus operator.
    input_charges: Array
    pair_charges: Array
    kraus_charges: Array

    @property
    def rank(self) -> int:
        return self.kraus.shape[1]

    @property
    def dimensions(self) -> tuple[int, int]:
        return self.kraus.shape[3], self.kraus.shape[2]

    @property
    def is_charged(self) -> bool:
        return bool(self.pair_charges.any())

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.kraus)


def plain_use(kraus: Array) -> Use:
    """With no symmetry."""
    _, rank, dim_out, dim_in = kraus.shape
    return Use(kraus, *(np.zeros(size, dtype=int) for size in (dim_in, dim_in * dim_out, rank)))


def uses_of(problem: Problem) -> list[Use]:
    channels = distinct_channels(problem)
    return adapted_uses(problem, [(kraus_jet(c), c._choi_jet) for c in channels])


def adapted_uses(problem: Problem, models: list[tuple[Array, Array]]) -> list[Use]:
    """From (Kraus jet, the Choi matrices whose symmetries count) of each distinct channel."""
    supports: list[Array] = [np.abs(choi) > _ROUNDING * _largest(choi) for _, choi in models]
    is_real = not problem.constraints and all(
        (np.abs(choi.imag) <= _ROUNDING * _largest(choi)).all() for _, choi in models
    )
    # The SWITCH feeds one use's output to the next, so their phases are not independent.
    with_charges = not problem.constraints and problem.strategy != "switch" and problem.uses > 1
    uses = [
        _adapted(kraus, support.max(axis=0) if with_charges else None, is_real)
        for (kraus, _), support in zip(models, supports)
    ]
    return uses * len(problem.channels) if is_identical(problem) else uses


def _largest(matrices: Array) -> Array:
    return np.abs(matrices).max(axis=(1, 2), keepdims=True)


def _adapted(kraus: Array, support: Array | None, is_real: bool) -> Use:
    _, rank, dim_out, dim_in = kraus.shape
    inputs, pairs = np.zeros(dim_in, dtype=int), np.zeros(dim_in * dim_out, dtype=int)
    if support is not None:
        inputs, pairs = _conserved_charges(support, dim_in, dim_out)
    if not is_real and not pairs.any():
        return plain_use(kraus)
    columns = kraus_to_columns(kraus)
    if is_real:
        columns = np.concatenate([columns.real, columns.imag], axis=2)
    # Each charge's rows are factored alone. All but `rank` of the factors are rounding.
    factors, sizes, charges = [], [], []
    for charge in np.unique(pairs):
        own = columns * (pairs == charge)[:, None]
        _, values, right = np.linalg.svd(own[0][pairs == charge], full_matrices=False)
        factors.append(own @ dagger(right))
        sizes += list(values)
        charges += [charge] * len(values)
    kept = np.argsort(sizes)[::-1][:rank]
    adapted = columns_to_kraus(np.concatenate(factors, axis=2)[:, :, kept], dim_in)
    return Use(adapted, inputs, pairs, np.array(charges)[kept])


def _conserved_charges(support: Array, dim_in: int, dim_out: int) -> tuple[Array, Array]:
    """(of each input, of each pair), by elimination modulo `MODULUS`."""
    _, components = connected_components(support, directed=False)
    leaders = np.unique(components, return_index=True)[1][components]
    # Each column is a charge of the input and output levels that is conserved so far.
    free = np.eye(dim_in + dim_out, dtype=np.int64)
    for pair, leader in enumerate(leaders):
        (i, o), (j, p) = divmod(pair, dim_out), divmod(leader, dim_out)
        excess = (free[dim_in + o] - free[i] - free[dim_in + p] + free[j]) % MODULUS
        if excess.any():
            pivot = excess.argmax()
            free = (free * excess[pivot] - np.outer(free[:, pivot], excess)) % MODULUS
    shares = np.random.default_rng(0).integers(MODULUS, size=len(free))
    charges = (free * shares % MODULUS).sum(axis=1)
    inputs, outputs = charges[:dim_in] - charges[0], charges[dim_in:] - charges[dim_in]
    return inputs % MODULUS, ((outputs - inputs[:, None]) % MODULUS).ravel()


def total_charges(charges: list[Array]) -> Array:
    """Of each basis state of a product space."""
    total = np.zeros(1, dtype=np.int64)
    for factor in charges:
        total = np.add.outer(total, factor).ravel() % MODULUS
    return total


def by_charge(charges: Array) -> dict[int, Array]:
    """The positions of each charge."""
    return {int(charge): np.flatnonzero(charges == charge) for charge in np.unique(charges)}
