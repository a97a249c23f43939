"""Derivatives of a black-box function, whatever the units of its argument."""

from collections.abc import Callable

import numpy as np

from .._spaces import Array

_LEVELS = 12


def differentiate(function: Callable[[float], Array], x: float) -> tuple[Array, float]:
    """Return (derivative, estimate of its absolute error) by Richardson extrapolation.

    Near the edge of the function's domain, such as a small probability, a one-sided difference
    can take far longer steps than a central one, so the better of the three is returned.
    """
    centre = function(x)

    def attempt(point: float) -> Array | None:
        try:
            with np.errstate(all="ignore"):
                value = function(point)
        except Exception:  # The user's function may refuse a point in any way it likes.
            return None
        return value if np.isfinite(value).all() else None

    up, down = (_longest_step(attempt, x, centre, sign) for sign in (1, -1))
    best = np.full_like(centre, np.nan), np.inf
    for ahead, behind in ((min(up, down),) * 2, (up, 0.0), (0.0, down)):
        if ahead or behind:
            best = min(best, _extrapolate(attempt, x, ahead, behind, centre), key=lambda r: r[1])
        if best[1] <= 1e-11 * np.abs(best[0]).max():
            break
    return best


def _longest_step(
    attempt: Callable[[float], Array | None], x: float, centre: Array, sign: int
) -> float:
    """The longest step on which the function is defined and still nearly linear."""
    step, longest, last_change = (abs(x) or 1e-9) * 1e-12, 0.0, 0.0
    while step < 1e12 * max(abs(x), 1):
        value = attempt(x + sign * step)
        if value is None or (change := np.abs(value - centre).max()) > 0.2:
            break
        if last_change > 1e-9 and not 0.7 < change / last_change * longest / step < 1.4:
            break
        longest, last_change = step, change
        step *= 10 if change < 1e-5 else 3
    return longest


def _extrapolate(
    attempt: Callable[[float], Array | None], x: float, ahead: float, behind: float, centre: Array
) -> tuple[Array, float]:
    order = 4.0 if ahead and behind else 2.0
    best = np.full_like(centre, np.nan), np.inf
    previous: list[Array] = []
    for level in range(_LEVELS):
        right, left = x + ahead / 2**level, x - behind / 2**level
        high, low = attempt(right) if ahead else centre, attempt(left) if behind else centre
        if high is None or low is None or right == left:
            break
        row = [(high - low) / (right - left)]
        rounding = 4e-16 / (right - left)
        if rounding > best[1]:
            break
        for depth, coarse in enumerate(previous, start=1):
            row.append(row[-1] + (row[-1] - coarse) / (order**depth - 1))
            error = max(np.abs(row[-1] - row[-2]).max(), np.abs(row[-1] - coarse).max(), rounding)
            if error < best[1]:
                best = row[-1], error
        previous = row
    return best
