"""The [channel], [parameters] and [constants] tables of a problem file."""

import copy
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _spaces as spaces
from .._errors import InputError, unknown_name
from .._files import read_arrays
from .._spaces import PAULI, Array, dagger
from . import expressions
from .channel import Channel
from .expressions import Scope, call, constant_jet, exponential, kron, product

_FORMS = ("hamiltonian", "kraus", "arrays")
CHANNEL_KEYS = (*_FORMS, "time", "jumps", "noise")
_SOURCE_TABLES = ("channel", "parameters", "constants")
_NOISE_KINDS = ("amplitude_damping", "dephasing", "depolarizing")
_MOST_DESCRIBED_KRAUS = 16


class _Model(NamedTuple):
    superop: Array
    kraus: Array | None
    signal: Array | None = None


def fold(word: str) -> str:
    """The form in which keys and fixed words are compared."""
    return "_".join(expressions.canonical_name(word).replace("-", " ").lower().split())


def table(value: Any, where: str, keys: Iterable[str]) -> dict[str, Any]:
    """A table with its keys folded and checked."""
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table, not {value!r}")
    keys, result = list(keys), {}
    for key, entry in value.items():
        if fold(key) not in keys:
            raise InputError(f"{where}: {unknown_name('key', key, keys)}")
        if fold(key) in result:
            raise InputError(f"{where}: the key {fold(key)!r} appears twice")
        result[fold(key)] = entry
    return result


def named_values(tables: Mapping[str, Any]) -> tuple[dict[str, Array], dict[str, float]]:
    """(constants, design point). A constant may use earlier ones, and a parameter all of them."""
    seen = set()
    for section in ("constants", "parameters"):
        if not isinstance(tables.get(section, {}), Mapping):
            raise InputError(f"[{section}] must be a table of names and values")
        for name in tables.get(section, {}):
            expressions.check_name(name)
            if expressions.canonical_name(name) in seen:
                raise InputError(f"the name {name!r} is defined twice")
            seen.add(expressions.canonical_name(name))
    if not tables.get("parameters"):
        raise InputError("[parameters] must name at least one unknown")
    constants: dict[str, Array] = {}
    for name, source in tables.get("constants", {}).items():
        constants[name] = Scope(constants, {}).evaluate(source, f"constants.{name}")[0]
    scope = Scope(constants, {})
    point = {n: scope.number(v, f"parameters.{n}") for n, v in tables["parameters"].items()}
    return constants, point


def channel_from_tables(tables: Mapping[str, Any], folder: Path) -> Channel:
    constants, parameters = named_values(tables)
    spec = table(tables.get("channel"), "[channel]", CHANNEL_KEYS)
    if sum(form in spec for form in _FORMS) != 1:
        raise InputError("[channel] needs exactly one of hamiltonian, kraus and arrays")
    if "hamiltonian" not in spec and (extra := sorted(spec.keys() & {"time", "jumps"})):
        raise InputError(f"channel.{extra[0]} applies only to a hamiltonian")
    names, point = tuple(parameters), np.array(list(parameters.values()))
    stored = _from_arrays(spec["arrays"], folder, parameters) if "arrays" in spec else None

    def model(values: Array, derivatives: bool = True) -> _Model:
        named = dict(zip(names, values))
        scope = Scope(constants, named) if derivatives else Scope(constants | named, {})
        build = _from_hamiltonian if "hamiltonian" in spec else _from_kraus
        with np.errstate(all="ignore"):
            return _add_noise(spec, scope, stored or build(spec, scope))

    superop, kraus, signal = model(point)
    jet, dim_in = spaces.superop_to_choi(superop), round(superop.shape[2] ** 0.5)
    if stored is not None:
        return Channel(names, point, jet, dim_in, _described=kraus)
    _zero_rounding_errors(jet, lambda values: model(values).superop, point)
    return Channel(
        names,
        point,
        jet,
        dim_in,
        _signal=signal,
        _described=kraus,
        _choi_at=lambda values: spaces.superop_to_choi(model(values, False).superop[0]),
        _source=copy.deepcopy({key: tables[key] for key in _SOURCE_TABLES if key in tables}),
    )


