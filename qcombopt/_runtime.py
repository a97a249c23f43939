"""Progress messages, BLAS threads and the memory limit."""

import contextlib
import dataclasses
import functools
import logging
import math
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from ._errors import InputError, TooLargeError

log = logging.getLogger("qcombopt")

_DEFAULT_LIMIT_GB = 8.0


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is controlled too)

    return ThreadpoolController()


@dataclasses.dataclass
class _Hold:
    """BLAS has one setting for the whole process, so the first to hold it sets it for all."""

    holders: int = 0
    strict_holders: int = 0
    threads_outside: int | None = None
    limiter: Any = None
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)


_HOLD = _Hold()


@contextlib.contextmanager
def single_threaded(strictly: bool = False) -> Iterator[None]:
    """Small matrices are much faster on one thread, above all beside other busy processes.

    `strictly` holds large factorisations too, whose rounding depends on the number of threads.
    """
    with _HOLD.lock:
        if not _HOLD.holders:
            pools = _thread_pools().select(user_api="blas")
            _HOLD.threads_outside = min((pool["num_threads"] for pool in pools.info()), default=1)
            _HOLD.limiter = pools.limit(limits=1)
        _HOLD.holders += 1
        _HOLD.strict_holders += int(strictly)
    try:
        yield
    finally:
        with _HOLD.lock:
            _HOLD.holders -= 1
            _HOLD.strict_holders -= int(strictly)
            if not _HOLD.holders:
                _HOLD.limiter.restore_original_limits()


def multi_threaded() -> contextlib.AbstractContextManager[object]:
    """Give one large factorisation the threads that the caller had."""
    if not _HOLD.holders or _HOLD.strict_holders:
        return contextlib.nullcontext()
    return _thread_pools().limit(limits=_HOLD.threads_outside, user_api="blas")


def user_cache() -> Path:
    """Raises `RuntimeError` if the user has no home."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "qcombopt"


def memory_limit_gb() -> float:
    if text := os.environ.get("QCOMBOPT_MAX_GB"):
        with contextlib.suppress(ValueError):
            if float(text) > 0:
                return float(text)
        raise InputError(f"QCOMBOPT_MAX_GB must be a positive number, not {text!r}")
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    except (AttributeError, ValueError, OSError):
        return _DEFAULT_LIMIT_GB
    return min(_DEFAULT_LIMIT_GB, 0.8 * installed)


def require_memory(size_in_bytes: float, what: str, instead: str) -> None:
    """Refuse work that will not fit, before anything is allocated."""
    limit = memory_limit_gb()
    if size_in_bytes > limit * 1e9:
        needed = f"about {size_in_bytes / 1e9:.3g}" if size_in_bytes < math.inf else "over 1e+100"
        raise TooLargeError(
            f"{what} is too large: it needs {needed} GB of memory, and the limit is "
            f"{limit:.3g} GB (QCOMBOPT_MAX_GB). {instead}"
        )
