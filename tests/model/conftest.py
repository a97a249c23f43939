import pytest

import qcombopt


@pytest.fixture
def written(tmp_path):
    """From the body of [channel], the parameters and further tables to a problem file."""

    def write(channel, parameters, more=""):
        values = "\n".join(f"{name} = {value!r}" for name, value in parameters.items())
        path = tmp_path / "problem.toml"
        path.write_text(f"[channel]\n{channel}\n[parameters]\n{values}\n{more}")
        return path

    return write


@pytest.fixture
def problem_of(written):
    def load(channel, parameters, more="", **overrides):
        return qcombopt.load_problem(written(channel, parameters, more), **overrides)

    return load
