"""The whole main job in one call."""

from collections.abc import Sequence
from typing import Any

from .._compiler.compile import compile_within
from .._compiler.experiment import Experiment
from .._compiler.options import checked_limits
from .._files import PathLike
from .._model.problem import Problem
from .._realization.protocol import check_exact_size, check_realizable
from .._runtime import log
from .solve import solve


def design(
    problem: Problem,
    *,
    bound: str | None = None,
    max_cx: int | None = None,
    qubits: int | None = None,
    cx_error: float | None = None,
    backend: Any = None,
    sensors: Sequence[int] | None = None,
    seed: int = 0,
    effort: float = 1.0,
    solver: str | None = None,
    method: str | None = None,
    checkpoint: PathLike | None = None,
) -> Experiment:
    """`solve`, `realize` and `compile`, with their arguments. The bound defaults to nh."""
    check_realizable(problem)
    # Limits that cannot work are refused before the long stages, not after them.
    limits = checked_limits(problem, max_cx, qubits, cx_error, backend, sensors, effort)
    if not limits.any:
        check_exact_size(problem)
    log.info("solving for %s", problem)
    bound = bound or problem.bound or "nh"
    strategy = solve(
        problem, bound=bound, solver=solver, method=method, seed=seed, checkpoint=checkpoint
    )
    return compile_within(strategy, limits, seed)
