"""From counts to parameter values."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._compiler.experiment import Experiment, outcomes_of
from .._counts.read import read_counts
from .._display import Displayed
from .._errors import InputError, SolveError, unknown_name
from .._model.channel import has_full_model
from .._realization.estimator import REACH_95, deviations, performance
from .._runtime import single_threaded
from .._spaces import Array, frozen
from .likelihood import Likelihood, goodness_of_fit

_METHODS = ("auto", "linear", "ml")
_POOR_FIT = 1e-3
# In standard errors. This much bias lowers the coverage of a 95% interval to 93%.
_TOLERABLE_BIAS = 0.4
_TOLERABLE_LOSS = 1.5


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimate(Displayed):
    """Parameter values from counts.

    Attributes:
        values, stderr: By parameter name.
        method: linear or ml, whichever gave `values`.
        deviance, degrees_of_freedom, p_value: The goodness of fit of the best-fitting point. With
            no degree of freedom the counts cannot test the model.
    """

    values: Mapping[str, float]
    covariance: Array
    shots: int
    method: str
    deviance: float
    degrees_of_freedom: int
    p_value: float
    warnings: tuple[str, ...]

    @property
    def stderr(self) -> dict[str, float]:
        return dict(zip(self.values, np.sqrt(np.diag(self.covariance)).tolist()))

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """95% intervals."""
        reach = {name: REACH_95 * error for name, error in self.stderr.items()}
        return {name: (x - reach[name], x + reach[name]) for name, x in self.values.items()}

    def to_dict(self) -> dict[str, Any]:
        return {
            "estimate": dict(self.values),
            "stderr": self.stderr,
            "covariance": self.covariance.tolist(),
            "shots": self.shots,
            "method": self.method,
            "fit": {
                key: getattr(self, key) for key in ("deviance", "degrees_of_freedom", "p_value")
            },
            "warnings": list(self.warnings),
        }

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = []
        for name, error in self.stderr.items():
            value = self.values[name]
            digits = 3 + max(0, int(np.log10(abs(value) / error + 1))) if error else 8
            rows.append((name, f"{value:.{min(digits, 17)}g} +- {error:.2g}"))
        fit = f"deviance {self.deviance:.1f} on {self.degrees_of_freedom} degrees of freedom"
        verdict = (
            f"p = {self.p_value:.2g}" if self.degrees_of_freedom else "so the model is untested"
        )
        rows += [("fit", f"{fit}, {verdict}"), *(("warning", text) for text in self.warnings)]
        method = "maximum likelihood" if self.method == "ml" else "linear estimator"
        return f"Estimate from {self.shots} shots ({method})", rows


def estimate(
    experiment: Experiment, counts: Any, *, method: str = "auto", reverse_bits: bool = False
) -> Estimate:
    """Estimate the parameters, with standard errors, from the circuit's measured counts.

    Args:
        counts: A file name, a mapping from outcome to count, a list of shots or a Sampler result.
        method: linear, ml (maximum likelihood), or auto: linear unless it would be biased.
        reverse_bits: The bit strings have classical bit 0 first, unlike Qiskit's.
    """
    problem, shifts, method = experiment.problem, experiment.shifts, str(method).lower()
    if method not in _METHODS:
        raise unknown_name("method", method, _METHODS)
    full_model = all(map(has_full_model, problem.channels))
    if method == "ml" and not full_model:
        raise InputError(
            "maximum likelihood needs the channel away from the design point, but this one is "
            "stored as arrays; use the linear method"
        )
    observed = read_counts(counts, len(experiment._circuit.measured), reverse_bits)
    shots = int(observed.sum())
    with single_threaded():
        outcomes = outcomes_of(experiment)
        designed = outcomes.probabilities()
        exact = performance(designed, shifts, problem.weights)
        if not max(exact.bias, exact.gain_error) < 1e-6:
            raise SolveError("the estimator does not belong to this circuit; run validate")
        spread, shift = deviations(designed[0], shifts), observed @ shifts / shots
        likelihood = Likelihood(outcomes, problem.point, spread, observed)
        fit = likelihood.maximise(problem.point + shift)
        fitted_covariance = likelihood.covariance(fit)
    deviance, freedom, p_value = goodness_of_fit(observed, fit.probabilities, len(shift))
    warnings = list(experiment._faults)
    if p_value < _POOR_FIT:
        warnings.append(
            f"the counts do not fit the model (p = {p_value:.1g}), so the standard errors are too "
            "small: check the bit order, the noise model and that they come from this circuit"
        )
    # A few shots can all be alike; the design's own distribution, worth one shot, keeps a spread.
    frequencies = (observed + designed[0]) / (shots + 1)
    values, centred = problem.point + shift, shifts - shift
    covariance = (centred.T * frequencies) @ centred / (shots - 1)
    bias = np.abs(problem.point + fit.probabilities @ shifts - fit.values) / np.sqrt(
        np.diag(covariance)
    )
    biased = bias.max() > _TOLERABLE_BIAS
    if method == "auto":
        usable = full_model and p_value >= _POOR_FIT and fitted_covariance is not None
        method = "ml" if biased and usable else "linear"
    if method == "ml":
        if fitted_covariance is None:
            raise SolveError("the parameters cannot be identified at the point that fits best")
        values, covariance = fit.values, fitted_covariance
    loss = shots * float(np.vdot(problem.weights, covariance)) / experiment.achieved
    if biased or loss > _TOLERABLE_LOSS:
        cause = f"the linear estimator is biased by {bias.max():.1f} standard errors there"
        cause = cause if biased else f"the error is {loss:.1f} times the designed one there"
        warnings.append(
            f"the counts lie outside the range where the design holds: {cause}. "
            "Design again at this estimate"
        )
    if fit.rival is not None:
        other = ", ".join(f"{name} = {x:.4g}" for name, x in zip(problem.names, fit.rival))
        warnings.append(f"another point fits the counts as well: {other}")
    named = dict(zip(problem.names, values.tolist()))
    return Estimate(
        named, frozen(covariance), shots, method, deviance, freedom, p_value, tuple(warnings)
    )
