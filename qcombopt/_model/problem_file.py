"""Problem files."""

import copy
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._errors import InputError, unknown_name
from .._files import UNDECODABLE, PathLike, read_text
from . import inputs
from .channel import announced
from .expressions import Scope
from .problem import Problem, distinct_channels
from .syntax import canonical_name
from .tables import CHANNEL_KEYS, channel_from_tables, fold, named_values, table

_SECTIONS = ("channel", "parameters", "constants", "strategy", "objective")
_FLAGS = ("identical_controls", "unitary_controls")
_NUMBERS = ("uses", "energy", "memory")
_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "‘": "'", "’": "'", "\xa0": " ", "−": "-"})
_BARE_KEY = re.compile(r"^([ \t]*)(\w*[^\W\x00-\x7f]\w*)(?=[ \t]*=)", re.MULTILINE)


def load_problem(
    path: PathLike, *, at: Mapping[str, float] | None = None, **overrides: Any
) -> Problem:
    """Read a TOML problem file.

    Args:
        at: New values for some of its parameters or constants, or for the time.
        overrides: Arguments of `Problem` that replace the file's.
    """
    tables = with_values(read_tables(path), at or {})
    problem = problem_from_tables(tables, Path(path).parent, overrides)
    announced(distinct_channels(problem)[0])
    return problem


def place_of(name: str, tables: Mapping[str, Any], more: Sequence[str] = ()) -> tuple[str, str]:
    """(table, key) of a value, the file's own names first. A name in `more` has no table."""
    own = {
        canonical_name(key): (section, key)
        for section in ("parameters", "constants")
        for key in tables.get(section, {})
    }
    fixed = {"time": ("channel", "time")} | {key: ("", key) for key in more}
    if (found := own.get(canonical_name(name)) or fixed.get(fold(name))) is None:
        raise unknown_name("name", name, [*own, *fixed])
    if found[0] == "channel" and "hamiltonian" not in tables["channel"]:
        raise InputError("time applies only to a channel given by a hamiltonian")
    if found[0] == "parameters" and "arrays" in tables["channel"]:
        raise InputError(f"{name} cannot be moved: arrays hold the channel at one point only")
    return found


def with_values(tables: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    changed = copy.deepcopy(dict(tables))
    for name, value in values.items():
        section, key = place_of(name, tables)
        changed[section][key] = inputs.real_number(value, name)
    return changed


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
    named_values(tables)
    return tables | {"channel": table(tables["channel"], "[channel]", CHANNEL_KEYS)}


def problem_from_tables(
    tables: Mapping[str, Any], folder: Path, overrides: Mapping[str, Any]
) -> Problem:
    return Problem(channel_from_tables(tables, folder), **file_arguments(tables) | dict(overrides))


def file_arguments(tables: Mapping[str, Any]) -> dict[str, Any]:
    """[strategy] and [objective] as arguments of `Problem`."""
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
    return given
