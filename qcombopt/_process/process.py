"""All that a protocol meets and does not control, at one or many values of the parameters."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Self

import numpy as np

from .. import _spaces as spaces
from .._errors import InputError
from .._model.chain import Chain, chain_at, design_chain
from .._model.channel import Channel, choi_jets_at, dilation_jet, dimensions
from .._model.problem import Problem, distinct_channels, shared_system
from .._spaces import Array, dagger
from .order import environment_levels, has_order_register

_RANK_FLOOR = 1e-14


@dataclasses.dataclass(frozen=True, eq=False)
class Process:
    """Attributes:
    kraus: The jet (points, jets, r, out, in) of each use, or one for all if they are alike.
    idle: The superoperator of a qubit that waits through a time slot, if memory is not perfect.
    """

    kraus: tuple[Array, ...]
    idle: Array | None = None

    @property
    def points(self) -> int:
        return self.kraus[0].shape[0]

    @property
    def jets(self) -> int:
        return self.kraus[0].shape[1]

    def kind_of(self, use: int) -> int:
        """Uses of one kind are the same channel."""
        return use % len(self.kraus)

    @property
    def carried(self) -> int:
        """The most numbers of a hidden system that one use hands to the next."""
        return 1

    def role_of(self, use: int, uses: int) -> Hashable:
        """Uses in one role have the same `maps`."""
        return self.kind_of(use)

    def maps(self, use: int, uses: int, dilated: bool = False) -> Array:
        """Superoperators (points, jets, numbers handed on, numbers taken over, out^2, in^2)."""
        return self.superops(use, dilated)[:, :, :, None]

    def of_use(self, use: int) -> Array:
        return self.kraus[self.kind_of(use)]

    def superops(self, use: int, dilated: bool = False) -> Array:
        """(points, jets, 1, out^2, in^2); if `dilated`, one for each |a><b| of the environment."""
        kraus = self.of_use(use)
        points, jets, rank, dim_out, dim_in = kraus.shape
        flat = kraus.reshape(points, jets, 1 if dilated else rank, -1)
        pairs = flat.swapaxes(2, 3) @ flat[:, :1].conj()
        pairs[:, 1:] += pairs[:, 1:].conj().swapaxes(2, 3)
        tensor = pairs.reshape(points, jets, *(rank if dilated else 1, dim_out, dim_in) * 2)
        return tensor.transpose(0, 1, 2, 5, 3, 6, 4, 7).reshape(
            points, jets, -1, dim_out**2, dim_in**2
        )

    def mapped(self, change: Callable[[int, Array], Array]) -> Self:
        """With `change(use, jet)` for each jet."""
        return dataclasses.replace(
            self, kraus=tuple(change(*pair) for pair in enumerate(self.kraus))
        )

    def in_units(self, units: Array) -> Self:
        """New derivative j is sum_k units[k, j] (old derivative k)."""
        return self.mapped(lambda _, jet: _in_units(jet, units))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Correlated(Process):
    """The uses share a hidden system. None has Kraus operators of its own, so `kraus` is empty."""

    chain: Chain

    @property
    def points(self) -> int:
        return self.chain.start.shape[0]

    @property
    def jets(self) -> int:
        return self.chain.start.shape[1]

    @property
    def carried(self) -> int:
        return max(step.shape[2] for step in self.chain.steps)

    def role_of(self, use: int, uses: int) -> Hashable:
        return use % len(self.chain.steps), use == 0, use == uses - 1

    def maps(self, use: int, uses: int, dilated: bool = False) -> Array:
        return self.chain.step(use, uses)

    def in_units(self, units: Array) -> Self:
        steps = tuple(_in_units(step, units) for step in self.chain.steps)
        chain = Chain(_in_units(self.chain.start, units), steps, self.chain.end)
        return dataclasses.replace(self, chain=chain)


def _in_units(jet: Array, units: Array) -> Array:
    return np.concatenate([jet[:, :1], np.einsum("kj,pk...->pj...", units, jet[:, 1:])], axis=1)


def idle_superop(problem: Problem) -> Array | None:
    return None if problem.idle is None else spaces.kraus_to_superop(problem.idle)


def at_design_point(problem: Problem) -> Process:
    if shared_system(problem):
        return Correlated((), idle_superop(problem), chain=design_chain(distinct_channels(problem)))
    jets = (dilation_jet(channel)[None] for channel in distinct_channels(problem))
    return Process(tuple(jets), idle_superop(problem))


def at_points(problem: Problem, points: Array, derivatives: bool) -> tuple[Process, Array]:
    """(the process, which points are physical). The others stand at the design point."""
    if shared_system(problem):
        chain, valid = chain_at(distinct_channels(problem), points, derivatives)
        return Correlated((), idle_superop(problem), chain=chain), valid
    kraus, valid = [], np.ones(len(points), dtype=bool)
    for channel in distinct_channels(problem):
        jets, physical = choi_jets_at(channel, points, derivatives)
        kraus.append(_factored(jets, channel, points))
        valid &= physical
    if has_order_register(problem) and max(j.shape[2] for j in kraus) > environment_levels(problem):
        raise InputError(
            "the channel's rank grows away from the design point, so a coherent order would need "
            "a larger environment there; move the design point"
        )
    return Process(tuple(kraus), idle_superop(problem)), valid


def _factored(jets: Array, channel: Channel, points: Array) -> Array:
    """Kraus jets of Choi jets (points, jets, n, n), in the channel's own basis of the environment.

    In the eigenbasis of T = K K^+, dK_ab = dT_ab s_b / (s_a^2 + s_b^2).
    """
    weights, vectors = np.linalg.eigh(jets[:, 0])
    rank = int((weights > _RANK_FLOOR).sum(axis=1).max())
    weights = np.maximum(weights, 0)[:, None]
    roots, sums = (
        np.sqrt(weights[..., None, -rank:]),
        weights[..., None] + weights[..., None, -rank:],
    )
    slopes = dagger(vectors)[:, None] @ jets[:, 1:] @ vectors[:, None, :, -rank:]
    slopes = vectors[:, None] @ (slopes * roots / (sums + _RANK_FLOOR**2))
    columns = np.concatenate([vectors[:, None, :, -rank:] * roots, slopes], axis=1)[..., ::-1]
    own = spaces.kraus_to_columns(dilation_jet(channel))
    if rank <= own.shape[-1]:
        moved = own[0] + np.tensordot(points - channel.point, own[1:], 1)
        columns = columns @ spaces.nearest_isometry(dagger(columns[:, 0]) @ moved)[:, None]
    return spaces.columns_to_kraus(columns, dimensions(channel)[0])
