"""The energy that a circuit draws, from its gates alone and without gate noise."""

import itertools
from collections.abc import Sequence

import networkx as nx
import numpy as np

from .._engine import chain
from .._engine.battery import TOLERANCE, Battery, Charge, handover
from .._engine.teeth import check_battery_size, slots
from .._model.problem import Problem, levels
from .._spaces import Array
from . import embedding
from .gates import SENSING, Circuit, apply_gates, placed
from .outcomes import RESET

# An operator's index, or a gate's qubits to reset.
Item = int | tuple[int, ...]


def battery_of(problem: Problem, width: int, teeth: Sequence[Sequence[Item]]) -> Battery:
    """For teeth on a register of `width` qubits, probes lowest."""
    check_battery_size(problem, 2**width)
    steps: list[chain.Step] = []
    charges, gained = [], np.zeros(1)
    shape: chain.Shape = (1, 1, 2**width, 2**width)
    steps.append(chain.ground_state(1, 2**width))
    for index, (items, (_, returned)) in enumerate(zip(teeth, slots(problem))):
        steps += [chain.on_qubits(RESET, shape, i) if isinstance(i, tuple) else i for i in items]
        uses = list(range(problem.uses)) if problem.strategy == "parallel" else [index]
        charges.append(
            Charge(len(steps), embedding.register_energies(problem, width, uses), gained)
        )
        if len(charges) < len(teeth):
            probe = 2 ** embedding.probe_count(problem)
            steps.append(step := handover(shape, probe, probe, returned))
            shape, gained = step.shape, levels(problem, returned)
    return Battery(steps, charges, problem.energy or 0.0)


def audit_energy(problem: Problem, circuit: Circuit) -> tuple[float, str | None]:
    """(the smallest battery that runs the circuit, the fault if that is over the budget)."""
    uses = [index for index, gate in enumerate(circuit.gates) if gate.name in SENSING]
    graph = nx.Graph()
    nx.add_path(graph, range(embedding.probe_count(problem)))
    graph.add_edges_from(g.qubits for g in circuit.gates[: uses[-1]] if g.name == "cx")
    qubits = sorted(nx.node_connected_component(graph, 0))
    position = [qubits.index(q) if q in qubits else -1 for q in range(circuit.width)]
    operators: list[Array] = []
    teeth = []
    ends = [uses[-1]] if problem.strategy == "parallel" else uses[: len(slots(problem))]
    for start, end in itertools.pairwise([0, *ends]):
        kept = [
            g for g in circuit.gates[start:end] if g.name not in SENSING and g.qubits[0] in qubits
        ]
        items: list[Item] = []
        for is_reset, run in itertools.groupby(placed(kept, position), lambda g: g.name == "reset"):
            if is_reset:
                items += [gate.qubits for gate in run]
            else:
                items.append(len(operators))
                operators.append(apply_gates(run, np.eye(2 ** len(qubits)))[None])
        teeth.append(items)
    battery = battery_of(problem, len(qubits), teeth)
    drawn = battery.peak(operators)
    if drawn > battery.budget + 10 * TOLERANCE * battery.unit:
        return drawn, f"the circuit draws energy {drawn:.7g}, over its budget {battery.budget:g}"
    return drawn, None
