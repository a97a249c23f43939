"""The register that holds a coherent order of the uses."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from .._model.channel import dilation_jet
from .._model.problem import COHERENT, Problem
from .._spaces import Array

IDLE_IN_A_COHERENT_ORDER = (
    "idle noise cannot be combined with a coherent order: its circuit is an emulation, in which "
    "the order register acts only after the last use. Use sequential or parallel"
)


def has_order_register(problem: Problem) -> bool:
    """Without an environment, all orders of identical uses are one and the same process."""
    coherent = problem.strategy in COHERENT and problem.uses > 1
    return coherent and dilation_jet(problem.channels[0]).shape[1] > 1


def order_permutations(uses: int) -> list[Sequence[int]]:
    """Where each level of the order register sends the environments: by swaps (j, k), k rising."""
    orders: list[Sequence[int]] = []
    for partners in itertools.product(*[range(k + 1) for k in reversed(range(1, uses))]):
        order = list(range(uses))
        for k, partner in enumerate(reversed(partners), start=1):
            if partner:
                order[partner - 1], order[k] = order[k], order[partner - 1]
        orders.append(order)
    return orders


def order_interference(uses: int, rank: int) -> Array:
    """From the environments' matrix elements to the state of the order register."""
    labels = np.arange(rank**uses).reshape([rank] * uses)
    # moved[p, a]: the environments' state after order p, if they began in basis state a.
    moved = np.array([np.argsort(labels.transpose(o).ravel()) for o in order_permutations(uses)])
    same = (moved[:, None, :, None] == moved[None, :, None, :]).reshape(-1, *[rank] * 2 * uses)
    pairs = [1 + use + half for use in range(uses) for half in (0, uses)]
    return same.transpose(0, *pairs).reshape(len(same), -1) / math.factorial(uses)
