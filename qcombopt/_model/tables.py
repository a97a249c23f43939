"""The [channel], [parameters] and [constants] tables of a problem file."""

import copy
import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._spaces import Array
from .arrays import channel_from_file
from .channel import Channel
from .descriptions import CHANNEL_KEYS as CHANNEL_KEYS
from .descriptions import Sensor, checked_spec
from .expressions import Scope, check_name
from .formulas import Formulas, channel_by_differences, channel_from_formulas
from .keys import fold as fold
from .keys import table as table
from .syntax import canonical_name, has_python, names_in

_SOURCE_TABLES = ("channel", "parameters", "constants")


def _reached(source: Any, tables: Mapping[str, Any]) -> set[str]:
    """The names that a source depends on, also through constants."""
    constants = {canonical_name(name): x for name, x in tables.get("constants", {}).items()}
    found, pending = set(), names_in(source)
    while pending:
        found.add(name := pending.pop())
        pending |= names_in(constants.get(name)) - found
    return found


def _built_ins(source: Any, tables: Mapping[str, Any]) -> set[str]:
    """Which of t and use a source depends on. The file's own names win."""
    own = {canonical_name(name) for key in _SOURCE_TABLES[1:] for name in tables.get(key, {})}
    return (_reached(source, tables) - own) & {"t", "use"}


def named_values(tables: Mapping[str, Any]) -> tuple[dict[str, Array], dict[str, float]]:
    """(constants, design point). Constants that follow the parameters have their values there.

    Those that follow t or use have no one value, and are left out.
    """
    seen = set()
    for section in ("constants", "parameters"):
        if not isinstance(tables.get(section, {}), Mapping):
            raise InputError(f"[{section}] must be a table of names and values")
        for name in tables.get(section, {}):
            check_name(name)
            if canonical_name(name) in seen:
                raise InputError(f"the name {name!r} is defined twice")
            seen.add(canonical_name(name))
    if not tables.get("parameters"):
        raise InputError("[parameters] must name at least one unknown")
    formulas = tables.get("constants", {})
    scope = Scope({}, {}, formulas=formulas)
    unknowns = set(map(canonical_name, tables["parameters"]))
    for name, source in tables["parameters"].items():
        if others := sorted(_reached(source, tables) & unknowns):
            raise InputError(
                f"parameters.{name}: a design value cannot depend on the parameter {others[0]}. "
                "What follows from other parameters belongs under [constants]"
            )
    point = {n: scope.number(v, f"parameters.{n}") for n, v in tables["parameters"].items()}
    scope = Scope({}, point, formulas=formulas, derivatives=False)
    constants = {
        name: scope.evaluate(source, f"constants.{name}")[0]
        for name, source in formulas.items()
        if not _built_ins(source, tables)
    }
    return constants, point


def scope_of(tables: Mapping[str, Any]) -> Scope:
    """The file's names at the design point, with derivatives that pass through its constants."""
    return Scope({}, named_values(tables)[1], formulas=tables.get("constants", {}))


def timing_notes(tables: Mapping[str, Any]) -> tuple[str, ...]:
    """Said aloud, since t or use may be a constant that was forgotten."""
    used, notes = _built_ins(tables["channel"], tables), []
    if "t" in used:
        notes.append(
            "the channel is time dependent: t runs from 0 to its time in each use. "
            "If t is meant to be a number, define it as a constant"
        )
    if "use" in used:
        notes.append("the channel is time dependent through use, which counts 0, 1, ... in order")
    return tuple(notes)


def channel_from_tables(tables: Mapping[str, Any], folder: Path) -> Channel:
    """The first use. If the others differ from it, it knows how to make them."""
    parameters, spec = named_values(tables)[1], checked_spec(tables.get("channel"))
    for key in sorted(spec.keys() - {"hamiltonian", "jumps", "arrays"}):
        if "t" in _built_ins(spec[key], tables):
            raise InputError(
                f"channel.{key}: unknown name 't'. Only a hamiltonian and jumps can depend on the "
                "time; if t is meant to be a number, define it under [constants]"
            )
    if "arrays" in spec:
        if _built_ins(spec.get("noise"), tables):
            raise InputError("channel.noise cannot depend on use after arrays, which hold one use")
        return channel_from_file(spec, folder, parameters, scope_of(tables))
    source = {key: tables[key] for key in _SOURCE_TABLES if key in tables}
    in_python = has_python(source)
    source = source if in_python else copy.deepcopy(source)
    used, constants = _built_ins(spec, tables), source.get("constants", {})
    names, point = tuple(parameters), np.array(list(parameters.values()))
    more: dict[str, Any] = {
        "_source": None if in_python else source,
        "_notes": timing_notes(tables),
        "_is_state": "state" in spec,
        "_time_dependent": bool(used),
    }

    @functools.cache
    def for_use(use: int | None) -> Channel:
        sensor = Sensor(spec, use=use, steps=1 if "t" in used else 0)
        values_only = Scope({}, parameters, formulas=constants, derivatives=False)
        sensor.check_size(values_only, len(names))
        scope = values_only if in_python else Scope({}, parameters, formulas=constants)
        # An integration is done in doubles, so more digits would serve only the noise after it.
        extensible = "t" not in used or (bool(spec.get("noise")) and not spec.get("jumps"))
        formulas = Formulas(sensor.resolved(scope, in_python), names, constants, extensible)
        build = channel_by_differences if in_python else channel_from_formulas
        channel = build(formulas, point, **more)
        return channel if use is None else dataclasses.replace(channel, _use=use, _for_use=member)

    def member(use: int) -> Channel:
        try:
            return for_use(use)
        except InputError as error:
            raise type(error)(f"at use = {use}: {error}") from None

    return member(0) if "use" in used else for_use(None)
