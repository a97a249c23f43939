"""Bounds over a grid of settings."""

import dataclasses
import hashlib
import itertools
import json
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from .. import _files as files
from .._display import Displayed
from .._errors import InputError, SolveError, whole_number
from .._lab.solve import solve
from .._model import inputs
from .._model.problem import Problem, bound_name, strategy_name
from .._model.problem_file import (
    file_arguments,
    place_of,
    problem_from_tables,
    read_tables,
    with_values,
)
from .._report.plots import png, sweep_figure
from .._runtime import log
from .._sdp.backends import solver_name
from .._storage.problems import problem_from_record, problem_record
from .workers import run_locally, run_on_dask

MAX_POINTS = 20_000
_ARGUMENTS = ("uses", "energy", "memory")
_COLUMNS = ("strategy", "bound", "value", "lower", "upper", "kind", "seconds", "status", "message")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed):
    """Each row has `settings` (the varied values), strategy, bound, status and value or message."""

    rows: tuple[Mapping[str, Any], ...]
    folder: Path

    @property
    def failed(self) -> int:
        return sum(row["status"] != "ok" for row in self.rows)

    def to_dict(self) -> dict[str, Any]:
        return {"out": str(self.folder), "failed": self.failed, "points": list(self.rows)}

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = []
        for row in self.rows[:40]:
            settings = " ".join(f"{name}={value:g}" for name, value in row["settings"].items())
            result = f"{row['value']:.7g}" if row["status"] == "ok" else f"FAILED: {row['message']}"
            rows.append((f"{row['strategy']} {row['bound']} {settings}", result))
        rows += [("...", f"{len(self.rows) - 40} more")] * (len(self.rows) > 40)
        return (
            f"Sweep of {len(self.rows)} points, {self.failed} failed: {self.folder / 'sweep.csv'}",
            rows,
        )


@dataclasses.dataclass(frozen=True)
class _Task:
    record: Mapping[str, Any]
    arrays: Mapping[str, Any]
    options: Mapping[str, Any]


def _evaluate(task: _Task) -> dict[str, Any]:
    with threadpool_limits(1):
        return solve(problem_from_record(task.record, task.arrays), **task.options).to_dict()


def _axis(name: str, values: Sequence[float], key: tuple[str, str]) -> list[float]:
    array = inputs.real_numbers(values, f"the values of {name}")
    if array.ndim != 1 or not array.size:
        raise InputError(f"the values of {name} must be a list of numbers")
    if key in (("", "uses"), ("", "memory")):
        return list(dict.fromkeys(whole_number(name, round(x, 9), 1) for x in array.tolist()))
    return list(dict.fromkeys(array.tolist()))


def _names(given: Any, checked: Callable[[Any], str]) -> list[str]:
    return list(dict.fromkeys(map(checked, given if isinstance(given, list | tuple) else [given])))


def _problem_at(
    tables: Mapping[str, Any],
    folder: Path,
    settings: Mapping[str, float],
    overrides: Mapping[str, Any],
) -> Problem:
    places = {name: place_of(name, tables, _ARGUMENTS) for name in settings}
    in_file = {name: x for name, x in settings.items() if places[name][0]}
    arguments = {places[name][1]: x for name, x in settings.items() if name not in in_file}
    return problem_from_tables(with_values(tables, in_file), folder, {**overrides, **arguments})


