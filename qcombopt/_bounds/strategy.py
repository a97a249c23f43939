"""The result of the solver."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from .._display import Displayed
from .._errors import InputError
from .._model.accuracy import model_notes
from .._model.problem import BOUND_TITLES, Problem
from .._sdp.backends import CERTIFIED_GAP
from .._spaces import Array


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Strategy(Displayed):
    """An optimal strategy and its value of Tr[W V] for one run.

    Attributes:
        value: A lower bound on the error of the whole class if `is_limit`. With a memory limit it
            is the value of the strategy that was found, which is a local optimum.
        lower: From a feasible dual point, less the error of the model. None with a memory limit.
        upper: From the valid strategy in `combs`, plus the error of the model. None if none could
            be certified, or with a memory limit.
        combs: For each causal order, its Choi operator times its probability, on
            in_1, out_1, ..., in_N in time order. For parallel and SWITCH strategies it is the
            probe state. A general process has the key (), and ends with out_N.
        teeth: With a memory limit, Kraus operators (r, out, in) of the probe and of each control,
            on memory (x) probe.
        unrestricted: With a memory limit, the bound without it, where that is quick to find.
    """

    problem: Problem
    bound: str
    value: float
    lower: float | None
    upper: float | None
    solver: str
    seconds: float
    combs: Mapping[tuple[int, ...], Array] = dataclasses.field(default_factory=dict)
    teeth: tuple[Array, ...] = ()
    unrestricted: float | None = None

    @property
    def is_limit(self) -> bool:
        return self.problem.memory is None

    @property
    def certified(self) -> bool:
        """Whether `lower` and `upper` agree to 1e-6, relatively."""
        if self.lower is None or self.upper is None:
            return False
        return self.upper - self.lower <= CERTIFIED_GAP * self.lower

    @property
    def comb(self) -> Array:
        """The entry of `combs` for the first order."""
        if not self.combs:
            raise InputError("this strategy's comb is too large to build")
        return next(iter(self.combs.values()))

    def _notes(self) -> list[str]:
        notes = model_notes(self.problem)
        if self.problem.idle is not None and self.is_limit:
            notes.append(
                "Memory is assumed perfect here, so this limit holds under [idle] too, but may be "
                "far out of reach. design and --memory include the idle noise."
            )
        if self.problem.prior is not None and self.bound != "bayes":
            notes.append(
                "This figure is local, and does not use the prior; --bound bayes and design do."
            )
        return notes

    def to_dict(self) -> dict[str, Any]:
        figures = {"lower": self.lower, "upper": self.upper, "unrestricted": self.unrestricted}
        return {
            "value": self.value,
            **{name: figure for name, figure in figures.items() if figure is not None},
            "certified": self.certified,
            "kind": "limit" if self.is_limit else "strategy value",
            "bound": self.bound,
            "strategy": self.problem.strategy,
            "uses": self.problem.uses,
            "solver": self.solver,
            "seconds": self.seconds,
            **({"notes": notes} if (notes := self._notes()) else {}),
        }

    def _accuracy(self) -> str:
        if self.certified:
            return "to 1e-6"
        if not self.lower or self.upper is None:
            return "the lower end only"
        return f"only to a relative gap of {self.upper / self.lower - 1:.2g}"

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        title = BOUND_TITLES[self.bound]
        if self.is_limit:
            rows = [(f"{title} bound", f"{self.value:.8g}"), ("lower", f"{self.lower:.11g}")]
            rows += [("upper", "none found" if self.upper is None else f"{self.upper:.11g}")]
            rows += [("certified", self._accuracy())]
        else:
            rows = [(f"{title} value", f"{self.value:.8g} (of one strategy: not a limit)")]
            if self.unrestricted is not None:
                rows += [(f"{title} bound", f"{self.unrestricted:.8g} (with unlimited memory)")]
        return f"Strategy for {self.problem}", [
            *rows,
            *(("note", note) for note in self._notes()),
            ("solver", f"{self.solver}, {self.seconds:.2f} s"),
        ]
