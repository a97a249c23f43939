"""One use of the sensor, to first order around the design point."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _spaces as spaces
from .._errors import InputError, SolveError
from .._spaces import Array, dagger, frozen
from . import inputs
from .derivatives import differentiate

_TOLERANCE = 1e-8
_RANK_FLOOR = 1e-13


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Channel:
    """A channel that depends on unknown parameters. Build it with one of the `from_` methods.

    Every method takes `parameters`, a mapping from each name to its value at the design point.

    >>> import numpy as np
    >>> Channel.from_function(lambda phase: np.diag([1, np.exp(1j * phase)]), {"phase": 0.3})
    Channel(phase=0.3; dimension 2 -> 2, Kraus rank 1)
    """

    names: tuple[str, ...]
    point: Array
    _choi_jet: Array
    _dim_in: int
    # The signal without its noise, where the description tells the two apart.
    _signal: Array | None = None
    # The jet of the Kraus operators as described, which fixes the basis of the environment.
    _described: Array | None = None
    _choi_at: Callable[[Array], Array] | None = None
    # The tables of the problem file that this channel came from.
    _source: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        _check_physical(self._choi_jet, self._dim_in, self.names)
        jet = spaces.hermitian_part(self._choi_jet)
        sizes = np.abs(jet[1:]).max(axis=(1, 2))
        jet[1:][sizes * np.maximum(np.abs(self.point), 1) < 1e-14] = 0
        object.__setattr__(self, "_choi_jet", frozen(jet))
        object.__setattr__(self, "point", frozen(self.point))
        kraus_jet(self)
        _check_no_operator_is_born(dilation_jet(self), self.names)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in zip(self.names, self.point))
        _, rank, dim_out, dim_in = kraus_jet(self).shape
        return f"Channel({values}; dimension {dim_in} -> {dim_out}, Kraus rank {rank})"

    @functools.cached_property
    def _kraus_jet(self) -> Array:
        return frozen(_factor_choi_jet(self._choi_jet, self._dim_in, self.names))

    @classmethod
    def from_kraus(cls, kraus: Any, derivatives: Any, parameters: Mapping[str, float]) -> Channel:
        """From Kraus operators (r, out, in), or a `Kraus`, and derivatives (d, r, out, in)."""
        names, point = inputs.parameters(parameters)
        operators = inputs.numbers(kraus.data if inputs.is_qiskit(kraus) else kraus, "kraus")
        if operators.ndim != 3 or not operators.size:
            raise InputError(f"kraus must have shape (r, out, in), not {operators.shape}")
        inputs.check_dimensions(*operators.shape[1:])
        jet = inputs.jet(operators, derivatives, len(names), "dkraus")
        choi = spaces.kraus_jet_to_choi_jet(jet)
        return cls(names, point, choi, operators.shape[2], _described=jet)

    @classmethod
    def from_choi(cls, choi: Any, derivatives: Any, parameters: Mapping[str, float]) -> Channel:
        """From a Choi matrix on input (x) output and its d derivatives.

        Each may also be one of Qiskit's `Choi`, `SuperOp` or `Kraus` objects.
        """
        names, point = inputs.parameters(parameters)
        matrix, dim_in = inputs.choi_matrix(choi)
        if isinstance(derivatives, Sequence):
            derivatives = [
                inputs.choi_matrix(entry)[0] if inputs.is_qiskit(entry) else entry
                for entry in derivatives
            ]
        return cls(names, point, inputs.jet(matrix, derivatives, len(names), "dchoi"), dim_in)

    @classmethod
    def from_function(
        cls, function: Callable[..., Any], parameters: Mapping[str, float]
    ) -> Channel:
        """From `function(*values)`, which returns a unitary, Kraus operators or a Qiskit channel.

        Derivatives are numerical. One that cannot be had to 1e-9 raises `SolveError`.
        """
        names, point = inputs.parameters(parameters)
        choi, dim_in = inputs.any_channel(function(*point))
        _check_physical(choi[None], dim_in, ())

        def choi_at(values: Array) -> Array:
            return inputs.any_channel(function(*values))[0]

        def along(index: int, x: float) -> Array:
            return choi_at(np.where(np.arange(len(point)) == index, x, point))

        jet = [choi]
        for index, name in enumerate(names):
            slope, error = differentiate(functools.partial(along, index), point[index])
            size = np.abs(slope).max()
            if size <= 10 * error < 1e-9 / max(abs(point[index]), 1e-9):
                slope = np.zeros_like(slope)
            elif not error <= 1e-9 * size:
                raise SolveError(
                    f"the derivative with respect to {name} cannot be found to 1e-9: the function "
                    "is not smooth there, or its rank changes. Move the design point, or give "
                    "exact derivatives to Channel.from_kraus"
                )
            jet.append(slope)
        return cls(names, point, np.array(jet), dim_in, _choi_at=choi_at)

    @classmethod
    def from_circuit(
        cls, circuit: Any, parameters: Mapping[str, float], *, noise_model: Any = None
    ) -> Channel:
        """From a parameterised `QuantumCircuit`, with Aer errors in it or in `noise_model`."""
        from .circuits import circuit_model

        names, point = inputs.parameters(parameters)
        function, signal = circuit_model(circuit, names, point, noise_model)
        return dataclasses.replace(cls.from_function(function, parameters), _signal=signal)


def _check_physical(jet: Array, dim_in: int, names: Sequence[str]) -> None:
    choi, dim_out = jet[0], jet.shape[1] // dim_in
    if not np.isfinite(choi).all():
        raise InputError("the channel contains NaN or infinite numbers")
    if np.abs(choi - dagger(choi)).max() > _TOLERANCE:
        raise InputError("the channel is not completely positive: its Choi matrix is not Hermitian")
    if (lowest := np.linalg.eigvalsh(choi)[0]) < -_TOLERANCE:
        raise InputError(
            f"the channel is not completely positive: its Choi matrix has eigenvalue {lowest:.3g}"
        )
    if (excess := np.abs(spaces.trace_last(choi, dim_out) - np.eye(dim_in)).max()) > _TOLERANCE:
        swapped = spaces.permute_factors(choi, (dim_out, dim_in), (1, 0))
        fits = np.allclose(spaces.trace_last(swapped, dim_out), np.eye(dim_in))
        raise InputError(
            f"the channel is not trace preserving: sum K^+ K is {excess:.3g} from the identity"
            + (". It would be with input and output exchanged; input comes first" if fits else "")
        )
    for name, slope in zip(names, jet[1:]):
        if not np.isfinite(slope).all():
            raise _rank_change(name)
        allowed = 1e-7 * np.abs(slope).max() + 1e-14
        if np.abs(slope - dagger(slope)).max() > allowed:
            raise InputError(f"the derivative with respect to {name} is not Hermitian")
        if np.abs(spaces.trace_last(slope, dim_out)).max() > allowed:
            raise InputError(f"the channel is not trace preserving when {name} changes")


def _rank_change(name: str) -> InputError:
    return InputError(
        f"the rank of the channel changes with {name} at the design point, as it does for a "
        f"noise rate at exactly 0 or 1, so no bound holds there. Move {name} into its range, "
        "or make it a constant"
    )


def _check_no_operator_is_born(kraus: Array, names: Sequence[str]) -> None:
    """A Kraus operator such as g * SM at g = 0 raises the rank only in second order."""
    columns = spaces.kraus_to_columns(kraus)
    left, values, right = np.linalg.svd(columns[0])
    rank = int((values**2 > _RANK_FLOOR).sum())
    for name, slope in zip(names, columns[1:]):
        born = dagger(left[:, rank:]) @ slope @ dagger(right[rank:])
        if np.linalg.norm(born) > 1e-5 * np.linalg.norm(slope) + 1e-14:
            raise _rank_change(name)


def _factor_choi_jet(jet: Array, dim_in: int, names: Sequence[str]) -> Array:
    """The fewest Kraus operators and their derivatives, (1 + d, r, out, in).

    In the eigenbasis of T = K K^+, dK_ab = dT_ab s_b / (s_a^2 + s_b^2) is the smallest solution
    of dT = dK K^+ + K dK^+. It exists only if dT vanishes on the kernel of T.
    """
    weights, vectors = np.linalg.eigh(jet[0])
    weights, vectors = weights[::-1], vectors[:, ::-1]
    rank = int((weights > _RANK_FLOOR).sum())
    weights[rank:] = 0
    slopes = dagger(vectors) @ jet[1:] @ vectors
    for name, slope in zip(names, slopes):
        if np.abs(slope[rank:, rank:]).max(initial=0) > 1e-7 * np.abs(slope).max():
            raise _rank_change(name)
    roots = np.sqrt(weights[:rank])
    factors = slopes[:, :, :rank] * roots / np.add.outer(weights, weights[:rank])
    columns = np.concatenate([[vectors[:, :rank] * roots], vectors @ factors])
    return spaces.columns_to_kraus(columns, dim_in)


def kraus_jet(channel: Channel) -> Array:
    return channel._kraus_jet


def dimensions(channel: Channel) -> tuple[int, int]:
    """(input, output)."""
    return channel._dim_in, channel._choi_jet.shape[1] // channel._dim_in


def dilation_jet(channel: Channel) -> Array:
    """The Kraus operators that `sense_dilated` stands for."""
    described = channel._described
    return (
        described if described is not None and np.isfinite(described).all() else kraus_jet(channel)
    )


def has_full_model(channel: Channel) -> bool:
    """Whether the channel is known away from the design point, and not only to first order."""
    return channel._choi_at is not None


def kraus_at(channel: Channel, values: Array) -> Array:
    """`dilation_jet` continued to other values: extrapolated, if only derivatives were given."""
    jet = dilation_jet(channel)
    moved = jet[0] + np.tensordot(values - channel.point, jet[1:], 1)
    if channel._choi_at is None:
        return spaces.nearest_isometry(moved.reshape(-1, channel._dim_in)).reshape(moved.shape)
    try:
        with np.errstate(all="ignore"):
            choi = channel._choi_at(values)
    except Exception as error:  # The user's function may refuse a point in any way it likes.
        raise InputError(f"the channel is not defined at {values.tolist()}: {error}") from error
    _check_physical(choi[None], channel._dim_in, ())
    kraus = spaces.choi_to_kraus(choi, channel._dim_in)
    if len(kraus) > len(moved):
        return kraus
    overlap = np.tensordot(moved, kraus.conj(), ((1, 2), (1, 2)))
    return np.tensordot(spaces.nearest_isometry(overlap), kraus, 1)


def signal(channel: Channel) -> Array:
    """The noiseless signal (out, in): as described, or else nearest the largest Kraus operator."""
    if channel._signal is not None:
        return channel._signal
    return spaces.nearest_isometry(kraus_jet(channel)[0, 0])


def same_channel(first: Channel, second: Channel) -> bool:
    return first._dim_in == second._dim_in and np.array_equal(first._choi_jet, second._choi_jet)
