"""The strategy classes, each as a set of branches that share one unit of probability.

A branch has a positive variable P: the transpose of its comb, times its probability.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from .. import _spaces as spaces
from .._model.channel import dimensions, kraus_jet
from .._model.problem import Problem, is_identical, levels
from .._spaces import Array, leibniz
from . import subspaces, symmetry
from .symmetry import Diagram

Order = tuple[int, ...]

_LARGEST_EXPANDED_PROBE = 1024


@dataclasses.dataclass(frozen=True)
class Branch:
    # For each sector of the Kraus index, the jet (1 + d, side of P, free outputs, sector size).
    amplitudes: dict[Diagram, Array]
    # The trace of P at probability 1.
    trace: float = 1.0
    # Tr[P (B (x) I)] = 0 for each B of this basis.
    orthogonal_to: sparse.csr_array | None = None
    # The level energies of the factors of P, in time order: in_1, out_1, ..., in_N.
    energies: tuple[Array, ...] = ()

    @property
    def side(self) -> int:
        return next(iter(self.amplitudes.values())).shape[1]


@dataclasses.dataclass(frozen=True)
class Family:
    branches: list[Branch]
    # From each branch's P to the comb of each order.
    combs: Callable[[Sequence[Array]], dict[Order, Array]]
    # Whether the branches are blocks of one comb, and so share a battery.
    one_comb: bool = False


def uses_symmetry(problem: Problem) -> bool:
    """Whether to restrict the programme to what is unchanged by permuting the uses."""
    if not is_identical(problem) or problem.uses == 1:
        return False
    return problem.strategy in ("switch", "superposition") or (
        problem.strategy in ("parallel", "general") and not problem.constraints
    )


def build_family(problem: Problem) -> Family:
    family = _BUILDERS[problem.strategy](problem)
    return _without_phases(problem, family) if _is_phase_covariant(problem) else family


def _same_charge(problem: Problem) -> Array:
    """The entries of one use's Choi matrix that commute with a phase proportional to the level."""
    charge = np.subtract.outer(*map(np.arange, dimensions(problem.channels[0]))).ravel()
    return np.equal.outer(charge, charge)


def _is_phase_covariant(problem: Problem) -> bool:
    """As a rotation about Z with damping or dephasing is. Only classes with controls gain by it."""
    if (
        problem.constraints
        or not is_identical(problem)
        or problem.strategy in ("parallel", "switch")
    ):
        return False
    return problem.uses > 1 and not problem.channels[0]._choi_jet[:, ~_same_charge(problem)].any()


def _without_phases(problem: Problem, family: Family) -> Family:
    """Averaging a strategy over each use's phase loses nothing, and removes most variables."""

    def allowed(side: int) -> Array:
        mask, (dim_in, _) = np.ones((1, 1), dtype=bool), dimensions(problem.channels[0])
        while len(mask) * len(_same_charge(problem)) <= side:
            mask = np.kron(mask, _same_charge(problem))
        # A comb ends with an input whose output is traced out.
        return mask if len(mask) == side else np.kron(mask, np.eye(dim_in, dtype=bool))

    def reduced(branch: Branch) -> Branch:
        assert branch.orthogonal_to is not None
        mask = allowed(math.isqrt(branch.orthogonal_to.shape[1]))
        return dataclasses.replace(
            branch, orthogonal_to=subspaces.restricted(branch.orthogonal_to, mask)
        )

    return Family(
        [reduced(branch) for branch in family.branches],
        lambda parts: family.combs([part * allowed(len(part)) for part in parts]),
    )


def _all_uses(problem: Problem, order: Order) -> Array:
    """The jet of K: rows (in, out) of each use in time order, columns in order of the list."""
    jets = [spaces.kraus_to_columns(kraus_jet(problem.channels[use])) for use in order]
    total = functools.reduce(_kron, jets)
    return _in_list_order(total, problem, order)


def _kron(first: Array, second: Array) -> Array:
    jet = leibniz("xa,yb->xyab", first, second)
    return jet.reshape(len(jet), first.shape[1] * second.shape[1], -1)


def _in_list_order(jet: Array, problem: Problem, order: Order) -> Array:
    ranks = [kraus_jet(problem.channels[use]).shape[1] for use in order]
    columns = np.arange(jet.shape[-1]).reshape(ranks).transpose(np.argsort(order))
    return jet[..., columns.ravel()]


def _sectors(problem: Problem, amplitudes: Array) -> dict[Diagram, Array]:
    if not uses_symmetry(problem):
        return {(): symmetry.compress_outputs(amplitudes)}
    rank, (jets, rows) = kraus_jet(problem.channels[0]).shape[1], amplitudes.shape[:2]
    return {
        diagram: symmetry.compress_outputs(
            np.tensordot(amplitudes, basis, (3, 1)).reshape(jets, rows, -1, basis.shape[-1])
        )
        for diagram, basis in symmetry.schur_basis(rank, problem.uses).items()
    }


