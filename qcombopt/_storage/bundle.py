"""The folder that `design` writes."""

import importlib.metadata
import io
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qasm3, qpy

from .. import __version__
from .. import _files as files
from .._circuits.gates import SENSING
from .._compiler.experiment import Experiment, TradeOff
from .._errors import InputError, SolveError
from .._model import inputs
from .._model.problem import Problem, bound_name
from .._spaces import Array, frozen
from . import circuits
from .problems import problem_from_record, problem_record
from .versions import FORMAT_VERSION, check_version, reading

_OWN_FILES = {
    *("protocol.qasm", "protocol.qasm3", "protocol.qpy", "estimator.json", "manifest.json"),
    *("comb.npz", "problem.npz", "report.html", "tradeoff.csv", "tradeoff.png"),
    *("device.json", "device.npz", "device.qasm3", "device.qpy"),
}
_LIBRARIES = ("qiskit", "qiskit-aer", "numpy", "scipy")


def check_destination(folder: files.PathLike, overwrite: bool) -> None:
    files.check_writable_folder(folder)
    if not overwrite and Path(folder).exists() and any(Path(folder).iterdir()):
        raise InputError(
            f"{folder} is not empty: choose another folder, or pass --force to overwrite"
        )


def _exports(name: str, circuit: QuantumCircuit) -> dict[str, str | bytes]:
    circuit.name, buffer = name, io.BytesIO()
    # The oldest format that this Qiskit writes opens in the most releases.
    qpy.dump(circuit, buffer, version=qpy.QPY_COMPATIBILITY_VERSION)
    return {f"{name}.qasm3": qasm3.dumps(circuit), f"{name}.qpy": buffer.getvalue()}


def _digest(name: str, content: str | bytes) -> str:
    """Text files are compared by meaning, so that an editor or git may resave them."""
    if isinstance(content, bytes):
        # QPY gives each sensing gate a random suffix, which would make equal designs differ.
        return circuits.digest(re.sub(rb"(sense\w*?)_[0-9a-f-]{32,36}", rb"\1", content))
    if name.endswith(".json"):
        return circuits.digest(json.dumps(files.parse_json(content, name), sort_keys=True))
    return circuits.statements_digest(content)


def write_bundle(experiment: Experiment, folder: files.PathLike, overwrite: bool) -> None:
    from .._report.page import report_files  # Reading a bundle need not load Matplotlib.

    check_destination(folder, overwrite)
    problem, circuit = experiment.problem, experiment._circuit
    record, problem_arrays = problem_record(problem)
    bits = len(circuit.measured)
    estimator = {
        "parameters": list(problem.names),
        "point": problem.point.tolist(),
        "shifts": {f"{x:0{bits}b}": shift.tolist() for x, shift in enumerate(experiment.shifts)},
    }
    contents: dict[str, str | bytes] = {
        "protocol.qasm": experiment.qasm(),
        **_exports("protocol", experiment.circuit()),
        "estimator.json": files.json_text(estimator),
        "problem.npz": files.array_bytes(problem_arrays),
        "comb.npz": files.array_bytes(experiment._arrays),
    }
    if experiment._hardware is not None:
        device, noise = circuits.hardware_record(experiment._hardware)
        contents["device.json"] = json.dumps(device) + "\n"
        contents["device.npz"] = files.array_bytes(noise)
        contents |= _exports("device", experiment.circuit(native=True))
    manifest = {
        "format_version": FORMAT_VERSION,
        **experiment.to_dict(),
        "problem": record,
        "settings": dict(experiment._settings),
        "bits": bits,
        "sensing_gates": [gate[:2] for gate in circuit.gates if gate.name in SENSING],
        "stages": circuits.stage_lengths(circuit.gates),
        "versions": {"qcombopt": __version__}
        | {n: importlib.metadata.version(n) for n in _LIBRARIES},
        "sha256": {name: _digest(name, content) for name, content in contents.items()},
    }
    contents |= report_files(experiment)
    contents["manifest.json"] = files.json_text(manifest)
    check_destination(folder, overwrite)
    files.write_folder(folder, contents, _OWN_FILES)


def read_bundle(folder: files.PathLike) -> Experiment:
    """Alterations do not stop it: they are listed in `_faults`, for `validate` to report."""
    folder = Path(folder)
    if not (folder / "manifest.json").is_file():
        raise InputError(f"{folder} is not a bundle: it has no manifest.json")

    def read_json(name: str) -> Any:
        return files.parse_json(files.read_text(folder / name), folder / name)

    with reading(folder / "manifest.json"):
        manifest = read_json("manifest.json")
        check_version(manifest, folder)
        problem = problem_from_record(
            manifest["problem"], files.read_arrays(folder / "problem.npz")
        )
        circuit = circuits.parse_circuit(files.read_text(folder / "protocol.qasm"), manifest)
        faults = list(_altered_files(folder, manifest["sha256"]))
        hardware = None
        if "device.json" in manifest["sha256"]:
            if any(fault.startswith("device.json") for fault in faults):
                raise SolveError("validation failed: device.json is not the designed circuit")
            noise = files.read_arrays(folder / "device.npz")
            hardware = circuits.hardware_from_record(read_json("device.json"), noise, circuit)
        with reading(folder / "estimator.json"):
            shifts = _shifts(read_json("estimator.json"), problem, len(circuit.measured))
        stored = files.read_arrays(folder / "comb.npz") if (folder / "comb.npz").exists() else {}
        return Experiment(
            problem,
            frozen(shifts),
            inputs.real_number(manifest["achieved"], "achieved", 0),
            inputs.real_number(manifest["bound"], "bound", 1e-300),
            bound_name(manifest["bound_name"]),
            {bound_name(name): float(value) for name, value in manifest["ladder"].items()},
            tuple(TradeOff(**row) for row in manifest["tradeoff"]),
            manifest["generic_cx"],
            circuit,
            manifest["settings"]
            | {"cx_error": inputs.real_number(manifest["settings"]["cx_error"], "cx_error", 0, 1)},
            hardware,
            stored,
            tuple(faults),
        )


def _altered_files(folder: Path, digests: Mapping[str, str]) -> Iterator[str]:
    for name in sorted(digests.keys() & _OWN_FILES):
        path = folder / name
        # A laboratory may keep only the formats that it uses.
        if path.exists():
            content = (
                path.read_bytes() if name.endswith((".npz", ".qpy")) else files.read_text(path)
            )
            if _digest(name, content) != digests[name]:
                yield f"{name} was changed after it was designed"


def _shifts(estimator: Mapping[str, Any], problem: Problem, bits: int) -> Array:
    def broken(reason: str) -> SolveError:
        return SolveError(
            f"validation failed: estimator.json is not the designed estimator: {reason}"
        )

    point = np.array(estimator["point"], dtype=float)
    same_point = point.shape == problem.point.shape and np.allclose(point, problem.point, 1e-12, 0)
    if tuple(estimator["parameters"]) != problem.names or not same_point:
        raise broken("its parameters or design point differ from the problem's")
    shifts = np.zeros((2**bits, len(point)))
    for outcome, shift in estimator["shifts"].items():
        if not re.fullmatch(f"[01]{{{bits}}}", outcome) or np.shape(shift) != point.shape:
            raise broken(f"the entry {outcome!r} does not fit the circuit")
        shifts[int(outcome, 2)] = shift
    if not (np.abs(shifts) < 1e140).all():
        raise broken("a shift is not finite")
    return shifts
