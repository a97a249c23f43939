"""A device's calibration data: which qubits to use, their noise, and their native gates."""

import dataclasses
import functools
import itertools
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import Target, TranspilerError

from .._circuits.gates import SENSING, Circuit, Gate, append_gate, from_qiskit, standard_gates
from .._circuits.outcomes import Noise
from .._errors import InputError, unknown_name, whole_number
from .._spaces import Array


@dataclasses.dataclass(frozen=True)
class Hardware:
    """A circuit in a device's native gates. Its qubit k is the device's `qubits[k]`."""

    name: str
    size: int
    qubits: tuple[int, ...]
    circuit: Circuit
    noise: Noise
    # Each use's `nominal_unitary` in native gates.
    nominal: tuple[tuple[Gate, ...], ...]


def _fake_backend(name: str) -> Any:
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        raise InputError(
            "a backend by name needs the ibm extra: pip install qiskit-ibm-runtime"
        ) from None

    def plain(text: str) -> str:
        return (
            text.lower()
            .replace("_", "")
            .removeprefix("fake")
            .removeprefix("ibm")
            .removesuffix("v2")
        )

    classes = {
        plain(key): value
        for key, value in vars(fake_provider).items()
        if hasattr(value, "conf_filename")
    }
    if plain(name) not in classes:
        raise unknown_name("backend", name, [f"fake_{key}" for key in classes])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return classes[plain(name)]()


def _error_of(target: Target, names: Iterable[str], qubits: tuple[int, ...]) -> list[float]:
    """The error of each of those instructions that exists on the qubits."""
    found = [target[name][qubits] for name in names if name in target and qubits in target[name]]
    return [getattr(properties, "error", None) or 0.0 for properties in found]


class Device:
    def __init__(self, backend: Any, sensors: Sequence[int] | None) -> None:
        backend = _fake_backend(backend) if isinstance(backend, str) else backend
        self.target: Any = (
            backend if isinstance(backend, Target) else getattr(backend, "target", None)
        )
        if not isinstance(self.target, Target):
            raise InputError(f"backend must be a name, a BackendV2 or a Target, not {backend!r}")
        self.name = str(getattr(backend, "name", None) or self.target.description or "target")
        self.size = self.target.num_qubits or 0
        self.graph = self._working_graph()
        self.sensors = [whole_number("a sensor's qubit", qubit, 0) for qubit in sensors or ()]
        if len(set(self.sensors)) < len(self.sensors) or not all(
            q in self.graph for q in self.sensors
        ):
            raise InputError(
                f"the sensors {self.sensors} must be different working qubits of {self.name}, "
                f"which has qubits 0 to {self.size - 1}"
            )

    def qargs(self, name: str) -> list[tuple[int, ...]]:
        """Where an instruction exists; a Target may leave that open to mean everywhere."""
        if None not in self.target[name]:
            return list(self.target[name])
        return list(itertools.permutations(range(self.size), standard_gates()[name].num_qubits))

    def _working_graph(self) -> nx.Graph:
        """Nodes and edges carry the error that using them adds."""
        graph, target = nx.Graph(), self.target
        for qubit in range(self.size):
            single = max(_error_of(target, ("sx", "u", "u3", "rx"), (qubit,)), default=0)
            readout = max(_error_of(target, ("measure",), (qubit,)), default=0)
            if single < 0.5 and readout < 0.5:
                graph.add_node(qubit, single=single, readout=readout)
        for name in target.operation_names & standard_gates().keys():
            for pair in self.qargs(name) if standard_gates()[name].num_qubits == 2 else ():
                error = max(_error_of(target, [name], pair), default=0)
                if error < 0.7 and all(qubit in graph for qubit in pair):
                    error += 2 * sum(graph.nodes[qubit]["single"] for qubit in pair)
                    graph.add_edge(
                        *pair, error=min(error, graph.edges.get(pair, {}).get("error", 1))
                    )
        return graph

    def patch(self, roles: Sequence[str]) -> "Patch | None":
        """The best connected qubits for these roles, or None if the device has no such set."""
        if self.sensors:
            options = [self._grown(self.sensors, roles)]
        else:
            options = [self._grown([qubit], roles) for qubit in self.graph]
        found = [option for option in options if option is not None]
        return Patch(self, min(found)[1]) if found else None

    def _grown(self, start: Sequence[int], roles: Sequence[str]) -> tuple[float, list[int]] | None:
        """Add the cheapest neighbour for each further role. Earlier qubits matter more."""
        graph, chosen = self.graph, list(start)
        if not all(nx.has_path(graph, start[0], qubit) for qubit in start):
            return None
        for qubit in start[1:]:
            chosen += [q for q in nx.shortest_path(graph, start[0], qubit) if q not in chosen]
        score = sum(graph.nodes[qubit]["readout"] for qubit in chosen)
        for role in roles[len(chosen) :]:
            measured = role != "environment"
            options = [
                (4 * edge["error"] + measured * graph.nodes[neighbour]["readout"], neighbour)
                for qubit in chosen
                for neighbour, edge in graph[qubit].items()
                if neighbour not in chosen
            ]
            if not options:
                return None
            score += min(options)[0] * 0.6 ** (len(chosen) - 1)
            chosen.append(min(options)[1])
        return (score, chosen) if len(chosen) == len(roles) else None


