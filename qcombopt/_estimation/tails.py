"""What a sample says of the mean of a quantity that is never negative, and now and then huge."""

import numpy as np
from scipy.special import gammaincinv, logsumexp

from .._spaces import Array

# Shares of its capital that a gambler stakes, for light and for heavy tails.
_STAKES = 0.5 ** np.arange(1, 8)


def skewed_interval(values: Array, ceiling: float) -> tuple[float, float]:
    """95%, by Fay and Feuer's gamma limits (Statistics in Medicine 16, 791).

    The upper one allows for one more value, which outdoes the sample's largest by the factor by
    which that outdoes the mean, or else reaches the `ceiling` that a value can hardly pass.
    """
    total, variance = values.sum(), len(values) * values.var(ddof=1)
    if not variance > 0:
        return 0.0, float("inf")
    largest = values.max()
    more = max(largest, min(ceiling, largest**2 / values.mean()))

    def limit(total: float, variance: float, level: float) -> float:
        return float(gammaincinv(total**2 / variance, level) * variance / total / len(values))

    return limit(total, variance, 0.025), limit(total + more, variance + more**2, 0.975)


def exceeds(values: Array, mean: float, false_alarm: float) -> bool:
    """Whether the true mean is above `mean`, wrongly so with at most that probability.

    A bet on each value being above `mean` cannot be expected to gain if it is not, so by Markov's
    inequality it rarely gains much. That holds for any distribution.
    """
    gains = np.log1p(_STAKES[:, None] * (values / mean - 1)).sum(axis=1)
    return bool(logsumexp(gains) - np.log(len(_STAKES)) > -np.log(false_alarm))
