import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Kraus
from qiskit.transpiler import Target
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import chisquare
from support import FIELD, case, field_kraus

import qcombopt
from qcombopt import InputError, design
from qcombopt._compiler.experiment import outcomes_of


@pytest.fixture(scope="module")
def experiment():
    return design(case("magnetometry"), backend="fake_manila", sensors=[3], effort=0.05)


def test_the_native_circuit_runs_on_a_sampler_with_the_sensor_in_its_place(experiment, tmp_path):
    qcombopt.save(experiment, tmp_path / "bundle")
    with open(tmp_path / "bundle" / "device.qpy", "rb") as file:
        (circuit,) = qpy.load(file)
    markers = [
        (s.label, circuit.find_bit(s.qubits[0]).index) for s in circuit.data if s.name == "barrier"
    ]
    assert markers == [("sense_begin", 3), ("sense_end", 3)] * 2
    result = SamplerV2(FakeManilaV2()).run([circuit], shots=200).result()
    assert qcombopt.estimate(experiment, result, method="linear").shots == 200
    assert qcombopt.validate(qcombopt.load(tmp_path / "bundle"), shots=20_000).passed


def test_the_noise_is_aers_own_model_of_the_backend(experiment):
    sensor = QuantumCircuit(1)
    sensor.append(Kraus(list(field_kraus(0.25)(*FIELD.values()))), [0])
    circuit = experiment.circuit(sense=sensor, native=True)
    job = FakeManilaV2().run(circuit, shots=500_000, seed_simulator=1, method="density_matrix")
    counts = job.result().get_counts()
    expected = 500_000 * outcomes_of(experiment).probabilities()[0]
    assert chisquare([counts[key] for key in sorted(counts)], expected).pvalue > 1e-3


def test_bad_qubits_are_avoided():
    target = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3]], seed=1).target
    for qubit in (0, 1):
        target["measure"][qubit,].error = 0.2
    found = design(case("noiseless"), backend=target, max_cx=2, effort=0.02)
    assert sorted(found.to_dict()["physical_qubits"]) == [2, 3]


@pytest.mark.parametrize(("kind", "sensors"), [("switch", None), ("parallel", [0, 2])])
def test_gates_follow_the_coupling_map(kind, sensors):
    backend = FakeManilaV2()
    found = design(
        case("magnetometry", strategy=kind), backend=backend, sensors=sensors, effort=0.02
    )
    circuit = found.circuit(native=True)
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        assert step.name == "barrier" or backend.target.instruction_supported(step.name, qubits)
    assert qcombopt.validate(found, shots=5000).passed


def test_a_target_without_calibration_is_noiseless():
    target = Target.from_configuration(["cz", "rz", "sx", "measure"], num_qubits=3)
    found = design(case("noiseless"), backend=target, effort=0.05)
    assert found.achieved == pytest.approx(found.bound, rel=1e-3)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"backend": "fake_armonk"}, "too small.*2 connected qubits"),
        ({"backend": "fake_manilla"}, "did you mean 'fake_manila'"),
        ({"backend": "fake_manila", "sensors": [9]}, "qubits 0 to 4"),
        ({"backend": "fake_manila", "cx_error": 0.1}, "either"),
    ],
)
def test_devices_that_cannot_work(limits, message):
    with pytest.raises(InputError, match=message):
        design(case("magnetometry"), **limits)
