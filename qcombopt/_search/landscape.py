"""The cost of a shallow circuit as a function of its single-qubit gates."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from .._circuits import embedding
from .._circuits.noise import RESET
from .._costs.cost import Cost, Probabilities
from .._engine import pauli
from .._engine.descent import Landscape
from .._engine.tape import Buffer, Tape
from .._kernels.pauli import NO_PARTNER
from .._process.slots import time_slots
from .._spaces import PAULI, Array
from .ansatz import Ansatz
from .energy import PauliMetering
from .register import Pair, Register

# The gradient undoes each CX's noise, which must therefore leave something.
_LEAST_KEPT = 0.05


@functools.lru_cache(maxsize=4096)
def _slots(opened: tuple[int, ...], pairs: tuple[Pair, ...], active: int) -> Array:
    """A segment as `run_gates` reads it."""
    rows = [(qubit, NO_PARTNER, qubit) for qubit in opened]
    for position, (control, target) in enumerate(pairs):
        turn = active + 2 * position
        rows += [(control, target, turn), (target, NO_PARTNER, turn + 1)]
    return np.array([len(rows), *itertools.chain(*rows)], dtype=np.int64)


def _on_one_qubit(superop: Array) -> pauli.Transfer:
    return pauli.Transfer(pauli.transfer_matrices(superop[None]))


class Stage:
    """All that the circuits on one register share: the process, the noise and the readout."""

    def __init__(self, register: Register, cost: Cost) -> None:
        self.register, self.cost, problem = register, cost, register.layout.problem
        process = embedding.on_qubits(problem, cost.process, searching=True)
        dilated = bool(register.layout.order_qubits)
        self.columns = columns = pauli.Columns(process.points, process.jets)
        uses = [
            pauli.Transfer(pauli.transfer_matrices(process.superops(kind, dilated)), columns)
            for kind in range(len(process.kraus))
        ]
        probes = embedding.probe_qubits(problem)
        # For each time slot, its maps and the rows below each.
        self.slots: list[list[tuple[pauli.Transfer, int]]] = []
        waits = {qubit: _on_one_qubit(superop) for qubit, superop in register.idle.items()}
        for together in time_slots(problem):
            sensed = {qubit for use in together for qubit in probes[use]}
            self.slots.append(
                [(uses[process.kind_of(use)], 4 ** probes[use][0]) for use in together]
            )
            self.slots[-1] += [(wait, 4**q) for q, wait in waits.items() if q not in sensed]
        if dilated:
            self.slots[-1].append((self._order_transfer(), 4**register.inner))
        self.reset = _on_one_qubit(RESET)
        self.kept = np.ones((register.active, register.active))
        for pair in register.readout_pairs:
            self.kept[pair] = max(1 - register.cx_error(pair), _LEAST_KEPT)
        self.inner_kept = self.kept[: register.inner, : register.inner].copy()
        self.ground = np.zeros((4**register.inner, pauli.LANES))
        self.ground[:, 0] = functools.reduce(np.kron, [np.array([1, 0, 0, 1])] * register.inner)
        # The probe is the same at every point, so it is prepared once and then spread out.
        self.spread = np.outer(
            np.eye(pauli.LANES, 1), columns.laid_out(np.ones((process.points, 1)))
        )
        on_each = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
        effects = register.confusion() @ functools.reduce(np.kron, [on_each] * register.active)
        self.effects = np.pad(effects.T, ((0, 0), (0, -len(effects) % pauli.LANES))).copy()
        self.metering = None if problem.energy is None else PauliMetering(register)

    def _order_transfer(self) -> pauli.Transfer:
        qubits = len(self.register.layout.order_qubits)
        strings = functools.reduce(np.kron, [np.array(list(PAULI.values()))] * qubits)
        effects = self.register.on_environments(strings)
        return pauli.Transfer(pauli.coefficients(effects).real[None] / effects.shape[-1])


class GateLandscape(Landscape):
    def __init__(self, ansatz: Ansatz, stage: Stage, stray: float) -> None:
        self._ansatz, self._stage, self.tape = ansatz, stage, Tape(ansatz.turns().ravel())
        tape, start, self._segments = self.tape, 0, []
        for index, (pairs, turns) in enumerate(ansatz.segments):
            slots = _slots(tuple(ansatz.opened(index)), pairs, stage.register.active)
            self._segments.append((slots, tape.x.part(start, turns.shape), ansatz.resets(index)))
            start += turns.size
        self._timeline: Sequence[int] = ansatz.timeline
        state = pauli.refreshed(tape, stage.ground)
        for place, maps in enumerate(stage.slots):
            if place < len(self._timeline):
                state = self._tooth(place, state, stage.inner_kept)
            if place == 0 and stage.columns.points * stage.columns.width > pauli.LANES:
                state = pauli.times(tape, state, stage.spread)
            for transfer, below in maps:
                state = transfer.record(tape, state, below)
        outcomes = 2**stage.register.active
        stage.cost.record(
            tape, Probabilities(self._read(state), outcomes, stage.columns.stride), stray
        )
        battery = None
        if stage.metering is not None:
            noiseless = functools.partial(self._tooth, kept=np.ones_like(stage.inner_kept))
            battery = stage.metering.record(tape, pauli.refreshed(tape, stage.ground), noiseless)
        super().__init__(tape, battery)

    def _tooth(self, place: int, state: Buffer, kept: Array) -> Buffer:
        slots, turns, resets = self._segments[self._timeline[place]]
        pauli.gates(self.tape, state, slots, turns, kept)
        for qubit in resets:
            state = self._stage.reset.record(self.tape, state, 4**qubit)
        return state

    def _read(self, state: Buffer) -> Buffer:
        """The readout's gates act on the state or on the effects, whichever has fewer columns."""
        stage, (slots, turns, _) = self._stage, self._segments[-1]
        if on_effects := stage.effects.shape[1] < stage.columns.width:
            effects = pauli.refreshed(self.tape, stage.effects)
        else:
            effects = Buffer(stage.effects, stage.effects)
        pauli.gates(
            self.tape, effects if on_effects else state, slots, turns, stage.kept, on_effects
        )
        return pauli.overlaps(self.tape, effects, state, on_effects)

    def ansatz(self, error: float) -> Ansatz:
        return self._ansatz.with_turns(self.tape.x.value.reshape(-1, 4), error)