def sweep(
    problem_file: files.PathLike,
    vary: Mapping[str, Sequence[float]],
    out: files.PathLike,
    *,
    strategies: str | Sequence[str] = (),
    bounds: str | Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    solver: str | None = None,
    method: str | None = None,
    seed: int = 0,
    overwrite: bool = False,
    **overrides: Any,
) -> Sweep:
    """Solve every combination, and write sweep.csv and sweep.png. Running it again resumes.

    Args:
        vary: Values for parameters, constants, time, uses, energy or memory.
        workers: Local processes; one for each core by default.
        scheduler: The address of a Dask scheduler to use instead.
        overrides: Arguments of `Problem` that replace the file's.
    """
    tables, folder, out = read_tables(problem_file), Path(problem_file).parent, Path(out)
    given = file_arguments(tables) | overrides
    keys = {name: place_of(name, tables, _ARGUMENTS) for name in vary}
    if not keys or len(set(keys.values())) < len(keys):
        raise InputError("vary at least one quantity, and each only once")
    axes = {name: _axis(name, values, keys[name]) for name, values in vary.items()}
    strategies = _names(strategies or given.get("strategy", "sequential"), strategy_name)
    bounds = _names(bounds or given.get("bound", "holevo"), bound_name)
    if (count := len(strategies) * len(bounds) * math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"the sweep is too large: {count} points, and the limit is {MAX_POINTS}")
    options = {
        "solver": solver_name(solver),
        "method": method,
        "seed": whole_number("seed", seed, 0),
    }
    workers = None if workers is None else whole_number("workers", workers, 1)

    rows: dict[str, dict[str, Any]] = {}
    tasks: dict[str, _Task] = {}
    for strategy, bound, values in itertools.product(
        strategies, bounds, itertools.product(*axes.values())
    ):
        settings = dict(zip(axes, values))
        row = {"settings": settings, "strategy": strategy, "bound": bound}
        try:
            problem = _problem_at(tables, folder, settings, overrides | {"strategy": strategy})
        except InputError as error:
            rows[_key(row, tables)] = row | {"status": "failed", "message": str(error)}
            continue
        record, arrays = problem_record(problem)
        stored = arrays["channel_0_choi"].tobytes() if "arrays" in tables["channel"] else None
        key = _key(row, record, stored, options)
        rows[key], tasks[key] = row, _Task(record, arrays, options | {"bound": bound})
    if not tasks:
        raise InputError(next(iter(rows.values()))["message"])
    _claim(out, _key(list(rows)), overwrite)
    _run(rows, tasks, out, workers, scheduler)
    result = Sweep(tuple(rows.values()), out)
    files.write_file(out / "sweep.png", png(sweep_figure(result.rows)))
    if result.failed == len(rows):
        raise SolveError(f"every point failed, the first with: {result.rows[0]['message']}")
    return result


def _key(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:24]


def _claim(out: Path, identity: str, overwrite: bool) -> None:
    files.check_writable_folder(out)
    marker = out / "sweep.json"
    content = files.json_text({"format_version": 1, "sweep": identity})
    resuming = marker.is_file() and files.read_text(marker) == content
    if out.exists() and any(out.iterdir()) and not (resuming or overwrite):
        raise InputError(
            f"{out} holds other results: choose another folder, or pass --force to overwrite"
        )
    files.write_file(marker, content)


def _run(
    rows: dict[str, dict[str, Any]],
    tasks: Mapping[str, _Task],
    out: Path,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Fill in the rows. Points that were saved as solved are not solved again."""
    pending = {}
    for key, task in tasks.items():
        try:
            saved = files.parse_json(files.read_text(out / "points" / f"{key}.json"), key)
        except InputError:
            saved = None
        if isinstance(saved, dict) and saved.get("status") == "ok":
            rows[key] = saved
        else:
            pending[key] = task
    if len(pending) < len(tasks):
        log.warning("resuming: %d of %d points are done", len(tasks) - len(pending), len(tasks))
    results = (
        run_locally(_evaluate, pending, workers)
        if scheduler is None
        else run_on_dask(_evaluate, pending, scheduler)
    )
    written = 0.0
    for done, (key, result) in enumerate(results, start=1):
        if isinstance(result, BaseException):
            rows[key] |= {"status": "failed", "message": str(result) or type(result).__name__}
        else:
            wide = result["kind"] == "limit" and not result["certified"]
            rows[key] |= result | {"status": "ok", "message": "not certified to 1e-6" * wide}
        files.write_file(out / "points" / f"{key}.json", files.json_text(rows[key]))
        log.info("point %d of %d", done, len(pending))
        if time.monotonic() > written + len(rows) / 1000:
            written = time.monotonic()
            _write_table(rows.values(), out)
    _write_table(rows.values(), out)


def _write_table(rows: Iterable[Mapping[str, Any]], out: Path) -> None:
    ended = [row for row in rows if "status" in row]
    header = [f"{name} (varied)" if name in _COLUMNS else name for name in ended[0]["settings"]]
    body = [[*row["settings"].values(), *(row.get(key, "") for key in _COLUMNS)] for row in ended]
    files.write_file(out / "sweep.csv", files.csv_text([[*header, *_COLUMNS], *body]))
