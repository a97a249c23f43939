"""The [channel], [parameters] and [constants] tables of a problem file."""

import copy
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._files import read_arrays
from .._spaces import Array, dagger
from . import inputs, jets, maps
from .channel import Channel, assemble, channel_from_choi, channel_from_kraus
from .expansion import from_choi_jet, from_kraus_jet, negligible_slopes
from .expressions import Scope, check_name
from .formulas import Described, Formulas, channel_from_formulas
from .keys import fold as fold
from .keys import table as table
from .noise import noise_steps
from .precise import doubles
from .syntax import canonical_name

_FORMS = ("hamiltonian", "kraus", "arrays")
CHANNEL_KEYS = (*_FORMS, "time", "jumps", "noise")
_SOURCE_TABLES = ("channel", "parameters", "constants")
# Jets of a superoperator that its exponential holds at once.
_LINDBLAD_COPIES = 12


def named_values(tables: Mapping[str, Any]) -> tuple[dict[str, Array], dict[str, float]]:
    """(constants, design point). Constants that follow the parameters have their values there."""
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
    point = {n: scope.number(v, f"parameters.{n}") for n, v in tables["parameters"].items()}
    scope = Scope({}, point, formulas=formulas, derivatives=False)
    constants = {name: scope.evaluate(x, f"constants.{name}")[0] for name, x in formulas.items()}
    return constants, point


def scope_of(tables: Mapping[str, Any]) -> Scope:
    """The file's names at the design point, with derivatives that pass through its constants."""
    return Scope({}, named_values(tables)[1], formulas=tables.get("constants", {}))


def channel_from_tables(tables: Mapping[str, Any], folder: Path) -> Channel:
    parameters = named_values(tables)[1]
    spec = table(tables.get("channel"), "[channel]", CHANNEL_KEYS)
    if sum(form in spec for form in _FORMS) != 1:
        raise InputError("[channel] needs exactly one of hamiltonian, kraus and arrays")
    if "hamiltonian" not in spec and (extra := sorted(spec.keys() & {"time", "jumps"})):
        raise InputError(f"channel.{extra[0]} applies only to a hamiltonian")
    names, point = tuple(parameters), np.array(list(parameters.values()))
    constants = tables.get("constants", {})
    if "arrays" in spec:
        return _from_arrays(spec, folder, parameters, constants)
    _check_size(spec, Scope({}, parameters, formulas=constants, derivatives=False), len(names))
    source = copy.deepcopy({key: tables[key] for key in _SOURCE_TABLES if key in tables})
    formulas = Formulas(functools.partial(_describe, spec), names, constants)
    return channel_from_formulas(formulas, point, _source=source)


def _check_size(spec: Mapping[str, Any], scope: Scope, parameters: int) -> None:
    if "kraus" in spec:
        inputs.check_size(parameters, *_kraus(spec, scope).shape[-2:])
    elif spec.get("jumps"):
        inputs.check_size(
            parameters, side := _hamiltonian(spec, scope).shape[-1], side, _LINDBLAD_COPIES
        )
    else:
        inputs.check_size(parameters, *_hamiltonian(spec, scope).shape[-2:])


def _noise(spec: Mapping[str, Any], scope: Scope, core: maps.Map) -> list[maps.Mixture]:
    dimension = maps.dimensions(core)[1]
    return noise_steps(spec.get("noise", []), scope, dimension, "channel.noise", spec.get("time"))


def _describe(spec: Mapping[str, Any], scope: Scope) -> Described:
    if "kraus" in spec:
        described = Described(maps.unweighted(_kraus(spec, scope)), [])
    else:
        described = _evolution(spec, scope)
    return described._replace(noise=_noise(spec, scope, described.core))


