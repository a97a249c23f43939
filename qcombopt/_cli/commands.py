"""What each command does. Each imports only the stages that it needs."""

import contextlib
import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, whole_number
from .._files import check_writable_folder
from .._model.expressions import Scope
from .._model.problem import Problem
from .._model.problem_file import load_problem
from .._runtime import log

_OVERRIDES = (
    "strategy",
    "uses",
    "bound",
    "energy",
    "memory",
    "identical_controls",
    "unitary_controls",
)


def _overrides(options: Namespace) -> dict[str, Any]:
    return {key: value for key in _OVERRIDES if (value := getattr(options, key)) is not None}


def _picked(options: Namespace, *keys: str) -> dict[str, Any]:
    return {key: getattr(options, key) for key in keys}


def _show(result: Any, options: Namespace, *more_lines: str, **more_keys: Any) -> None:
    text = "\n".join([str(result), *more_lines])
    print(json.dumps(result.to_dict() | more_keys) if options.json else text, flush=True)


@contextlib.contextmanager
def _checkpoint(problem: Problem, options: Namespace) -> Iterator[Path | None]:
    """The file that a search resumes from. Unless the user named it, it goes at the end."""
    from .._solver.journal import fingerprint

    path = None if options.checkpoint is None else Path(options.checkpoint)
    if path is not None:
        check_writable_folder(path.parent)
    elif problem.memory is not None:
        with contextlib.suppress(InputError, RuntimeError):
            cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "qcombopt"
            check_writable_folder(cache)
            key = fingerprint(problem, options.command, problem.bound, options.method, options.seed)
            path = cache / f"{key[:20]}.npz"
    disposable = options.checkpoint is None
    try:
        yield path
    except KeyboardInterrupt:
        disposable = False
        if path is not None and path.exists():
            log.warning("the best strategy so far is in %s; run the same command to resume", path)
        raise
    finally:
        if path is not None and disposable:
            path.unlink(missing_ok=True)


def _bound(options: Namespace) -> int:
    from .._solver.solve import solve

    problem = load_problem(options.problem, **_overrides(options))
    with _checkpoint(problem, options) as checkpoint:
        strategy = solve(
            problem, checkpoint=checkpoint, **_picked(options, "solver", "method", "seed")
        )
    _show(strategy, options)
    return 0


def _design(options: Namespace) -> int:
    from .._realization.protocol import check_realizable
    from .._solver.exact import check_size

    problem = load_problem(options.problem, **_overrides(options))
    check_realizable(problem)
    if problem.memory is None:
        check_size(problem, problem.bound or "nh")
    from .._lab.design import design
    from .._storage.bundle import check_destination, write_bundle

    check_destination(options.out, options.force)
    limits = _picked(options, "max_cx", "qubits", "cx_error", "backend", "sensors", "effort")
    with _checkpoint(problem, options) as checkpoint:
        solving = _picked(options, "solver", "method", "seed")
        experiment = design(problem, checkpoint=checkpoint, **limits, **solving)
        write_bundle(experiment, options.out, options.force)
    lines = []
    if len(experiment.tradeoff) > 1:
        lines = ["Error against CX count", f"  {'CX':>5}  qubits  {'achieved':<10}  method"]
        lines += [
            f"  {r.cx:5}  {r.qubits:6}  {r.achieved:<10.6g}  {r.method}"
            for r in experiment.tradeoff
        ]
    _show(
        experiment,
        options,
        *lines,
        f"Wrote {options.out}; open report.html there.",
        out=options.out,
    )
    return 0


def _validate(options: Namespace) -> int:
    from .._simulation.validate import validate
    from .._storage.bundle import read_bundle

    validation = validate(read_bundle(options.bundle), **_picked(options, "shots", "seed"))
    _show(validation, options)
    if not validation.passed:
        print(f"qcombopt: validation failed: {'; '.join(validation.failures)}", file=sys.stderr)
    return int(not validation.passed)


def _estimate(options: Namespace) -> int:
    from .._lab.estimate import estimate
    from .._storage.bundle import read_bundle

    experiment = read_bundle(options.bundle)
    result = estimate(experiment, options.counts, **_picked(options, "method", "reverse_bits"))
    _show(result, options)
    for warning in result.warnings * options.json:
        print(f"qcombopt: warning: {warning}", file=sys.stderr)
    return 0


def _varied(text: str, most: int) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    parts = values.split(":" if ":" in values else ",")
    if not name.strip() or not values or (":" in values and len(parts) != 3):
        raise InputError(f"--vary must be NAME=START:STOP:COUNT or NAME=A,B,C, not {text!r}")
    numbers = [Scope({}, {}).number(part, f"--vary {text}") for part in parts]
    if ":" in values:
        if (count := whole_number(f"the COUNT of --vary {text}", numbers[2], 1)) > most:
            raise InputError(f"the sweep is too large: {count} points, and the limit is {most}")
        numbers = [float(f"{x:.15g}") for x in np.linspace(numbers[0], numbers[1], count)]
    return name.strip(), numbers


def _sweep(options: Namespace) -> int:
    from .._lab.sweep import MAX_POINTS, sweep

    overrides = _overrides(options)
    strategies, bounds = (
        [word for group in overrides.pop(key, []) for word in group.split(",")]
        for key in ("strategy", "bound")
    )
    vary = dict(_varied(text, MAX_POINTS) for text in options.vary)
    if len(vary) < len(options.vary):
        raise InputError("--vary names one quantity twice")
    result = sweep(
        options.problem,
        vary,
        options.out,
        strategies=strategies,
        bounds=bounds,
        overwrite=options.force,
        **_picked(options, "workers", "scheduler", "solver", "method", "seed"),
        **overrides,
    )
    _show(result, options)
    if result.failed:
        log.warning("%d of %d points failed; sweep.csv says why", result.failed, len(result.rows))
    return 0


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "bound": _bound,
    "design": _design,
    "validate": _validate,
    "estimate": _estimate,
    "sweep": _sweep,
}
