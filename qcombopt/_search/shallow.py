"""Search for the best circuit at each CX count: climb a ladder of counts, then move gates about."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._circuits import embedding
from .._circuits.gates import Circuit, placed
from .._engine.costs import UNIDENTIFIED
from .._engine.descent import descend, within_budget
from .._engine.sensors import Sensors
from .._model.problem import Problem
from .._realization.estimator import STRAY
from .._runtime import log
from .._spaces import dagger
from .ansatz import IDENTITY, Ansatz, Segment, quaternion
from .landscape import GateLandscape
from .register import Register

# In the units of `GateLandscape.cost`.
_EFFORT = 6e7
_LADDER_SHARE = 0.45
_SEARCH_STRAY = 1e-3
_LONGEST_UNTIED = 4
# Close enough to the bound that more gates are not worth having.
_AT_THE_BOUND = 1.0003


class ShallowSearch:
    def __init__(
        self,
        problem: Problem,
        registers: Sequence[Register],
        rng: np.random.Generator,
        effort: float,
    ) -> None:
        self._problem, self._registers, self._rng = problem, registers, rng
        self._sensors = Sensors(
            problem, lambda channel: embedding.embedded_jet(problem, channel, searching=True)
        )
        self._effort, self._spent = effort * _EFFORT, 0.0
        self._most_cx = 0
        self._tied = problem.identical_controls or registers[0].teeth > _LONGEST_UNTIED
        # For each CX count, the best few layouts.
        self._archive: dict[int, list[Ansatz]] = {}

    def run(self, most_cx: int, bound: float | None, noisy: bool) -> list[Ansatz]:
        """The circuits that beat all with fewer CXs, in order. Empty if none identifies."""
        self._most_cx = most_cx
        enough = _AT_THE_BOUND * (bound or 0) / self._sensors.scale
        self._climb(most_cx, enough, noisy)
        if self._tied and not self._problem.identical_controls:
            tied, self._archive, self._tied = self._front(), {}, False
            for ansatz in tied:
                self._keep(ansatz.untied())
            for ansatz in tied[-2:]:
                self._optimise(ansatz.untied(), 600)
        self._rearrange(most_cx, enough, noisy)
        front = self._front()
        finalists = front + self._ranked()[1:3]
        finished = [
            self._finished(a, 3000 if a.error <= 1.01 * front[-1].error else 300) for a in finalists
        ]
        return sorted(
            (a for a in finished if a.error < UNIDENTIFIED), key=lambda a: (a.cx, a.error)
        )

    def identifies(self, register: Register, cx: int) -> bool:
        """Whether any of many random circuits with this count tells the parameters apart."""
        for _ in range(150):
            ansatz = self._filled(self._empty(register), cx)
            ansatz = ansatz.scrambled(range(len(ansatz.segments)), self._rng)
            landscape = GateLandscape(ansatz, self._sensors, STRAY)
            if (
                landscape.error(landscape.operators(ansatz.turns().ravel())[0])[0]
                < UNIDENTIFIED / 100
            ):
                return True
        return False

    def _climb(self, most_cx: int, enough: float, noisy: bool) -> None:
        levels, idle = list(self._levels(most_cx)), 0
        for position, level in enumerate(levels):
            shares = [k + 1.0 for k in range(position, len(levels))]
            allowance = (_LADDER_SHARE * self._effort - self._spent) * shares[0] / sum(shares)
            before, until = self._best_error(), self._spent + allowance * (1 + noisy)
            for attempt in range(40):
                if attempt >= 3 and (self._spent > until or self._best_error() <= enough):
                    break
                if self._archive and attempt % 2:
                    parents = self._ranked()
                    start = self._filled(parents[self._rng.integers(min(3, len(parents)))], level)
                else:
                    start = self._fresh(level)
                self._try(start)
            if self._archive:
                log.info("up to %d CX: %.6g", level, self._best_error() * self._sensors.scale)
            close = any(ansatz.cx == level for ansatz in self._contenders())
            idle = 0 if close or self._best_error() < 0.9995 * before else idle + 1
            if self._best_error() <= enough or (noisy and idle >= 3 and not self._tied):
                return

    def _levels(self, most_cx: int) -> Iterator[int]:
        fixed, free = min(register.fixed_cx for register in self._registers), 0
        while fixed + free < most_cx:
            yield fixed + free
            free = free + 1 if free < 4 else math.ceil(free * 1.3)
        yield most_cx

    def _rearrange(self, most_cx: int, enough: float, noisy: bool) -> None:
        idle = 0
        while self._archive and self._spent < self._effort and self._best_error() > enough:
            parents, before = self._ranked(), self._best_error()
            deepest = max(a.cx - a.register.fixed_cx for a in self._contenders()) if noisy else 0
            if idle > 60 + 25 * max(deepest, parents[0].cx - parents[0].register.fixed_cx):
                return
            parent = parents[min(int(self._rng.exponential(2)), len(parents) - 1)]
            if noisy and self._rng.random() < 0.5:
                parent = (contenders := self._contenders())[self._rng.integers(len(contenders))]
            child = self._mutated(parent, most_cx, noisy)
            self._try(child)
            idle = idle + 1 if self._best_error() > before * (1 - 1e-4) else 0
            if not idle:
                best = self._ranked()[0]
                log.info("moving gates: %.6g with %d CX", best.error * self._sensors.scale, best.cx)

    def _mutated(self, parent: Ansatz, most_cx: int, noisy: bool) -> Ansatz:
        rng, move = self._rng, self._rng.random()
        if move < 0.15:
            return self._fresh(min(most_cx, parent.cx + noisy * int(rng.integers(-2, 5))))
        if move < 0.25:
            return parent.scrambled([int(rng.integers(len(parent.segments)))], rng)
        if move < 0.55 and not self._tied:
            # Two more CXs cost nothing at first; then the two that matter least go.
            grown = self._optimise(self._filled(parent, parent.cx + 2), 60)
            target = min(most_cx, parent.cx + noisy * int(rng.integers(3)))
            while grown.cx > target:
                grown = self._optimise(self._without_weakest(grown), 25, keep=False)
            return grown
        target = parent.cx + int(rng.integers(-1, 2)) if noisy else most_cx
        for _ in range(rng.integers(1 - noisy, 3)):
            parent = self._without_weakest(parent, 2)
        return self._filled(parent, min(most_cx, target))

    def _without_weakest(self, ansatz: Ansatz, tried: int = 5) -> Ansatz:
        places = [(k, j) for k, s in enumerate(ansatz.segments) for j in range(len(s.links))]
        options = [ansatz.removed(*places[k]) for k in self._rng.permutation(len(places))[:tried]]
        relaxed = [self._optimise(option, 12, keep=False) for option in options]
        return min(relaxed, key=lambda option: option.error, default=ansatz)

    def _empty(self, register: Register) -> Ansatz:
        """No CX yet, and controls that undo the signal."""
        controls = min(register.teeth - 1, 1) if self._tied else register.teeth - 1
        segments = [Segment(np.tile(IDENTITY, (register.active, 1))) for _ in range(controls + 2)]
        for use in range(controls if register.layout.probes == 1 else 0):
            signal = embedding.signal_unitary(self._problem, use)
            segments[use + 1].opening[0] = quaternion(dagger(signal))
        return Ansatz(register, tuple(segments))

    def _fresh(self, cx: int) -> Ansatz:
        rng, registers = self._rng, [r for r in self._registers if r.fixed_cx <= cx]
        registers = registers or [min(self._registers, key=lambda r: r.fixed_cx)]
        # A further qubit earns its keep only with several CXs to spend on it.
        useful = [
            r for r in registers if 2 * (r.inner - r.layout.probes) ** 2 <= 2 + cx - r.fixed_cx
        ]
        register = (useful or registers[:1])[-2:][rng.integers(min(2, len(useful) or 1))]
        if (
            self._archive
            and rng.random() < 0.4
            and (best := self._ranked()[0].register) in registers
        ):
            register = best
        ansatz = self._filled(self._empty(register), cx, first_in_probe=True)
        everything = range(len(ansatz.segments))
        keep_controls = rng.random() < (0.9 if self._tied and register.teeth > 2 else 0.3)
        return ansatz.scrambled([0, everything[-1]] if keep_controls else everything, rng)

    def _filled(self, ansatz: Ansatz, cx: int, first_in_probe: bool = False) -> Ansatz:
        """With CXs added at random, more of them late in the circuit, up to the count."""
        rng, repeats, last = self._rng, ansatz.repeats, len(ansatz.segments) - 1
        appetite = np.array([0.4, *[1.0] * (last - 1), 1.8]) * rng.gamma(4, size=last + 1)
        while True:
            room = cx - ansatz.cx
            chances = appetite * [
                bool(ansatz.pairs(k)) and repeats[k] <= room for k in range(last + 1)
            ]
            # Beyond this many, a segment can already be any operation.
            chances *= [
                len(s.links) < _saturation(ansatz, k) for k, s in enumerate(ansatz.segments)
            ]
            if not chances.any():
                return ansatz
            index = int(rng.choice(last + 1, p=chances / chances.sum()))
            if first_in_probe and chances[0] and rng.random() < 0.8:
                index = 0
            paired = ansatz.error < np.inf or (not first_in_probe and rng.random() < 0.3)
            count = 2 if paired and 2 * repeats[index] <= room else 1
            ansatz, first_in_probe = ansatz.inserted(index, count, rng), False

    def _try(self, start: Ansatz) -> None:
        """Descend briefly, and go on only while the result could still join the archive."""
        rivals = [a.error for cx, kept in self._archive.items() if cx <= start.cx for a in kept[:1]]
        for steps, slack in ((80, 1.15), (120, 1.025), (200, 1.004), (400, 0)):
            before, start = start.error, self._optimise(start, steps)
            if start.error > min(
                slack * min(rivals, default=np.inf), before * (1 - 1e-5), UNIDENTIFIED
            ):
                return

    def _optimise(self, start: Ansatz, steps: int, keep: bool = True) -> Ansatz:
        landscape = GateLandscape(start, self._sensors, _SEARCH_STRAY)
        error, x = descend(landscape, start.turns().ravel(), steps, 1e-8)
        self._spent += landscape.cost * (landscape.evaluations + 3)
        result = start.with_turns(x.reshape(-1, 4), error)
        if keep:
            self._keep(result)
        return result

    def _finished(self, ansatz: Ansatz, steps: int) -> Ansatz:
        landscape = GateLandscape(ansatz, self._sensors, STRAY)
        steps = max(20, min(steps, int(0.04 * self._effort / landscape.cost)))
        x = descend(landscape, ansatz.turns().ravel(), steps, 1e-12)[1]
        error, x = within_budget(landscape, x, 150)
        return ansatz.with_turns(x.reshape(-1, 4), error)

    def _keep(self, ansatz: Ansatz) -> None:
        if ansatz.error < UNIDENTIFIED and ansatz.cx <= self._most_cx:
            others = self._archive.get(ansatz.cx, [])
            twins = [
                a for a in others if a.key == ansatz.key or abs(a.error / ansatz.error - 1) < 2e-5
            ]
            kept = [a for a in others if not any(a is twin for twin in twins)]
            kept.append(min([ansatz, *twins], key=lambda a: a.error))
            self._archive[ansatz.cx] = sorted(kept, key=lambda a: a.error)[:4]

    def _ranked(self) -> list[Ansatz]:
        everything = [ansatz for kept in self._archive.values() for ansatz in kept]
        return sorted(everything, key=lambda ansatz: (ansatz.error, ansatz.cx))

    def _contenders(self) -> list[Ansatz]:
        """The best of each count that is near the best of all. Under noise, any may yet win."""
        near = 1.03 * self._best_error()
        return [kept[0] for kept in self._archive.values() if kept[0].error < near]

    def _best_error(self) -> float:
        return min((kept[0].error for kept in self._archive.values()), default=np.inf)

    def _front(self) -> list[Ansatz]:
        front: list[Ansatz] = []
        for cx in sorted(self._archive):
            if not front or self._archive[cx][0].error < front[-1].error:
                front.append(self._archive[cx][0])
        return front


def _saturation(ansatz: Ansatz, index: int) -> float:
    register = ansatz.register
    width = register.active if ansatz.is_readout(index) else register.inner
    return 1.3 * ((2 * 2**width if index == 0 else 4**width) - 1 - 3 * width) / 4 + 0.05


def as_circuit(ansatz: Ansatz) -> Circuit:
    teeth = [list(ansatz.gates(index)) for index in ansatz.timeline]
    layout = ansatz.register.layout
    readout = list(ansatz.gates(len(ansatz.segments) - 1))
    return layout.assemble(teeth, readout, range(layout.active))


def without_idle_qubits(circuit: Circuit) -> tuple[Circuit, list[int]]:
    """(the circuit without ancillas that no CX touches, the qubits kept)."""
    busy = {q for gate in circuit.gates if len(gate.qubits) > 1 for q in gate.qubits}
    kept = [q for q, role in enumerate(circuit.roles) if q in busy or role == "probe"]
    position = [kept.index(q) if q in kept else -1 for q in range(circuit.width)]
    gates = placed([gate for gate in circuit.gates if gate.qubits[0] in kept], position)
    measured = tuple(position[qubit] for qubit in circuit.measured if qubit in kept)
    return Circuit(tuple(gates), measured, tuple(circuit.roles[q] for q in kept)), kept
