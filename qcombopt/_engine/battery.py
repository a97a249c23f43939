"""The energy that a chain draws from a global battery."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from .._spaces import Array, dagger, trace_last
from . import chain
from .chain import Shape, Step

# How far over its budget, relative to the largest level energy, a protocol may be by rounding.
TOLERANCE = 1e-7


def handover(shape: Shape, dim_in: int, dim_out: int, levels: int) -> chain.Fixed:
    """In place of a use: discard the probe, and put in each |a><b| with a, b < levels in turn."""
    elements = np.kron(*[np.eye(levels, dim_out)] * 2)
    superops = np.multiply.outer(elements, np.eye(dim_in).ravel())
    return chain.on_factor(superops[None], shape, 1)


@dataclasses.dataclass(frozen=True)
class Charge:
    """Before step `position`, the register's basis states have `spent` energy in their probes.

    The use before that handed back a probe whose levels have `gained`.
    """

    position: int
    spent: Array
    gained: Array


@dataclasses.dataclass(frozen=True)
class Battery:
    """`steps` is a protocol's chain with `handover` for each use."""

    steps: Sequence[Step]
    charges: Sequence[Charge]
    budget: float

    @property
    def unit(self) -> float:
        return max(float(charge.spent.max()) for charge in self.charges) or 1.0

    def _pairing(self, count: int) -> tuple[list[int], list[int]]:
        dims = [len(charge.gained) for charge in self.charges[:count] for _ in range(2)]
        return dims, [*range(0, 2 * count, 2), *range(1, 2 * count, 2)]

    def _drawn(self, operators: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        """After each step, the net energy drawn as an operator on what the uses handed back."""
        states = chain.push(self.steps, operators, chain.vacuum(1))
        total, drawn = np.zeros((1, 1)), []
        for count, charge in enumerate(self.charges, start=1):
            dims, axes = self._pairing(count)
            spent = states[charge.position][:, 0].diagonal(0, 1, 2) @ charge.spent
            gained = np.diag(np.tile(charge.gained, len(total)))
            total = np.kron(total, np.eye(len(charge.gained))) - gained
            total = total + spent.reshape(dims).transpose(axes).reshape(total.shape)
            drawn.append(total)
        return drawn, states

    def peak(self, operators: Sequence[Array]) -> float:
        """The smallest battery that suffices, whatever the uses hand back."""
        return max(float(np.linalg.eigvalsh(part)[-1]) for part in self._drawn(operators)[0])

    def allows(self, operators: Sequence[Array]) -> bool:
        return self.peak(operators) <= self.budget + TOLERANCE * self.unit

    def penalty(
        self, operators: Sequence[Array], stiffness: float, multipliers: Sequence[Array] | None
    ) -> tuple[float, list[Array], list[Array]]:
        """The augmented Lagrangian term: (value, gradient of each operator, next multipliers)."""
        drawn, states = self._drawn(operators)
        value, updated = 0.0, []
        for index, part in enumerate(drawn):
            excess = stiffness * (part - self.budget * np.eye(len(part))) / self.unit
            sizes, axes = np.linalg.eigh(excess + (multipliers[index] if multipliers else 0))
            sizes = np.maximum(sizes, 0)
            value += float(sizes @ sizes) / (2 * stiffness)
            updated.append((axes * sizes) @ dagger(axes))
        slopes, later = {}, np.zeros_like(updated[-1])
        for count in range(len(drawn), 0, -1):
            charge, (dims, axes_order) = self.charges[count - 1], self._pairing(count)
            later = later + updated[count - 1] / self.unit
            spare = later.reshape(dims[::2] * 2).transpose(np.argsort(axes_order))
            slopes[charge.position] = spare.reshape(math.prod(dims), 1, 1, 1) * np.diag(
                charge.spent
            )
            later = trace_last(later, len(charge.gained))
        return value, chain.pull(self.steps, operators, states, slopes)[0], updated
