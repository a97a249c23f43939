"""Rough costs in seconds, so that work can be counted, and a seed always gives one result."""

import math

from .._model.problem import Problem, distinct_channels

# What one call for probabilities takes, however few its points.
CALL_SECONDS = 1.5e-3


def point_seconds(problem: Problem, side: int) -> float:
    """Of the outcome probabilities at one point, for states of this dimension."""
    channels = distinct_channels(problem)
    # A Python function is called point by point, and a problem file's formulas all at once.
    model = sum(2e-4 if channel._source is None else 6e-6 for channel in channels)
    return model + problem.uses * (1e-6 + 2e-8 * side**2)


def pair_seconds(outcomes: int) -> float:
    """Of the likelihood of one count vector at one point."""
    return 5e-9 + 6e-11 * outcomes


def power_of_two(count: float, least: int, most: int) -> int:
    return min(most, max(least, 2 ** round(math.log2(max(count, 1)))))
