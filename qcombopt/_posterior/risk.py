"""The Bayes risk: n E[(m - x)^T W (m - x)], for the posterior mean m after n shots.

It equals n times the mean over counts of the posterior's own spread, which varies far less than a
square miss does. Few count vectors are summed; many are drawn. A posterior is read off a pool of
points that covers the prior or, where it is too narrow for that, sampled around each of its peaks.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._errors import InputError
from .._model.prior import Prior
from .._model.problem import Problem, planned_shots
from .._spaces import Array
from . import pool as pools
from . import sampling
from .model import At, Model, effective_size, normalised
from .peaks import find_peaks
from .score import scored, spread
from .work import pair_seconds, point_seconds, power_of_two

# Shares of the work that go into the pool, when counts are summed and when they are drawn.
_SUMMED_SHARE, _DRAWN_SHARE = 0.5, 0.2
_SMALLEST_POOL, _LARGEST_POOL = 2**9, 2**16
# With one parameter a pool of this size gives a sum to 1e-4, even across a truncation.
_POOL_FOR_A_LINE = 2**15
_TRIALS_AT_ONCE, _PAIRS_AT_ONCE = 128, 2**18
# The standard error comes from this many consecutive parts of a Sobol sequence.
_PARTS_OF_A_POOL, _PARTS_OF_THE_TRIALS = 4, 32
# The pool resolves a posterior that has this many effective points in it.
_RESOLVED = 16
_STARTS, _CLIMBS = 96, 5
# A peak counts as Gaussian if its samples' log weights have a smaller standard deviation.
_GAUSSIAN = 0.25
# With fewer effective samples than this, Laplace's approximation is the better one.
_SAMPLED = 4
_GROWTH = sampling.Growth(rounds=2, parts=6, scouts=6, each=10)


class Risk(NamedTuple):
    value: float
    stderr: float


def expected_risk(
    problem: Problem,
    at: At,
    *,
    seconds: float = 1.0,
    seed: int = 0,
    prior: Prior | None = None,
    shots: int | None = None,
) -> Risk:
    """Of the protocol whose outcomes are `at(points, derivatives)`, as by `Outcomes.at`.

    `seconds` is a rough amount of work, which is counted and never timed. One seed gives every
    protocol the same true values. `prior` and `shots` default to the problem's.
    """
    prior, shots = prior or problem.prior, shots or planned_shots(problem)
    if prior is None:
        raise InputError("a risk needs a prior: add --prior SD, or a [prior] table")
    model, outcomes = Model(prior, at), at(problem.point[None], False)[0].shape[-1]
    for_pool, for_truths, rng = np.random.default_rng(seed).spawn(3)
    point, pair = point_seconds(problem, outcomes), pair_seconds(outcomes)

    size = power_of_two(_SUMMED_SHARE * seconds / point, _SMALLEST_POOL, _LARGEST_POOL)
    if model.size == 1 and shots == 1:
        size = max(size, _POOL_FOR_A_LINE)
    if shots == 1 or math.comb(shots + outcomes - 1, outcomes - 1) < seconds / (size * pair):
        return _summed(problem, model, pools.covering_pool(model, size, for_pool), shots)

    size = power_of_two(_DRAWN_SHARE * seconds / point, _SMALLEST_POOL, _LARGEST_POOL)
    spreads = _Spreads(problem, model, pools.covering_pool(model, size, for_pool), rng)
    truths, errors, log_weights = pools.Cover(model, for_truths), [], []
    trials = 0
    while (
        trials < _TRIALS_AT_ONCE / 2 or model.evaluations * point + trials * size * pair < seconds
    ):
        if len((batch := truths.take(_TRIALS_AT_ONCE)).z):
            counts = rng.multinomial(shots, batch.p / batch.p.sum(axis=1, keepdims=True))
            errors.append(shots * spreads.of(counts.astype(float), batch.z))
            log_weights.append(batch.log_weights)
            trials += len(counts)
    return _mean(np.concatenate(errors), normalised(np.concatenate(log_weights)))


def _mean(errors: Array, weights: Array) -> Risk:
    value = float(weights @ errors)
    parts = [
        part.sum() for part in np.array_split(weights * (errors - value), _PARTS_OF_THE_TRIALS)
    ]
    return Risk(value, float(np.std(parts, ddof=1) * len(parts) ** 0.5))


def _count_vectors(shots: int, outcomes: int) -> Array:
    """Every way to share the shots among the outcomes, by stars and bars."""
    if shots == 1:
        return np.eye(outcomes)
    slots = shots + outcomes - 1
    bars = np.array(list(itertools.combinations(range(slots), outcomes - 1)))
    return np.diff(bars, axis=1, prepend=-1, append=slots) - 1.0


def _moments(problem: Problem, model: Model, pool: pools.Pool) -> Array:
    """(1, s, |s|^2) of each point's centred score s."""
    scores = scored(problem, model.values(pool.z))
    scores = scores - scores.mean(axis=0)
    return np.column_stack([np.ones(len(scores)), scores, np.sum(scores**2, axis=1)])