def _from_arrays(
    spec: Mapping[str, Any],
    folder: Path,
    parameters: Mapping[str, float],
    constants: Mapping[str, Any],
) -> Channel:
    if not isinstance(name := spec["arrays"], str):
        raise InputError(f"channel.arrays must be the name of an .npz file, not {name!r}")
    arrays = read_arrays(folder / name)
    if {"kraus", "dkraus"} <= arrays.keys():
        stored = channel_from_kraus(arrays["kraus"], arrays["dkraus"], parameters)
    elif {"choi", "dchoi"} <= arrays.keys():
        stored = channel_from_choi(arrays["choi"], arrays["dchoi"], parameters)
    else:
        raise InputError(f"{name} needs kraus and dkraus, or choi and dchoi, not {list(arrays)}")
    if not spec.get("noise"):
        return stored
    given = stored._factor.jet if stored._described is None else stored._described
    core = maps.unweighted(given[:, None])
    with np.errstate(all="ignore"):
        noise = _noise(spec, Scope({}, parameters, formulas=constants), core)
        whole = Described(core, noise).whole()
        kraus = maps.kraus(whole)
    negligible = negligible_slopes(stored.point)
    if kraus is None:
        found = from_choi_jet(maps.choi(whole)[:, 0], stored._dim_in, stored.names, negligible)
    else:
        found = from_kraus_jet(kraus[:, 0], stored.names, negligible)
    factor = found.factor._replace(
        slope_error=found.factor.slope_error + stored._factor.slope_error,
        value_error=found.factor.value_error + stored._factor.value_error,
    )
    return assemble(
        stored.names,
        stored.point,
        found._replace(factor=factor),
        _described=None if stored._described is None else found.kraus,
        _notes=stored._notes,
        _doubt=stored._doubt,
    )


def _operators(spec: Mapping[str, Any], key: str, scope: Scope) -> list[Array]:
    sources = spec.get(key, [])
    if not isinstance(sources, list):
        raise InputError(f"channel.{key} must be a list of operators")
    return [scope.operator(entry, f"channel.{key}[{k}]") for k, entry in enumerate(sources)]


def _kraus(spec: Mapping[str, Any], scope: Scope) -> Array:
    kraus = _operators(spec, "kraus", scope)
    if len(shapes := {operator.shape[2:] for operator in kraus}) != 1:
        raise InputError(f"channel.kraus needs operators of one shape, not {sorted(shapes)}")
    return jets.stack(kraus)


def _hamiltonian(spec: Mapping[str, Any], scope: Scope) -> Array:
    hamiltonian = scope.operator(spec["hamiltonian"], "channel.hamiltonian")
    rows, columns = hamiltonian.shape[2:]
    if rows != columns:
        raise InputError(f"channel.hamiltonian must be square, not of shape {rows}x{columns}")
    values = doubles(hamiltonian)
    skew = np.abs(values - dagger(values)).max(axis=(2, 3))
    scope.require(
        ~(skew > 1e-10 * np.abs(values).max(axis=(2, 3))).T,
        lambda: "channel.hamiltonian is not Hermitian",
    )
    return (hamiltonian + dagger(hamiltonian)) / 2


def _evolution(spec: Mapping[str, Any], scope: Scope) -> Described:
    hamiltonian, jumps = _hamiltonian(spec, scope), _operators(spec, "jumps", scope)
    time = scope.real(spec.get("time", 1), "channel.time")
    exponent = jets.times(time, -1j * hamiltonian)
    if not jumps:
        unitary = scope.exponential(exponent)
        return Described(maps.unweighted(unitary[:, :, None]), [], lambda: doubles(unitary[0, 0]))
    length, shape = doubles(time[0]).real, hamiltonian.shape[2:]
    scope.require(
        length >= 0, lambda: f"channel.time must not be negative with jumps, but is {length[0]:g}"
    )
    if wrong := [jump.shape[2:] for jump in jumps if jump.shape[2:] != shape]:
        raise InputError(f"channel.jumps must have shape {shape}, not {wrong[0]}")
    generator = maps.lindbladian(hamiltonian, jumps)
    scope.require(
        np.isfinite(doubles(generator[0])),
        lambda: "channel.jumps are so large that their rates are infinite",
    )
    superop = scope.exponential(jets.times(time, generator))
    return Described(superop, [], lambda: doubles(jets.exponential(exponent[:1, :1])[0, 0]))
