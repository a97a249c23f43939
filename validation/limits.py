"""Limits past the exact programme: python validation/limits.py [SECTION ...]"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
from baselines import qmetro_and_channel
from common import EXAMPLES, Table, case, command, fastest, run_sections

import qcombopt

TWO_QUBITS = """
parameters = { a = 0.3, b = 0.5, J = 0.2 }
strategy = { uses = 2 }

[channel]
hamiltonian = "a * kron(Z, I) + b * kron(I, Z) + J * kron(X, X)"
jumps = ["0.2 * kron(SM, I)", "0.2 * kron(I, SM)"]
"""
ERASURE = """
parameters = { phase = 0 }
strategy = { kind = "parallel", uses = 6 }

[channel]
kraus = [
    [["sqrt(0.2) * exp(-0.5j * phase)", 0], [0, "sqrt(0.2) * exp(0.5j * phase)"], [0, 0]],
    [[0, 0], [0, 0], ["sqrt(0.8)", 0]],
    [[0, 0], [0, 0], [0, "sqrt(0.8)"]],
]
"""
PHASE = {"phase": 0.1}


def dephasing(coherence: float) -> qcombopt.Channel:
    roots = np.sqrt([[1 + coherence] * 2, [1 - coherence] * 2]) * [[1, 1], [1, -1]] / 2**0.5
    return qcombopt.Channel.from_function(
        lambda phase: [np.diag(row * [1, np.exp(1j * phase)]) for row in roots], PHASE
    )


def one_arm_loss(transmission: float) -> qcombopt.Channel:
    lost = np.sqrt(1 - transmission) * np.outer([0, 0, 1], [1, 0])
    return qcombopt.Channel.from_function(
        lambda phase: [np.eye(3, 2) * [transmission**0.5 * np.exp(1j * phase), 1], lost], PHASE
    )


def relaxed() -> None:
    table = Table("Magnetometry, sequential, relaxed Holevo", "N", "limit", "target", "seconds")
    for uses, target in (2, 0.6070), (4, 0.1937), (10, 0.0696), (1000, 0.695966e-3), (10**9, 0):
        options = "--relaxed", "--uses", uses
        found, seconds, _ = command("bound", EXAMPLES / "magnetometry.toml", *options)
        cells = f"{found['value']:.6g}", target or "", f"{seconds:.1f}"
        table.row(uses, *cells, met=found["value"] >= target and seconds < 10)


def coefficients() -> None:
    table = Table("Many uses", "channel", "scaling", "coefficient", "expected")
    for name, channel, scaling, expected in (
        ("magnetometry", case("magnetometry").channel, 1, 0.695966),
        ("noiseless", case("noiseless").channel, 2, 1.699784),
        ("dephasing to coherence 0.9", dephasing(0.9), 1, (1 - 0.9**2) / 0.9**2),
        ("one-arm loss, transmission 0.7", one_arm_loss(0.7), 1, (1 - 0.7) / (4 * 0.7)),
    ):
        found = qcombopt.solve(qcombopt.Problem(channel, uses=1000), relaxed=True)
        met = found.scaling == scaling and abs(found.coefficient / expected - 1) < 1e-6
        table.row(name, found.scaling, f"{found.coefficient:.7f}", f"{expected:.7g}", met=met)


def _one_parameter() -> Iterator[tuple[str, qcombopt.Problem]]:
    for name, channel in ("dephasing", dephasing(0.9)), ("damping", case("phase_damped").channel):
        for kind in "parallel", "sequential":
            for uses in 10, 100:
                yield name, qcombopt.Problem(channel, uses=uses, strategy=kind)


def _limit(problem: qcombopt.Problem) -> float:
    return qcombopt.solve(problem, relaxed=True).value


def _recursion_by_clarabel(module: ModuleType, channel: object, uses: int) -> list[float]:
    """What `ad_bounds` computes, which lets no solver be chosen."""
    fishers = [0.0]
    for _ in range(uses):
        before = fishers[-1]
        fishers.append(
            module.mop_adaptive_qfi(channel, 1, input_pure_qfi=before, solver="CLARABEL")
        )
    return fishers


def qmetro() -> None:
    header = "channel", "class", "N", "our limit", "over QMetro++'s", "seconds", "times faster"
    table = Table("One parameter, against par_bounds and ad_bounds", *header)
    for name, problem in _one_parameter():
        if (found := qmetro_and_channel(problem)) is None:
            return
        module, channel = found
        function = module.par_bounds if problem.strategy == "parallel" else module.ad_bounds
        # There its default solver runs for minutes, and leaves the recursion by 1%.
        if (name, problem.strategy, problem.uses) == ("damping", "sequential", 100):
            name, function = "damping (Clarabel)", partial(_recursion_by_clarabel, module)
        ours, seconds = fastest(partial(_limit, problem))
        fisher, theirs = fastest(partial(function, channel, problem.uses))
        ratio = ours * fisher[-1]
        cells = f"{ours:.6g}", f"{ratio:.5f}", f"{seconds:.3f}", f"{theirs / seconds:.0f}"
        met = ratio > 1 - 1e-4 and theirs > 10 * seconds
        table.row(name, problem.strategy, problem.uses, *cells, met=met)


def brackets() -> None:
    table = Table("Whole commands", "problem", "options", "lower", "upper", "seconds", "GB")
    with tempfile.TemporaryDirectory() as folder:
        for name, text, options, gap, most_seconds, most_gb in (
            ("erasure", ERASURE, (), 1e-6, 10, 4),
            ("two qubits", TWO_QUBITS, ("--gap", "0.01"), 0.01, 300, 4),
            ("magnetometry", None, ("--uses", "5", "--gap", "0.01"), 0.01, 600, 8),
        ):
            path = Path(folder) / "problem.toml"
            path.write_text(text or (EXAMPLES / f"{name}.toml").read_text())
            found, seconds, gb = command("bound", path, *options)
            cells = f"{found['lower']:.7f}", f"{found['upper']:.7f}", f"{seconds:.1f}", f"{gb:.2f}"
            narrow = found["upper"] <= (1 + gap) * found["lower"]
            met = narrow and seconds < most_seconds and gb < most_gb
            table.row(name, " ".join(options), *cells, met=met)


if __name__ == "__main__":
    run_sections(relaxed, brackets, coefficients, qmetro)
