"""The prior's moments of all uses together, with the error of their quadrature."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm, roots_legendre

from .._bounds import symmetry
from .._bounds.classes import Sector, Uses, kraus_sectors, sector_key, uses_symmetry
from .._bounds.uses import adapted_uses
from .._errors import InputError
from .._model.aim import parameter_weights, weight_factor
from .._model.channel import choi_jets_at, dimensions
from .._model.prior import Prior
from .._model.problem import Problem, distinct_channels, shared_system
from .._process.draws import draw
from .._progress import Progress
from .._spaces import Array, columns_to_kraus, dagger, kraus_to_columns
from .correlated import spanned_combs, spanning_shared_uses

_SPANNING_POINTS, _LEAST_SPANNED = 256, 1e-14
_MOST_POINTS, _HIGHEST_ORDER = 2**17, 2000
_NEGLIGIBLE_WEIGHT = 1e-17
# A Gauss rule stops at the first change in the moments, and beats Sobol points below the second.
_CONVERGED, _BETTER_THAN_SOBOL = 1e-8, 1e-4
# A Gauss rule assumes a smooth integrand, so it may lose only a far tail to the physical range.
_MOST_CUT = 1e-5
_SOBOL_RUNS, _SOBOL_POINTS = 4, 2**14
_BATCH_ENTRIES, _BATCH_POINTS = 2_000_000, 4096


class _Sums(NamedTuple):
    """Over the physical points, with v = (1, u): of v v^T, and of v T on each irrep."""

    powers: Array
    operators: dict[symmetry.Diagram, Array]


@dataclasses.dataclass(frozen=True)
class Moments:
    """Of the weighted targets u, less their mean, in units where the risk is `risk_unit` |u|^2."""

    covariance: Array
    # (1 + t, r, r) in each sector of the Kraus index: the means of T and of each u_j T.
    sectors: dict[Sector, Array]
    # The weight that a Gauss rule lost to the physical range.
    cut: float = 0.0

    @property
    def own_risk(self) -> float:
        """Of the best guess without an experiment."""
        return float(np.trace(self.covariance))

    def distance(self, other: "Moments") -> float:
        largest = max(np.abs(part).max() for part in self.sectors.values())
        changes = [np.abs(part - other.sectors[key]).max() for key, part in self.sectors.items()]
        return max(max(changes) / largest, np.abs(self.covariance - other.covariance).max())


def spanning_uses(problem: Problem) -> Uses:
    """Orthonormal operators that span each use's Kraus operators at all values, as a bare jet."""
    points, models = draw(problem, _SPANNING_POINTS).points, []
    if shared_system(problem):
        return spanning_shared_uses(problem, points, _LEAST_SPANNED)
    for channel in distinct_channels(problem):
        chois = choi_jets_at(channel, points, False)[0][:, 0]
        weights, vectors = np.linalg.eigh(chois.mean(axis=0))
        spanning = vectors[None, :, weights > _LEAST_SPANNED]
        models.append((columns_to_kraus(spanning, dimensions(channel)[0]), chois))
    return adapted_uses(problem, models)


def prior_moments(problem: Problem, prior: Prior, uses: Uses) -> tuple[Moments, list[Moments]]:
    """(the best estimate, rougher ones whose spread shows its error)."""
    integral = functools.partial(_integral, problem, prior, uses)
    charges, found, change = kraus_sectors(problem, uses), [], math.inf
    for points, weights in _gauss_rules(prior):
        if (sums := integral(points, weights)).powers[0, 0] < 1 - _MOST_CUT:
            change = math.inf
            break
        found.append(_centred([sums], charges))
        if len(found) > 1 and (change := found[-1].distance(found[-2])) < _CONVERGED:
            break
    if change < _BETTER_THAN_SOBOL:
        return found[-1], [found[-2]]
    from scipy.stats import qmc

    runs = []
    for seed in range(_SOBOL_RUNS):
        cube = qmc.Sobol(len(prior.mean), rng=np.random.default_rng(seed)).random(_SOBOL_POINTS)
        runs.append(integral(prior.from_cube(cube), np.full(len(cube), 1 / len(cube))))
    whole = dataclasses.replace(_centred(runs, charges), cut=0.0)
    return whole, [_centred([run], charges) for run in runs]


