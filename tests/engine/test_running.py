"""Cores, the cache of machine code, and what a command has to load."""

import subprocess
import sys
import tempfile

import pytest
from support import EXAMPLES, case

import qcombopt
from qcombopt._kernels import compiling


@pytest.mark.parametrize(
    "work",
    [
        lambda: qcombopt.design(case("magnetometry"), max_cx=5, effort=0.1).qasm(),
        lambda: qcombopt.design(case("phase_damped", prior=0.3), max_cx=2, effort=0.02).qasm(),
        lambda: qcombopt.solve(case("phase_damped", memory=2, uses=5)).value,
    ],
    ids=["gates", "prior", "memory"],
)
def test_a_seed_gives_one_result_on_any_number_of_cores(work, monkeypatch):
    results = set()
    for threads in ("1", "3"):
        monkeypatch.setenv("QCOMBOPT_THREADS", threads)
        results.add(work())
    assert len(results) == 1


def test_a_read_only_install_keeps_its_cache_in_the_users_folder(tmp_path, monkeypatch):
    make = tempfile.TemporaryFile

    def refusing_the_package(dir):
        if compiling._HERE in dir.parents:
            raise PermissionError(dir)
        return make(dir=dir)

    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(tempfile, "TemporaryFile", refusing_the_package)
    assert compiling._cache_folder.__wrapped__().parent == tmp_path / "cache" / "qcombopt"


@pytest.mark.parametrize("arguments", [["--help"], ["bound", EXAMPLES / "magnetometry.toml"]])
def test_help_and_an_exact_bound_load_no_compiler_and_no_qiskit(arguments):
    line = [sys.executable, "-X", "importtime", "-m", "qcombopt", *arguments]
    imported = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    assert "qcombopt" in imported
    assert "numba" not in imported and "qiskit" not in imported
