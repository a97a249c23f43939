"""Optimal multi-parameter quantum sensing protocols, from certified bound to circuit."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ._bounds.strategy import Strategy as Strategy
    from ._compiler.compile import compile as compile
    from ._compiler.experiment import Experiment as Experiment
    from ._errors import InputError as InputError
    from ._errors import SolveError as SolveError
    from ._estimation.estimate import Estimate as Estimate
    from ._estimation.estimate import estimate as estimate
    from ._lab.design import design as design
    from ._lab.solve import solve as solve
    from ._model.channel import Channel as Channel
    from ._model.constraint import Constraint as Constraint
    from ._model.problem import Problem as Problem
    from ._model.problem_file import load_problem as load_problem
    from ._realization.protocol import Protocol as Protocol
    from ._realization.protocol import realize as realize
    from ._simulation.validate import Validation as Validation
    from ._simulation.validate import sample as sample
    from ._simulation.validate import validate as validate
    from ._storage.values import load as load
    from ._storage.values import save as save
    from ._sweep.sweep import Sweep as Sweep
    from ._sweep.sweep import sweep as sweep

# Names load on first use, so that the command line starts without NumPy or Qiskit.
_HOMES = {
    "Channel": "_model.channel",
    "Constraint": "_model.constraint",
    "Estimate": "_estimation.estimate",
    "Experiment": "_compiler.experiment",
    "InputError": "_errors",
    "Problem": "_model.problem",
    "Protocol": "_realization.protocol",
    "SolveError": "_errors",
    "Strategy": "_bounds.strategy",
    "Sweep": "_sweep.sweep",
    "Validation": "_simulation.validate",
    "compile": "_compiler.compile",
    "design": "_lab.design",
    "estimate": "_estimation.estimate",
    "load": "_storage.values",
    "load_problem": "_model.problem_file",
    "realize": "_realization.protocol",
    "sample": "_simulation.validate",
    "save": "_storage.values",
    "solve": "_lab.solve",
    "sweep": "_sweep.sweep",
    "validate": "_simulation.validate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
