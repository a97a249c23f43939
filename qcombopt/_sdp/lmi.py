"""A semidefinite programme that keeps its tensor structure.

    dual:    maximise b.y      such that Z = C + A(y) >= 0 in every block
    primal:  minimise <C, X>   such that A*(X) = -b and X >= 0

y holds scalars and Hermitian matrices V. Each V is stored as the real matrix Re V + Im V, which
preserves inner products, and enters a block as sum_t L_t V R_t^+.
"""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from .._runtime import multi_threaded
from .._spaces import Array, dagger

_CHUNK_ENTRIES = 200_000
_THREADS_PAY_FROM = 2000


def to_hermitian(real: Array) -> Array:
    return (0.5 + 0.5j) * real + (0.5 - 0.5j) * real.swapaxes(-1, -2)


@dataclasses.dataclass(frozen=True, eq=False)
class MatrixVariable:
    """A Hermitian matrix in the span of the rows of `basis`, or any one if that is None."""

    span: slice
    side: int
    basis: sparse.csr_array | None

    def value(self, y: Array) -> Array:
        flat = y[self.span] if self.basis is None else y[self.span] @ self.basis
        return to_hermitian(flat.reshape(self.side, self.side))

    def coordinates(self, entries: Array) -> Array:
        """Project the first axis, of length side^2, on the basis."""
        return entries if self.basis is None else self.basis @ entries


@dataclasses.dataclass(frozen=True, eq=False)
class Term:
    """sum_t left[:, t] V right[:, t]^+, which must be Hermitian."""

    variable: MatrixVariable
    left: Array
    right: Array

    def plus_adjoint(self) -> "Term":
        sides = [self.left, self.right]
        return Term(self.variable, np.concatenate(sides, 1), np.concatenate(sides[::-1], 1))


class Block:
    """One semidefinite constraint: constant + sum_k y[k] scalars[k] + terms."""

    def __init__(
        self, constant: Array, scalars: dict[int, Array], terms: Sequence[Term] = ()
    ) -> None:
        self.side = side = len(constant)
        self.constant = constant.astype(complex)
        self._indices = np.array(list(scalars), dtype=int)
        self._scalars = np.array(list(scalars.values()), dtype=complex).reshape(-1, side, side)
        self._flat_scalars = self._scalars.reshape(-1, side**2).view(float)
        filled = [np.flatnonzero(matrix.any(axis=1)) for matrix in self._scalars]
        self._filled = [(rows, matrix[rows]) for rows, matrix in zip(filled, self._scalars)]
        nothing = [np.zeros((side, 0), dtype=complex)]
        self._left = np.hstack([term.left.reshape(side, -1) for term in terms] + nothing)
        self._right = dagger(np.hstack([term.right.reshape(side, -1) for term in terms] + nothing))
        ends = itertools.pairwise([0, *itertools.accumulate(term.left[0].size for term in terms)])
        self._terms = [(term.variable, slice(*end)) for term, end in zip(terms, ends)]
        self._left_parts = [term.left.reshape(-1, term.variable.side) for term in terms]
        self._right_parts = [dagger(term.right.reshape(-1, term.variable.side)) for term in terms]

    def apply(self, y: Array) -> Array:
        total = (y[self._indices] @ self._flat_scalars).view(complex).reshape(self.side, -1)
        if self._terms:
            parts = [
                (left @ variable.value(y)).reshape(self.side, -1)
                for (variable, _), left in zip(self._terms, self._left_parts)
            ]
            total += np.concatenate(parts, axis=1) @ self._right
        return total

    def adjoint(self, matrices: Array, size: int) -> Array:
        """A* of a stack of Hermitian matrices, one column for each."""
        count = len(matrices)
        result = np.zeros((size, count))
        result[self._indices] = self._flat_scalars @ matrices.reshape(count, -1).view(float).T
        product = (matrices.reshape(-1, self.side) @ self._left).reshape(count, self.side, -1)
        for (variable, columns), right in zip(self._terms, self._right_parts):
            slope = right @ product[:, :, columns].reshape(count, -1, variable.side)
            entries = (slope.real + slope.imag).reshape(count, -1).T
            result[variable.span] += variable.coordinates(entries)
        return result

    def add_newton_matrix(self, scaling: Array, total: Array) -> None:
        """Add the matrix of y -> A*(W A(y) W) to `total`."""
        if len(self._indices):
            # A scalar's matrix is mostly empty rows, which need no multiplying.
            images = np.array([scaling[:, rows] @ (part @ scaling) for rows, part in self._filled])
            columns = self.adjoint(images, len(total))
            total[self._indices] += columns.T
            columns[self._indices] = 0
            total[:, self._indices] += columns
        links = self._right @ scaling @ self._left
        for (first, rows), (second, cols) in itertools.combinations_with_replacement(
            self._terms, 2
        ):
            part = _pair_matrix(first, second, links[rows, cols], links[cols, rows])
            total[first.span, second.span] += part
            if first is not second:
                total[second.span, first.span] += part.T

    def sparse_matrix(self, size: int) -> sparse.csr_array:
        """A as a matrix from y to the row-major entries of this block."""

        def placing(indices: Array) -> sparse.csr_array:
            return sparse.eye_array(size, format="csr")[indices]

        scalars = sparse.csr_array(self._scalars.reshape(-1, self.side**2).T)
        total = scalars @ placing(self._indices)
        for variable, columns in self._terms:
            side = variable.side
            entries = sum(
                sparse.kron(
                    sparse.csr_array(self._left[:, start : start + side]),
                    sparse.csr_array(self._right[start : start + side].T),
                    format="csr",
                )
                for start in range(columns.start, columns.stop, side)
            )
            transposed = np.arange(side**2).reshape(side, side).T.ravel()
            same = sparse.eye_array(side**2, format="csr")
            hermitian = (0.5 + 0.5j) * same + (0.5 - 0.5j) * same[transposed]
            basis = hermitian if variable.basis is None else hermitian @ variable.basis.T
            total = total + entries @ basis @ placing(np.arange(size)[variable.span])
        return total


