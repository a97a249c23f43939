"""The adaptive example against one fixed design: python validation/adaptive.py [SECTION ...]"""

import runpy

import numpy as np
from common import EXAMPLES, Table, run_sections

_TRUTHS = 24


def _compared(alpha: float) -> None:
    found = runpy.run_path(str(EXAMPLES / "adaptive_loop.py"))["main"](truths=_TRUTHS, alpha=alpha)
    wins = int((found.adaptive < found.fixed).sum())
    table = Table(
        f"Shots times the square error, over {_TRUTHS} true values about alpha = {alpha:.3g}",
        *("protocol", "mean", "standard error", "median", "expected", "better for"),
    )
    ahead = 1.5 * found.adaptive.mean() < found.fixed.mean()
    for name, errors, expected, better, met in (
        ("three rounds", found.adaptive, found.adaptive_posterior.mean(), wins, ahead),
        ("one fixed design", found.fixed, found.fixed_risk, _TRUTHS - wins, True),
    ):
        figures = errors.mean(), errors.std(ddof=1) / _TRUTHS**0.5, np.median(errors), expected
        table.row(name, *(f"{figure:.3g}" for figure in figures), better, met=met)


def loop() -> None:
    _compared(np.pi / 2)


def near_a_blind_spot() -> None:
    """The prior reaches alpha = pi, where the few truths that land there rule the means."""
    _compared(2.5)


if __name__ == "__main__":
    run_sections(loop, near_a_blind_spot)
