"""States, time dependence and the gallery: python validation/models.py [SECTION ...]"""

import shutil
from pathlib import Path

from common import OUT, Table, command, run_sections

_MIXED_QUBIT = """
[channel]
state = "exp(-0.5j * (x * X + y * Y)) * (I + Z / 2) / 2 * exp(0.5j * (x * X + y * Y))"

[parameters]
x = 0
y = 0
"""
_ROTATING_FIELD = """
[channel]
hamiltonian = "-(cos(w * now) * X + sin(w * now) * Z)"
time = "step"

[parameters]
w = 1

[constants]
step = "2 / 30"
now = "t + use * step"

[strategy]
uses = 30
memory = 1
"""
_COLUMNS = ("achieved", "published", "excess", "qubits", "CX", "seconds")


def _written(name: str, text: str) -> Path:
    path = OUT / f"{name}.toml"
    path.write_text(text)
    return path


def _design_row(table: Table, problem: Path, uses: int, published: float, tolerance: float) -> None:
    bundle = OUT / f"{problem.stem}_{uses}"
    shutil.rmtree(bundle, ignore_errors=True)
    found, seconds, _ = command("design", problem, "--uses", uses, "--out", bundle)
    achieved = command("validate", bundle)[0]["achieved"]
    excess = achieved / published - 1
    table.row(
        uses,
        f"{achieved:.6g}",
        f"{published:.6g}",
        f"{excess:+.2%}",
        found["qubits"],
        found["cx"],
        f"{seconds:.1f}",
        met=abs(excess) < tolerance,
    )


def copies() -> None:
    table = Table("Collective measurements (Conlon et al.)", "copies", *_COLUMNS)
    problem = _written("mixed_qubit", _MIXED_QUBIT)
    for uses, published, tolerance in ((1, 16, 2e-3), (2, 13 / 2, 2e-3), (3, 12.716 / 3, 1e-2)):
        _design_row(table, problem, uses, published, tolerance)


def rotating_field() -> None:
    table = Table("A rotating field with controls (Pang and Jordan)", "uses", *_COLUMNS)
    _design_row(table, _written("rotating_field", _ROTATING_FIELD), 30, 1 / 16, 5e-3)


def gallery() -> None:
    table = Table("The gallery", "name", "bound", "seconds", "circuit", "seconds to design")
    for name in command("example")[0]["examples"]:
        problem, bundle = _written(name, command("example", name)[0]["text"]), OUT / name
        shutil.rmtree(bundle, ignore_errors=True)
        found, seconds, _ = command("bound", problem)
        designed, design_seconds, _ = command("design", problem, "--out", bundle)
        command("validate", bundle)
        table.row(
            name,
            f"{found['value']:.6g}",
            f"{seconds:.1f}",
            f"{designed['achieved']:.6g}",
            f"{design_seconds:.1f}",
            met=found["certified"] and seconds < 30,
        )


if __name__ == "__main__":
    run_sections(copies, rotating_field, gallery)
