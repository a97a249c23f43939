"""The compiler's entry point."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._bounds.exact import solve_exact
from .._bounds.strategy import Strategy
from .._circuits.energy import audit_energy
from .._circuits.gates import SENSING, Circuit, placed
from .._circuits.outcomes import Noise, Outcomes
from .._devices.device import Hardware, Patch
from .._errors import InputError, SolveError, TooLargeError, whole_number
from .._memory.solve import unrestricted
from .._model.problem import BOUND_TITLES, Problem
from .._realization.estimator import locally_unbiased_shifts, performance
from .._realization.protocol import Protocol, check_realizable, realize
from .._runtime import log, single_threaded
from .._search.ansatz import Ansatz
from .._search.shallow import ShallowSearch, as_circuit, without_idle_qubits
from .._spaces import Array, frozen
from .._synthesis.exact import exact_circuit, exact_layout
from .._synthesis.nominal import nominal_gates
from .experiment import Experiment, TradeOff
from .options import Limits, checked_limits

# Exact synthesis is only a point of comparison when there are limits, so it must be quick.
_WIDEST_COMPARED = 5
_LONGEST_COMPARED = 20


@dataclasses.dataclass(frozen=True)
class _Candidate:
    circuit: Circuit
    shifts: Array
    achieved: float
    method: str
    hardware: Hardware | None = None
    generic_cx: int | None = None


def compile(
    protocol: Protocol | Strategy,
    *,
    max_cx: int | None = None,
    qubits: int | None = None,
    cx_error: float | None = None,
    backend: Any = None,
    sensors: Sequence[int] | None = None,
    seed: int = 0,
    effort: float = 1.0,
) -> Experiment:
    """Turn a protocol into a circuit, and calibrate the estimator on that very circuit.

    With no limit the protocol's matrices are synthesised exactly. With any, gates are optimised
    for the estimation error itself. A `Strategy` is realized first, if that is of use.

    Args:
        max_cx: The most CX gates.
        qubits: The most qubits.
        cx_error: The probability of two-qubit depolarizing noise after each CX.
        backend: The name of a fake IBM backend, a `BackendV2` or a `Target`. Only its stored
            calibration is read.
        sensors: The backend's physical qubits that are the probes.
        effort: Scales the length of the search for a shallow circuit.
    """
    check_realizable(protocol.problem)
    limits = checked_limits(protocol.problem, max_cx, qubits, cx_error, backend, sensors, effort)
    return compile_within(protocol, limits, whole_number("seed", seed, 0))


def compile_within(source: Protocol | Strategy, limits: Limits, seed: int) -> Experiment:
    problem = source.problem
    with single_threaded():
        protocol = source if isinstance(source, Protocol) else _realized(source, limits, seed)
        strategy = protocol.strategy if protocol else source
        assert isinstance(strategy, Strategy)
        ladder = _ladder(strategy)
        exact = _exact(protocol, limits, seed) if protocol else None
        fits = exact is not None and _fits(exact.circuit, limits)
        shallow = []
        if limits.noisy or limits.max_cx is not None or not fits:
            if exact is not None and fits and not limits.noisy:
                limits = dataclasses.replace(limits, most_cx=min(limits.most_cx, exact.circuit.cx))
            shallow = _shallow(problem, limits, max(ladder.values(), default=None), seed)
        allowed = shallow + [exact] * fits if exact else shallow
        if not allowed:
            raise InputError(_nothing_found(problem))
        least = min(candidate.achieved for candidate in allowed)
        chosen = min(
            (c for c in allowed if c.achieved <= least * (1 + 1e-5)), key=lambda c: c.circuit.cx
        )
        _check(problem, chosen, ladder, limits)
    rows = [
        TradeOff(c.circuit.cx, c.circuit.width, c.achieved, c.method)
        for c in (*shallow, *([exact] if exact else []))
    ]
    settings = {
        "method": chosen.method,
        "seed": seed,
        "max_cx": limits.max_cx,
        "qubits": limits.qubits,
        "cx_error": limits.cx_error,
        "effort": limits.effort,
    }
    return Experiment(
        problem,
        frozen(chosen.shifts),
        chosen.achieved,
        strategy.value,
        strategy.bound,
        ladder,
        tuple(rows),
        chosen.generic_cx,
        chosen.circuit,
        settings,
        chosen.hardware,
        _arrays(strategy, protocol),
    )


def _nothing_found(problem: Problem) -> str:
    budget = "" if problem.energy is None else f" within the energy budget {problem.energy:g}"
    return f"no circuit was found that identifies the parameters{budget}; loosen a limit"


def _realized(strategy: Strategy, limits: Limits, seed: int) -> Protocol | None:
    if not limits.any:
        return realize(strategy, seed=seed)
    if strategy.problem.uses <= (3 if strategy.is_limit else _LONGEST_COMPARED):
        with contextlib.suppress(TooLargeError):
            return realize(strategy, seed=seed)
    return None


def _arrays(strategy: Strategy, protocol: Protocol | None) -> dict[str, Array]:
    teeth = protocol.teeth if protocol else strategy.teeth
    arrays = {f"tooth_{index}": tooth for index, tooth in enumerate(teeth)}
    if strategy.combs:
        arrays["comb"] = protocol.comb if protocol else strategy.comb * len(strategy.combs)
    return arrays | ({"measurement": protocol.measurement} if protocol else {})


def _ladder(strategy: Strategy) -> dict[str, float]:
    problem, ladder = strategy.problem, {}
    for bound in BOUND_TITLES:
        # With one parameter the three bounds are equal.
        if bound == strategy.bound or len(problem.names) == 1:
            value = strategy.value if strategy.is_limit else strategy.unrestricted
        else:
            try:
                found = (solve_exact if strategy.is_limit else unrestricted)(problem, bound)
            except (TooLargeError, SolveError) as error:
                log.warning("the %s bound is left out: %s", BOUND_TITLES[bound], error)
                continue
            value = found.value if found else None
        if value is not None:
            ladder[bound] = value
    return ladder


def _fits(circuit: Circuit, limits: Limits) -> bool:
    within = circuit.cx <= (circuit.cx if limits.max_cx is None else limits.max_cx)
    return within and circuit.width <= (limits.qubits or circuit.width) and limits.device is None


def _calibrated(
    problem: Problem, circuit: Circuit, noise: Noise, method: str, hardware: Hardware | None = None
) -> _Candidate:
    probabilities = Outcomes(
        problem, hardware.circuit if hardware else circuit, noise
    ).probabilities()
    shifts = locally_unbiased_shifts(probabilities)
    achieved = performance(probabilities, shifts, problem.weights).error
    return _Candidate(circuit, shifts, achieved, method, hardware)


def _exact(protocol: Protocol, limits: Limits, seed: int) -> _Candidate | None:
    if limits.any and exact_layout(protocol).active > _WIDEST_COMPARED:
        return None
    problem = protocol.problem
    circuit, generic_cx = exact_circuit(protocol, np.random.default_rng(seed))
    method = "exact synthesis" + ", without device noise" * (limits.device is not None)
    exact = _calibrated(problem, circuit, Noise(), method)
    # Outcomes that are merged or never occur may only help, so only a loss is a fault.
    if exact.achieved > protocol.achieved * (1 + 1e-4):
        raise SolveError(
            f"the circuit achieves {exact.achieved:.7g}, but its matrices {protocol.achieved:.7g}"
        )
    if limits.cx_error:
        try:
            exact = _calibrated(problem, circuit, Noise(limits.cx_error), method)
        except SolveError:
            return None
    return dataclasses.replace(exact, generic_cx=generic_cx)


def _shallow(problem: Problem, limits: Limits, bound: float | None, seed: int) -> list[_Candidate]:
    search = ShallowSearch(problem, limits.registers, np.random.default_rng(seed), limits.effort)
    front: list[_Candidate] = []
    for ansatz in search.run(limits.most_cx, bound, limits.noisy):
        with contextlib.suppress(SolveError):
            candidate = _from_ansatz(problem, ansatz, limits)
            if not front or candidate.achieved < front[-1].achieved:
                front = [c for c in front if c.circuit.cx < candidate.circuit.cx] + [candidate]
    return front


def _from_ansatz(problem: Problem, ansatz: Ansatz, limits: Limits) -> _Candidate:
    circuit, patch = as_circuit(ansatz), ansatz.register.patch
    if patch is None:
        return _calibrated(
            problem, without_idle_qubits(circuit)[0], Noise(limits.cx_error), "gate-level"
        )
    if not ansatz.register.layout.order_qubits and circuit.roles.count("probe") == 1:
        circuit, kept = without_idle_qubits(circuit)
        patch = Patch(patch.device, [patch.qubits[qubit] for qubit in kept])
    circuit = dataclasses.replace(circuit, gates=tuple(patch.routed(circuit.gates)))
    hardware = on_hardware(problem, circuit, patch)
    return _calibrated(problem, circuit, hardware.noise, "gate-level", hardware)


def on_hardware(problem: Problem, circuit: Circuit, patch: Patch) -> Hardware:
    native = dataclasses.replace(circuit, gates=patch.native(circuit.gates))
    uses = [gate for gate in circuit.gates if gate.name in SENSING]
    translate = functools.cache(patch.native)
    nominal = [
        translate(tuple(placed(g, use.qubits))) for g, use in zip(nominal_gates(problem), uses)
    ]
    return Hardware(
        name=patch.device.name,
        size=patch.device.size,
        qubits=patch.qubits,
        circuit=native,
        noise=patch.noise,
        nominal=tuple(nominal),
        notes=patch.notes(native),
    )


def _check(problem: Problem, chosen: _Candidate, ladder: dict[str, float], limits: Limits) -> None:
    if chosen.hardware is not None:
        logical, native = (
            Outcomes(problem, circuit, Noise()).probabilities()[0]
            for circuit in (chosen.circuit, chosen.hardware.circuit)
        )
        if np.abs(logical - native).max() > 1e-6:
            raise SolveError("the native circuit differs from the one that it was translated from")
    if problem.energy is not None and (fault := audit_energy(problem, chosen.circuit)[1]):
        raise SolveError(fault)
    for bound, value in ladder.items():
        if chosen.achieved < value * (1 - 1e-5) and not (
            limits.noisy and problem.energy is not None
        ):
            raise SolveError(
                f"the circuit's error {chosen.achieved:.7g} is below the {BOUND_TITLES[bound]} "
                f"bound {value:.7g}, so one of them is wrong"
            )
