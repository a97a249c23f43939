"""Protocols as teeth: a probe and controls, each Kraus operators (r, out, in) on memory (x) probe.

Parallel and SWITCH strategies have only the probe. With a coherent order every order has the same
teeth, and the order register is the most significant factor of the final state.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._model.channel import dilation_jet, dimensions
from .._model.problem import COHERENT, Problem, levels
from .._runtime import require_memory
from .._spaces import Array
from . import chain
from .battery import Battery, Charge, handover
from .costs import Head
from .descent import Pullback, descend, within_budget
from .isometries import Coordinates
from .sensors import Sensors, order_interference


def has_order_register(problem: Problem) -> bool:
    """Without an environment, all orders of identical uses are one and the same process."""
    coherent = problem.strategy in COHERENT and problem.uses > 1
    return coherent and dilation_jet(problem.channels[0]).shape[1] > 1


def slots(problem: Problem) -> list[tuple[int, int]]:
    """For each tooth, the dimension that it sends to the sensors and the one that comes back."""
    dims = [dimensions(channel) for channel in problem.channels]
    if problem.strategy == "parallel":
        return [(math.prod(a for a, _ in dims), math.prod(b for _, b in dims))]
    return dims[:1] if problem.strategy == "switch" else dims


class Wiring:
    """The chain of a problem's teeth, which send out the given dimensions.

    With identical controls there are only two teeth.
    """

    def __init__(self, problem: Problem, sensors: Sensors, widths: Sequence[int]) -> None:
        self.sensors = sensors
        self.steps: list[chain.Step] = []
        dilated, count = has_order_register(problem), len(slots(problem))
        rank = sensors.kraus(0).shape[1]
        spare = float(rank) ** (2 * problem.uses) if dilated else 1
        size = 16.0 * sensors.jets * spare * max(widths) ** 2 * (3 * problem.uses + 40)
        require_memory(size, "this protocol's state", "Use fewer uses or a smaller memory.")
        self.indices = [min(tooth, len(widths) - 1) for tooth in range(count)]
        shape: chain.Shape = (1, sensors.jets, 1, 1)
        for tooth, index in enumerate(self.indices):
            self.steps.append(index)
            shape = (*shape[:2], widths[index], widths[index])
            for use in range(problem.uses) if count == 1 else [tooth]:
                later = problem.channels[use + 1 :] if problem.strategy == "parallel" else ()
                below = math.prod(dimensions(channel)[0] for channel in later)
                self.steps.append(step := sensors.step(use, shape, below, dilated))
                shape = step.shape
        if dilated:
            self.steps.append(chain.spare_to_factor(order_interference(problem.uses, rank), shape))
        self.battery = None if problem.energy is None else self._battery(problem, widths)

    def _battery(self, problem: Problem, widths: Sequence[int]) -> Battery:
        check_battery_size(problem, max(widths))
        steps: list[chain.Step] = []
        charges, gained, spare = [], np.zeros(1), 1
        for index, (sent, returned) in zip(self.indices, slots(problem)):
            steps.append(index)
            spent = levels(problem, sent)
            if problem.strategy == "parallel":
                each = [levels(problem, dimensions(channel)[0]) for channel in problem.channels]
                spent = functools.reduce(np.add.outer, each).ravel()
            charges.append(Charge(len(steps), np.tile(spent, widths[index] // sent), gained))
            if len(charges) < len(self.indices):
                shape = (spare, 1, widths[index], widths[index])
                steps.append(handover(shape, sent, returned, returned))
                gained, spare = levels(problem, returned), spare * returned**2
        return Battery(steps, charges, problem.energy or 0.0)

    def state(self, teeth: Sequence[Array]) -> Array:
        """The jet of the final state."""
        return chain.push(self.steps, teeth, chain.vacuum(self.sensors.jets))[-1][0]


def check_battery_size(problem: Problem, width: int) -> None:
    """The battery must hold whatever the uses hand back, so its check is exponential in them."""
    handed_back = sum(math.log2(returned) for _, returned in slots(problem)[:-1])
    require_memory(
        8000.0 * width**2 * 4.0 ** min(handed_back, 200),
        f"an energy budget over {problem.uses} uses",
        "Use fewer uses, or no budget.",
    )


def wiring_for(problem: Problem, sensors: Sensors, teeth: Sequence[Array]) -> Wiring:
    return Wiring(problem, sensors, [tooth.shape[1] for tooth in teeth])


class Trial(NamedTuple):
    error: float
    teeth: list[Array]
    # The head's own matrices.
    own: list[Array]


class TeethLandscape:
    """Teeth and a head together; or, on a fixed state with no teeth, a head alone."""

    def __init__(self, source: Wiring | Array, head: Head, start: Trial) -> None:
        self._source, self._head, self._count = source, head, len(start.teeth)
        flags = [True] * len(start.teeth) + [head.isometric] * len(start.own)
        self.coordinates = Coordinates([*start.teeth, *start.own], flags)
        self.battery = source.battery if isinstance(source, Wiring) else None

    def operators(self, x: Array) -> tuple[list[Array], Pullback]:
        return self.coordinates.matrices(x)

    def error(self, operators: Sequence[Array]) -> tuple[float, list[Array]]:
        teeth, own = operators[: self._count], operators[self._count :]
        if not isinstance(self._source, Wiring):
            error, _, gradients = self._head(self._source, own)
            return error, gradients
        steps = self._source.steps
        states = chain.push(steps, teeth, chain.vacuum(self._source.sensors.jets))
        error, slope, gradients = self._head(states[-1][0], own)
        return error, chain.pull(steps, teeth, states, {len(steps): slope[None]})[0] + gradients

    def trial(self, error: float, x: Array) -> Trial:
        matrices = self.operators(x)[0]
        return Trial(error, matrices[: self._count], matrices[self._count :])


def improve(
    source: Wiring | Array, head: Head, start: Trial, steps: int, tolerance: float = 1e-9
) -> Trial:
    landscape = TeethLandscape(source, head, start)
    return landscape.trial(*descend(landscape, landscape.coordinates.start, steps, tolerance))


def keep_budget(wiring: Wiring, head: Head, start: Trial, steps: int = 200) -> Trial:
    landscape = TeethLandscape(wiring, head, start)
    return landscape.trial(*within_budget(landscape, landscape.coordinates.start, steps))