def _gauss_rules(prior: Prior) -> Iterator[tuple[Array, Array]]:
    """(points, weights) of product rules of growing order."""
    order, count = 4, len(prior.mean)
    while order**count <= _MOST_POINTS and order <= _HIGHEST_ORDER:
        (normal, bell), (even, flat) = roots_hermitenorm(order), roots_legendre(order)
        nodes = [3**0.5 * even if uniform else normal for uniform in prior.uniform]
        shares = [flat / 2 if uniform else bell / bell.sum() for uniform in prior.uniform]
        standard = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, count)
        weights = functools.reduce(np.multiply.outer, shares).ravel()
        kept = weights > _NEGLIGIBLE_WEIGHT
        yield prior.mean + standard[kept] @ prior.root.T, weights[kept]
        order += max(2, order // 3)


def risk_unit(problem: Problem, prior: Prior) -> float:
    """The prior's own risk, if nothing is truncated and the targets are linear."""
    return float(np.sum(parameter_weights(problem) * prior.covariance))


def _weighted_targets(problem: Problem, points: Array) -> Array:
    values = points if problem._targets is None else problem._targets.at(points)
    return values @ weight_factor(problem.weights).T


def _integral(problem: Problem, prior: Prior, uses: Uses, points: Array, weights: Array) -> _Sums:
    moved = _weighted_targets(problem, points) - _weighted_targets(problem, prior.mean[None])
    defined, charges = np.isfinite(moved).all(axis=1), kraus_sectors(problem, uses)
    standard = np.where(defined, moved.T, 0) / risk_unit(problem, prior) ** 0.5
    powers = np.vstack([np.ones(len(points)), standard])
    weighted = powers * weights
    sides = [sum(map(len, parts.values())) for parts in charges.values()]
    step = _BATCH_ENTRIES // (sum(side**2 for side in sides) * uses[0].rank)
    step, sums = min(max(step, 1), _BATCH_POINTS), dict.fromkeys(charges, np.zeros(1))
    with Progress(f"averaging over {len(points)} points of the prior") as progress:
        for start in range(0, len(points), step):
            batch = slice(start, start + step)
            products, valid = _all_uses_at(problem, uses, points[batch])
            if weights[batch][valid & ~defined[batch]].sum() > _MOST_CUT:
                raise InputError("a target is not defined over all of the prior; narrow the prior")
            weighted[:, batch] *= valid & defined[batch]
            sums = {k: sums[k] + np.tensordot(weighted[:, batch], products[k], 1) for k in sums}
            progress.update((start + step) / len(points))
    return _Sums(weighted @ powers.T, sums)


def _centred(runs: list[_Sums], charges: dict[symmetry.Diagram, dict[int, Array]]) -> Moments:
    powers = np.mean([run.powers for run in runs], axis=0)
    total, sectors = powers[0, 0], {}
    mean = powers[0, 1:] / total
    for diagram, parts in charges.items():
        jet = np.mean([run.operators[diagram] for run in runs], axis=0) / total
        jet[1:] -= np.multiply.outer(mean, jet[0])
        for charge, positions in parts.items():
            sectors[sector_key(diagram, charge)] = jet[:, positions][:, :, positions]
    return Moments(powers[1:, 1:] / total - np.outer(mean, mean), sectors, max(0.0, 1 - total))


def _all_uses_at(
    problem: Problem, uses: Uses, points: Array
) -> tuple[dict[symmetry.Diagram, Array], Array]:
    """The product of the uses' Choi matrices (points, r, r) on each irrep, and which are valid."""
    if uses[0].whole is not None:
        combs, valid = spanned_combs(problem, uses[0].whole[0], points)
        return {(): combs}, valid
    matrices, valid = [], np.ones(len(points), dtype=bool)
    for channel, use in zip(distinct_channels(problem), uses):
        chois, physical = choi_jets_at(channel, points, False)
        basis = kraus_to_columns(use.kraus[0])
        spanned = dagger(basis) @ chois[:, 0] @ basis
        matrices.append(spanned.real if use.is_real else spanned)
        valid &= physical
    if uses_symmetry(problem):
        return symmetry.tensor_power(matrices[0], problem.uses), valid
    each_use = matrices * (problem.uses // len(matrices))
    return {(): functools.reduce(symmetry.stacked_kron, each_use)}, valid
