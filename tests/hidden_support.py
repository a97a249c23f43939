"""Sensors whose uses share something, and a judge of their circuits that shares no code with us."""

import itertools

import numpy as np
from qiskit import qasm2
from qiskit.quantum_info import DensityMatrix, Kraus, Operator
from qiskit_aer.noise import depolarizing_error
from scipy.linalg import expm
from support import X, Y, Z

from qcombopt import Channel

BATH = np.diag([0.8, 0.2])


def spin_bath(bx, bz):
    return expm(-1j * (np.kron(np.eye(2), bx * X + bz * Z) + 0.3 * (np.kron(X, X) + np.kron(Y, Y))))


def frozen_offset(bx, by, offset):
    return expm(-1j * (bx * X + by * Y + offset * Z))


def telegraph(phase, s):
    return expm(-0.5j * (phase + s * np.pi / 3) * Z)


def bath_comb(uses):
    """Kraus operators from all inputs to all outputs."""

    def kraus(bx, bz):
        whole, step = np.sqrt(BATH)[:, :, None, None], spin_bath(bx, bz).reshape(2, 2, 2, 2)
        for _ in range(uses):
            whole = np.einsum("kexy,foei->kfxoyi", whole, step)
            whole = whole.reshape(2, 2, *[2 * whole.shape[2]] * 2)
        return whole.reshape(4, *whole.shape[2:])

    return Channel.from_comb(kraus, {"bx": 0.5, "bz": 0.7}, uses=uses)


def run(qasm, uses, environment=None, cx_error=0.0, idle=None):
    """Outcome probabilities, given each use's Kraus operators on environment (x) probe."""
    circuit, uses, measured = qasm2.loads(qasm), iter(uses), []
    state, extra = DensityMatrix.from_int(0, [2] * circuit.num_qubits), []
    if environment is not None:
        state, extra = state.expand(DensityMatrix(environment)), [circuit.num_qubits]
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "measure":
            measured.append(qubits[0])
        elif step.name == "reset":
            state = state.reset(qubits)
        elif step.name.startswith("sense"):
            state = state.evolve(Kraus(list(next(uses))), qubits + extra)
            for qubit in range(1, circuit.num_qubits) if idle is not None else ():
                state = state.evolve(Kraus(list(idle)), [qubit])
        else:
            state = state.evolve(Operator(step.operation), qubits)
            if step.name == "cx" and cx_error:
                state = state.evolve(depolarizing_error(cx_error, 2).to_quantumchannel(), qubits)
    return state.probabilities(measured)


def over_paths(qasm, uses, kraus_at, start, transitions, **noise):
    """The mean over every path of a drift. `kraus_at(use, index of its value)` is one use."""
    total = 0
    for path in itertools.product(range(len(start)), repeat=uses):
        weight = start[path[0]] * np.prod([transitions[a][b] for a, b in itertools.pairwise(path)])
        if weight:
            total += weight * run(qasm, itertools.starmap(kraus_at, enumerate(path)), **noise)
    return total


def judged(experiment, probabilities):
    """The error, after asserting that the estimator is locally unbiased and the claim true."""
    point, shifts = experiment.problem.point, experiment.shifts
    steps, p = 1e-5 * np.eye(len(point)), probabilities(*point)
    slopes = [(probabilities(*point + h) - probabilities(*point - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(p @ shifts, 0, atol=1e-7)
    np.testing.assert_allclose(slopes @ shifts, np.eye(len(point)), atol=1e-5)
    error = np.einsum("x,xi,ij,xj", p, shifts, experiment.problem.weights, shifts)
    np.testing.assert_allclose(error, experiment.achieved, rtol=1e-7)
    return error
