"""The engine's errors in plain NumPy, on whole density matrices. Slow, and easy to check by eye."""

import functools
import itertools

import numpy as np
from support import X, Y, Z

PAULIS = [np.eye(2), X, Y, Z]


def dagger(matrices):
    return matrices.conj().swapaxes(-1, -2)


def apply(kraus, jet):
    """Kraus operators (r, out, in) on a jet of density matrices."""
    return sum(k @ jet @ dagger(k) for k in kraus)


def sense(kraus, jet, below=1):
    """A jet of Kraus operators on the factor above `below` dimensions, by the product rule."""
    above = jet.shape[-1] // (kraus.shape[-1] * below)
    wide = np.kron(np.kron(np.eye(above), kraus), np.eye(below))
    result = apply(wide[0], jet)
    for index, slopes in enumerate(wide[1:], start=1):
        half = sum(slope @ jet[0] @ dagger(k) for slope, k in zip(slopes, wide[0]))
        result[index] += half + dagger(half)
    return result


def on_qubit(matrix, qubit, width):
    return np.kron(np.kron(np.eye(2 ** (width - 1 - qubit)), matrix), np.eye(2**qubit))


def ground(jets, side):
    state = np.zeros((jets, side, side), dtype=complex)
    state[0, 0, 0] = 1
    return state


def teeth_state(teeth, kraus, uses):
    """A sequential protocol; the last tooth repeats."""
    state = ground(len(kraus), 1)
    for use in range(uses):
        state = sense(kraus, apply(teeth[min(use, len(teeth) - 1)], state))
    return state


def circuit_probabilities(circuit, kraus, cx_error=0.0):
    """Of a one-qubit sensor in a circuit whose qubits are all measured."""
    width = circuit.width
    state = ground(len(kraus), 2**width)
    for name, qubits, angles, _ in circuit.gates:
        if name == "sense":
            state = sense(kraus, state, 2 ** qubits[0])
        elif name == "reset":
            lowering = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
            state = apply(on_qubit(lowering, qubits[0], width), state)
        elif name == "u3":
            theta, phi, lam = angles
            cos, sin = np.cos(theta / 2), np.sin(theta / 2)
            turn = np.diag([1, np.exp(1j * phi)]) @ [[cos, -sin], [sin, cos]]
            state = apply([on_qubit(turn @ np.diag([1, np.exp(1j * lam)]), *qubits, width)], state)
        else:
            is_set = on_qubit(np.diag([0, 1]), qubits[0], width)
            flip = on_qubit(X, qubits[1], width)
            state = apply([np.eye(2**width) - is_set + is_set @ flip], state)
            twirl = [
                functools.reduce(np.matmul, map(on_qubit, pair, qubits, [width] * 2)) / 4
                for pair in itertools.product(PAULIS, repeat=2)
            ]
            state = (1 - cx_error) * state + cx_error * apply(twirl, state)
    return state.diagonal(0, 1, 2).real


def measured(rows, state):
    return np.einsum("xa,jab,xb->jx", rows, state, rows.conj()).real


def fisher_error(probabilities, weights, stray):
    p, slopes = probabilities[0], probabilities[1:]
    return np.trace(weights @ np.linalg.inv(slopes / (p + stray / len(p)) @ slopes.T))


def sld_error(state, weights, floor):
    one = np.eye(state.shape[-1])
    lyapunov = np.kron(state[0], one) + np.kron(one, state[0].T) + floor * np.kron(one, one)
    slopes = state[1:].reshape(len(weights), -1)
    fisher = 2 * (slopes.conj() @ np.linalg.solve(lyapunov, slopes.T)).real
    return np.trace(weights @ np.linalg.inv(fisher))


def holevo_error(state, weights, free, smoothing):
    raw = (free + dagger(free)) / 2
    gains = np.einsum("iab,jba->ij", raw, state[1:]).real
    estimators = np.tensordot(np.linalg.cholesky(weights).T @ np.linalg.inv(gains), raw, 1)
    rho = state[0] + 1e-3 * smoothing * np.eye(state.shape[-1])
    products = np.einsum("ab,ibc,jca->ij", rho, estimators, estimators)
    variance = products.trace().real
    return variance + np.hypot(np.linalg.eigvalsh(1j * products.imag), smoothing * variance).sum()
