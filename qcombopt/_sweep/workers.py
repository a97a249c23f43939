"""Running independent tasks on local processes or on a Dask cluster."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import as_completed
from typing import Any

import loky

from .._errors import InputError
from .._runtime import log

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# A task's key, and its result or the exception that took its place.
Results = Iterator[tuple[str, Any]]


def _follow_parent(parent: int) -> None:
    """A worker ends with the process that started it, even if that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def run_locally(
    work: Callable[[Any], Any], tasks: Mapping[str, Any], workers: int | None
) -> Results:
    pending, width = dict(tasks), workers or loky.cpu_count()
    while pending:
        pool = loky.ProcessPoolExecutor(
            min(width, len(pending)),
            initializer=_follow_parent,
            initargs=(os.getpid(),),
            env=_ONE_THREAD,
        )
        try:
            futures = {pool.submit(work, task): key for key, task in pending.items()}
            for future in as_completed(futures):
                if not isinstance(future.exception(), loky.BrokenProcessPool):
                    del pending[futures[future]]
                    yield futures[future], future.exception() or future.result()
        except loky.BrokenProcessPool:
            pass
        finally:
            pool.shutdown(kill_workers=True)
        # A worker died. With only one, the first task left is the one that killed it.
        if pending and width == 1:
            key = next(iter(pending))
            del pending[key]
            yield key, RuntimeError("the worker process died, perhaps out of memory")
        width = 1


def run_on_dask(work: Callable[[Any], Any], tasks: Mapping[str, Any], address: str) -> Results:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a scheduler needs the dask extra: pip install "dask[distributed]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address!r}: {error}") from None
    with client:
        if not client.nthreads():
            log.warning("the scheduler has no workers yet; waiting for one")
        futures = {client.submit(work, task, pure=False): key for key, task in tasks.items()}
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures[future], future.exception() or future.result()
