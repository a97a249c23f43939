"""Noise that persists between uses: python validation/correlated.py [SECTION ...]"""

import json
import time
from functools import partial

from common import EXAMPLES, ROOT, Table, case, command, fastest, run_sections

import qcombopt

_MOST_SECONDS = 30
# The Fisher information at four uses, as read from the plot in QMetro++'s manual.
_PLOTTED = {"parallel": 7.160, "sequential": 7.197}


def bounds() -> None:
    table = Table("`bound`", "problem", "strategy", "uses", "value", "reference", "seconds")
    rows = json.loads((ROOT / "tests" / "data" / "expected_correlated.json").read_text())
    plotted = {"case": "telegraph", "bound": "sld", "uses": 4, "rtol": 2e-3}
    rows += [plotted | {"strategy": kind, "value": 1 / fisher} for kind, fisher in _PLOTTED.items()]
    for row in rows:
        options = [word for key in ("strategy", "bound", "uses") for word in (f"--{key}", row[key])]
        found, seconds, _ = command("bound", EXAMPLES / f"{row['case']}.toml", *options)
        agrees = abs(found["value"] / row["value"] - 1) <= row["rtol"]
        table.row(
            *(row["case"], row["strategy"], row["uses"]),
            *(f"{found['value']:.8g}", f"{row['value']:.8g}", f"{seconds:.1f}"),
            met=agrees and found["certified"] and seconds < _MOST_SECONDS,
        )


def circuits() -> None:
    header = "problem", "strategy", "NH bound", "achieved", "CX", "validates", "seconds"
    table = Table("`design`, two uses", *header)
    for name in ("frozen_offset", "spin_bath"):
        for strategy in ("parallel", "sequential"):
            began = time.perf_counter()
            experiment = qcombopt.design(case(name, uses=2, strategy=strategy))
            seconds, passed = time.perf_counter() - began, qcombopt.validate(experiment).passed
            table.row(
                *(name, strategy, f"{experiment.bound:.6g}", f"{experiment.achieved:.6g}"),
                *(experiment.cx, passed, f"{seconds:.1f}"),
                met=passed and experiment.achieved <= 1.03 * experiment.bound,
            )


def long_chains() -> None:
    table = Table("slow_drift with one control", "uses", "variance times N^2", "ms for each use")
    first = None
    for uses in (25, 100, 400):
        work = partial(qcombopt.solve, case("slow_drift", uses=uses), bound="sld")
        found, seconds = fastest(work, repeats=1)
        first = first or seconds / uses
        cells = uses, f"{found.value * uses**2:.4f}", f"{1e3 * seconds / uses:.1f}"
        table.row(*cells, met=seconds / uses < 3 * first)


if __name__ == "__main__":
    run_sections(bounds, circuits, long_chains)
