"""Problem files."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files import UNDECODABLE, PathLike, read_text
from .expressions import Scope
from .problem import Problem
from .tables import channel_from_tables, named_values, table

_SECTIONS = ("channel", "parameters", "constants", "strategy", "objective")
_FLAGS = ("identical_controls", "unitary_controls")
_NUMBERS = ("uses", "energy", "memory")
_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "‘": "'", "’": "'", "\xa0": " ", "−": "-"})
_BARE_KEY = re.compile(r"^([ \t]*)(\w*[^\W\x00-\x7f]\w*)(?=[ \t]*=)", re.MULTILINE)


def load_problem(path: PathLike, **overrides: Any) -> Problem:
    """Read a TOML problem file. `overrides` are arguments of `Problem` that replace the file's."""
    return problem_from_tables(read_tables(path), Path(path).parent, overrides)


def read_tables(path: PathLike) -> dict[str, Any]:
    # TOML wants quotes around a Greek key; people do not type them.
    text = _BARE_KEY.sub(r'\1"\2"', read_text(path).translate(_TYPOGRAPHY))
    encoding = InputError(f"{path} is not in UTF-8 or UTF-16; save it as UTF-8")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        if UNDECODABLE in line:
            raise encoding from None
        shown = f": {line[:100]!r}" if line else ""
        raise InputError(f"{path} is not valid TOML: {error}{shown}") from None
    if UNDECODABLE in str(document):
        raise encoding
    tables = table(document, str(path), _SECTIONS)
    if "channel" not in tables:
        raise InputError(f"{path} has no [channel] table")
    return tables


def problem_from_tables(
    tables: Mapping[str, Any], folder: Path, overrides: Mapping[str, Any]
) -> Problem:
    channel = channel_from_tables(tables, folder)
    constants, point = named_values(tables)
    scope = Scope(constants | point, {})
    keys = ("kind", "level_energies", *_NUMBERS, *_FLAGS)
    given = table(tables.get("strategy", {}), "[strategy]", keys)
    given |= table(tables.get("objective", {}), "[objective]", ("bound", "weights"))
    if "kind" in given:
        given["strategy"] = given.pop("kind")
    for key in given.keys() & _NUMBERS:
        given[key] = scope.number(given[key], f"strategy.{key}")
    for key in given.keys() & {"weights", "level_energies"}:
        given[key] = scope.evaluate(given[key], key)[0]
    return Problem(channel, **given | dict(overrides))
