"""The forms that a table takes in pandas and in JSON, each as a header and rows."""

import itertools
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from . import cells
from .long_json import LongList, LongObject
from .names import are_default_names, kind_of
from .tables import MAX_COLUMNS

Table = tuple[Sequence[Any], Iterable[Sequence[Any]]]


def is_mapping(value: Any) -> bool:
    return isinstance(value, Mapping | LongObject)


def is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence | LongList) and not isinstance(value, str | bytes)


def is_scalar(value: Any) -> bool:
    return value is None or isinstance(value, str | bytes | int | float | np.generic)


def is_pandas(value: Any) -> bool:
    return type(value).__module__.startswith("pandas") and hasattr(value, "reset_index")


def are_row_numbers(keys: Iterable[Any]) -> bool:
    return are_default_names([str(key) for key in keys])


def without_nulls(job: Any) -> Any:
    """pandas writes null for an outcome that one job lacks."""
    return {key: x for key, x in job.items() if x is not None} if isinstance(job, Mapping) else job


def _side_by_side(columns: Iterable[Iterable[Any]]) -> Iterator[tuple[Any, ...]]:
    try:
        yield from zip(*columns, strict=True)
    except InputError:
        raise
    except ValueError:
        raise InputError("the columns differ in length") from None


def pandas_table(data: Any) -> Table:
    frame = data.to_frame() if data.ndim == 1 else data
    names = list(frame.index.names)
    columns = [frame.iloc[:, k] for k in range(frame.shape[1])]
    if all(name is None for name in names):
        return ["", *frame.columns], _side_by_side([frame.index, *columns])
    levels = [frame.index.get_level_values(k) for k in range(len(names))]
    return [*names, *frame.columns], _side_by_side([*levels, *columns])


def are_records(items: Sequence[Any], bits: int, alone: bool = False) -> bool:
    """Whether each mapping is one row of a table, and not a job's counts."""
    first = items[0]
    for key, value in first.items():
        short_list = isinstance(value, list | tuple) and len(value) == bits > 1
        holds_bits = short_list and all(is_scalar(x) and x in (0, 1) for x in value)
        if not isinstance(key, str) or not (is_scalar(value) or holds_bits):
            return False
    numbers = [key for key in first if key.isdecimal() or cells.looks_like_outcome(key)]
    if numbers and not are_default_names(numbers):
        return False
    if alone:
        return "outcome" in map(kind_of, first)
    if len(numbers) < len(first):
        return True
    # The keys 0 and 1 are also the outcomes of one bit.
    if bits > 1:
        return bool(numbers)
    return len(items) > 1 and all(
        isinstance(item, Mapping) and item.get("0") in (0, 1, "0", "1") for item in items
    )


def records_table(names: Sequence[Any], records: Iterable[Any]) -> Table:
    # Asking for a name twice makes even a single cell a row.
    values = operator.itemgetter(*names, names[0])
    return names, map(operator.itemgetter(slice(-1)), map(values, records))


def index_table(names: Sequence[Any], rows: Any) -> Table:
    return ["", *names], ((key, *(row[name] for name in names)) for key, row in rows.items())


def columns_table(columns: Mapping[Any, Any]) -> Table:
    def rows() -> Iterator[tuple[Any, ...]]:
        for pairs in _side_by_side(column.items() for column in columns.values()):
            keys, values = zip(*pairs)
            if keys.count(keys[0]) < len(keys):
                raise InputError("the columns do not list the same rows")
            yield keys[0], *values

    return ["", *columns], rows()


def named_table(fields: Mapping[Any, Any]) -> Table | None:
    """pandas' orients `split` and `table`, or named columns side by side."""
    data: Any = fields.get("data")
    if is_list(data) and "schema" in fields:
        first = next(iter(data), None)
        if not (first and isinstance(first, Mapping)):
            return None
        names = ["" if name == "index" else name for name in first]
        return names, records_table(list(first), data)[1]
    if is_list(data) and (is_list(fields.get("columns")) or is_list(fields.get("index"))):
        names = list(fields["columns"]) if "columns" in fields else [fields.get("name") or "0"]
        rows = data if "columns" in fields else zip(data)
        if "index" not in fields:
            return names, rows
        return ["", *names], ((key, *row) for key, row in _side_by_side([fields["index"], rows]))
    lists = {key: value for key, value in fields.items() if is_list(value)}
    kinds = {kind_of(str(key)) for key in lists}
    unnamed = len(lists) == len(fields) and are_row_numbers(lists)
    if 1 < len(lists) <= MAX_COLUMNS and (unnamed or kinds & {"outcome", "bit"}):
        firsts = [list(itertools.islice(value, MAX_COLUMNS)) for value in lists.values()]
        if len(set(map(len, firsts))) == 1 or "count" in kinds:
            return list(lists), _side_by_side(lists.values())
    mappings = [key for key, value in fields.items() if is_mapping(value)]
    kinds = {kind_of(str(key)) for key in mappings}
    if 1 < len(mappings) == len(fields) <= MAX_COLUMNS:
        tops = [next(iter(column.items()), (None, None)) for column in fields.values()]
        aligned = len({key for key, _ in tops}) == 1
        has_bits = any(isinstance(x, str) and cells.looks_like_outcome(x) for _, x in tops)
        if aligned and (kinds & {"outcome", "bit"} or ("count" in kinds and has_bits)):
            return columns_table(fields)
    return None


def is_series_of_shots(head: Mapping[Any, Any], bits: int) -> bool:
    """Whether a mapping leads from a row's number to a shot, and not from outcome to count."""
    if len(head) > 2**bits and are_row_numbers(head):
        return True
    in_full = all(isinstance(x, str) and cells.is_written_in_full(x, bits) for x in head.values())
    return in_full and (
        any(map(cells.is_padded, head.values()))
        or not all(cells.is_outcome(cells.key_text(key), bits) for key in head)
    )
