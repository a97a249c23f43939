"""A coherent order of different channels, judged on the exported text by Qiskit."""

import functools

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Operator, Statevector
from scipy.linalg import expm, null_space
from support import X, Y, Z, damping

import qcombopt
from qcombopt import Channel, InputError, Problem, design, solve

POINT = {"a": 0.7, "b": 0.4}


def turning(use, p=0.2):
    def kraus(a, b=0.4):
        unitary = expm(-1j * (a * (np.cos(use) * X + np.sin(use) * Y) + b * Z))
        return damping(p) @ unitary if p else unitary[None]

    return kraus


def problem(strategy, uses=(0, 1), point=POINT, p=0.2, **arguments):
    channels = [Channel.from_function(turning(use, p), point) for use in uses]
    return Problem(channels, strategy=strategy, **arguments)


@functools.cache
def designed(strategy):
    return design(problem(strategy))


def probabilities(experiment, values, p=0.2, dephased=False):
    """Each sensing gate gets a dilation of our own. Dephasing copies the order register."""
    circuit = qasm2.loads(experiment.qasm())
    order = [q for q, role in enumerate(experiment.roles) if role == "order"] * dephased
    state, measured = Statevector.from_int(0, [2] * (circuit.num_qubits + len(order))), []
    calls = 0
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "measure":
            measured.append(qubits[0])
        elif step.name.startswith("sense"):
            columns = np.vstack(turning(int(step.name[-1]) - 1, p)(*values))
            unitary = np.hstack([columns, null_space(columns.conj().T)])
            state, calls = state.evolve(Operator(unitary), qubits), calls + 1
            for copy, qubit in enumerate(order if calls == 1 else (), start=circuit.num_qubits):
                state = state.evolve(Operator(np.eye(4)[[0, 3, 2, 1]]), [qubit, copy])
        else:
            state = state.evolve(Operator(step.operation), qubits)
    assert calls == sum(experiment.to_dict()["calls"])
    return state.probabilities(measured)


def jet(experiment, **how):
    point = experiment.problem.point
    at = functools.partial(probabilities, experiment, **how)
    steps = 1e-5 * np.eye(len(point))
    return at(point), np.array([(at(point + s) - at(point - s)) / 2e-5 for s in steps])


def judged(experiment, **how):
    p, slopes = jet(experiment, **how)
    np.testing.assert_allclose(p @ experiment.shifts, 0, atol=1e-7)
    np.testing.assert_allclose(slopes @ experiment.shifts, np.eye(len(slopes)), atol=1e-6)
    error = p @ (experiment.shifts**2).sum(axis=1)
    assert error == pytest.approx(experiment.achieved, rel=1e-6)
    return error


def best_error_when_dephased(experiment):
    p, slopes = jet(experiment, dephased=True)
    seen = p > 1e-12
    return np.trace(np.linalg.inv((slopes[:, seen] / p[seen]) @ slopes[:, seen].T))


def best_fixed_order(**arguments):
    fixed = [problem("sequential", order, **arguments) for order in ((0, 1), (1, 0))]
    return min(solve(each, bound="nh").value for each in fixed)


@pytest.mark.parametrize(
    ("strategy", "bound", "slack"), [("switch", 0.26755, 0.02), ("superposition", 0.206408, 0.015)]
)
def test_the_circuit_reaches_the_bound(strategy, bound, slack):
    assert bound * (1 - 1e-4) <= judged(designed(strategy)) <= bound * (1 + slack)


def test_dephasing_the_order_register_removes_the_advantage():
    experiment, fixed = designed("superposition"), best_fixed_order()
    assert experiment.achieved < fixed * (1 - 1e-3)
    assert best_error_when_dephased(experiment) >= fixed * (1 - 1e-5)


def test_a_dephased_switch_is_no_better_than_a_fixed_order():
    one = {"point": {"a": 0.7}}
    assert best_error_when_dephased(design(problem("switch", **one))) >= best_fixed_order(**one)


def test_noiseless_channels_keep_their_order_register():
    experiment = design(problem("switch", p=0))
    assert "order" in experiment.roles
    assert judged(experiment, p=0) <= 1.02 * experiment.bound


def test_three_channels():
    experiment = design(problem("switch", (0, 1, 2), {"a": 0.7}, p=0), effort=0.3)
    assert experiment.to_dict()["calls"] == [4, 2, 1]
    assert judged(experiment, p=0) <= 1.02 * experiment.bound


def test_the_output_counts_the_calls_and_admits_the_emulation():
    assert "emulation of a coherent order: it makes 3 calls, 2 of channel 1" in str(
        designed("switch")
    )


def test_a_stored_bundle_validates_and_estimates(tmp_path):
    qcombopt.save(designed("switch"), tmp_path / "bundle")
    experiment = qcombopt.load(tmp_path / "bundle")
    assert qcombopt.validate(experiment, shots=20_000).passed
    truth = np.array([0.72, 0.37])
    drawn = np.random.default_rng(0).multinomial(10**6, probabilities(experiment, truth))
    width = len(drawn).bit_length() - 1
    counts = {format(x, f"0{width}b"): int(n) for x, n in enumerate(drawn)}
    found = qcombopt.estimate(experiment, counts)
    np.testing.assert_allclose(list(found.values.values()), truth, atol=2e-3)


@pytest.mark.parametrize("option", [{"max_cx": 20}, {"cx_error": 0.01}, {"qubits": 5}])
def test_gate_level_options_are_refused_by_name(option):
    with pytest.raises(InputError, match="different channels"):
        design(problem("switch"), **option)