def _pair_matrix(first: MatrixVariable, second: MatrixVariable, there: Array, back: Array) -> Array:
    """The real matrix of V' -> sum_ts A_ts V' B_st, where A is `there` and B is `back`.

    Its entries are H[ab, cd] = Re T[a, c, d, b] + Im T[a, d, c, b] with T = sum A[a, c] B[d, b].
    """
    m, n = first.side, second.side
    t, s = len(there) // m, len(back) // n
    a = there.reshape(t, m, s, n).transpose(1, 3, 0, 2).reshape(m * n, t * s)
    b = back.reshape(s, n, t, m).transpose(2, 0, 1, 3).reshape(t * s, n * m)
    result = np.empty((m * m, second.span.stop - second.span.start))
    step = max(1, _CHUNK_ENTRIES // (m * n * n))
    for start in range(0, m, step):
        tensor = (a[start * n : (start + step) * n] @ b).reshape(-1, n, n, m)
        entries = tensor.real.transpose(1, 2, 0, 3) + tensor.imag.transpose(2, 1, 0, 3)
        result[start * m : (start + step) * m] = second.coordinates(entries.reshape(n * n, -1)).T
    return first.coordinates(result)


class Programme:
    """Variables, blocks and a point `start` at which every block is positive definite."""

    def __init__(self) -> None:
        self.objective = np.zeros(0)
        self.start = np.zeros(0)
        self.blocks: list[Block] = []

    @property
    def size(self) -> int:
        return len(self.objective)

    def add_scalars(self, objective: Array, start: Array | float = 0.0) -> range:
        first = self.size
        self.objective = np.append(self.objective, objective)
        self.start = np.append(self.start, np.broadcast_to(start, np.shape(objective)))
        return range(first, self.size)

    def add_matrix(self, side: int, basis: sparse.csr_array | None = None) -> MatrixVariable:
        added = self.add_scalars(np.zeros(side**2 if basis is None else basis.shape[0]))
        return MatrixVariable(slice(added.start, added.stop), side, basis)

    def apply(self, y: Array) -> list[Array]:
        return [block.apply(y) for block in self.blocks]

    def slack(self, y: Array) -> list[Array]:
        return [block.constant + block.apply(y) for block in self.blocks]

    def adjoint(self, matrices: Sequence[Array]) -> Array:
        total = np.zeros(self.size)
        for block, matrix in zip(self.blocks, matrices):
            total += block.adjoint(matrix[None], self.size)[:, 0]
        return total

    def residual(self, matrices: Sequence[Array]) -> Array:
        return -self.objective - self.adjoint(matrices)

    def cost(self, matrices: Sequence[Array]) -> float:
        return inner([block.constant for block in self.blocks], matrices)

    @functools.cached_property
    def first_system(self) -> "NewtonSystem":
        """That of `start`. It is well conditioned, so it also projects on the primal equalities."""
        return NewtonSystem(self, [np.linalg.inv(part) for part in self.slack(self.start)])


def inner(first: Sequence[Array], second: Sequence[Array]) -> float:
    return float(sum(np.vdot(a, b).real for a, b in zip(first, second)))


class NewtonSystem:
    """A*(W A(y) W) = rhs, factored once. A ridge on the diagonal absorbs redundant variables."""

    def __init__(self, programme: Programme, scalings: Sequence[Array], ridge: float = 1e-15):
        self.scalings = scalings
        while True:
            matrix = np.zeros((programme.size, programme.size))
            for block, scaling in zip(programme.blocks, scalings):
                block.add_newton_matrix(scaling, matrix)
            diagonal = matrix.diagonal()
            np.fill_diagonal(matrix, np.where(diagonal > 0, diagonal * (1 + ridge), 1))
            try:
                large = programme.size >= _THREADS_PAY_FROM
                with multi_threaded() if large else contextlib.nullcontext():
                    self._factor = cho_factor(matrix.T, True, overwrite_a=True, check_finite=False)
                self.ridge = ridge
                return
            except LinAlgError:
                if (ridge := ridge * 30) > 1e-5:
                    raise

    def solve(self, rhs: Array) -> Array:
        return cho_solve(self._factor, rhs, check_finite=False)
