"""Maximum likelihood on the full model of the circuit."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc, xlogy

from .._circuits.outcomes import Outcomes
from .._errors import InputError
from .._spaces import Array

# An outcome is never taken as impossible, so that one stray count cannot veto a fit.
_LEAST_PROBABILITY = 1e-12
# Fits whose deviances differ by less than this are equally good.
_TIE = 6.0
_STEP = 1e-7


class Fit(NamedTuple):
    values: Array
    probabilities: Array
    # Another point, no further off than twice this one, that fits the counts as well.
    rival: Array | None


class Likelihood:
    """Works in units of `spread`, each parameter's standard deviation for one run."""

    def __init__(self, outcomes: Outcomes, point: Array, spread: Array, counts: Array) -> None:
        self._outcomes, self._point, self._spread, self._counts = outcomes, point, spread, counts
        self._seen: dict[bytes, Array] = {}

    def _probabilities(self, x: Array) -> Array:
        if x.tobytes() not in self._seen:
            found = self._outcomes.probabilities(self._point + x * self._spread)[0]
            self._seen[x.tobytes()] = np.maximum(found, _LEAST_PROBABILITY)
        return self._seen[x.tobytes()]

    def _residuals(self, x: Array) -> Array:
        """Their squares add up to the deviance."""
        counts = self._counts
        try:
            expected = counts.sum() * self._probabilities(x)
        except InputError:
            return np.full(len(counts), 10 * counts.sum() ** 0.5)
        deviance = 2 * (xlogy(counts, counts / expected) - counts + expected)
        return np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0))

    def _slopes(self, x: Array) -> Array:
        def slope(direction: Array) -> Array:
            try:
                return (self._probabilities(x + _STEP * direction) - here) / _STEP
            except InputError:  # At the edge of the model's domain.
                return (here - self._probabilities(x - _STEP * direction)) / _STEP

        here = self._probabilities(x)
        return np.array([slope(direction) for direction in np.eye(len(x))])

    def _jacobian(self, x: Array) -> Array:
        shots, residuals = self._counts.sum(), self._residuals(x)
        expected = shots * self._probabilities(x)
        tiny = np.abs(residuals) < 1e-3
        ratio = np.where(
            tiny, expected**0.5, (self._counts - expected) / np.where(tiny, 1, residuals)
        )
        return -(self._slopes(x) * shots * ratio / expected).T

    def maximise(self, guess: Array) -> Fit:
        """Of equally good fits, the one nearest the design point."""
        x = (guess - self._point) / self._spread
        starts = [0 * x, x]
        if np.abs(x).max() > 0.25:
            starts += [
                2 * x,
                *(x + sign * step for step in 0.5 * np.eye(len(x)) for sign in (1, -1)),
            ]
        fits = self._fits(starts)
        if (
            goodness_of_fit(
                self._counts, self._probabilities(min(fits, key=lambda f: f[0])[1]), len(x)
            )[2]
            < 1e-3
        ):
            fits += self._fits(list(np.random.default_rng(0).normal(size=(12, len(x)))))
        least = min(deviance for deviance, _ in fits)
        best, *others = sorted((x for d, x in fits if d < least + _TIE), key=lambda x: x @ x)
        apart = 6 / self._counts.sum() ** 0.5
        rivals = [x for x in others if np.abs(x - best).max() > apart and x @ x < 4 * best @ best]
        same = [fit for fit in fits if np.abs(fit[1] - best).max() <= apart]
        best = min(same, key=lambda fit: fit[0])[1]
        rival = self._point + rivals[0] * self._spread if rivals else None
        return Fit(self._point + best * self._spread, self._probabilities(best), rival)

    def _fits(self, starts: list[Array]) -> list[tuple[float, Array]]:
        fits = []
        for start in starts:
            try:
                found = least_squares(
                    self._residuals, start, self._jacobian, ftol=1e-5, max_nfev=60, x_scale=0.2
                )
            except InputError:
                continue
            fits.append((2 * found.cost, found.x))
        return fits

    def covariance(self, fit: Fit) -> Array | None:
        """The inverse Fisher matrix at the fit, or None where it is singular."""
        slopes = self._slopes((fit.values - self._point) / self._spread)
        fisher = self._counts.sum() * (slopes / fit.probabilities) @ slopes.T
        if np.linalg.cond(fisher) > 1e12:
            return None
        return np.linalg.inv(fisher) * np.outer(self._spread, self._spread)


def goodness_of_fit(counts: Array, probabilities: Array, fitted: int) -> tuple[float, int, float]:
    """(deviance, degrees of freedom, p-value), with outcomes expected under 5 times pooled."""
    expected = counts.sum() * probabilities
    rare = expected < 5
    observed, expected = (np.append(part[~rare], part[rare].sum()) for part in (counts, expected))
    deviance = max(0.0, 2 * float(xlogy(observed, observed / np.maximum(expected, 1e-300)).sum()))
    freedom = max(0, int((~rare).sum() + (expected[-1] > 0.5)) - 1 - fitted)
    return deviance, freedom, float(chdtrc(max(freedom, 1), deviance))
