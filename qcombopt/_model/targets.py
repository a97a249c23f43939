"""Functions of the parameters that are to be estimated in their place."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError, SolveError
from .._spaces import Array
from . import inputs
from .derivatives import differentiate
from .expressions import Scope
from .syntax import canonical_name

_SLOPE_ACCURACY = 1e-8


@dataclasses.dataclass(frozen=True)
class Formula:
    """An expression in the parameters, and those of the constants that it may use."""

    source: Any
    constants: Mapping[str, Any]


@dataclasses.dataclass(frozen=True)
class Tangent:
    """What is left of a Python function in a stored file."""

    point: Sequence[float]
    value: float
    gradient: Sequence[float]

    def __call__(self, *values: float) -> float:
        return self.value + float(np.subtract(values, self.point) @ np.array(self.gradient))


Target = Formula | Callable[..., float]


class Targets:
    """Attributes:
    values, jacobian: (targets,) and (targets, parameters), at the design point.
    """

    def __init__(
        self, given: Mapping[str, Target], parameters: Sequence[str], point: Array
    ) -> None:
        self.names, self._given, self._parameters = tuple(given), given, parameters
        jets = np.array([self._jet(name, point) for name in given])
        self.values, self.jacobian = jets[:, 0], jets[:, 1:]
        for name, value, gradient in zip(given, self.values, self.jacobian):
            if not np.isfinite(gradient).all():
                raise InputError(f"the target {name} has no derivative at the design point")
            if not gradient.any():
                raise InputError(
                    f"the target {name} does not change with any parameter at the design point, "
                    "so no local error is defined for it; move the design point"
                )
            same = np.array([canonical_name(name) == canonical_name(p) for p in parameters])
            if same.any() and not np.allclose([value, *gradient], [*point[same], *same], 1e-8, 0):
                raise InputError(f"the target {name} has a parameter's name, but is not that one")

    def _jet(self, name: str, point: Array) -> Array:
        target, where = self._given[name], f"targets.{name}"
        if isinstance(target, Formula):
            scope = Scope({}, dict(zip(self._parameters, point)), formulas=target.constants)
            scope.real(target.source, where)
            return scope.evaluate(target.source, where).real
        if isinstance(target, Tangent):
            return np.array([target(*point), *target.gradient])
        jet = [inputs.real_number(target(*point), where)]

        def along(index: int, x: float) -> Array:
            return np.array([target(*np.where(np.arange(len(point)) == index, x, point))])

        for index, parameter in enumerate(self._parameters):
            slope, error = _slope(functools.partial(along, index), point[index], jet[0])
            if not error <= _SLOPE_ACCURACY * abs(slope):
                raise SolveError(
                    f"the derivative of the target {name} with respect to {parameter} cannot be "
                    f"found to {_SLOPE_ACCURACY:g}; give the target as a formula"
                )
            jet.append(slope)
        return np.array(jet)

    def at(self, points: Array) -> Array:
        """(..., parameters) -> (..., targets). NaN where a target is not defined."""
        flat = points.reshape(-1, points.shape[-1])
        columns = [self._column(name, flat) for name in self.names]
        return np.stack(columns, axis=-1).reshape(*points.shape[:-1], -1)

    def _column(self, name: str, points: Array) -> Array:
        target = self._given[name]
        if not isinstance(target, Formula):
            return np.array([_called(target, values) for values in points])
        named = dict(zip(self._parameters, points.T))
        scope = Scope({}, named, formulas=target.constants, derivatives=False, strict=False)
        values = scope.real(target.source, f"targets.{name}")[0].real
        return np.where(scope.findings.valid, values, np.nan)


def _slope(function: Callable[[float], Array], x: float, value: float) -> tuple[float, float]:
    """(derivative, its error). `differentiate` expects values of the size of probabilities."""
    size = abs(value) or 1.0
    found = differentiate(lambda moved: function(moved) / size, x)
    slope, error = float(found.value[0].real), float(found.error[0])
    return (
        (0.0, 0.0)
        if abs(slope) <= 10 * error < 1e-9 / max(abs(x), 1e-9)
        else (size * slope, size * error)
    )


def _called(function: Callable[..., float], values: Array) -> float:
    try:
        with np.errstate(all="ignore"):
            return float(function(*values))
    except Exception:  # The user's function may refuse a point in any way it likes.
        return np.nan


def named_targets(given: Any, constants: Mapping[str, Any]) -> dict[str, Target] | None:
    """From a mapping of names to expressions or functions, or a list of expressions."""
    if given is None:
        return None
    if isinstance(given, list | tuple) and all(isinstance(entry, str) for entry in given):
        if len(set(given)) < len(given):
            raise InputError("targets lists one expression twice")
        given = {entry: entry for entry in given}
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f'targets must map at least one name to a formula, as in {{ difference = "a - b" }}, '
            f"not {given!r}"
        )
    return {
        str(name): entry
        if callable(entry) or isinstance(entry, Formula)
        else Formula(entry, constants)
        for name, entry in given.items()
    }
