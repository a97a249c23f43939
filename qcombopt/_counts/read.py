"""Counts as teams have them."""

import numbers
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, PubResult
from qiskit.result import Result

from .._errors import InputError, whole_number
from .._files import parse_json, read_text
from .._spaces import Array
from .tables import Entry, plain_outcome, read_table

_WRAPPERS = ("counts", "results", "data", "memory", "samples", "c")


def read_counts(source: Any, bits: int, reverse_bits: bool) -> Array:
    """The count of each value of the classical register."""
    if isinstance(source, str | os.PathLike):
        text = read_text(source)
        if text.lstrip().startswith(("{", "[")):
            entries = _entries(parse_json(text, source), bits, str(source))
        else:
            entries = read_table(text, bits, str(source))
    else:
        entries = _entries(source, bits, "the counts")
    counts = np.zeros(2**bits)
    for entry in entries:
        digits = f"{_value(entry, bits):0{bits}b}"
        shots = whole_number(f"{entry.where}: the count of {entry.outcome!r}", entry.shots, 0)
        counts[int(digits[::-1] if reverse_bits else digits, 2)] += shots
    if counts.sum() < 2:
        raise InputError("an estimate needs at least 2 shots")
    return counts


def _only(items: Sequence[Any], what: str, where: str) -> Any:
    if len(items) != 1:
        raise InputError(f"{where}: there are {len(items)} {what}; pass the one for this circuit")
    return items[0]


def _entries(source: Any, bits: int, where: str) -> list[Entry]:
    if isinstance(source, PrimitiveResult):
        source = _only(list(source), "results", where)
    if isinstance(source, PubResult):
        source = source.data
    if isinstance(source, DataBin):
        source = _only(list(source.values()), "classical registers", where)
    if isinstance(source, BitArray):
        if source.size != 1 or source.num_bits != bits:
            raise InputError(f"{where}: expected one set of shots of {bits} bits, not {source!r}")
        source = source.get_counts()
    if isinstance(source, Result):
        source = source.get_counts()
    if isinstance(source, Mapping):
        for wrapper in _WRAPPERS:
            for key, inner in source.items():
                if str(key).lower() == wrapper:
                    return _entries(inner, bits, where)
        return [
            Entry(_as_text(key), int(n) if isinstance(n, str) and n.isdecimal() else n, where)
            for key, n in source.items()
        ]
    if isinstance(source, Sequence | np.ndarray) and not isinstance(source, str | bytes):
        if any(isinstance(item, Mapping) for item in source):
            return _entries(_only(list(source), "sets of counts", where), bits, where)
        return [Entry(key, count, where) for key, count in Counter(map(_as_text, source)).items()]
    raise InputError(f"{where}: cannot read counts from a {type(source).__name__}")


def _as_text(key: Any) -> str:
    """An integer is the register's value, as in Qiskit's `get_int_counts`."""
    return hex(int(key)) if isinstance(key, numbers.Integral) else str(key)


def _value(entry: Entry, bits: int) -> int:
    text = plain_outcome(entry.outcome)
    if re.fullmatch("0x[0-9a-f]+|0b[01]+", text):
        if int(text, 0) < 2**bits:
            return int(text, 0)
    elif not re.fullmatch("[01]+", text):
        raise InputError(
            f"{entry.where}: {entry.outcome[:40]!r} is not an outcome; write a bit string, or "
            "hexadecimal after 0x, before the count"
        )
    # A spreadsheet strips all leading zeros, so a short string that has one is from elsewhere.
    elif len(text) == bits or (len(text) < bits and (text == "0" or text[0] == "1")):
        return int(text, 2)
    raise InputError(
        f"{entry.where}: the outcome {entry.outcome[:40]!r} does not fit this circuit's {bits} bits"
    )
