"""From counts to parameter values."""

from typing import Any

from .._compiler.experiment import Experiment, as_run
from .._counts.calibration import read_calibration
from .._counts.read import read_counts
from .._counts.register import Register
from .._errors import InputError, unknown_name
from .._model.channel import has_full_model
from .._runtime import single_threaded
from .._spaces import frozen
from .diagnosis import disagreement
from .estimators import infer
from .likelihood import Likelihood
from .model import Model
from .result import Estimate as Estimate

_METHODS = ("auto", "linear", "ml")
# A standard error needs a spread.
_LEAST_SHOTS = 2


def estimate(
    experiment: Experiment,
    counts: Any,
    *,
    method: str = "auto",
    reverse_bits: bool = False,
    readout: Any = None,
) -> Estimate:
    """Estimate the parameters, with errors and intervals, from the circuit's measured counts.

    Args:
        counts: A file name, a mapping from outcome to count, a list or array of shots, a pandas
            table, or a Qiskit or Braket result. A list of these is pooled.
        method: linear, ml (maximum likelihood), or auto: linear unless it would be biased or
            unphysical.
        reverse_bits: Bit strings have classical bit 0 first, unlike Qiskit's. Input that marks its
            own order is not affected.
        readout: A measured readout calibration, or its file, to use in place of the stored one.
    """
    method = str(method).lower()
    if method not in _METHODS:
        raise unknown_name("method", method, _METHODS)
    if method == "ml" and not all(map(has_full_model, experiment.problem.channels)):
        raise InputError(
            "maximum likelihood needs the channel away from the design point, but this one is "
            "stored as arrays; use the linear method"
        )
    register = _register(experiment, reverse_bits)
    calibration = None if readout is None else read_calibration(readout, register)
    found = read_counts(counts, register)
    shots = int(found.pooled.sum())
    if shots < _LEAST_SHOTS:
        raise InputError(f"an estimate needs at least {_LEAST_SHOTS} shots")
    with single_threaded():
        likelihood = Likelihood(Model(experiment, calibration), found.pooled)
        fit = likelihood.maximise()
        inference = infer(likelihood, fit, method)
    names = experiment.problem.names
    return Estimate(
        values=dict(zip(names, inference.values.tolist())),
        covariance=frozen(inference.covariance),
        shots=shots,
        method=inference.method,
        deviance=fit.goodness.deviance,
        degrees_of_freedom=fit.goodness.freedom,
        p_value=fit.goodness.p_value,
        warnings=(*experiment._faults, *inference.warnings, *disagreement(found.by_job)),
        read=found.read if calibration is None else (*found.read, calibration.how),
        _intervals=dict(zip(names, zip(*inference.ends.tolist()))),
    )


def _register(experiment: Experiment, reverse_bits: bool) -> Register:
    physical = None
    if (hardware := experiment._hardware) is not None:
        physical = tuple(hardware.qubits[qubit] for qubit in as_run(experiment)[0].measured)
    return Register(tuple(experiment._circuit.measured), bool(reverse_bits), physical)
