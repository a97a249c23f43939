"""A sensor described by a parameterised circuit and an Aer noise model."""

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer.noise import NoiseModel, phase_damping_error

import qcombopt


def main() -> qcombopt.Validation:
    sensor = QuantumCircuit(1)
    sensor.rx(Parameter("drive"), 0)
    sensor.rz(Parameter("phase"), 0)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(phase_damping_error(0.1), "rz")
    channel = qcombopt.Channel.from_circuit(sensor, {"drive": 0.9, "phase": 0.4}, noise_model=noise)
    validation = qcombopt.validate(qcombopt.design(qcombopt.Problem(channel, uses=2)))
    print(validation)
    return validation


if __name__ == "__main__":
    main()
