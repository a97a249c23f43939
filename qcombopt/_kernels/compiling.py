"""Compile each kernel once, and keep the machine code between runs.

A kernel is a C function of pointers and whole numbers, so a tape can call any of them by address.
"""

import contextlib
import functools
import getpass
import hashlib
import importlib
import inspect
import os
import pkgutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numba
import numpy as np
from llvmlite import binding
from numba import types

from .._runtime import log, user_cache

Reals = Annotated[Any, np.float64]
Complexes = Annotated[Any, np.complex128]
Indices = Annotated[Any, np.int64]

MOST_ARGUMENTS = 12

# Sums may be reordered and fused, but infinities and NaN keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp"}}
_HERE = Path(__file__).parent
_LOCK = threading.RLock()


def helper(function: Callable[..., Any]) -> Any:
    """A function that kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


class Kernel:
    """A decorator. The annotations give the C signature."""

    known: ClassVar[list["Kernel"]] = []

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        # The type that each argument points to, or None for a whole number.
        self.signature = [
            None if parameter.annotation is int else np.dtype(parameter.annotation.__metadata__[0])
            for parameter in inspect.signature(function).parameters.values()
        ]
        assert len(self.signature) <= MOST_ARGUMENTS
        self._machine_code: Any = None
        self.known.append(self)

    @functools.cached_property
    def address(self) -> int:
        with _LOCK:
            _compile_all_once()
            return self._compiled().address

    def _compiled(self) -> Any:
        if self._machine_code is None:
            kinds = [
                types.int64 if kind is None else types.CPointer(numba.from_dtype(kind))
                for kind in self.signature
            ]
            with _cached_in(_cache_folder()) as cache:
                build = numba.cfunc(types.void(*kinds), cache=cache, **_OPTIONS)
                self._machine_code = build(self._function)
        return self._machine_code


@contextlib.contextmanager
def _cached_in(folder: Path | None) -> Iterator[bool]:
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = previous if folder is None else str(folder)
    try:
        yield folder is not None
    finally:
        numba.config.CACHE_DIR = previous


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _HERE / "__pycache__"
    with contextlib.suppress(RuntimeError):
        yield user_cache()
    with contextlib.suppress(OSError, KeyError):
        # Machine code is run as it is found, so a shared folder must be the user's own.
        own = Path(tempfile.gettempdir()) / f"qcombopt-{getpass.getuser()}"
        own.mkdir(mode=0o700, exist_ok=True)
        status = own.lstat()
        if os.name == "nt" or (status.st_uid == os.getuid() and not status.st_mode & 0o077):
            yield own


@functools.cache
def _cache_folder() -> Path | None:
    """Named after all that the code depends on: Numba itself watches only a kernel's own file."""
    machine = numba.__version__, sys.version, binding.get_host_cpu_name(), str(_HERE)
    digest = hashlib.sha256(repr(machine).encode())
    for source in sorted(_HERE.glob("*.py")):
        digest.update(source.read_bytes() + str(source.stat().st_mtime).encode())
    for root in _cache_roots():
        folder = root / f"kernels-{digest.hexdigest()[:16]}"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@functools.cache
def _compile_all_once() -> None:
    """The first run compiles every kernel, so that no later run has to wait."""
    folder = _cache_folder()
    if folder is not None and (folder / "complete").exists():
        return
    if folder is None:
        log.warning("compiling the engine, in up to 30 s; set NUMBA_CACHE_DIR to keep the result")
    else:
        log.warning("compiling the engine, in up to 30 s; later runs will not need to")
        _compile_elsewhere()
        if (folder / "complete").exists():
            return
    compile_all()


def _compile_elsewhere() -> None:
    """Fresh code rounds unlike cached code, so the first run would get a result of its own."""
    script = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.compile_all()"
    line = [sys.executable, "-c", script, str(_HERE.parent.parent), *map(str, sys.path)]
    with contextlib.suppress(OSError):
        subprocess.run(line, stdin=subprocess.DEVNULL, capture_output=True, check=False)


def compile_all() -> None:
    for module in pkgutil.iter_modules([str(_HERE)]):
        importlib.import_module(f"{__package__}.{module.name}")
    for kernel in Kernel.known:
        kernel._compiled()
    if (folder := _cache_folder()) is not None:
        (folder / "complete").touch()
