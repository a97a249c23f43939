"""Tallying a table, a batch of rows at a time."""

import itertools
import operator
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from .._errors import InputError
from . import cells
from .layout import Layout, find_layout
from .register import Part, Register

# The layout is decided on this many rows, and the rest must keep to it.
SAMPLE_ROWS = 2000
MAX_COLUMNS = 64
# Small batches die young, which spares the garbage collector most of its work.
_ROWS_IN_A_BATCH = 1000
_MOST_REMEMBERED = 2**16
_TOTAL = re.compile(r"(grand )?total:?|sum:?", re.IGNORECASE)


class Batch(NamedTuple):
    rows: Sequence[Sequence[Any]]
    # The place of the row with this index, for a message.
    where: Callable[[int], str]
    # How often each row occurs, if not once.
    repeats: Sequence[int] | None = None


def _batches(rows: Iterator[Sequence[Any]]) -> Iterator[Batch]:
    def numbered_from(first: int) -> Callable[[int], str]:
        return lambda index: f"row {first + index}"

    for first in itertools.count(1, _ROWS_IN_A_BATCH):
        if not (batch := list(itertools.islice(rows, _ROWS_IN_A_BATCH))):
            return
        yield Batch(batch, numbered_from(first))


def read_rows(header: Sequence[Any], rows: Iterable[Sequence[Any]], register: Register) -> Part:
    """A table of Python values."""
    rows = iter(rows)
    try:
        first = list(itertools.islice(rows, SAMPLE_ROWS))
        if not header and max(map(len, first), default=0) > MAX_COLUMNS:
            raise InputError(f"rows of {len(first[0])} values do not fit {register.bits} bits")
        sample = [[cells.cell_text(cell) for cell in row] for row in first]
        names = [cells.cell_text(name) for name in header]
        outcomes = [name for name in names if name]
        in_full = all(cells.is_written_in_full(name, register.bits) for name in outcomes)
        if outcomes and in_full and register.bits > 1:
            return read_across(names, itertools.chain(first, rows), register)
        return read_table(names, sample, _batches(itertools.chain(first, rows)), register)
    except (TypeError, KeyError):
        raise InputError("the rows do not all have the same form") from None


def read_across(header: Sequence[str], rows: Iterable[Sequence[Any]], register: Register) -> Part:
    """A table with the outcomes as its header, and a row of counts for each job."""
    tally: Counter[int] = Counter()
    for row in rows:
        if len(row) != len(header):
            raise InputError("each row needs a cell for every outcome in the header")
        for name, text in zip(header, map(cells.cell_text, row)):
            if name and text not in ("", "nan"):
                tally[cells.outcome_value(name, register.bits)] += cells.count_value(text)
    return register.part(tally, "outcomes from the header and counts below it")


def read_table(
    header: Sequence[str],
    sample: Sequence[Sequence[str]],
    batches: Iterable[Batch],
    register: Register,
    commas_group: bool = False,
) -> Part:
    """`sample` is the first rows, which `batches` holds too."""
    sample = [row for row in sample if not any(map(_TOTAL.fullmatch, row))]
    if not sample:
        raise InputError("there are no counts")
    layout = find_layout(header, sample, register)
    width = len(header) or max(map(len, sample))
    tally = _Tally(layout, register.bits, width, commas_group)
    for batch in batches:
        tally.add(batch)
    values, decimal = tally.by_value()
    return register.part(values, layout.how + (", in decimal" if decimal else ""), layout.order)


class _Tally:
    def __init__(self, layout: Layout, bits: int, width: int, commas_group: bool) -> None:
        self._layout, self._bits, self._commas_group = layout, bits, commas_group
        self._columns = layout.outcome + ([] if layout.counts is None else [layout.counts])
        self._width = width
        self._shots: Counter[str] = Counter()
        self._totals: list[int] = []
        self._parsed: dict[Any, tuple[str | None, int]] = {}

    def add(self, batch: Batch) -> None:
        self._check_lengths(batch)
        keys = list(map(operator.itemgetter(*self._columns), batch.rows))
        try:
            found = Counter(keys)
        except TypeError:  # A cell is a list of bits.
            keys = [self._hashable(key) for key in keys]
            found = Counter(keys)
        for key, repeats in zip(keys, batch.repeats or ()):
            found[key] += repeats - 1
        if len(self._parsed) > _MOST_REMEMBERED:
            self._parsed.clear()
        for key, repeats in found.items():
            if key not in self._parsed:
                try:
                    self._parsed[key] = self._parse(key if len(self._columns) > 1 else (key,))
                except InputError as error:
                    raise InputError(f"{batch.where(keys.index(key))}: {error}") from None
            outcome, count = self._parsed[key]
            if outcome is None:
                self._totals += [count] * repeats
            else:
                self._shots[outcome] += count * repeats

    def _hashable(self, key: Any) -> Any:
        return tuple(map(cells.cell_text, key)) if len(self._columns) > 1 else cells.cell_text(key)

    def _check_lengths(self, batch: Batch) -> None:
        lengths, least = set(map(len, batch.rows)), max(self._columns) + 1
        if all(least <= length <= self._width for length in lengths):
            return
        for index, row in enumerate(batch.rows):
            if len(row) < least or any(map(cells.cell_text, row[self._width :])):
                wanted = "a shot" if self._layout.counts is None else "an outcome and a count"
                raise InputError(f"{batch.where(index)}: expected {wanted}, not {row!s:.80}")

    def _parse(self, key: Sequence[Any]) -> tuple[str | None, int]:
        """(outcome, count), with no outcome for a row of totals."""
        texts, count = [cells.cell_text(cell) for cell in key], 1
        if self._layout.counts is not None:
            count = cells.count_value(texts.pop(), self._commas_group)
            if _TOTAL.fullmatch(texts[0]):
                return None, count
        outcome = texts[0] if len(texts) == 1 else cells.cell_text(texts)
        if outcome not in self._shots and not self._may_be_decimal(outcome):
            cells.outcome_value(outcome, self._bits)
        return outcome, count

    def _may_be_decimal(self, outcome: str) -> bool:
        return self._layout.decimal and cells.is_decimal_outcome(outcome, self._bits)

    def by_value(self) -> tuple[Counter[int], bool]:
        """(shots by the register's value, whether the outcomes were decimal)."""
        shots = self._shots.total()
        if self._totals and shots not in (self._totals[-1], sum(self._totals)):
            raise InputError(f"the total is {self._totals[-1]}, but the rows add up to {shots}")
        # Outcomes that are all 0 and 1 are bits; any other digit makes all of them decimal.
        decimal = all(map(self._may_be_decimal, self._shots)) and not all(
            cells.is_outcome(outcome, self._bits) for outcome in self._shots
        )
        values: Counter[int] = Counter()
        for text, count in self._shots.items():
            value = int(cells.plain(text)) if decimal else cells.outcome_value(text, self._bits)
            values[value] += count
        return values, decimal
