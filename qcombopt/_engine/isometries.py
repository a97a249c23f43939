"""Real coordinates for a list of matrices, most of them isometries."""

from collections.abc import Callable, Sequence

import numpy as np

from .._spaces import Array, dagger, nearest_isometry, random_matrix
from .descent import Pullback


def as_isometry(kraus: Array) -> Array:
    """The nearest array of this shape whose rows, over all leading axes, form an isometry."""
    return nearest_isometry(kraus.reshape(-1, kraus.shape[-1])).reshape(kraus.shape)


def shaken(kraus: Array, size: float, rng: np.random.Generator) -> Array:
    return as_isometry(kraus + size * random_matrix(rng, *kraus.shape) / kraus[..., 0].size ** 0.5)


class Coordinates:
    """An isometry is A (A^+ A)^(-1/2) for a free A. Those of one shape are handled as a batch."""

    def __init__(self, matrices: Sequence[Array], isometric: Sequence[bool]) -> None:
        self._count = len(matrices)
        self._groups: dict[tuple[tuple[int, ...], bool], list[int]] = {}
        for index, (matrix, flag) in enumerate(zip(matrices, isometric)):
            self._groups.setdefault((matrix.shape, flag), []).append(index)
        ordered = [matrices[k].ravel() for members in self._groups.values() for k in members]
        self.start = np.concatenate(ordered).astype(complex).view(float)

    def matrices(self, x: Array) -> tuple[list[Array], Pullback]:
        entries, offset = np.ascontiguousarray(x).view(complex), 0
        matrices: list[Array] = [entries] * self._count
        pullbacks = []
        for (shape, isometric), members in self._groups.items():
            size = len(members) * int(np.prod(shape))
            batch = entries[offset : offset + size].reshape(len(members), -1, shape[-1])
            offset += size
            batch, back = _polar(batch) if isometric else (batch, np.asarray)
            pullbacks.append((members, batch.shape, back))
            for index, matrix in zip(members, batch.reshape(-1, *shape)):
                matrices[index] = matrix

        def pullback(gradients: Sequence[Array]) -> Array:
            parts = [
                back(np.array([gradients[k] for k in members]).reshape(shape)).ravel()
                for members, shape, back in pullbacks
            ]
            return np.concatenate(parts).view(float)

        return matrices, pullback


def _polar(free: Array) -> tuple[Array, Callable[[Array], Array]]:
    squares, basis = np.linalg.eigh(dagger(free) @ free)
    sizes = np.sqrt(np.maximum(squares, 1e-24))[:, None, :]
    left = free @ basis / sizes

    def pullback(gradient: Array) -> Array:
        rotated = gradient @ basis
        along = dagger(left) @ rotated
        turn = (along - dagger(along)) / (sizes + sizes.swapaxes(1, 2))
        return ((rotated - left @ along) / sizes + left @ turn) @ dagger(basis)

    return left @ dagger(basis), pullback
