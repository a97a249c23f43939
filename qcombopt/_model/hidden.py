"""A system that the uses of a run share, and that no control can reach."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .._spaces import Array
    from .channel import Channel

DRIFT, ENVIRONMENT, COMB = "drift", "environment", "comb"


@dataclasses.dataclass(frozen=True, eq=False)
class Hidden:
    """The model of one use, in parts that are ordinary channels and states.

    Attributes:
        steps: For a drift, the use at each of its values. For an environment, the one channel on
            environment (x) probe. For a comb, the one channel from all inputs to all outputs.
        start: The state in which a run finds the drift or the environment.
        moves: For each value of a drift, its diagonal state at the next use. Empty if frozen.
        most_uses: The length of a comb, or the uses that the values of a Gaussian drift resolve.
        resolving: Gives the channel of a Gaussian drift with enough values for so many uses, at
            the design point and at any further points (count, d).
        resolves: Whether the values of a Gaussian drift are enough at all of these points.
    """

    kind: str
    steps: tuple[Channel, ...]
    start: Channel | None = None
    moves: tuple[Channel, ...] = ()
    most_uses: int | None = None
    resolving: Callable[[int, Array | None], Channel] | None = None
    resolves: Callable[[Array], bool] | None = None

    @property
    def parts(self) -> tuple[Channel, ...]:
        return *self.steps, *self.moves, *filter(None, [self.start])

    @property
    def title(self) -> str:
        return {DRIFT: "a drift", ENVIRONMENT: "an environment", COMB: "a whole comb"}[self.kind]

    def mapped(self, change: Callable[[Channel], Channel]) -> Hidden:
        return dataclasses.replace(
            self,
            steps=tuple(map(change, self.steps)),
            start=self.start and change(self.start),
            moves=tuple(map(change, self.moves)),
        )
