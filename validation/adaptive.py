"""The adaptive example against one fixed design: python validation/adaptive.py [SECTION ...]"""

import runpy

import numpy as np
from common import EXAMPLES, Table, run_sections

_TRUTHS = 24


def _compared(alpha: float, least_gain: float | None) -> None:
    found = runpy.run_path(str(EXAMPLES / "adaptive_loop.py"))["main"](truths=_TRUTHS, alpha=alpha)
    wins = int((found.adaptive < found.fixed).sum())
    table = Table(
        f"Shots times the square error, over {_TRUTHS} true values about alpha = {alpha:.3g}",
        *("protocol", "mean", "standard error", "median", "expected", "better for"),
    )
    rival = min(found.fixed.mean(), found.fixed_risk)
    ahead = least_gain is None or least_gain * found.adaptive.mean() < rival
    for name, errors, expected, better, met in (
        ("three rounds", found.adaptive, found.adaptive_posterior.mean(), wins, ahead),
        ("one fixed design", found.fixed, found.fixed_risk, _TRUTHS - wins, True),
    ):
        figures = errors.mean(), errors.std(ddof=1) / _TRUTHS**0.5, np.median(errors), expected
        table.row(name, *(f"{figure:.3g}" for figure in figures), better, met=met)


def loop() -> None:
    _compared(np.pi / 2, least_gain=1.5)


def near_a_blind_spot() -> None:
    """The few truths that land near alpha = pi rule the means, so these have no target."""
    _compared(2.5, least_gain=None)


if __name__ == "__main__":
    run_sections(loop, near_a_blind_spot)
