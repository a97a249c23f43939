"""Counts in text: a table of outcome and count, or one shot a line."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .._errors import InputError

_OUTCOME_HEADERS = {
    "outcome",
    "bitstring",
    "bit",
    "state",
    "result",
    "key",
    "measurement",
    "readout",
}
_COUNT_HEADERS = {"count", "shots", "n", "frequency", "freq", "occurrence", "hit", "number"}
# A title or a header starts with a word, or has a word or a date in it.
_NOT_DATA = re.compile(r"^\W*([^\W\d][^\d]|$)|[^\W\d]{3}|\d[-/]\d+[-/]\d|\d\.\d+\.\d{4}")


class Entry(NamedTuple):
    outcome: str
    shots: object
    where: str


def plain_outcome(text: str) -> str:
    """Without the spaces, quotes and brackets that Qiskit and spreadsheets put in."""
    return re.sub(r"""^=|\.0$|[\s_'"‘’“”|>⟩]""", "", text.strip().lower())


def _is_data(line: str) -> bool:
    """A row that holds an outcome and a number is data, whatever else it has."""
    cells = [plain_outcome(cell) for cell in re.split("[;\t,]", line)]
    numbers = [cell for cell in cells if re.fullmatch(r"0x[0-9a-f]+|0b[01]+|\d+", cell)]
    has_outcome = any(re.fullmatch("0[xb].+|[01]+", cell) for cell in numbers)
    return (has_outcome and len(numbers) >= min(2, len(cells))) or not _NOT_DATA.search(line)


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = line.rsplit(maxsplit=1)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _column(cells: Sequence[str], names: set[str]) -> int | None:
    words = [re.sub(r"[^a-z]", "", cell.lower()) for cell in cells]
    found = [k for k, word in enumerate(words) if word in names or word.removesuffix("s") in names]
    return found[0] if len(found) == 1 else None


def read_table(text: str, bits: int, source: str) -> list[Entry]:
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t,;"\xa0') and not line.lstrip().startswith(("#", "//"))
    ]
    first = next((k for k, (_, line) in enumerate(lines) if _is_data(line)), None)
    if first is None:
        raise InputError(f"{source} holds no counts")
    titles, body = [line for _, line in lines[:first]], lines[first:]
    body = [(number, line) for number, line in body if line not in titles]
    delimiter = next((mark for mark in ";\t,:" if mark in body[0][1].strip()), None)
    if delimiter is None and _one_shot_a_line([line for _, line in body], bits):
        where = {line: number for number, line in reversed(body)}
        tally = Counter(line for _, line in body)
        return [
            Entry(line, count, f"{source}, line {where[line]}") for line, count in tally.items()
        ]
    try:
        header = _cells(titles[-1], delimiter) if titles else []
        rows = [(f"{source}, line {number}", _cells(line, delimiter)) for number, line in body]
    except csv.Error as error:
        raise InputError(f"{source} is not a valid table: {error}") from None
    return _entries(header, rows, delimiter)


def _one_shot_a_line(lines: Sequence[str], bits: int) -> bool:
    """Spaces may part the registers of a shot, or an outcome from its count."""
    distinct = set(lines)
    if all(len(line.split()) == 1 for line in distinct):
        return True
    return all(re.fullmatch(f"[01]{{{bits}}}", plain_outcome(line)) for line in distinct)


def _entries(
    header: Sequence[str], rows: Sequence[tuple[str, list[str]]], delimiter: str | None
) -> list[Entry]:
    filled = sorted({k for _, cells in rows for k, cell in enumerate(cells) if cell})
    outcome, count = _column(header, _OUTCOME_HEADERS), _column(header, _COUNT_HEADERS)
    numbers_shots = any(re.fullmatch(r"shot|index|#|", cell.lower()) for cell in header)
    if len(filled) == 1:
        outcome, count = filled[0], None
    elif len(filled) == 2 and (outcome is None or (count is None and not numbers_shots)):
        outcome = outcome if outcome is not None else filled[filled[0] == count]
        count = filled[filled[0] == outcome]
    elif outcome is None or (count is None and len(filled) > 2):
        raise InputError(
            f"{rows[0][0]}: cannot tell which of {len(filled)} columns to read; "
            "name two of them outcome and count in a header"
        )
    entries, total = [], 0
    for where, cells in rows:
        if len(cells) <= max(outcome, count or 0) or (
            len(filled) > 2 and any(cells[len(header) :])
        ):
            raise InputError(f"{where}: expected an outcome and a count, not {cells}")
        number = 1 if count is None else _count(cells[count], delimiter, where)
        if re.fullmatch(r"(grand )?total:?|sum:?", cells[outcome].lower()):
            if number != total:
                raise InputError(f"{where}: the total is {number}, but the rows add up to {total}")
            continue
        entries.append(Entry(cells[outcome], number, where))
        total += number
    return entries


def _count(cell: str, delimiter: str | None, where: str) -> int:
    grouping = r"[ \xa0\u202f_'’" + "," * (delimiter == ",") + "]"
    if re.fullmatch(rf"[1-9]\d{{0,2}}({grouping}\d{{3}})+", cell):
        return int(re.sub(grouping, "", cell))
    if re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", cell):
        raise InputError(
            f"{where}: the count {cell!r} is ambiguous; write it without a thousands separator"
        )
    if whole := re.fullmatch(r"\+?(\d{1,18})([.,]0*)?", cell):
        return int(whole[1])
    if re.fullmatch(r"\d(\.\d{6,20})?[eE]\+?\d\d?", cell) and float(cell).is_integer():
        return int(float(cell))
    raise InputError(f"{where}: a count must be a whole number of shots, not {cell!r}")