class Patch:
    """Some connected qubits of a device, renumbered from 0."""

    def __init__(self, device: Device, qubits: Sequence[int]) -> None:
        self.device, self.qubits = device, tuple(qubits)
        self._position = {qubit: index for index, qubit in enumerate(qubits)}
        self.graph = nx.Graph()
        self.graph.add_nodes_from(range(len(qubits)))
        for a, b in itertools.combinations(qubits, 2):
            if device.graph.has_edge(a, b):
                self.graph.add_edge(self._position[a], self._position[b], **device.graph[a][b])
        self.can_reset = "reset" in device.target
        flips = [device.graph.nodes[qubit]["readout"] for qubit in qubits]
        self.readout = [np.array([[1 - flip, flip], [flip, 1 - flip]]) for flip in flips]

    def cx_error(self, pair: Sequence[int]) -> float:
        """As a depolarizing probability, which is 4/3 of the average gate error."""
        path = nx.shortest_path(self.graph, *pair)
        errors = [self.graph.edges[edge]["error"] for edge in _bridge(path)]
        return 1 - math.prod(1 - min(4 / 3 * error, 1) for error in errors)

    def routed(self, gates: Iterable[Gate]) -> list[Gate]:
        """A CX between distant qubits becomes a ladder of CXs, so that no qubit ever moves."""
        result = []
        for gate in gates:
            if gate.name == "cx":
                path = nx.shortest_path(self.graph, *gate.qubits)
                result += [gate._replace(qubits=pair) for pair in _bridge(path)]
            else:
                result.append(gate)
        return result

    @functools.cached_property
    def _target(self) -> Target:
        whole, properties = self.device.target, self.device.target.qubit_properties
        target = Target(
            num_qubits=len(self.qubits),
            qubit_properties=properties and [properties[qubit] for qubit in self.qubits],
        )
        for name in sorted(whole.operation_names & standard_gates().keys() - {"delay"}):
            local = {
                tuple(self._position[q] for q in qubits): whole[name].get(qubits)
                for qubits in self.device.qargs(name)
                if all(q in self._position for q in qubits)
                and (len(qubits) != 2 or self.device.graph.has_edge(*qubits))
            }
            if local:
                target.add_instruction(whole.operation_from_name(name), local)
        return target

    @functools.cached_property
    def noise(self) -> Noise:
        """Aer's model of the device: depolarizing and relaxation after gates, and readout flips."""
        from qiskit_aer.noise.device import basic_device_gate_errors

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            relaxes = self._target.qubit_properties is not None
            errors = basic_device_gate_errors(target=self._target, thermal_relaxation=relaxes)
        after = {(name, tuple(qubits)): _row_major(error) for name, qubits, error in errors}
        return Noise(after_gate=after, readout=dict(enumerate(self.readout)))

    def native(self, gates: Sequence[Gate]) -> tuple[Gate, ...]:
        """Each stretch between sensing gates is translated alone, so they keep their places."""
        result: list[Gate] = []
        for (sensing, stage), run in itertools.groupby(
            gates, lambda g: (g.name in SENSING, g.stage)
        ):
            if sensing:
                result += run
                continue
            circuit = QuantumCircuit(len(self.qubits))
            for gate in self.routed(run):
                append_gate(circuit, gate)
            try:
                translated = transpile(
                    circuit,
                    target=self._target,
                    initial_layout=list(range(len(self.qubits))),
                    routing_method="none",
                    optimization_level=1,
                    seed_transpiler=0,
                    qubits_initially_zero=False,
                )
            except TranspilerError as error:
                raise InputError(f"{self.device.name} cannot run the circuit: {error}") from None
            result += [gate._replace(stage=stage) for gate in from_qiskit(translated)]
        return tuple(result)


def _row_major(error: Any) -> Array:
    # Qiskit stacks columns, which conjugates the superoperator of a physical map.
    return error.to_quantumchannel().data.conj()


def _bridge(path: Sequence[int]) -> list[tuple[int, int]]:
    """CXs between neighbours that make one CX from the first qubit of the path to the last."""
    edges = list(itertools.pairwise(path))
    there_and_back = edges + edges[-2::-1] if len(edges) > 1 else edges
    return there_and_back + (edges[1:] + edges[-2:0:-1] if len(edges) > 1 else [])
