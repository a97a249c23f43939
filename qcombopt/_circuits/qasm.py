"""Circuits as OpenQASM 2, written plainly enough that Qiskit's defaults and Cirq both read it."""

from collections.abc import Sequence

import numpy as np

from .._model.problem import Problem, is_identical
from .gates import SENSING, Circuit, Gate


def sensing_name(problem: Problem, gate: Gate, use: int) -> str:
    """Different channels need different gates: sense_1, sense_2, ..."""
    return gate.name if is_identical(problem) else f"{gate.name}_{use + 1}"


def _statement(name: str, gate: Gate, operands: Sequence[str]) -> str:
    numbers = ",".join(np.format_float_positional(value, trim="0") for value in gate.params)
    return f"{name}{f'({numbers})' * bool(numbers)} {','.join(operands[q] for q in gate.qubits)};"


def to_qasm(problem: Problem, circuit: Circuit, signals: Sequence[Sequence[Gate]]) -> str:
    """`signals` defines each use's sensing gate."""
    register = [f"q[{qubit}]" for qubit in range(circuit.width)]
    definitions, body, stage = {}, [], ""
    uses = enumerate(signals)
    for gate in circuit.gates:
        name = gate.name
        if name in SENSING:
            use, nominal = next(uses)
            name, formal = (
                sensing_name(problem, gate, use),
                [f"a{k}" for k in range(len(gate.qubits))],
            )
            lines = [f"  {_statement(part.name, part, formal)}" for part in nominal]
            definitions[name] = "\n".join([f"gate {name} {','.join(formal)} {{", *lines, "}"])
        if gate.stage != stage:
            body.append(f"// {(stage := gate.stage)}")
        body.append(_statement(name, gate, register))
    notes = [f"// q[{qubit}]: {role}" for qubit, role in enumerate(circuit.roles)]
    if "sense_dilated" in definitions:
        notes.append(
            "// The channel's environment is emulated in qubits: this is no black-box protocol."
        )
    return "\n".join(
        [
            "OPENQASM 2.0;",
            'include "qelib1.inc";',
            *notes,
            *definitions.values(),
            f"qreg q[{circuit.width}];",
            f"creg c[{len(circuit.measured)}];",
            *body,
            *(f"measure q[{qubit}] -> c[{bit}];" for bit, qubit in enumerate(circuit.measured)),
            "",
        ]
    )