def _zero_rounding_errors(jet: Array, superop_at: Any, point: Array) -> None:
    """Zero each derivative that is only rounding, as at alpha = pi.

    Its size cannot tell, since units are arbitrary. But a true derivative does not grow tenfold
    when the design point moves in its twelfth digit.
    """
    try:
        nudged = superop_at(point * (1 - 1e-12))
    except InputError:
        return
    with np.errstate(all="ignore"):
        jet[1:][np.abs(nudged[1:]).max(axis=(1, 2)) > 10 * np.abs(jet[1:]).max(axis=(1, 2))] = 0


def _from_arrays(name: Any, folder: Path, parameters: Mapping[str, float]) -> _Model:
    if not isinstance(name, str):
        raise InputError(f"channel.arrays must be the name of an .npz file, not {name!r}")
    arrays = read_arrays(folder / name)
    if {"kraus", "dkraus"} <= arrays.keys():
        channel = Channel.from_kraus(arrays["kraus"], arrays["dkraus"], parameters)
    elif {"choi", "dchoi"} <= arrays.keys():
        channel = Channel.from_choi(arrays["choi"], arrays["dchoi"], parameters)
    else:
        raise InputError(f"{name} needs kraus and dkraus, or choi and dchoi, not {list(arrays)}")
    return _Model(spaces.choi_to_superop(channel._choi_jet, channel._dim_in), channel._described)


def _operators(spec: Mapping[str, Any], key: str, scope: Scope) -> list[Array]:
    sources = spec.get(key, [])
    if not isinstance(sources, list):
        raise InputError(f"channel.{key} must be a list of operators")
    return [scope.operator(entry, f"channel.{key}[{k}]") for k, entry in enumerate(sources)]


def _conjugation(operator: Array) -> Array:
    return kron(operator, operator.conj())


def _from_kraus(spec: Mapping[str, Any], scope: Scope) -> _Model:
    kraus = _operators(spec, "kraus", scope)
    if len(shapes := {operator.shape[1:] for operator in kraus}) != 1:
        raise InputError(f"channel.kraus needs operators of one shape, not {sorted(shapes)}")
    return _Model(np.sum([_conjugation(k) for k in kraus], axis=0), np.stack(kraus, axis=1))


def _from_hamiltonian(spec: Mapping[str, Any], scope: Scope) -> _Model:
    hamiltonian = scope.operator(spec["hamiltonian"], "channel.hamiltonian")
    count, side, columns = hamiltonian.shape
    if side != columns:
        raise InputError(f"channel.hamiltonian must be square, not of shape {side}x{columns}")
    for part in hamiltonian:
        if np.abs(part - dagger(part)).max() > 1e-10 * np.abs(part).max():
            raise InputError("channel.hamiltonian is not Hermitian")
    time = scope.real(spec.get("time", 1), "channel.time")
    if np.abs(hamiltonian[0] * time[0]).max() > 1e8:
        raise InputError("time * hamiltonian is above 1e8, so rounding would lose its phase")
    unitary = exponential(-1j * product(time, hamiltonian))
    jumps = _operators(spec, "jumps", scope)
    if not jumps:
        return _Model(_conjugation(unitary), unitary[:, None], unitary[0])
    if time[0].real < 0:
        raise InputError(f"channel.time must not be negative with jumps, but is {time[0].real:g}")
    if wrong := [jump.shape[1:] for jump in jumps if jump.shape != hamiltonian.shape]:
        raise InputError(f"channel.jumps must have shape {(side, side)}, not {wrong[0]}")
    identity = constant_jet(np.eye(side), count - 1)
    drift = -1j * hamiltonian - sum(product(dagger(jump), jump) for jump in jumps) / 2
    generator = kron(drift, identity) + kron(identity, drift.conj())
    generator += sum(_conjugation(jump) for jump in jumps)
    if not np.isfinite(generator[0]).all():
        raise InputError("channel.jumps are so large that their rates are infinite")
    superop = exponential(product(time, generator))
    return _Model(superop, _root_kraus(superop, side), unitary[0])


