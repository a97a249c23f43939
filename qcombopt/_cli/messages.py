"""Notes and progress on standard error."""

import logging
import sys
import time
from typing import Any

_QUIET_SECONDS = 2.0


class Messages(logging.Handler):
    """Quick work stays silent. Long work gets a bar on a terminal, and else a line now and then."""

    def __init__(self) -> None:
        super().__init__()
        self._began = self._printed = time.monotonic()
        self._bar: Any = None
        self._task: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        now, details = time.monotonic(), vars(record)
        if record.levelno >= logging.WARNING:
            self._print(f"qcombopt: note: {record.getMessage()}")
        elif "forecast" in details:
            self._print(f"qcombopt: {record.getMessage()}")
        elif "task" in details and sys.stderr.isatty():
            self._draw(details["task"], details["share"], details.get("status", ""))
        elif record.levelno == logging.INFO and self._bar is None:
            if now > self._printed + _QUIET_SECONDS:
                self._printed = now
                self._print(f"[{now - self._began:4.0f} s] {record.getMessage()}")

    def _print(self, text: str) -> None:
        if self._bar is None:
            print(text, file=sys.stderr)
        else:
            self._bar.write(text, file=sys.stderr)

    def _draw(self, task: str, share: float | None, status: str) -> None:
        """Work inside other work leaves the bar to the outer one."""
        if share is None:
            if task == self._task:
                self._bar.close()
                self._bar = self._task = None
            return
        if self._bar is None and time.monotonic() > self._began + _QUIET_SECONDS:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {remaining} left{postfix}"
            self._task = task
            self._bar = tqdm(desc=task, total=1, initial=share, bar_format=layout, leave=False)
        if task == self._task:
            self._bar.n = share
            self._bar.set_postfix_str(status)
