"""A readout's confusion matrices: checking them, and what they do to probabilities."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._spaces import Array, apply_to_bits

# Probabilities that a program wrote add up to 1 within the first; typed ones within the second.
_EXACT, _TYPED = 1e-9, 5e-3
_PREPARED_WORDS, _READ_WORDS = ("prepared", "true"), ("read", "measured")


class Block(NamedTuple):
    """P(read | prepared) as [read, prepared], on these classical bits, the lowest first."""

    bits: tuple[int, ...]
    matrix: Array
    # How often each state was prepared, if that is known.
    shots: Array | None = None


@dataclasses.dataclass(frozen=True)
class Calibration:
    blocks: tuple[Block, ...]
    how: str

    def apply(self, probabilities: Array) -> Array:
        """Along the last axis."""
        for block in self.blocks:
            probabilities = apply_to_bits(block.matrix, probabilities, block.bits)
        return probabilities

    @property
    def roughness(self) -> float:
        """At most, the variance that the calibration adds to counts, over that of one shot."""
        return sum(1 / block.shots.min() for block in self.blocks if block.shots is not None)

    def covariance(self, true: Array, influence: Array) -> Array:
        """What the calibration's own shot noise adds to the mean of `influence` (outcomes, d).

        Column t of a block is a multinomial estimate from n_t shots. With g[r, t] the slope of the
        mean by that entry, it adds Cov_r(g[r, t]) / n_t. `true` is the distribution before readout.
        """
        total = np.zeros((influence.shape[1],) * 2)
        for block in self.blocks:
            if block.shots is None:
                continue
            others = Calibration(tuple(b for b in self.blocks if b is not block), self.how)
            # Each block's bits are adjacent, so an outcome is (higher bits, its own, lower bits).
            shape = (-1, len(block.matrix), 2 ** block.bits[0])
            before = others.apply(true).reshape(shape)
            slopes = np.einsum("htl,hrld->trd", before, influence.reshape(*before.shape, -1))
            # Half an event keeps an error that was never seen from counting as impossible.
            chances = (block.matrix.T * block.shots[:, None] + 1 / len(block.matrix)) / (
                block.shots[:, None] + 1
            )
            slopes -= np.einsum("tr,trd->td", chances, slopes)[:, None]
            total += np.einsum("tr,trd,tre->de", chances / block.shots[:, None], slopes, slopes)
        return total


def from_flips(zero_given_one: Any, one_given_zero: Any) -> Array:
    down, up = _probability(zero_given_one), _probability(one_given_zero)
    return np.array([[1 - up, down], [up, 1 - down]])


def _probability(value: Any) -> float:
    try:
        text = str(value).strip().replace(",", ".")
        number = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number <= 1:
        raise InputError(f"{value!r:.40} is not a probability between 0 and 1")
    return number


def oriented(entries: Any, rows: Any) -> tuple[Array, str]:
    """([read, prepared], what the rows were). Unless `rows` says, the sums must tell."""
    try:
        matrix = np.array(entries, dtype=float)
    except (TypeError, ValueError):
        raise InputError("a confusion matrix must be a square table of numbers") from None
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not matrix.size:
        raise InputError(f"a confusion matrix must be square, not of shape {matrix.shape}")
    if not ((matrix >= 0) & (matrix <= 1)).all():
        raise InputError("a confusion matrix must hold probabilities between 0 and 1")
    readings = {"prepared": matrix.T, "read": matrix}
    misses = {name: np.abs(own.sum(axis=0) - 1).max() for name, own in readings.items()}
    if rows is not None:
        if str(rows).lower() not in _PREPARED_WORDS + _READ_WORDS:
            raise InputError(f'"rows" must be "prepared" or "read", not {rows!r:.40}')
        fitting = ["prepared" if str(rows).lower() in _PREPARED_WORDS else "read"]
    else:
        fitting = [name for name, miss in misses.items() if miss < _EXACT]
        fitting = fitting or [name for name, miss in misses.items() if miss < _TYPED]
    if not fitting or misses[fitting[0]] >= _TYPED:
        raise InputError("the probabilities for each prepared state must add up to 1")
    if len(fitting) > 1 and np.abs(matrix - matrix.T).max() > _EXACT:
        raise InputError(
            "both the rows and the columns add up to 1, so the matrix's orientation is unknown. "
            'Write {"rows": "prepared", "matrix": ...}, or "rows": "read"'
        )
    return readings[fitting[0]] / readings[fitting[0]].sum(axis=0), fitting[0]


def check_informative(block: Block) -> None:
    if (block.matrix.argmax(axis=0) != np.arange(len(block.matrix))).any() and (
        len(block.matrix) > 2 or block.matrix.trace() <= 1
    ):
        raise InputError(
            f"on bits {list(block.bits)} a state is read as another more often than as itself: "
            "check the order of the states, and that errors and not fidelities are given"
        )
