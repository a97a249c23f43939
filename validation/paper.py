"""The figures of Li, Hu, Chen, Yang and Yuan, and an outside check: python validation/paper.py"""

from pathlib import Path
from typing import Any

import numpy as np
from common import EXAMPLES, OUT, Table, case, run_sections
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import qcombopt
from qcombopt._spaces import Array

FIELD = EXAMPLES / "damped_field.toml"
CLASSES = ("parallel", "sequential", "switch", "superposition")


def swept(name: str, file: Path, quantity: str, values: Array, **options: Any) -> dict[str, Array]:
    """{class: its bounds along the values}."""
    result = qcombopt.sweep(
        file, {quantity: values.tolist()}, OUT / name, overwrite=True, **options
    )
    if result.failed:
        raise SystemExit(str(result))
    kinds = dict.fromkeys(row["strategy"] for row in result.rows)
    return {
        k: np.array([row["value"] for row in result.rows if row["strategy"] == k]) for k in kinds
    }


def noiseless_formulas(alpha: Array, uses: int | Array) -> tuple[Array, Array, Array]:
    """(parallel, sequential, sequential as the paper prints it)."""
    sines = np.abs([np.ones_like(alpha), np.sin(alpha), np.sin(alpha) * np.sin(1.3)])
    parallel = np.sum(1 / sines, axis=0) ** 2 / (4 * uses * (uses + 2))
    return (
        parallel,
        np.sum(sines**-2, axis=0) / (4 * uses**2),
        np.sum(sines**2, axis=0) / (4 * uses**2),
    )


def draw(axes: Axes, title: str, label: str, x: Array, curves: dict[str, Array]) -> None:
    for (name, values), style in zip(curves.items(), ("o-", "s-", "^-", "x--", "+:")):
        axes.plot(x, values, style, ms=4, lw=1, label=name)
    axes.set(title=title, xlabel=label, ylabel="Holevo bound", yscale="log")


def figures() -> None:
    figure = Figure((13, 7.5), layout="constrained")
    panels = figure.subplots(2, 3).ravel()
    table = Table("The paper's claims", "claim", "what we find")
    times, dampings, budgets = (
        np.linspace(0.1, 1.1, 21),
        np.linspace(0.02, 0.9, 23),
        np.linspace(0.05, 1.5, 20),
    )

    by_time = swept("time", FIELD, "duration", times, strategies=CLASSES)
    draw(panels[0], "damping 0.25", "time", times, by_time)
    by_noise = swept("noise", FIELD, "damping", dampings, strategies=(*CLASSES, "general"))
    draw(panels[1], "time 1", "damping", dampings, by_noise)
    both = {kind: np.append(by_time[kind], by_noise[kind]) for kind in CLASSES}
    nested = (both["superposition"] <= both["sequential"] * (1 + 1e-6)) & (
        both["sequential"] <= both["parallel"] * (1 + 1e-6)
    )
    table.row(
        "superposition <= sequential <= parallel",
        f"at {nested.sum()} of {len(nested)} points",
        met=nested.all(),
    )
    worse = both["parallel"] < both["switch"]
    table.row("parallel < SWITCH", f"at {worse.sum()} of {len(worse)} points")
    gap = np.max(by_noise["superposition"] - by_noise["general"])
    table.row("general = superposition, to 1e-7", f"a gap of up to {gap:.1e}")

    clean = swept(
        "noiseless", EXAMPLES / "noiseless.toml", "alpha", 2.5 * times, strategies=CLASSES[:2]
    )
    parallel, sequential, printed = noiseless_formulas(2.5 * times, 2)
    for (kind, values), formula in zip(clean.items(), (parallel, sequential)):
        panels[2].plot(times, values, "o", ms=4, label=f"{kind}, SDP")
        panels[2].plot(
            times, formula, "k--", lw=1, label="formula" if kind == "sequential" else None
        )
        error = np.abs(values / formula - 1)
        exact = f"met to 1e-6 at {np.sum(error < 1e-6)} of {len(error)} times"
        exact += f"; the largest excess is {error.max():.1e}"
        table.row(f"the noiseless {kind} formula", exact, met=(values > formula * (1 - 1e-6)).all())
    panels[2].plot(times, printed, ":", color="grey", label="sequential, as printed")
    panels[2].set(title="no noise", xlabel="time", ylabel="Holevo bound", yscale="log")

    by_energy = swept("energy", EXAMPLES / "energy.toml", "energy", budgets, strategies=CLASSES)
    draw(panels[3], "damping 0.5, time 0.6", "energy budget", budgets, by_energy)
    falls = all((np.diff(values) < 1e-6).all() for values in by_energy.values())
    table.row("the bound never rises with the budget", "yes" if falls else "no", met=falls)

    uses, rates = np.array([2, 3, 5, 8, 12, 20]), (0, 0.01, 0.1, 0.25)
    vary = {"uses": uses.tolist(), "damping": rates}
    rows = qcombopt.sweep(
        FIELD, vary, OUT / "identical", overwrite=True, memory=2, identical_controls=True
    ).rows
    values = np.reshape([row["value"] for row in rows], (len(uses), -1)).T
    draw(
        panels[4],
        "identical controls, memory 2",
        "uses",
        uses,
        {f"damping {p}": v for p, v in zip(rates, values)},
    )
    formula = noiseless_formulas(np.array(2.5), uses)[1]
    panels[4].plot(uses, formula, "k--", lw=1, label="noiseless formula")
    panels[4].set(xscale="log", ylabel="Holevo value of the strategy")
    panels[4].set_xticks(uses, uses)
    panels[4].set_xticks([], minor=True)
    error = np.abs(values[0] / formula - 1).max()
    table.row("identical controls reach the noiseless formula", f"to {error:.0e}", met=error < 1e-3)

    panels[5].remove()
    for axes in panels[:5]:
        axes.legend(frameon=False, fontsize="small")
    figure.savefig(OUT / "paper.png", dpi=90)


def outside() -> None:
    table = Table(
        "Zhou and Zhang's problem",
        "NH bound",
        "their bracket",
        "our circuit",
        "on Aer (95%)",
        "qubits",
        "CX",
    )
    experiment = qcombopt.design(case("zhou_zhang"))
    validation = qcombopt.validate(experiment, shots=4_000_000)
    cells = f"{experiment.achieved:.3f}", "{:.1f} to {:.1f}".format(*validation.interval)
    met = validation.passed and experiment.achieved > 143.578
    table.row(
        f"{experiment.bound:.3f}",
        "143.578 to 143.872",
        *cells,
        experiment.qubits,
        experiment.cx,
        met=met,
    )


if __name__ == "__main__":
    run_sections(figures, outside)
