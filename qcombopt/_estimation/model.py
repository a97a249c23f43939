"""The probability of each outcome at any values, and the linear estimator that goes with it."""

import dataclasses

from .._circuits.amplitudes import outcomes_for
from .._compiler.experiment import Experiment, as_run, outcomes_of
from .._counts.calibration import Calibration
from .._errors import SolveError
from .._model.channel import has_full_model
from .._realization.estimator import deviations, locally_unbiased_shifts, performance
from .._spaces import Array
from .domain import continued, physical_range

_EXACT_TOLERANCE = 1e-6


class Model:
    """An experiment as the laboratory ran it.

    Attributes:
        designed: (outcomes,), the probabilities at the design point.
        shifts: (outcomes, parameters), calibrated for this readout.
        spread: Each parameter's standard deviation for one run at the design point.
        range: (2, parameters), the least and the greatest physical values.
        complete: Whether the channel is known beyond first order.
    """

    def __init__(self, experiment: Experiment, calibration: Calibration | None = None) -> None:
        problem, self.calibration = experiment.problem, calibration
        self.names, self.point, self.weights = problem.names, problem.point, problem.weights
        self.complete = all(map(has_full_model, problem.channels))
        self._outcomes = outcomes_of(experiment)
        jet, self.shifts = self._outcomes.probabilities(), experiment.shifts
        stored = performance(jet, self.shifts, problem)
        if not max(stored.bias, stored.gain_error) < _EXACT_TOLERANCE:
            raise SolveError("the estimator does not belong to this circuit; run validate")
        everywhere, (circuit, noise) = continued(problem), as_run(experiment)
        if calibration is not None:
            noise = dataclasses.replace(noise, readout={})
            jet = calibration.apply(outcomes_for(problem, circuit, noise).probabilities())
            self.shifts = locally_unbiased_shifts(jet)
        if calibration is not None or not self.complete:
            self._outcomes = outcomes_for(everywhere, circuit, noise)
        self.designed = jet[0].clip(0)
        self.achieved = performance(jet, self.shifts, problem).error
        self.spread = deviations(self.designed, self.shifts)
        self.range = physical_range(everywhere, self.spread)

    def before_calibration(self, values: Array) -> Array:
        return self._outcomes.probabilities(values)[0]

    def probabilities(self, values: Array) -> Array:
        """Raises `InputError` where the channel is not physical."""
        found = self.before_calibration(values)
        return found if self.calibration is None else self.calibration.apply(found)

    def at(self, points: Array, derivatives: bool) -> tuple[Array, Array]:
        """As `Outcomes.at`."""
        jets, valid = self._outcomes.at(points, derivatives)
        return jets if self.calibration is None else self.calibration.apply(jets), valid
