"""Problems for the tests, and a judge of exported circuits that shares no code with the package."""

from pathlib import Path

import numpy as np
from qiskit import qasm2
from qiskit.quantum_info import DensityMatrix, Kraus, Operator
from qiskit_aer.noise import depolarizing_error
from scipy.linalg import expm, null_space

import qcombopt

ROOT = Path(__file__).parent.parent
EXAMPLES, LIBRARY, DATA = ROOT / "examples", ROOT / "circuits", ROOT / "tests" / "data"
# Bundles of the first release. Unlike the library they are never rebuilt.
STORED = DATA / "format_1"
# A 12-CX circuit for magnetometry, designed next to a fold where two values give the same counts.
FOLDED = DATA / "format_2" / "folded"
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
FIELD = {"alpha": 2.5, "theta": 1.3, "phi": np.pi / 4}


def case(name, **overrides):
    return qcombopt.load_problem(EXAMPLES / f"{name}.toml", **overrides)


def damping(p):
    return np.array([np.diag([1, np.sqrt(1 - p)]), [[0, np.sqrt(p)], [0, 0]]])


def rotation(alpha, theta, phi):
    axis = np.sin(theta) * (np.cos(phi) * X + np.sin(phi) * Y) + np.cos(theta) * Z
    return expm(-1j * alpha * axis)


def field_kraus(p):
    return lambda *values: damping(p) @ rotation(*values)


def field_problem(p, **arguments):
    return qcombopt.Problem(qcombopt.Channel.from_function(field_kraus(p), FIELD), **arguments)


def random_isometry(rng, rows, columns):
    return np.linalg.qr(rng.normal(size=(rows, columns, 2)) @ [1, 1j])[0]


def random_channel(seed, parameters=2, rank=2, dim_in=2, dim_out=2):
    """A random isometry, turned by a random Hamiltonian for each parameter."""
    rng, side = np.random.default_rng(seed), rank * dim_out
    isometry = random_isometry(rng, side, dim_in)
    generators = rng.normal(size=(parameters, side, side, 2)) @ [1, 1j]
    slopes = (generators - generators.conj().swapaxes(1, 2)) @ isometry / 2
    shape = (rank, dim_out, dim_in)
    names = {f"x{k}": 0.0 for k in range(parameters)}
    return qcombopt.Channel.from_kraus(isometry.reshape(shape), slopes.reshape(-1, *shape), names)


def probabilities(qasm, kraus, cx_error=0.0, dephase=(), idle=None):
    """By Qiskit's DensityMatrix. Qubits in `dephase` lose their coherence after each use."""
    circuit = qasm2.loads(qasm)
    state, measured = DensityMatrix.from_int(0, [2] * circuit.num_qubits), []
    waiting = range(qasm.count(": probe"), circuit.num_qubits)
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "measure":
            measured.append(qubits[0])
        elif step.name == "reset":
            state = state.reset(qubits)
        elif step.name == "sense":
            state = state.evolve(Kraus(list(kraus)), qubits)
            # Parallel uses share one slot, which ends with the last probe.
            for qubit in waiting if idle is not None and qubits[-1] + 1 == waiting.start else ():
                state = state.evolve(Kraus(list(idle)), [qubit])
        elif step.name == "sense_dilated":
            columns = np.vstack(kraus)
            unitary = np.hstack([columns, null_space(columns.conj().T)])
            state = state.evolve(Operator(unitary), qubits)
            for qubit in dephase:
                state = state.evolve(Kraus([np.diag([1, 0]), np.diag([0, 1])]), [qubit])
        else:
            assert step.name in ("u3", "cx")
            state = state.evolve(Operator(step.operation), qubits)
            if step.name == "cx" and cx_error:
                state = state.evolve(depolarizing_error(cx_error, 2).to_quantumchannel(), qubits)
    return state.probabilities(measured)


def probability_jet(experiment, kraus_of, **noise):
    def at(values):
        return probabilities(experiment.qasm(), kraus_of(*values), **noise)

    point = experiment.problem.point
    steps = 1e-5 * np.eye(len(point))
    return at(point), np.array([(at(point + step) - at(point - step)) / 2e-5 for step in steps])


def judged_error(experiment, kraus_of, **noise):
    """The error, after asserting that the estimator is locally unbiased and the claim true."""
    p, slopes = probability_jet(experiment, kraus_of, **noise)
    shifts = experiment.shifts
    np.testing.assert_allclose(p @ shifts, 0, atol=1e-7)
    np.testing.assert_allclose(slopes @ shifts, np.eye(len(slopes)), atol=1e-6)
    error = np.einsum("x,xi,ij,xj", p, shifts, experiment.problem.weights, shifts)
    np.testing.assert_allclose(error, experiment.achieved, rtol=1e-7)
    return error
