"""Which error to descend on for each bound."""

import numpy as np

from .._spaces import Array, qubits_for, random_matrix
from .costs import Head, Holevo, Measured, Sld
from .isometries import as_isometry
from .teeth import Trial, improve


def head_for(bound: str, weights: Array, final: bool = False) -> Head:
    """The Nagaoka-Hayashi bound has no closed form, but a real measurement comes close to it.

    Before the `final` stage the errors are smoothed more, which makes the descent faster.
    """
    if bound == "sld" or len(weights) == 1:
        return Sld(weights, 1e-8 if final else 1e-4)
    if bound == "holevo":
        return Holevo(weights, 3e-5 if final else 3e-3)
    return Measured(weights, 1e-4 if final else 1e-2)


def with_head(head: Head, teeth: list[Array], state: Array, rng: np.random.Generator) -> Trial:
    """`teeth` with the head's own matrices fitted to their final state."""
    side = state.shape[-1]
    if isinstance(head, Holevo):
        own = Holevo.start(state)
    elif isinstance(head, Measured):
        outcomes = 2 ** qubits_for(side) * (4 if side <= 4 else 2 if side <= 32 else 1)
        own = as_isometry(random_matrix(rng, outcomes, side))
    else:
        return Trial(head(state, [])[0], teeth, [])
    return improve(state, head, Trial(np.inf, [], [own]), 100)._replace(teeth=teeth)