def _summed(problem: Problem, model: Model, pool: pools.Pool, shots: int) -> Risk:
    counts = _count_vectors(shots, pool.p.shape[1])
    orderings = gammaln(shots + 1) - gammaln(counts + 1).sum(axis=1)
    table, moments = pools.log_table(pool), _moments(problem, model, pool)
    sums = np.zeros((_PARTS_OF_A_POOL, len(counts), moments.shape[1]))
    for index, part in enumerate(np.array_split(np.arange(len(moments)), _PARTS_OF_A_POOL)):
        own_table, own_moments = table[:, part], moments[part]
        for rows in _slices(len(counts), len(part)):
            logs = pools.posterior_logs(own_table, counts[rows])
            scale = np.exp(logs.max(axis=1) + orderings[rows])
            sums[index, rows] = scale[:, None] * (pools.relative_weights(logs) @ own_moments)

    def risk(sums: Array) -> float:
        seen = sums[sums[:, 0] > 0]
        explained = np.sum(seen[:, 1:-1] ** 2 / seen[:, :1])
        return float(shots * (seen[:, -1].sum() - explained) / seen[:, 0].sum())

    parts = [risk(part) for part in sums]
    return Risk(risk(sums.sum(axis=0)), float(np.std(parts, ddof=1) / len(parts) ** 0.5))


def _slices(rows: int, columns: int) -> list[slice]:
    step = max(1, _PAIRS_AT_ONCE // columns)
    return [slice(start, start + step) for start in range(0, rows, step)]


class _Spreads:
    """The expected error of the posterior mean, given counts."""

    def __init__(
        self, problem: Problem, model: Model, pool: pools.Pool, rng: np.random.Generator
    ) -> None:
        self._problem, self._model, self._pool, self._rng = problem, model, pool, rng
        self._table, self._moments = pools.log_table(pool), _moments(problem, model, pool)

    def of(self, counts: Array, truths: Array) -> Array:
        """Counts (T, outcomes), and the values (T, d) behind them, which start the first climb."""
        result, narrow, best = np.zeros(len(counts)), np.zeros(len(counts), dtype=bool), []
        for rows in _slices(len(counts), len(self._moments)):
            logs = pools.posterior_logs(self._table, counts[rows])
            weights = pools.relative_weights(logs)
            sums = weights @ self._moments
            means = sums[:, 1:] / sums[:, :1]
            result[rows] = means[:, -1] - np.sum(means[:, :-1] ** 2, axis=1)
            # The sum of the weights is half the effective number of points, for a peak in a plane.
            narrow[rows] = sums[:, 0] < _RESOLVED / 2
            best.append(pools.best_points(logs[narrow[rows]], _STARTS))
        if narrow.any():
            result[narrow] = self._by_peaks(counts[narrow], truths[narrow], np.concatenate(best))
        return result

    def _spread(self, z: Array, weights: Array) -> Array:
        return spread(scored(self._problem, self._model.values(z)), weights)

    def _by_peaks(self, counts: Array, truths: Array, best: Array) -> Array:
        model, pool, rng = self._model, self._pool, self._rng
        peaks = find_peaks(model, counts, truths, pool.z[best], pool.p[best], _CLIMBS)
        mixture, each = sampling.on_peaks(peaks), 6 * model.size + 6
        normals = sampling.matched_normals(rng, (*mixture.live.shape, each, model.size))
        samples = sampling.sample(model, counts, mixture, normals)
        logs = samples.height - sampling.log_density(mixture, samples.z)
        relative = np.maximum(logs - logs.max(axis=1, keepdims=True), -1e3)
        # An edge shows as an impossible sample, and any other distortion as uneven weights.
        uneven = relative.reshape(len(counts), -1, each).std(axis=2) > _GAUSSIAN
        rough = (uneven & mixture.live).any(axis=1)
        laplace = normalised(peaks.log_mass).repeat(each, axis=1) / each
        result = self._spread(samples.z, np.where(rough[:, None], laplace, normalised(relative)))
        if rough.any():
            counts, best = counts[rough], best[rough]
            heights = np.einsum("tx,tnx->tn", counts, np.log(pool.p[best]))
            pooled = sampling.Samples(pool.z[best], heights + model.log_prior(pool.z[best]))
            mixture = sampling.Mixture(*(part[rough] for part in mixture))
            z, weights = sampling.adapted(model, counts, mixture, pooled, pool.drawn, _GROWTH, rng)
            sampled = effective_size(weights) > _SAMPLED
            result[rough] = np.where(sampled, self._spread(z, weights), result[rough])
        return result