def _comb_branch(problem: Problem, order: Order) -> Branch:
    dims = [dimensions(problem.channels[use]) for use in order]
    jet = _all_uses(problem, order)
    return Branch(
        _sectors(problem, jet.reshape(len(jet), -1, dims[-1][1], jet.shape[-1])),
        trace=math.prod(dim_out for _, dim_out in dims[:-1]),
        orthogonal_to=subspaces.causal_basis(dims[:-1]) if len(order) > 1 else None,
        energies=tuple(levels(problem, size) for pair in dims for size in pair)[:-1],
    )


def _switch_branch(problem: Problem, order: Order) -> Branch:
    def then(first: Array, second: Array) -> Array:
        jet = leibniz("ami,bom->aboi", first, second)
        return jet.reshape(len(jet), -1, *jet.shape[-2:])

    kraus = functools.reduce(then, [kraus_jet(problem.channels[use]) for use in order])
    amplitudes = _in_list_order(kraus.transpose(0, 3, 2, 1), problem, order)
    # Wires cost no energy, so only the probe is charged.
    return Branch(_sectors(problem, amplitudes), energies=(levels(problem, kraus.shape[-1]),))


def _over_orders(branch_of: Callable[[Problem, Order], Branch], problem: Problem) -> Family:
    orders = list(itertools.permutations(range(problem.uses)))
    if uses_symmetry(problem):
        return Family(
            [branch_of(problem, orders[0])], lambda p: dict.fromkeys(orders, p[0].T / len(orders))
        )
    return Family(
        [branch_of(problem, order) for order in orders],
        lambda p: {order: part.T for order, part in zip(orders, p)},
    )


def _sequential(problem: Problem) -> Family:
    order = tuple(range(problem.uses))
    return Family([_comb_branch(problem, order)], lambda p: {order: p[0].T})


def _parallel(problem: Problem) -> Family:
    if uses_symmetry(problem):
        return _symmetric_parallel(problem)
    order, dims = tuple(range(problem.uses)), [dimensions(c) for c in problem.channels]
    jet = _all_uses(problem, order)
    rows = np.arange(jet.shape[1]).reshape([size for pair in dims for size in pair])
    rows = rows.transpose(*range(0, rows.ndim, 2), *range(1, rows.ndim, 2))
    energies = functools.reduce(np.add.outer, [levels(problem, size) for size, _ in dims]).ravel()
    amplitudes = jet[:, rows.reshape(len(energies), -1)]
    branch = Branch(_sectors(problem, amplitudes), energies=(energies,))
    return Family([branch], lambda p: {order: p[0].T})


def _symmetric_parallel(problem: Problem) -> Family:
    kraus = kraus_jet(problem.channels[0])
    dim_in = kraus.shape[-1]
    blocks = symmetry.parallel_amplitudes(kraus, problem.uses)

    def energies(diagram: Diagram) -> Array:
        occupation = np.einsum("aaii->ai", symmetry.generators(diagram)).round()
        return levels(problem, dim_in) @ occupation

    def combs(parts: Sequence[Array]) -> dict[Order, Array]:
        if dim_in**problem.uses > _LARGEST_EXPANDED_PROBE:
            return {}
        bases = symmetry.schur_basis(dim_in, problem.uses)
        probe = sum(
            np.tensordot(bases[diagram] @ part.T, bases[diagram], ((0, 2), (0, 2)))
            / len(bases[diagram])
            for diagram, part in zip(blocks, parts)
        )
        return {tuple(range(problem.uses)): np.asarray(probe)}

    branches = [Branch(parts, energies=(energies(diagram),)) for diagram, parts in blocks.items()]
    return Family(branches, combs, one_comb=True)


def _general(problem: Problem) -> Family:
    dims, symmetric = [dimensions(c) for c in problem.channels], uses_symmetry(problem)
    branch = Branch(
        _sectors(problem, _all_uses(problem, tuple(range(problem.uses)))[:, :, None]),
        trace=math.prod(dim_out for _, dim_out in dims),
        orthogonal_to=subspaces.no_signalling_basis(dims, symmetric),
    )

    def combs(parts: Sequence[Array]) -> dict[Order, Array]:
        if not symmetric:
            return {(): parts[0].T}
        sides = [math.prod(pair) for pair in dims]
        orders = itertools.permutations(range(problem.uses))
        return {(): np.mean([spaces.permute_factors(parts[0].T, sides, o) for o in orders], axis=0)}

    return Family([branch], combs)


_BUILDERS: dict[str, Callable[[Problem], Family]] = {
    "parallel": _parallel,
    "sequential": _sequential,
    "switch": functools.partial(_over_orders, _switch_branch),
    "superposition": functools.partial(_over_orders, _comb_branch),
    "general": _general,
}
