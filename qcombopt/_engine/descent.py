"""Minimise the logarithm of an error, under a battery if there is one."""

import math

from .._kernels.lbfgs import UNDEFINED
from .battery import Battery
from .tape import Tape

# For forecasts and for the length of a search: one core of 2.1 GHz, measured.
SECONDS_PER_WORK = 1e-10
# Of recording a tape, in Python.
_RECORDING_WORK = 1.5e6
_BUDGET_ROUNDS = 22
# Each remembered step costs four multiplications for each coordinate. It pays to remember as
# many as cost half an evaluation.
_SHORTEST_MEMORY, _LONGEST_MEMORY = 12, 100


class Landscape:
    """A finished tape. The point that it stands at is `tape.x`."""

    def __init__(self, tape: Tape, battery: Battery | None = None) -> None:
        self.tape, self.battery = tape, battery
        size = max(len(tape.x.value), 1)
        self._memory = int(min(max(tape.work / (8 * size), _SHORTEST_MEMORY), _LONGEST_MEMORY))
        # Of one step of descent, in the units of `Tape.work`.
        self.work = tape.work + 4 * self._memory * size

    @property
    def seconds(self) -> float:
        """Roughly, for one step."""
        return self.work * SECONDS_PER_WORK

    @property
    def spent(self) -> float:
        return self.work * self.tape.evaluations + _RECORDING_WORK

    def error(self) -> float:
        self.tape.run()
        error = float(self.tape.totals[0])
        return error if 0 < error < math.inf else math.inf

    def descend(self, steps: int, tolerance: float = 1e-9) -> float:
        """A battery is only a soft penalty here, included in the error that is returned."""
        return math.exp(min(self.tape.minimise(steps, tolerance, self._memory), UNDEFINED))

    def keep_budget(self, steps: int) -> float:
        """Move to a nearby optimum that keeps the budget. The error is infinite if none does."""
        for _ in range(_BUDGET_ROUNDS):
            error = self.error()
            if self.battery is None or self.battery.holds():
                return error
            self.battery.tighten()
            self.descend(steps, 1e-14)
        return math.inf
