"""Which columns of a table hold the outcome and the count. Each choice needs positive evidence."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from .._errors import InputError
from . import cells
from .names import kind_of, numbered_bit
from .register import Register

_ADVICE = "name them outcome and count in a header, or keep only the outcomes if each row is a shot"
# Counts do not rise by one for this many rows, nor rise at all for that many, by chance.
_RUNNING_ROWS, _RISING_ROWS = 4, 12
# Tables of several jobs, one below the other, each list at least this share of the outcomes.
_LISTED_SHARE = 0.75


class Layout(NamedTuple):
    # The columns whose cells, joined, are the outcome.
    outcome: list[int]
    # None if each row is one shot.
    counts: int | None
    # Whether the outcomes may be the register's value in decimal.
    decimal: bool
    how: str
    # How the header marks the bit order, if it does.
    order: str | None


class _Column(NamedTuple):
    place: int
    title: str
    kind: str | None
    cells: tuple[str, ...]

    @property
    def constant(self) -> bool:
        return len(set(self.cells)) == 1

    @property
    def numbers_the_rows(self) -> bool:
        values = cells.whole_numbers(self.cells) or []
        steps = {second - first for first, second in pairwise(values)}
        return steps == {1} and len(values) >= _RUNNING_ROWS

    @property
    def rises(self) -> bool:
        values = cells.whole_numbers(self.cells) or []
        return len(values) >= _RISING_ROWS and values == sorted(values)

    @property
    def width(self) -> int | None:
        """The number of bits in every cell, if it is the same."""
        digits = {cells.plain(cell) for cell in set(self.cells)}
        widths = {len(text) for text in digits}
        return widths.pop() if len(widths) == 1 and not "".join(digits).strip("01") else None


def find_layout(header: Sequence[str], rows: Sequence[Sequence[str]], register: Register) -> Layout:
    """From the header, which may be empty, and the first rows."""
    columns = []
    for place in range(max(map(len, rows))):
        column = tuple(row[place] for row in rows if place < len(row))
        name = header[place] if place < len(header) else None
        kind = None if name is None else kind_of(name)
        if any(column) or kind in ("outcome", "count"):
            title = f"`{name[:40]}`" if name and not name.isdecimal() else str(place + 1)
            columns.append(_Column(place, title, kind, column))
    if not columns:
        raise InputError("there are no counts")
    if not header and len(columns) > 2 and len({len(column.cells) for column in columns}) > 1:
        raise InputError(f"cannot tell which of {len(columns)} columns to read: the rows differ")
    lone_bit = len(columns) == 1 and columns[0].kind is None and columns[0].width == 1
    if lone_bit and len(rows[0]) == register.bits > 1:
        raise InputError(f"only one of {register.bits} columns of bits is filled")
    order = None
    chosen = [column for column in columns if column.kind == "bit"]
    if chosen and not any(column.kind == "outcome" for column in columns):
        chosen, order = _in_named_order(chosen, header, register), "bits ordered by their names"
    else:
        chosen = _outcome_columns(columns, register.bits)
    others = [column for column in columns if column not in chosen]
    outcomes = [tuple(map(cells.plain, row)) for row in zip(*(column.cells for column in chosen))]
    count = _count_column(others, outcomes)
    titles = ", ".join(column.title for column in chosen)
    source = f"column {titles}" if len(chosen) == 1 else f"the bits in columns {titles}"
    if count is None:
        _check_rows_are_shots(chosen, others, outcomes, register.bits)
        how = f"one a row, from {source}"
        decimal = len(rows) > 2**register.bits
    else:
        how = f"outcomes from {source} and counts from column {count.title}"
        decimal = count.kind == "count" and not chosen[0].numbers_the_rows
    return Layout(
        outcome=[column.place for column in chosen],
        counts=None if count is None else count.place,
        decimal=len(chosen) == 1 and (decimal or chosen[0].kind == "outcome"),
        how=how,
        order=order,
    )


def _in_named_order(
    columns: list[_Column], header: Sequence[str], register: Register
) -> list[_Column]:
    named = sorted((numbered_bit(header[column.place]), column) for column in columns)
    numbers = [number for (_, number), _ in named]
    if len(set(numbers)) != register.bits or len(columns) != register.bits:
        raise InputError(
            f"{len(columns)} columns of bits do not fit this circuit's {register.bits}"
        )
    if all(is_qubit for (is_qubit, _), _ in named):
        return [named[place][1] for place in register.places(numbers)]
    return [column for _, column in reversed(named)]


def _outcome_columns(columns: list[_Column], bits: int) -> list[_Column]:
    if len(columns) == 1:
        return columns
    named = [column for column in columns if column.kind == "outcome"]
    if len(named) == 1:
        return named
    unnamed = [column for column in columns if column.kind is None]
    pieces = [column for column in unnamed if column.width]
    if not named and len(pieces) > 1 and sum(column.width or 0 for column in pieces) == bits:
        first = pieces[0].cells
        if len(columns) == 2 and len(set(first)) == len(first):
            raise InputError(f"cannot tell two bits from an outcome and its count; {_ADVICE}")
        return pieces
    possible = named or [column for column in columns if column.kind in (None, "index")]
    fitting = [c for c in possible if all(cells.is_outcome(cell, bits) for cell in set(c.cells))]
    if len(fitting) == 2 and len(columns) > 2 and sorted(fitting[0].cells) == ["0", "1"]:
        # The index of two rows passes for one bit.
        fitting = fitting[1:] if fitting[0].kind == "index" else fitting
    full = [c for c in fitting if all(cells.is_written_in_full(x, bits) for x in set(c.cells))]
    padded = [column for column in possible if any(map(cells.is_padded, set(column.cells)))]
    for found in (padded, full, fitting):
        if len(found) == 1 and (found is not fitting or len(pieces) < 2):
            return found
    data = [column for column in possible if not column.numbers_the_rows] or possible
    if not named and (len(data) == 1 or (len(columns) == 2 and data)):
        # The outcome comes before its count. If it is none, reading it will say so.
        first = data[0].cells
        if not fitting or len(set(first)) == len(first):
            return data[:1]
    raise InputError(
        f"cannot tell which of {len(columns)} columns hold this circuit's {bits} bits; {_ADVICE}"
    )


def _lists_outcomes(outcomes: Sequence[tuple[str, ...]]) -> bool:
    """Whether each outcome appears once, or once in each of several tables in a row."""
    tables = 1
    seen: set[tuple[str, ...]] = set()
    for outcome in outcomes:
        if outcome in seen:
            tables, seen = tables + 1, set()
        seen.add(outcome)
    repeats = Counter(outcomes)
    return tables == max(repeats.values()) and (
        tables == 1 or len(outcomes) / tables >= _LISTED_SHARE * max(len(repeats), 2)
    )


def _count_column(others: list[_Column], outcomes: Sequence[tuple[str, ...]]) -> _Column | None:
    named = [column for column in others if column.kind == "count"]
    if len(named) == 1:
        return named[0]
    likely = [c for c in others if c.kind in ("shots", "number")]
    unknown = [c for c in others if c.kind is None]
    if named:
        doubtful = named
    elif _lists_outcomes(outcomes):
        doubtful = likely + unknown
        if len(doubtful) > 1:
            doubtful = [c for c in doubtful if cells.whole_numbers(c.cells)]
            doubtful = [c for c in doubtful if not (c.constant or c.numbers_the_rows)] or doubtful
            doubtful = [c for c in doubtful if c.kind is not None] or doubtful
        if len(doubtful) == 1 and not _may_label_shots(doubtful[0]):
            return doubtful[0]
    else:
        doubtful = [
            column
            for column in likely + unknown
            if (column.kind is not None or cells.whole_numbers(column.cells))
            and not (column.constant or column.numbers_the_rows or column.rises)
        ]
    if doubtful:
        titles = " or ".join(column.title for column in doubtful)
        raise InputError(
            f"cannot tell which of {len(others) + 1} columns to read: column {titles} may or may "
            f"not be the count; {_ADVICE}"
        )
    return None


def _may_label_shots(column: _Column) -> bool:
    if column.kind == "shots":
        return column.constant and len(column.cells) > 2
    return column.numbers_the_rows and column.cells[0] in ("0", "1")


def _check_rows_are_shots(
    chosen: list[_Column], others: list[_Column], outcomes: Sequence[tuple[str, ...]], bits: int
) -> None:
    few = len(outcomes) <= 2**bits
    if chosen[0].kind == "count" and few and not any(map(cells.is_padded, chosen[0].cells)):
        raise InputError(f"column {chosen[0].title} holds counts, but their outcomes are missing")
    lone_bit = len(chosen) == 1 and chosen[0].kind is None and chosen[0].width == 1 < bits
    for column in others:
        if lone_bit and column.kind is None:
            raise InputError(f"column {column.title} should hold a bit, 0 or 1, in every row")
        if column.kind == "share":
            raise InputError(
                f"column {column.title} holds probabilities; each outcome needs its count, "
                "a whole number of shots"
            )
    if len(set(outcomes)) == len(outcomes):
        numbered = any(column.kind == "label" and column.numbers_the_rows for column in others)
        unexplained = any(column.kind != "index" for column in others)
        in_order = list(outcomes) == sorted(outcomes)
        if len(outcomes) >= _RUNNING_ROWS and not numbered and (in_order or unexplained):
            raise InputError("each outcome is listed once: are its counts missing?")
