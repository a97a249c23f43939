"""Shallow circuits with free single-qubit gates, and the moves that change where their CXs go."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._circuits.gates import Gate, u3
from .._spaces import PAULI, Array
from .register import Register

# A single-qubit gate is sum_k q_k QUATERNIONS[k] for a real unit vector q.
QUATERNIONS = np.array([PAULI["I"], *(-1j * PAULI[name] for name in "XYZ")])
IDENTITY = np.array([1.0, 0, 0, 0])


def quaternion(unitary: Array) -> Array:
    special = unitary / np.sqrt(complex(np.linalg.det(unitary)))
    return np.einsum("kab,ab->k", QUATERNIONS.conj(), special).real / 2


class Link(NamedTuple):
    """A CX, then a gate on each of its qubits."""

    pair: tuple[int, int]
    turns: Array


class Segment(NamedTuple):
    """A gate on each qubit in use, then links."""

    opening: Array
    links: tuple[Link, ...] = ()


@dataclasses.dataclass(frozen=True)
class Ansatz:
    """The probe, the controls and the readout. Tied controls are one segment."""

    register: Register
    segments: tuple[Segment, ...]
    error: float = np.inf

    @property
    def repeats(self) -> list[int]:
        """How often each segment runs."""
        controls = len(self.segments) - 2
        return [1, *[(self.register.teeth - 1) // max(controls, 1)] * controls, 1]

    @property
    def cx(self) -> int:
        links = sum(len(s.links) * count for s, count in zip(self.segments, self.repeats))
        return links + self.register.fixed_cx

    @property
    def timeline(self) -> list[int]:
        """The segment of each tooth."""
        return [min(tooth, len(self.segments) - 2) for tooth in range(self.register.teeth)]

    @property
    def key(self) -> tuple:
        return self.register.width, *(tuple(link.pair for link in s.links) for s in self.segments)

    def is_readout(self, index: int) -> bool:
        return index == len(self.segments) - 1

    def opened(self, index: int) -> Sequence[int]:
        """The qubits whose opening gate counts in a segment."""
        if self.is_readout(index):
            return range(self.register.active)
        linked = {qubit for link in self.segments[index].links for qubit in link.pair}
        return sorted(linked | set(range(self.register.layout.probes)))

    def resets(self, index: int) -> list[int]:
        scratch = () if self.is_readout(index) else self.register.layout.scratch_qubits
        return [qubit for qubit in self.opened(index) if qubit in scratch]

    def pairs(self, index: int) -> Sequence[tuple[int, int]]:
        """Where a segment may have a CX."""
        return self.register.readout_pairs if self.is_readout(index) else self.register.tooth_pairs

    def turns(self) -> Array:
        """The quaternions that count, in the order of the circuit."""
        parts = []
        for index, segment in enumerate(self.segments):
            parts += [segment.opening[list(self.opened(index))], *(k.turns for k in segment.links)]
        return np.concatenate(parts)

    def with_turns(self, turns: Array, error: float) -> "Ansatz":
        remaining = iter(turns / np.linalg.norm(turns, axis=1, keepdims=True))
        segments = []
        for index, segment in enumerate(self.segments):
            opening = segment.opening.copy()
            for qubit in self.opened(index):
                opening[qubit] = next(remaining)
            links = [
                Link(k.pair, np.array([next(remaining), next(remaining)])) for k in segment.links
            ]
            segments.append(Segment(opening, tuple(links)))
        return Ansatz(self.register, tuple(segments), error)

    def gates(self, index: int) -> Iterator[Gate]:
        def gate(turn: Array, qubit: int) -> Gate:
            return u3(np.tensordot(turn, QUATERNIONS, 1), qubit)

        yield from (gate(self.segments[index].opening[q], q) for q in self.opened(index))
        for link in self.segments[index].links:
            yield from (Gate("cx", link.pair), *map(gate, link.turns, link.pair))
        yield from (Gate("reset", (qubit,)) for qubit in self.resets(index))

    def _with_links(self, index: int, links: Sequence[Link]) -> "Ansatz":
        changed = self.segments[index]._replace(links=tuple(links))
        return Ansatz(self.register, (*self.segments[:index], changed, *self.segments[index + 1 :]))

    def inserted(self, index: int, count: int, rng: np.random.Generator) -> "Ansatz":
        """With `count` CXs on one pair at a random place. Two of them start as the identity."""
        links, pairs = list(self.segments[index].links), self.pairs(index)
        position = int(rng.integers(len(links) + 1))
        # Three CXs on one pair already make any two-qubit gate, so neighbours are avoided.
        beside = [set(link.pair) for link in links[max(position - 1, 0) : position + 1]]
        chances = np.array([0.2 if set(pair) in beside else 1 for pair in pairs])
        pair = pairs[rng.choice(len(pairs), p=chances / chances.sum())]
        added = [Link(pair, IDENTITY + 0.05 * rng.normal(size=(2, 4))) for _ in range(count)]
        return self._with_links(index, links[:position] + added + links[position:])

    def removed(self, index: int, position: int) -> "Ansatz":
        links = self.segments[index].links
        return self._with_links(index, links[:position] + links[position + 1 :])

    def scrambled(self, indices: Sequence[int], rng: np.random.Generator) -> "Ansatz":
        """With random single-qubit gates in those segments."""
        segments = list(self.segments)
        for index in indices:
            links = [Link(link.pair, rng.normal(size=(2, 4))) for link in segments[index].links]
            segments[index] = Segment(rng.normal(size=segments[index].opening.shape), tuple(links))
        return Ansatz(self.register, tuple(segments))

    def untied(self) -> "Ansatz":
        segments = [self.segments[index] for index in self.timeline]
        return Ansatz(self.register, (*segments, self.segments[-1]), self.error)
