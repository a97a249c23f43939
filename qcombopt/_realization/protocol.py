"""From a strategy to operations that a laboratory could perform."""

import dataclasses

import numpy as np

from .._bounds.exact import solve_exact
from .._bounds.strategy import Strategy
from .._costs.local import LocalError
from .._display import Displayed
from .._errors import InputError, TooLargeError, whole_number
from .._memory.solve import value_of
from .._model.problem import BOUND_TITLES, COHERENT, Problem, is_identical
from .._process.slots import slots
from .._runtime import log, single_threaded
from .._spaces import Array, dagger, frozen
from .._teeth import combs
from .._teeth.wiring import wiring_for
from . import trimming
from .estimator import locally_unbiased_shifts, performance
from .measurement import MAX_MEASURED_DIMENSION, best_measurement


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Protocol(Displayed):
    """A strategy's operations, its measurement and its estimator.

    Attributes:
        teeth: Kraus operators (r, out, in) of the probe and of each control, on memory (x) probe.
            With r = 1 a tooth is an isometry. Identical controls appear once.
        measurement: Rows (outcomes, final dimension); see `povm`.
        shifts: (outcomes, parameters). The estimate is the design point plus the mean shift.
        achieved: Tr[W V] of this measurement and estimator for one run.
    """

    strategy: Strategy
    teeth: tuple[Array, ...]
    measurement: Array
    shifts: Array
    achieved: float

    @property
    def problem(self) -> Problem:
        return self.strategy.problem

    @property
    def memory(self) -> tuple[int, ...]:
        """The dimension of the memory after each tooth."""
        return tuple(t.shape[1] // sent for t, (sent, _) in zip(self.teeth, slots(self.problem)))

    @property
    def povm(self) -> Array:
        """One effect for each outcome. The first also takes what the final state never reaches."""
        rows = self.measurement
        effects = rows.conj()[:, :, None] * rows[:, None, :]
        effects[0] += np.eye(rows.shape[1]) - dagger(rows) @ rows
        return effects

    @property
    def comb(self) -> Array:
        """The link product of the teeth, laid out as in `Strategy.combs`."""
        if self.problem.memory is not None:
            raise InputError("a strategy with a memory limit has teeth, and no comb is built")
        return combs.link(self.teeth, slots(self.problem))

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        kind = "bound" if self.strategy.is_limit else "value (not a limit)"
        return f"Protocol for {self.problem}", [
            (f"{BOUND_TITLES[self.strategy.bound]} {kind}", f"{self.strategy.value:.7g}"),
            ("achieved", f"{self.achieved:.7g}"),
            ("memory", ", ".join(map(str, self.memory[:8])) + ", ..." * (len(self.teeth) > 8)),
            ("outcomes", str(len(self.shifts))),
        ]


def check_realizable(problem: Problem) -> None:
    if problem.strategy == "general":
        raise InputError(
            "a general process matrix has no known circuit, so it can be bounded but not "
            "designed; use --strategy superposition"
        )
    if problem.strategy in COHERENT and not is_identical(problem):
        raise InputError(
            "a coherent order of different channels has no circuit that uses each once; "
            "it can be bounded but not designed"
        )
    if problem.strategy in COHERENT and problem.uses > 3:
        raise TooLargeError("a coherent order is designed for at most 3 uses; use sequential")


def realize(strategy: Strategy, *, seed: int = 0, lean: bool = True) -> Protocol:
    """Find isometries for the strategy, then a measurement and a locally unbiased estimator.

    Args:
        lean: Look for a strategy of the same value, within 0.05%, that needs less memory or
            simpler controls. Otherwise the teeth link to the strategy's own comb.
    """
    problem, bound = strategy.problem, strategy.bound
    check_realizable(problem)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    with single_threaded(strictly=True):
        cost = LocalError(problem)
        teeth = list(strategy.teeth) or _exact_teeth(strategy, cost)
        known = None
        if lean and not problem.constraints:
            trial = trimming.leanest(problem, bound, teeth, rng)
            teeth, known = trial.teeth, trial.own[0] if bound == "nh" and trial.own else None
        state = wiring_for(problem, cost.process, teeth).state(teeth)
        _check_measurable(state.shape[-1])
        log.info("optimising the measurement on dimension %d", state.shape[-1])
        rows = best_measurement(state, cost, rng, known)[1]
        if not strategy.is_limit and (value := value_of(problem, teeth, bound)) < strategy.value:
            found = tuple(map(frozen, teeth))
            strategy = dataclasses.replace(strategy, value=value, teeth=found)
    probabilities = ((rows @ state) * rows.conj()).real.sum(axis=2)
    probabilities[1:] = np.linalg.solve(cost.units.matrix.T, probabilities[1:])
    shifts = locally_unbiased_shifts(probabilities)
    achieved = performance(probabilities, shifts, problem.weights).error
    return Protocol(strategy, tuple(map(frozen, teeth)), frozen(rows), frozen(shifts), achieved)


def check_exact_size(problem: Problem) -> None:
    """The least that the final measurement will span: the outputs and one qubit of memory."""
    _check_measurable(2 * slots(problem)[-1][1])


def _check_measurable(dimension: int) -> None:
    if dimension > MAX_MEASURED_DIMENSION:
        raise TooLargeError(
            f"the exact protocol is too large: it ends in a measurement on dimension {dimension}, "
            f"and the limit is {MAX_MEASURED_DIMENSION}. Use --max-cx, --memory or fewer uses"
        )


def _exact_teeth(strategy: Strategy, cost: LocalError) -> list[Array]:
    problem = strategy.problem
    check_exact_size(problem)
    if cost.units.has_nuisance:
        # The optimal comb may be blind to a nuisance parameter, which the estimator must report.
        strategy = solve_exact(
            problem.replace(weights=cost.units.floored_weights()), strategy.bound
        )
    return trimming.numerical_rank_teeth(problem, cost, strategy.comb)
