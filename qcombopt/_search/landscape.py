"""The estimation error of a shallow circuit as a function of its single-qubit gates."""

import functools
from collections.abc import Sequence

import numpy as np

from .._circuits import embedding
from .._circuits.energy import Item, battery_of
from .._circuits.outcomes import RESET, depolarizing
from .._engine import chain
from .._engine.costs import classical_error
from .._engine.descent import Pullback
from .._engine.sensors import Sensors
from .._spaces import Array, cx_permutation, dagger
from .ansatz import QUATERNIONS, Ansatz

# A single-qubit gate's qubit, and the CX just before it if there is one.
_Slot = tuple[int, tuple[int, int] | None]
# For one segment: the index of each run, and the pair whose noise follows it if there is one.
_Plan = list[tuple[int, tuple[int, int] | None]]


@functools.lru_cache(maxsize=256)
def _slot_matrices(width: int, slot: _Slot) -> Array:
    """The slot's matrix for each unit quaternion, as real rows."""
    qubit, pair = slot
    matrices = np.kron(np.kron(np.eye(2 ** (width - 1 - qubit)), QUATERNIONS), np.eye(2**qubit))
    if pair is not None:
        matrices = matrices[:, :, cx_permutation(2**width, *pair)]
    return np.ascontiguousarray(matrices).reshape(4, -1).view(float)


@functools.lru_cache(maxsize=256)
def _noise_step(error: float | None, shape: chain.Shape, qubits: tuple[int, ...]) -> chain.Fixed:
    return chain.on_qubits(RESET if error is None else depolarizing(error), shape, qubits)


class _Bank:
    """Runs of slots on one width, multiplied out from shared prefix products."""

    def __init__(self, width: int, runs: Sequence[Sequence[_Slot]]) -> None:
        self._side, lengths = 2**width, [len(run) for run in runs]
        self._basis = np.array([_slot_matrices(width, slot) for run in runs for slot in run])
        self._ends = np.cumsum(lengths)
        self._starts = self._ends - lengths
        self._run_of = np.repeat(np.arange(len(runs)), lengths)
        self.slots = len(self._basis)

    def operators(self, turns: Array) -> tuple[list[Array], Pullback]:
        layers = (turns[:, None] @ self._basis).view(complex).reshape(-1, self._side, self._side)
        prefixes = np.empty((self.slots + 1, self._side, self._side), dtype=complex)
        prefixes[0] = np.eye(self._side)
        for layer, before, after in zip(layers, prefixes, prefixes[1:]):
            layer.dot(before, out=after)
        inverses = dagger(prefixes)

        def pullback(gradients: Sequence[Array]) -> Array:
            shared = inverses[self._ends] @ np.concatenate(gradients) @ prefixes[self._starts]
            by_layer = prefixes[1:] @ shared[self._run_of] @ inverses[:-1]
            return (self._basis @ by_layer.reshape(self.slots, -1).view(float)[:, :, None])[:, :, 0]

        return list((prefixes[self._ends] @ inverses[self._starts])[:, None]), pullback


def _runs_and_plans(ansatz: Ansatz) -> tuple[list[list[_Slot]], list[_Plan]]:
    """A run of slots becomes one operator, and ends where noise comes in."""
    register = ansatz.register
    runs: list[list[_Slot]] = []
    plans = []
    for index, segment in enumerate(ansatz.segments):
        first = len(runs)
        plan: list[tuple[int, tuple[int, int]]] = []
        runs.append([(qubit, None) for qubit in ansatz.opened(index)])
        for link in segment.links:
            if plan and plan[-1][0] == len(runs) - 1:
                runs.append([])
            runs[-1] += [(link.pair[0], link.pair), (link.pair[1], None)]
            if register.cx_error(link.pair):
                plan.append((len(runs) - 1, link.pair))
        plans.append([(run, dict(plan).get(run)) for run in range(first, len(runs))])
    return runs, plans


