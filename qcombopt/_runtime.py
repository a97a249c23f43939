"""Progress messages, BLAS threads and the memory limit."""

import contextlib
import functools
import logging
import math
import os
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import ThreadpoolController

from ._errors import InputError, TooLargeError

log = logging.getLogger("qcombopt")

_DEFAULT_LIMIT_GB = 8.0
_threads_outside: list[int] = []


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is controlled too)

    return ThreadpoolController()


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Small matrices are much faster on one thread, above all beside other busy processes."""
    pools = _thread_pools().select(user_api="blas")
    _threads_outside.append(min((pool["num_threads"] for pool in pools.info()), default=1))
    try:
        with pools.limit(limits=1):
            yield
    finally:
        _threads_outside.pop()


def multi_threaded() -> contextlib.AbstractContextManager[object]:
    """Give one large factorisation the threads that the caller had."""
    return _thread_pools().limit(limits=max(_threads_outside, default=None), user_api="blas")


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
