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
    """A row with an outcome in any cell but a title's last is data, even if the rest is spoiled."""
    cells = [plain_outcome(cell) for cell in re.split("[;\t,:]", line.strip())]
    words = [plain_outcome(word) for word in line.split()]
    candidates = cells[: max(1, len(cells) - 1)] + words[:1] * (len(words) == 2)
    has_outcome = any(re.fullmatch("0x[0-9a-f]+|(0b)?[01]+", cell) for cell in candidates)
    return has_outcome or not _NOT_DATA.search(line)


def _is_header(line: str) -> bool:
    cells = re.split("[;\t,]", line)
    return None not in (_column(cells, _OUTCOME_HEADERS), _column(cells, _COUNT_HEADERS))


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
    headers = [k for k, (_, line) in enumerate(lines[:100]) if _is_header(line)]
    first = headers[0] + 1 if headers and (first is None or headers[0] < first) else first
    if first is None or first == len(lines):
        raise InputError(f"{source} holds no counts")
    titles, body = [line for _, line in lines[:first]], lines[first:]
    body = [(number, line) for number, line in body if line not in titles]
    delimiter = next((mark for mark in ";\t,:" if mark in body[0][1].strip()), None)
    if delimiter is None and _one_shot_a_line([line for _, line in body], bits):
        where = {line: number for number, line in reversed(body)}
        tally = Counter(line for _, line in body)
        if titles and _is_header(titles[-1]):
            raise InputError(f"{source} has a header for counts, but its rows have none")
        if len(tally) == len(body) > 3 and list(tally) == sorted(tally):
            raise InputError(f"{source} lists each outcome once, in order: are its counts missing?")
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
    # A title such as "shots,1000" names no column.
    header = [] if any(cell.isdecimal() for cell in header) else header
    filled = sorted({k for _, cells in rows for k, cell in enumerate(cells) if cell})
    outcome, count = _column(header, _OUTCOME_HEADERS), _column(header, _COUNT_HEADERS)
    numbers_shots = any(re.fullmatch(r"shot|index|#|", cell.lower()) for cell in header)
    if len(filled) == 1 and None in (outcome, count):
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
    # Scientific notation is exact only if it shows every digit.
    scientific = re.fullmatch(r"\d[.,]?(\d{0,20})[eE]\+?(\d\d?)", cell)
    if scientific and len(scientific[1]) >= int(scientific[2]):
        number = float(cell.replace(",", "."))
        if number.is_integer():
            return int(number)
    raise InputError(f"{where}: a count must be a whole number of shots, not {cell!r}")
