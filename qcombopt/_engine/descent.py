"""Minimise the logarithm of an error, under a battery if there is one."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy.optimize import minimize

from .._spaces import Array
from .battery import Battery

_SEARCH_STIFFNESS = 100.0
_ROUNDS = 22

Pullback = Callable[[Sequence[Array]], Array]


class Landscape(Protocol):
    @property
    def battery(self) -> Battery | None: ...

    def operators(self, x: Array) -> tuple[list[Array], Pullback]:
        """The operators at real coordinates x, and the map from their gradients to that of x."""

    def error(self, operators: Sequence[Array]) -> tuple[float, list[Array]]:
        """The error and the gradient of each operator."""


def log_error(
    landscape: Landscape,
    x: Array,
    stiffness: float = _SEARCH_STIFFNESS,
    multipliers: Sequence[Array] | None = None,
) -> tuple[float, Array]:
    operators, pullback = landscape.operators(x)
    error, gradients = landscape.error(operators)
    if not 0 < error < math.inf:
        return 100.0, np.zeros_like(x)
    if landscape.battery is None:
        return math.log(error), pullback(gradients) / error
    penalty, more, _ = landscape.battery.penalty(operators, stiffness, multipliers)
    return math.log(error) + penalty, pullback([a / error + b for a, b in zip(gradients, more)])


def _minimise(
    function: Callable[[Array], tuple[float, Array]], x: Array, steps: int, tolerance: float
) -> tuple[float, Array]:
    options = {
        "maxiter": steps,
        "maxfun": 2 * steps + 20,
        "maxcor": 30 if len(x) < 600 else 20,
        "ftol": tolerance,
        "gtol": 1e-9,
    }
    result = minimize(function, x, jac=True, method="L-BFGS-B", options=options)
    return float(result.fun), result.x


def descend(
    landscape: Landscape, x: Array, steps: int, tolerance: float = 1e-9
) -> tuple[float, Array]:
    """(error, x). A battery is only a soft penalty here, included in the error."""
    value, x = _minimise(lambda x: log_error(landscape, x), x, steps, tolerance)
    return math.exp(min(value, 100)), x


def within_budget(landscape: Landscape, x: Array, steps: int) -> tuple[float, Array]:
    """Move to a nearby optimum that keeps the budget. The error is infinite if none is found."""
    battery = landscape.battery
    stiffness, multipliers = _SEARCH_STIFFNESS, None
    for _ in range(_ROUNDS):
        operators = landscape.operators(x)[0]
        if battery is None or battery.allows(operators):
            return landscape.error(operators)[0], x
        multipliers = battery.penalty(operators, stiffness, multipliers)[2]
        stiffness *= 4

        def penalised(
            x: Array, k: float = stiffness, m: Sequence[Array] = multipliers
        ) -> tuple[float, Array]:
            return log_error(landscape, x, k, m)

        x = _minimise(penalised, x, steps, 1e-14)[1]
    return math.inf, x
