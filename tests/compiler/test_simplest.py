"""Where many protocols are equally precise, the exact synthesis is of a simple one."""

import numpy as np
import pytest
from support import X, Y, Z, damping, judged_error

import qcombopt
from qcombopt import Channel, Problem


def pauli(a, b, c):
    return np.sqrt([1 - a - b - c, a, b, c])[:, None, None] * np.array([np.eye(2), X, Y, Z])


@pytest.mark.parametrize("rate", [1e-2, 1e-4, 1e-6])
def test_a_decay_rate_needs_no_cx(rate):
    experiment = qcombopt.design(Problem(Channel.from_function(damping, {"p": rate})))
    assert (experiment.cx, experiment.qubits) == (0, 1)
    assert experiment.achieved == pytest.approx(rate * (1 - rate), rel=1e-3)


@pytest.mark.parametrize("size", [1e-2, 1e-5])
def test_pauli_rates_need_a_bell_pair_and_no_more(size):
    rates = size * np.array([1, 2, 3])
    experiment = qcombopt.design(Problem(Channel.from_function(pauli, dict(zip("abc", rates)))))
    assert (experiment.cx, experiment.qubits) == (2, 2)
    assert experiment.achieved == pytest.approx(np.sum(rates * (1 - rates)), rel=1e-3)


def test_the_stored_matrices_are_those_of_the_simple_circuit(tmp_path):
    channel = Channel.from_function(pauli, {"a": 0.01, "b": 0.02, "c": 0.03})
    experiment = qcombopt.design(Problem(channel))
    judged_error(experiment, pauli)
    qcombopt.save(experiment, tmp_path / "bundle")
    stored = np.load(tmp_path / "bundle" / "comb.npz")
    sensed = np.kron(np.eye(2), pauli(0.01, 0.02, 0.03)) @ stored["tooth_0"][0, :, 0]
    found = np.sum(np.abs(stored["measurement"] @ sensed.T) ** 2, axis=1)
    np.testing.assert_allclose(np.sort(found), [0.01, 0.02, 0.03, 0.94], atol=1e-3)
