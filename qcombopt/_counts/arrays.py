"""Shots in a flat list or a NumPy array."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._spaces import Array
from . import cells
from .register import Part, Register
from .tables import read_rows

_ROWS_IN_A_CHUNK = 2**18


def _chunks(array: Array) -> Iterator[Array]:
    return (array[k : k + _ROWS_IN_A_CHUNK] for k in range(0, len(array), _ROWS_IN_A_CHUNK))


def _rows(array: Array) -> Iterator[Any]:
    return (row for chunk in _chunks(array) for row in chunk.tolist())


def _count_into(tally: Counter[Any], values: Array) -> None:
    distinct, counts = np.unique(values, return_counts=True)
    tally.update(dict(zip(distinct.tolist(), counts.tolist())))


def by_value(tally: Mapping[Any, int], bits: int) -> Counter[int]:
    """From shots by outcome, where an outcome is text, a tuple of bits or the register's value."""
    keys = [int(key) if isinstance(key, float) and key.is_integer() else key for key in tally]
    numbers = [key for key in keys if isinstance(key, int | np.integer)]
    # pandas reads the bit string 0101 as the number 101.
    stripped = max(numbers, default=0) >= 2**bits and all(
        cells.is_outcome(str(number), bits) for number in numbers
    )
    text_of = cells.cell_text if stripped else cells.key_text
    values: Counter[int] = Counter()
    for key, shots in zip(keys, tally.values()):
        values[cells.outcome_value(text_of(key), bits)] += shots
    return values


def read_shots(shots: Iterable[Any], register: Register) -> Part:
    try:
        return _tallied_shots(Counter(shots), register)
    except TypeError:
        raise InputError("the list mixes shots with other things") from None


def _tallied_shots(tally: Counter[Any], register: Register) -> Part:
    numbers = not any(isinstance(key, str | bytes | tuple) for key in tally)
    if numbers and tally.total() == 2**register.bits > 2:
        raise InputError(
            f"{tally.total()} numbers may be shots, or a count for each outcome. Give counts with "
            "their outcomes, as dict(enumerate(counts)) does, or shots as bit strings"
        )
    return register.part(by_value(tally, register.bits), "one an entry")


def _tally_bit_rows(array: Array) -> Counter[int] | None:
    """The first column is the highest bit. None unless all entries are 0 or 1."""
    tally: Counter[int] = Counter()
    for chunk in _chunks(array):
        if not ((chunk == 0) | (chunk == 1)).all():
            return None
        _count_into(tally, (chunk == 1) @ (1 << np.arange(array.shape[1])[::-1]))
    return tally


def read_array(array: Array, register: Register) -> Part:
    bits, numeric = register.bits, array.dtype.kind in "biuf"
    while array.ndim > 2 and len(array) == 1:
        array = array[0]
    if array.dtype.names and array.ndim == 1:
        return read_rows(array.dtype.names, _rows(array), register)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim == 1:
        tally: Counter[Any] = Counter()
        for chunk in _chunks(array):
            _count_into(tally, chunk)
            if len(tally) > _ROWS_IN_A_CHUNK:
                break  # These are no outcomes, as reading them will say.
        return _tallied_shots(tally, register)
    if numeric and array.shape[1:] == (bits,) and (found := _tally_bit_rows(array)) is not None:
        return register.part(found, "one a row, from an array of bits")
    if array.ndim == 2 and array.shape[1] <= bits + 2:
        return read_rows([], _rows(array), register)
    raise InputError(
        f"an array of shape {array.shape} does not fit this circuit's {bits} bits; "
        f"give the shape (shots, {bits})"
    )
