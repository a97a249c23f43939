"""The adaptive example against one fixed design, over many true values."""

import runpy

import numpy as np
from common import EXAMPLES, Table, run_sections

_TRUTHS = 24


def loop() -> None:
    found = runpy.run_path(str(EXAMPLES / "adaptive_loop.py"))["main"](truths=_TRUTHS)
    table = Table(
        f"Shots times the square error, over {_TRUTHS} true values from a prior of 0.4",
        *("protocol", "mean", "standard error", "median", "expected"),
    )
    ahead = found.adaptive.mean() < min(found.fixed.mean(), found.fixed_risk) / 1.5
    for name, errors, expected, met in (
        ("three rounds", found.adaptive, found.adaptive_posterior.mean(), ahead),
        ("one fixed design", found.fixed, found.fixed_risk, True),
    ):
        figures = errors.mean(), errors.std(ddof=1) / _TRUTHS**0.5, np.median(errors), expected
        table.row(name, *(f"{figure:.3g}" for figure in figures), met=met)


if __name__ == "__main__":
    run_sections(loop)
