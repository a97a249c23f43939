"""The memory that an exact bound needs, from dimensions alone."""

import math

from .._model.channel import dimensions, kraus_jet
from .._model.problem import Problem
from . import symmetry
from .classes import uses_symmetry
from .formulation import widest_piece


def exact_bytes(problem: Problem, bound: str) -> float:
    try:
        return _estimate(problem, bound)
    except OverflowError:
        return math.inf


def _estimate(problem: Problem, bound: str) -> float:
    uses, count, kind = problem.uses, len(problem.names), problem.strategy
    dims = [dimensions(channel) for channel in problem.channels]
    ranks = [kraus_jet(channel).shape[1] for channel in problem.channels]
    symmetric = uses_symmetry(problem)
    rank, total = float(math.prod(ranks)), float(math.prod(a * b for a, b in dims))
    gauge = float(math.comb(uses + ranks[0] ** 2 - 1, uses)) if symmetric else rank**2
    variables = gauge * (count + (bound == "nh") * count * (count - 1) / 2)
    if kind == "parallel" and symmetric:
        return _symmetric_parallel(uses, count, *dims[0], ranks[0], variables)

    orders = float(math.factorial(uses)) if kind in ("switch", "superposition") else 1.0
    branches = 1.0 if symmetric else orders
    inputs, own, scratch = math.prod(a for a, _ in dims), 0.0, 0.0
    if kind == "parallel":
        side, outputs = float(inputs), total / inputs
    elif kind == "switch":
        side, outputs = dims[0]
    elif kind == "general":
        side, outputs = total, 1
        own = float(math.prod(a * a * (b * b - 1) + 1 for a, b in dims))
        if symmetric:
            own = float(math.comb(uses + round(own ** (1 / uses)) - 1, uses))
        scratch = own * side**2
    else:
        side, outputs = total / dims[-1][1], dims[-1][1]
        before = 1.0
        for a, b in dims[:-1]:
            own, before = own + (before * a) ** 2 * (b * b - 1), before * a * b
        scratch = own * before**2
    scalars = 0.0
    if problem.energy is not None and kind in ("sequential", "superposition"):
        scalars = 1.4 * math.prod(b for _, b in dims[:-1]) ** 2
    extra, blocks = _split(side, outputs * count * rank, count * rank ** (not symmetric), count)
    blocks += 64 * scalars * (side + min(outputs * count * rank, widest_piece(int(side)))) ** 2
    variables += branches * (own + extra + scalars)
    bases = 40 * rank**2 * symmetric + 200 * orders * uses
    return _dense(variables) + 16 * scratch + branches * blocks + bases


def _dense(variables: float) -> float:
    """The Newton matrix, the first one again for the certificate, and the interpreter."""
    return 17 * variables**2 + 2e8


def _split(side: float, columns: float, narrowest: float, count: int) -> tuple[float, float]:
    """(further variables, bytes) of the blocks of one branch."""
    width = min(columns, max(widest_piece(int(side)), narrowest))
    pieces = math.ceil(columns / width)
    stored = 16 * (side + width) ** 2 * (40 + 6 * count + 1.5 * count**2)
    return (pieces - 1) * side**2, (pieces + 1) * stored


def _symmetric_parallel(
    uses: int, count: int, dim_in: int, dim_out: int, rank: int, variables: float
) -> float:
    # All amplitudes together span the symmetric power of in (x) out (x) Kraus index.
    entries = float(math.comb(uses + dim_in * dim_out * rank - 1, uses))
    squares = float(math.comb(uses + dim_in**2 - 1, uses))
    if max(entries, squares, variables) > 1e8:
        return _dense(variables) + 1e3 * (entries + squares)
    sides = [symmetry.irrep_dimension(d, dim_in) for d in symmetry.diagrams(uses, dim_in)]
    columns = count * entries / sum(sides)
    parts = [_split(side, columns, 1, count) for side in sides]
    couplings = 24.0 * uses * sum((dim_in**2 * side) ** 2 for side in sides)
    return _dense(variables + sum(p[0] for p in parts)) + sum(p[1] for p in parts) + couplings
