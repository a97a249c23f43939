"""All that a protocol meets and does not control, at one or many values of the parameters."""

import dataclasses
from collections.abc import Callable
from typing import Self

import numpy as np

from .._model.channel import dilation_jet
from .._model.problem import Problem, distinct_channels
from .._spaces import Array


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

    def superops(self, use: int, dilated: bool = False) -> Array:
        """(points, jets, 1, out^2, in^2); if `dilated`, one for each |a><b| of the environment."""
        kraus = self.kraus[self.kind_of(use)]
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
        return self.mapped(
            lambda _, jet: np.concatenate(
                [jet[:, :1], np.einsum("kj,pk...->pj...", units, jet[:, 1:])], axis=1
            )
        )


def at_design_point(problem: Problem, jet_of: Callable[..., Array] = dilation_jet) -> Process:
    return Process(tuple(jet_of(channel)[None] for channel in distinct_channels(problem)))
