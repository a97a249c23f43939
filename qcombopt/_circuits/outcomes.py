"""Exact outcome probabilities of a circuit, and their derivatives, with the real channel in it."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from .._model.channel import kraus_at
from .._model.problem import Problem, distinct_channels
from .._runtime import require_memory
from .._spaces import Array, apply_superop, apply_to_bits, kraus_to_superop, leibniz
from . import embedding
from .gates import SENSING, Circuit, Gate, apply_gates, gate_matrix, placed

RESET = kraus_to_superop(np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], dtype=complex))

_WIDEST_UNITARY, _WIDEST_SUPEROP = 8, 3


def depolarizing(error: float) -> Array:
    """The two-qubit superoperator of (1 - error) rho + error I / 4."""
    flat = np.eye(4).ravel()
    return (1 - error) * np.eye(16) + error * np.outer(flat, flat) / 4


@dataclasses.dataclass(frozen=True)
class Noise:
    """What follows each gate, and what becomes of each measured bit."""

    cx_error: float = 0.0
    # Superoperators by (gate name, qubits).
    after_gate: Mapping[tuple[str, tuple[int, ...]], Array] = dataclasses.field(
        default_factory=dict
    )
    # P(read | true) as [read, true], by qubit.
    readout: Mapping[int, Array] = dataclasses.field(default_factory=dict)

    def after(self, gate: Gate) -> Array | None:
        if gate.name == "cx" and self.cx_error:
            return depolarizing(self.cx_error)
        return self.after_gate.get((gate.name, gate.qubits))


def sensing_operators(problem: Problem, values: Array | None) -> list[Array]:
    """Each use's Kraus jet on its qubits; at other values, without derivatives."""
    distinct = distinct_channels(problem)
    if values is None:
        jets = [embedding.embedded_jet(problem, channel) for channel in distinct]
    else:
        widths, environment = embedding.probe_widths(problem), embedding.environment_width(problem)
        jets = [
            embedding.embedded(kraus_at(channel, values)[None], width, environment)
            for channel, width in zip(distinct, widths)
        ]
    return jets * (problem.uses // len(jets))


def _conjugate(left: Array, right: Array, states: Array, qubits: Sequence[int]) -> Array:
    width = states.shape[-1].bit_length() - 1
    states = apply_to_bits(left, states, [qubit + width for qubit in qubits])
    return apply_to_bits(right.conj(), states, qubits)


class Outcomes:
    """Runs of gates are multiplied out once, so that many points cost little more than one."""

    def __init__(self, problem: Problem, circuit: Circuit, noise: Noise) -> None:
        size = 70.0 * (1 + len(problem.names)) * 4**circuit.width
        require_memory(size, f"simulating {circuit.width} qubits", "Use --qubits or --max-cx.")
        self._problem, self._circuit, self._noise = problem, circuit, noise
        self._steps = [
            run[0] if run[0].name in SENSING else self._fused(run) for run in self._runs()
        ]

    def _is_unitary(self, gate: Gate) -> bool:
        return gate.name != "reset" and self._noise.after(gate) is None

    def _runs(self) -> Iterator[list[Gate]]:
        run: list[Gate] = []
        qubits: set[int] = set()
        unitary = True
        for gate in self._circuit.gates:
            unitary, qubits = unitary and self._is_unitary(gate), qubits | set(gate.qubits)
            too_wide = len(qubits) > (_WIDEST_UNITARY if unitary else _WIDEST_SUPEROP)
            if run and (too_wide or gate.name in SENSING or run[0].name in SENSING):
                yield run
                run, qubits, unitary = [], set(gate.qubits), self._is_unitary(gate)
            run.append(gate)
        if run:
            yield run

    def _fused(self, run: Sequence[Gate]) -> Callable[[Array], Array]:
        qubits = sorted({qubit for gate in run for qubit in gate.qubits})
        local = placed(run, [qubits.index(q) if q in qubits else -1 for q in range(qubits[-1] + 1)])
        side = 2 ** len(qubits)
        if all(map(self._is_unitary, run)):
            unitary = apply_gates(local, np.eye(side))
            return lambda states: _conjugate(unitary, unitary, states, qubits)
        images = np.eye(side**2, dtype=complex).reshape(-1, side, side)
        for gate, moved in zip(run, local):
            own = (
                RESET
                if gate.name == "reset"
                else kraus_to_superop(gate_matrix(gate.name, gate.params)[None])
            )
            after = self._noise.after(gate)
            images = apply_superop(own if after is None else after @ own, images, moved.qubits)
        return lambda states: apply_superop(images.reshape(side**2, -1).T, states, qubits)

    def probabilities(self, values: Array | None = None) -> Array:
        """The jet (1 + d, outcomes) at the design point, or (1, outcomes) at other values."""
        uses = iter(sensing_operators(self._problem, values))
        width, jets = self._circuit.width, 1 + len(self._problem.names) * (values is None)
        states = np.zeros((jets, 2**width, 2**width), dtype=complex)
        states[0, 0, 0] = 1
        for step in self._steps:
            states = _sense(next(uses), states, step) if isinstance(step, Gate) else step(states)
        diagonal = states.diagonal(0, 1, 2).real
        outcome = sum(
            (np.arange(2**width) >> qubit & 1) << bit
            for bit, qubit in enumerate(self._circuit.measured)
        )
        result = np.array([np.bincount(outcome, row) for row in diagonal])
        for bit, qubit in enumerate(self._circuit.measured):
            if qubit in self._noise.readout:
                result = apply_to_bits(self._noise.readout[qubit], result, [bit])
        return result


def _sense(kraus: Array, states: Array, gate: Gate) -> Array:
    if gate.name == "sense_dilated":
        # The environment is fresh, so only its |0> columns matter.
        isometry = kraus.reshape(len(kraus), 1, -1, kraus.shape[-1])
        kraus = np.pad(isometry, [(0, 0)] * 3 + [(0, isometry.shape[2] - isometry.shape[3])])
    superops = leibniz("aoi,apj->opij", kraus, kraus.conj()).reshape(
        len(kraus), kraus.shape[2] ** 2, -1
    )
    result = apply_superop(superops[0], states, gate.qubits)
    for index, slope in enumerate(superops[1:], start=1):
        result[index] += apply_superop(slope, states[0], gate.qubits)
    return result
