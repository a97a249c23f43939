"""A problem as JSON and plain arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .._model.channel import Channel, dimensions
from .._model.constraint import Constraint, tabulate
from .._model.problem import Problem, distinct_channels
from .._model.tables import channel_from_tables
from .._spaces import Array

_PLAIN = ("uses", "strategy", "bound", "energy", "memory", "identical_controls", "unitary_controls")


def _comb_side(problem: Problem) -> int:
    dims = [dimensions(channel) for channel in problem.channels]
    factors: dict[str, Any] = {
        "parallel": [dim_in for dim_in, _ in dims],
        "switch": dims[0][:1],
        "general": np.ravel(dims),
    }
    return int(np.prod(factors.get(problem.strategy, np.ravel(dims)[:-1])))


def problem_record(problem: Problem) -> tuple[dict[str, Any], dict[str, Array]]:
    """Python functions cannot be stored, so their channels and constraints become arrays."""
    arrays: dict[str, Array] = {}
    channels = []
    for index, channel in enumerate(distinct_channels(problem)):
        channels.append({"tables": channel._source, "input_dimension": channel._dim_in})
        parts = {"choi": channel._choi_jet, "kraus": channel._described, "signal": channel._signal}
        arrays |= {
            f"channel_{index}_{key}": part for key, part in parts.items() if part is not None
        }
    for index, constraint in enumerate(problem.constraints):
        matrix, limit = tabulate(constraint, _comb_side(problem))
        entries = matrix.tocoo()
        arrays[f"constraint_{index}_positions"] = np.array(entries.coords)
        arrays[f"constraint_{index}_entries"] = entries.data
        arrays[f"constraint_{index}_limit"] = limit
    energies = problem.level_energies
    record = {
        "parameters": list(problem.names),
        "point": problem.point.tolist(),
        "weights": problem.weights.tolist(),
        **{key: getattr(problem, key) for key in _PLAIN},
        "level_energies": None if energies is None else energies.tolist(),
        "channels": channels,
        "constraints": ["at_most" if c.equals is None else "equals" for c in problem.constraints],
    }
    return record, arrays


def problem_from_record(record: Mapping[str, Any], arrays: Mapping[str, Array]) -> Problem:
    channels = [
        channel_from_tables(entry["tables"], Path())
        if entry["tables"] is not None
        else Channel(
            tuple(record["parameters"]),
            np.array(record["point"], dtype=float),
            arrays[f"channel_{index}_choi"],
            entry["input_dimension"],
            arrays.get(f"channel_{index}_signal"),
            arrays.get(f"channel_{index}_kraus"),
        )
        for index, entry in enumerate(record["channels"])
    ]
    problem = Problem(
        channels[0] if len(channels) == 1 else channels,
        weights=record["weights"],
        level_energies=record["level_energies"],
        **{key: record[key] for key in _PLAIN},
    )

    def constraint(index: int, relation: str) -> Constraint:
        positions, entries, limit = (
            arrays[f"constraint_{index}_{part}"] for part in ("positions", "entries", "limit")
        )
        matrix = sparse.csr_array(
            (entries, tuple(positions)), (limit.size, _comb_side(problem) ** 2)
        )
        return Constraint(
            lambda comb: (matrix @ comb.ravel()).reshape(limit.shape), **{relation: limit}
        )

    return problem.replace(
        constraints=[constraint(*pair) for pair in enumerate(record["constraints"])]
    )