def _root_kraus(superop: Array, side: int) -> Array | None:
    """Kraus operators that vary smoothly: the columns of the Choi matrix's square root."""
    if not np.isfinite(superop).all():
        return None
    choi = spaces.superop_to_choi(superop)
    weights, vectors = np.linalg.eigh(choi[0])
    roots = np.sqrt(np.where(weights > 1e-14, weights, 0))
    sums = np.add.outer(roots, roots)
    jet = dagger(vectors) @ choi @ vectors / np.where(sums > 0, sums, np.inf)
    jet[0] = np.diag(roots)
    output_first = np.arange(side**2).reshape(side, side).T.ravel()
    return spaces.columns_to_kraus(vectors @ jet @ dagger(vectors), side)[:, output_first]


def _add_noise(spec: Mapping[str, Any], scope: Scope, model: _Model) -> _Model:
    superop, kraus, signal = model
    entries = spec.get("noise", [])
    for index, entry in enumerate(entries if isinstance(entries, list) else [entries]):
        where = f"channel.noise[{index}]"
        noise = table(entry, where, ("kind", "p"))
        if len(noise) != 2:
            raise InputError(f"{where} needs both kind and p")
        kind = fold(str(noise["kind"])).replace("ising", "izing")
        if kind not in _NOISE_KINDS:
            raise unknown_name("noise kind", noise["kind"], _NOISE_KINDS)
        if superop.shape[1] != 4:
            raise InputError(
                f"{where}: {kind} acts on a qubit, but the channel has dimension "
                f"{round(superop.shape[1] ** 0.5)}; use jumps or kraus"
            )
        p = scope.real(noise["p"], f"{where}.p")
        if not 0 <= p[0].real <= 1:
            raise InputError(f"{where}.p must be a probability from 0 to 1, not {p[0].real:g}")
        superop = product(_noise_superop(kind, p), superop)
        if kraus is not None:
            kraus = spaces.leibniz("nij,kjl->knil", _noise_kraus(kind, p), kraus)
            kraus = kraus.reshape(len(p), -1, *kraus.shape[-2:])
            kraus = kraus if kraus.shape[1] <= _MOST_DESCRIBED_KRAUS else None
    return _Model(superop, kraus, signal)


def _noise_kraus(kind: str, p: Array) -> Array:
    """Unlike the superoperator, these have no derivative at p = 0."""
    one = constant_jet(1, len(p) - 1)

    def weighted(probability: Array, matrix: Any) -> Array:
        return np.multiply.outer(call("sqrt", probability), matrix)

    if kind == "amplitude_damping":
        kept = weighted(one, np.diag([1, 0])) + weighted(one - p, np.diag([0, 1]))
        return np.stack([kept, weighted(p, [[0, 1], [0, 0]])], axis=1)
    flips = {"Z": p} if kind == "dephasing" else dict.fromkeys("XYZ", p / 4)
    chances = {"I": one - sum(flips.values()), **flips}
    return np.stack([weighted(chance, PAULI[name]) for name, chance in chances.items()], axis=1)


def _noise_superop(kind: str, p: Array) -> Array:
    rest = constant_jet(1, len(p) - 1) - p
    if kind == "amplitude_damping":
        superop = np.zeros((len(p), 4, 4), dtype=complex)
        superop[0, 0, 0], superop[:, 0, 3], superop[:, 3, 3] = 1, p, rest
        superop[:, 1, 1] = superop[:, 2, 2] = call("sqrt", rest)
        return superop
    flat_identity = PAULI["I"].ravel()
    replaced = np.outer(flat_identity, flat_identity) / 2
    noisy = np.kron(PAULI["Z"], PAULI["Z"]) if kind == "dephasing" else replaced
    return np.multiply.outer(rest, np.eye(4)) + np.multiply.outer(p, noisy)
