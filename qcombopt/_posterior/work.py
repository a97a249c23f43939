"""Rough costs in seconds, so that work can be counted, and a seed always gives one result."""

import math

from .._model.channel import Channel
from .._model.formulas import Formulas
from .._model.problem import Problem, model_parts

# What one call for probabilities takes, however few its points.
CALL_SECONDS = 1.5e-3
# For each point, as measured on the gallery.
_FORMULA, _FUNCTION, _CHOI_ENTRY, _USE, _STATE_ENTRY = 5.5e-6, 2e-4, 3.5e-8, 1e-6, 2e-8
# Factors, for each step of an integration over time and for arithmetic with more digits.
_STEP, _EXTENDED = 2.5, 70


def point_seconds(problem: Problem, side: int) -> float:
    """Of the outcome probabilities at one point, for states of this dimension."""
    model = sum(map(_channel_seconds, model_parts(problem)))
    return model + problem.uses * (_USE + _STATE_ENTRY * side**2)


def _channel_seconds(channel: Channel) -> float:
    side, arguments = channel._choi_jet.shape[-1], getattr(channel._jets_at, "args", ())
    seconds = _FORMULA + _CHOI_ENTRY * side**2
    if not arguments or not isinstance(formulas := arguments[0], Formulas):
        # A Python function is called point by point, and a problem file's formulas all at once.
        return _FUNCTION + seconds
    if channel._source is not None and channel._source["channel"].get("jumps"):
        seconds += _CHOI_ENTRY * side**3
    seconds *= 1 + _STEP * getattr(formulas.describe, "steps", 0)
    in_extended_precision = arguments[2]
    return _EXTENDED * seconds if in_extended_precision else seconds


def pair_seconds(outcomes: int) -> float:
    """Of the likelihood of one count vector at one point."""
    return 5e-9 + 6e-11 * outcomes


def power_of_two(count: float, least: int, most: int) -> int:
    return min(most, max(least, 2 ** round(math.log2(max(count, 1)))))
