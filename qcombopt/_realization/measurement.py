"""The rank-one measurement with the fewest outcomes that keeps the precision."""

import numpy as np

from .._engine.costs import Measured
from .._engine.isometries import as_isometry
from .._engine.teeth import Trial, improve
from .._spaces import Array, dagger, qubits_for, random_matrix
from .estimator import STRAY

# A smaller circuit is preferred if it loses less than this share of the precision.
TOLERANCE = 5e-4
MAX_MEASURED_DIMENSION = 256


def support(state: Array) -> Array:
    """A basis of what the state and its derivatives reach; the measurement is free elsewhere."""
    reach = state[0] + sum(slope @ slope / np.linalg.norm(slope) ** 2 for slope in state[1:])
    values, vectors = np.linalg.eigh(reach)
    return vectors[:, values > 1e-11]


def _polished(state: Array, weights: Array, trial: Trial) -> Trial:
    # Heavy smoothing first: it steers away from outcomes of almost zero probability.
    for stray in (1e-2, STRAY):
        trial = improve(state, Measured(weights, stray), trial, 800, 1e-10)
    return trial


def best_measurement(
    state: Array, weights: Array, rng: np.random.Generator, known: Array | None = None
) -> tuple[float, Array]:
    """(error, rows): x has probability rows[x] rho rows[x]^+. `known` is one more start."""
    basis = support(state)
    side, small = basis.shape[1], dagger(basis) @ state @ basis
    fewest = 2 ** qubits_for(max(side, len(state)))
    trials = [] if known is None else [Trial(np.inf, [], [as_isometry(known @ basis)])]
    for outcomes in (fewest, 2 * fewest, 4 * fewest)[: 3 if side <= 16 else 2]:
        starts = [
            Trial(np.inf, [], [as_isometry(random_matrix(rng, outcomes, side))])
            for _ in range(6 if side <= 8 else 3 if side <= 32 else 1)
        ]
        tried = [improve(small, Measured(weights, 1e-2), start, 150) for start in starts]
        trials += sorted(tried, key=lambda trial: trial.error)[: 2 if side <= 8 else 1]
    trials = [_polished(small, weights, trial) for trial in trials]
    allowed = min(trial.error for trial in trials) * (1 + TOLERANCE)
    chosen = min((t for t in trials if t.error <= allowed), key=lambda t: (len(t.own[0]), t.error))
    return chosen.error, chosen.own[0] @ dagger(basis)