class GateLandscape:
    def __init__(self, ansatz: Ansatz, sensors: Sensors, stray: float) -> None:
        self._register, self._sensors, self._stray = ansatz.register, sensors, stray
        register, problem = self._register, ansatz.register.layout.problem
        runs, plans = _runs_and_plans(ansatz)
        # With a coherent order the readout is on a wider register than the teeth.
        split = plans[-1][0][0] if register.inner < register.active else len(runs)
        parts = (register.inner, runs[:split]), (register.active, runs[split:])
        self._banks = [_Bank(width, part) for width, part in parts if part]
        self._first = chain.ground_state(sensors.jets, 2**register.inner).push(
            chain.vacuum(sensors.jets)
        )
        self._steps = self._chain(ansatz, plans)
        self.battery = None
        if problem.energy is not None:
            teeth: list[list[Item]] = [
                [*(run for run, _ in plans[index]), *((qubit,) for qubit in ansatz.resets(index))]
                for index in ansatz.timeline
            ]
            self.battery = battery_of(problem, register.inner, teeth)
        slots, side = sum(bank.slots for bank in self._banks), 2**register.active
        # Roughly microseconds for one evaluation. Effort is counted in these, never by the clock.
        self.cost = 150 + slots * (3 + side**2.5 / 50) + len(self._steps) * (15 + side**2.5 / 12)
        self.cost *= 1 + (self.battery is not None)
        self.cost += (
            12 * len(self._steps) * (2 ** (register.width - register.active)) ** 2 / problem.uses
        )
        self.evaluations = 0

    def _chain(self, ansatz: Ansatz, plans: Sequence[_Plan]) -> list[chain.Step]:
        register, problem = self._register, self._register.layout.problem
        steps: list[chain.Step] = []
        shape, dilated = self._first.shape, bool(register.layout.order_qubits)

        def add_segment(index: int) -> None:
            for run, pair in plans[index]:
                steps.append(run)
                if pair is not None:
                    steps.append(_noise_step(register.cx_error(pair), shape, pair))
            steps.extend(_noise_step(None, shape, (qubit,)) for qubit in ansatz.resets(index))

        timeline = ansatz.timeline
        for use, qubits in enumerate(embedding.probe_qubits(problem)):
            if use < len(timeline):
                add_segment(timeline[use])
            steps.append(step := self._sensors.step(use, shape, 2 ** qubits[0], dilated))
            shape = step.shape
        if dilated:
            steps.append(step := chain.spare_to_factor(register.environments_to_order, shape))
            shape = step.shape
        add_segment(len(plans) - 1)
        return steps

    def operators(self, x: Array) -> tuple[list[Array], Pullback]:
        free = x.reshape(-1, 4)
        norms = np.sqrt(np.einsum("ij,ij->i", free, free))[:, None]
        turns, cut = free / norms, self._banks[0].slots
        built = [
            bank.operators(part) for bank, part in zip(self._banks, (turns[:cut], turns[cut:]))
        ]

        def pullback(gradients: Sequence[Array]) -> Array:
            parts = gradients[: len(built[0][0])], gradients[len(built[0][0]) :]
            slope = np.concatenate([back(part) for (_, back), part in zip(built, parts)])
            return ((slope - turns * np.einsum("ij,ij->i", slope, turns)[:, None]) / norms).ravel()

        return [operator for operators, _ in built for operator in operators], pullback

    def error(self, operators: Sequence[Array]) -> tuple[float, list[Array]]:
        self.evaluations += 1
        states = chain.push(self._steps, operators, self._first)
        probabilities, confusion = states[-1][0].diagonal(0, 1, 2).real, self._register.confusion
        if confusion is not None:
            probabilities = probabilities @ confusion.T
        error, slope = classical_error(probabilities, self._sensors.weights, self._stray)
        slope = (slope if confusion is None else slope @ confusion)[None, :, None]
        last = {len(self._steps): slope * np.eye(slope.shape[-1], dtype=complex)}
        return error, chain.pull(self._steps, operators, states, last)[0]
