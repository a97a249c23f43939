"""Push a state and its derivatives through a chain of steps, and pull the gradient back.

A state has shape (spare, jet, n, n). The spare axis holds matrix elements of systems that no step
acts on for now, such as environments. A gradient g of x means df = Re sum(conj(g) dx).
"""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from .._spaces import Array, dagger

Shape = tuple[int, ...]


@functools.lru_cache(maxsize=512)
def _reordering(dims: Shape, axes: Shape) -> tuple[Array, Array]:
    """Flat indices that transpose a tensor, and those that undo it."""
    forward = np.arange(math.prod(dims)).reshape(dims).transpose(axes).ravel()
    return forward, np.argsort(forward)


class Fixed:
    """A matrix that acts on some axes of the state, seen as a tensor.

    `before` is (dims, the axes acted on) of the input, and `after` the same of the output. The
    other axes keep their order. `shape` is that of the new state.
    """

    def __init__(
        self, matrix: Array, before: tuple[Shape, Shape], after: tuple[Shape, Shape], shape: Shape
    ) -> None:
        self.shape = shape
        self._matrix, self._adjoint = matrix.astype(complex), dagger(matrix).astype(complex)
        (self._gather, self._ungather), (self._unscatter, self._scatter) = (
            _reordering(dims, (*axes, *(k for k in range(len(dims)) if k not in axes)))
            for dims, axes in (before, after)
        )

    def push(self, state: Array) -> Array:
        gathered = state.take(self._gather).reshape(len(self._adjoint), -1)
        return (self._matrix @ gathered).take(self._scatter).reshape(self.shape)

    def pull(self, slope: Array, shape: Shape) -> Array:
        gathered = slope.take(self._unscatter).reshape(len(self._matrix), -1)
        return (self._adjoint @ gathered).take(self._ungather).reshape(shape)


# An int stands for the channel whose Kraus operators (r, out, in) have that index in `operators`.
Step = Fixed | int


def on_qubits(superop: Array, shape: Shape, qubits: Sequence[int]) -> Fixed:
    """A parameter-free channel on some qubits, least significant first."""
    width = shape[-1].bit_length() - 1
    rows = [width - qubit for qubit in reversed(qubits)]
    layout = (shape[0] * shape[1], *[2] * 2 * width), (*rows, *(row + width for row in rows))
    return Fixed(superop, layout, layout, shape)


def on_factor(superops: Array, shape: Shape, below: int) -> Fixed:
    """A map on the factor that has `below` dimensions under it, by the product rule.

    `superops` is a jet (1 + d, new spare entries, out^2, in^2).
    """
    jets, fresh = superops.shape[:2]
    dim_out, dim_in = (math.isqrt(side) for side in superops.shape[2:])
    matrix = np.einsum("jk,eoi->ejoki", np.eye(jets), superops[0]).astype(complex)
    matrix[:, 1:, :, 0] = superops[1:].swapaxes(0, 1)
    above = shape[-1] // (dim_in * below)
    side = above * dim_out * below
    return Fixed(
        matrix.reshape(fresh * jets * dim_out**2, -1),
        ((shape[0], jets, *(above, dim_in, below) * 2), (1, 3, 6)),
        ((shape[0], fresh, jets, *(above, dim_out, below) * 2), (1, 2, 4, 7)),
        (shape[0] * fresh, jets, side, side),
    )


def spare_to_factor(matrix: Array, shape: Shape) -> Fixed:
    """Turn the spare axis into a new, most significant factor. `matrix` is (levels^2, spare)."""
    levels, (_, jets, side, _) = math.isqrt(len(matrix)), shape
    after = (jets, levels, side, levels, side), (1, 3)
    return Fixed(matrix, (shape, (0,)), after, (1, jets, levels * side, levels * side))


def ground_state(jets: int, side: int) -> Fixed:
    """From `vacuum` to a register in its lowest basis state."""
    return spare_to_factor(np.eye(side**2, 1), (1, jets, 1, 1))


def vacuum(jets: int) -> Array:
    return np.eye(jets, 1, dtype=complex).reshape(1, jets, 1, 1)


def push(steps: Sequence[Step], operators: Sequence[Array], state: Array) -> list[Array]:
    """The state before each step, and after the last."""
    states = [state]
    for step in steps:
        if isinstance(step, Fixed):
            state = step.push(state)
        else:
            kraus = operators[step]
            terms = kraus @ state[:, :, None] @ dagger(kraus)
            state = terms[:, :, 0] if len(kraus) == 1 else terms.sum(axis=2)
        states.append(state)
    return states


def pull(
    steps: Sequence[Step],
    operators: Sequence[Array],
    states: Sequence[Array],
    slopes: Mapping[int, Array],
) -> tuple[list[Array], Array]:
    """The gradients of the operators and of the first state, from those of some of `states`."""
    gradients = [np.zeros(operator.shape, dtype=complex) for operator in operators]
    last = max(slopes)
    slope = slopes[last]
    for position in range(last - 1, -1, -1):
        step, state = steps[position], states[position]
        if isinstance(step, Fixed):
            slope = step.pull(slope, state.shape)
        else:
            kraus = operators[step]
            half = slope[:, :, None] @ kraus
            gradients[step] += 2 * (half @ dagger(state)[:, :, None]).sum(axis=(0, 1))
            slope = (dagger(kraus) @ half).sum(axis=2)
        if position in slopes:
            slope = slope + slopes[position]
    return gradients, slope
