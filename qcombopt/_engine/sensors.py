"""The channel uses as steps of a chain, in units that suit a descent."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .._model.channel import Channel, kraus_jet
from .._model.problem import Problem, distinct_channels
from .._spaces import Array, leibniz
from .chain import Fixed, Shape, on_factor

# The least weight of any parameter, relative to the largest. An estimator must cover them all.
WEIGHT_FLOOR = 1e-6


class Sensors:
    """Derivatives are whitened, and an error is `scale` times Tr[`weights` V] in those units."""

    def __init__(self, problem: Problem, jet_of: Callable[[Channel], Array] = kraus_jet) -> None:
        distinct = distinct_channels(problem)
        slopes = np.hstack([kraus_jet(c)[1:].reshape(len(c.names), -1) for c in distinct])
        slopes = np.hstack([slopes.real, slopes.imag])
        norms = np.linalg.norm(slopes, axis=1)
        left, values, _ = np.linalg.svd(slopes / norms[:, None], full_matrices=False)
        self.units = left / values / norms[:, None] * len(distinct) ** 0.5
        weights = self.units.T @ problem.weights @ self.units
        sizes, axes = np.linalg.eigh(weights)
        self.scale = float(sizes[-1])
        self.has_nuisance = bool(sizes[0] < WEIGHT_FLOOR * sizes[-1])
        self.true_weights = weights / self.scale
        self.weights = (axes * np.maximum(sizes / self.scale, WEIGHT_FLOOR)) @ axes.T
        self._jets = [
            np.concatenate([jet[:1], np.tensordot(self.units.T, jet[1:], 1)])
            for jet in map(jet_of, distinct)
        ]
        self.jets = 1 + len(problem.names)
        self._steps: dict[tuple[int, Shape, int, bool], Fixed] = {}

    def floored_weights(self) -> Array:
        """`weights` in the problem's own units."""
        back = np.linalg.inv(self.units)
        return self.scale * back.T @ self.weights @ back

    def kraus(self, use: int) -> Array:
        return self._jets[use % len(self._jets)]

    def step(self, use: int, shape: Shape, below: int = 1, dilated: bool = False) -> Fixed:
        """One use. If `dilated`, its environment's matrix elements join the spare axis."""
        key = use % len(self._jets), shape, below, dilated
        if key not in self._steps:
            jet = self.kraus(use)
            superops = leibniz("aoi,bpj->abopij" if dilated else "aoi,apj->opij", jet, jet.conj())
            sides = jet.shape[2] ** 2, jet.shape[3] ** 2
            self._steps[key] = on_factor(superops.reshape(len(jet), -1, *sides), shape, below)
        return self._steps[key]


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
