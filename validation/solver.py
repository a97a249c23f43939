"""Speed and reach of the exact solver: python validation/solver.py [SECTION ...]"""

from functools import partial
from typing import Any

from baselines import printed_programme, qmetro_and_channel
from common import EXAMPLES, Table, case, command, fastest, run_sections

import qcombopt


def timed(problem: qcombopt.Problem, **options: Any) -> tuple[qcombopt.Strategy, float]:
    """From the channel to the certified value: building the programme is included."""
    return fastest(partial(qcombopt.solve, problem, **{"solver": "native", **options}))


def gap(lower: float | None, upper: float | None) -> str:
    if lower is None or upper is None:
        return "none"
    return f"{(upper - lower) / lower:.0e}"


def forms() -> None:
    table = Table(
        "Magnetometry, sequential, Holevo, N = 3",
        "form and solver",
        "value",
        "seconds",
        "times slower",
    )
    problem = case("magnetometry", uses=3)
    ours, seconds = timed(problem)
    table.row("dual, native", f"{ours.value:.8f}", f"{seconds:.2f}", 1, met=ours.certified)
    other, slower = timed(problem, solver="qics")
    table.row(
        "dual, QICS",
        f"{other.value:.8f}",
        f"{slower:.2f}",
        f"{slower / seconds:.0f}",
        met=slower > 3 * seconds,
    )
    value, slower = fastest(partial(printed_programme, problem))
    name = "as printed, CVXPY + SCS at eps 1e-7"
    table.row(
        name, f"{value:.8f}", f"{slower:.0f}", f"{slower / seconds:.0f}", met=slower > 200 * seconds
    )


def _commands(title: str, rows: list[tuple[str, str, str, int, int, int]]) -> None:
    table = Table(title, "problem", "class", "bound", "N", "value", "gap", "seconds", "GB")
    for name, kind, bound, uses, most_seconds, most_gb in rows:
        options = "--strategy", kind, "--bound", bound, "--uses", uses, "--solver", "native"
        found, seconds, gb = command("bound", EXAMPLES / f"{name}.toml", *options)
        figures = (
            f"{found['value']:.8f}",
            gap(found["lower"], found["upper"]),
            f"{seconds:.1f}",
            f"{gb:.2f}",
        )
        met = found["certified"] and seconds < most_seconds and gb < most_gb
        table.row(name, kind, bound, uses, *figures, met=met)


def targets() -> None:
    kinds = ("parallel", "sequential", "switch", "superposition", "general")
    rows = [
        ("magnetometry", "sequential", "holevo", 4, 60, 3),
        ("magnetometry", "sequential", "nh", 3, 60, 3),
        ("magnetometry", "superposition", "holevo", 3, 60, 3),
        ("magnetometry", "parallel", "holevo", 8, 300, 4),
        *(("phase_damped", kind, "sld", 3, 120, 3) for kind in kinds),
    ]
    _commands("Whole commands", rows)


def reach() -> None:
    largest = {"parallel": 11, "switch": 8, "superposition": 4}
    rows = [("magnetometry", kind, "holevo", uses, 3600, 8) for kind, uses in largest.items()]
    _commands("The largest problems", [*rows, ("noiseless", "parallel", "holevo", 40, 3600, 8)])


def qmetro() -> None:
    if (found := qmetro_and_channel(case("phase_damped"))) is None:
        return
    module, channel = found
    header = (
        "class",
        "N",
        "QMetro++ seconds",
        "its relative error",
        "our seconds",
        "our gap",
        "times faster",
    )
    table = Table("phase_damped against QMetro++ with SCS", *header)
    for kind, function in (
        ("sequential", module.mop_adaptive_qfi),
        ("parallel", module.mop_parallel_qfi),
    ):
        for uses in (2, 3, 4):
            ours, seconds = timed(case("phase_damped", strategy=kind, uses=uses))
            fisher, theirs = fastest(partial(function, channel, uses, solver="SCS"))
            cells = f"{theirs:.3g}", f"{abs(1 / fisher / ours.value - 1):.0e}", f"{seconds:.2g}"
            ratio = theirs / seconds
            table.row(
                kind,
                uses,
                *cells,
                gap(ours.lower, ours.upper),
                f"{ratio:.1f}",
                met=ratio > (10 if uses == 4 else 1),
            )


if __name__ == "__main__":
    run_sections(targets, reach, forms, qmetro)
