"""A channel given as a parameterised Qiskit circuit."""

from collections.abc import Callable, Sequence
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator

from .._errors import InputError, unknown_name
from .._spaces import Array
from .inputs import check_dimensions


def circuit_model(
    circuit: QuantumCircuit, names: Sequence[str], point: Array, noise_model: Any
) -> tuple[Callable[..., Any], Array]:
    """(function from values to a SuperOp, unitary of the gates alone at the design point)."""
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"expected a QuantumCircuit, not {type(circuit).__name__}")
    check_dimensions(2**circuit.num_qubits)
    if any(step.clbits for step in circuit.data):
        raise InputError("a sensor's circuit cannot measure or use classical bits")
    free = {parameter.name: parameter for parameter in circuit.parameters}
    for name in names:
        if name not in free:
            raise unknown_name("circuit parameter", name, free)
    if unbound := sorted(free.keys() - set(names)):
        raise InputError(f"the circuit's parameters {', '.join(unbound)} have no value")

    # Transpiling for the noiseless simulator keeps the gates that the noise model refers to.
    runnable = transpile(circuit, AerSimulator(method="superop"), optimization_level=0)
    simulator = AerSimulator(
        method="superop", noise_model=noise_model, enable_truncation=False, zero_threshold=0.0
    )

    def superop(*values: float) -> Any:
        bound = runnable.assign_parameters(dict(zip(names, values)))
        bound.save_superop()
        return simulator.run(bound, shots=1).result().data()["superop"]

    gates = QuantumCircuit(circuit.qubits)
    for step in circuit.assign_parameters(dict(zip(names, point))).data:
        if isinstance(step.operation, Gate):
            gates.append(step)
    return superop, Operator(gates).data
