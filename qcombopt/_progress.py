"""How far long work has come, and how long it will take.

Both travel on the `qcombopt` logger, so a library user sees them as plain records and the command
line can draw a bar.
"""

import time
from types import TracebackType
from typing import Self

from ._runtime import log

_LONG_SECONDS = 60.0
# The pace of less work than this says little about the rest.
_SETTLING_SECONDS = 2.0
_SECONDS_BETWEEN_RECORDS = 0.2


def rough_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(5, 5 * round(seconds / 5))} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:.2g} hours" if seconds < 48 * 3600 else f"{seconds / 86400:.0f} days"


class Progress:
    """One piece of work, as a context manager. The clock never steers the work itself.

    Give `seconds` where the first step comes too late to tell the pace from.
    """

    def __init__(self, what: str, seconds: float | None = None) -> None:
        self._what, self._expected = what, seconds
        self._began = self._recorded = time.monotonic()
        self._announced = False

    def __enter__(self) -> Self:
        if self._expected is not None:
            self._announce(self._expected)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        log.debug("%s: ended", self._what, extra={"task": self._what, "share": None})

    def update(self, share: float, status: str = "") -> None:
        """`share` of the work, from 0 to 1, is done."""
        now = time.monotonic()
        if now - self._began > _SETTLING_SECONDS and share > 0:
            self._announce((now - self._began) / share)
        if now - self._recorded > _SECONDS_BETWEEN_RECORDS:
            self._recorded = now
            extra = {"task": self._what, "share": min(share, 1.0), "status": status}
            log.info("%s: %s", self._what, status or f"{share:.0%}", extra=extra)

    def _announce(self, seconds: float) -> None:
        # An estimate is rough, so work that may pass a minute is announced too.
        if seconds > 0.6 * _LONG_SECONDS and not self._announced:
            self._announced = True
            text = f"{self._what} will take roughly {rough_duration(seconds)}"
            log.info("%s", text, extra={"forecast": seconds})
