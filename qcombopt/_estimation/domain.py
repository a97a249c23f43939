"""Where the parameters are physical, and the channel there if only its derivatives are known."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from .. import _spaces as spaces
from .._errors import InputError
from .._model.channel import Channel, dimensions, has_full_model, kraus_jet
from .._model.problem import Problem, distinct_channels, model_parts
from .._spaces import Array

# How far to look for an edge, in standard deviations of one run.
_PROBES = (0.1, 1.0, 10.0)
_HALVINGS = 40
# In the same units: a step just past an edge, and a step along it.
_PAST, _ALONG = 1e-6, 0.01
# An eigenvalue of a Choi matrix this far below zero is not rounding.
_NEGATIVE = 1e-14


def continued(problem: Problem) -> Problem:
    """The problem, with each first-order channel defined away from the design point too."""
    if all(map(has_full_model, problem.channels)):
        return problem
    channels = [_continued(channel) for channel in distinct_channels(problem)]
    return problem.replace(channel=channels[0] if len(channels) == 1 else channels)


def _continued(channel: Channel) -> Channel:
    if has_full_model(channel):
        return channel
    if channel._hidden is not None:
        return dataclasses.replace(
            channel, _hidden=channel._hidden.mapped(_continued), _for_use=None
        )
    return dataclasses.replace(channel, _choi_at=_continuation(channel))


def _continuation(channel: Channel) -> Callable[[Array], Array]:
    """K(x) = sqrt(1 + g.x) K + x.(dK - g K / 2) for each Kraus operator, made trace preserving.

    g (parameters, operators) is the relative slope of the operator's weight, where changing that
    weight is the parameter's main effect on it, and else 0. So a small rate moves its events'
    probability in proportion and ends at zero, while a rotation stays a rotation.
    """
    jet, dim_in = kraus_jet(channel), dimensions(channel)[0]
    kraus, slopes = jet[0], jet[1:]
    weights = (np.abs(kraus) ** 2).sum(axis=(1, 2))
    along = np.einsum("koi,pkoi->pk", kraus.conj(), slopes).real / weights
    mainly = along**2 * weights > 0.5 * (np.abs(slopes) ** 2).sum(axis=(2, 3))
    growth = np.where(mainly, 2 * along, 0)
    turns = slopes - growth[:, :, None, None] * kraus / 2

    def choi_at(values: Array) -> Array:
        step = values - channel.point
        shares = 1 + step @ growth
        if (shares * weights).min() < -_NEGATIVE / 100:
            raise InputError("a Kraus operator's weight would be negative")
        moved = np.sqrt(np.abs(shares))[:, None, None] * kraus + np.tensordot(step, turns, 1)
        exact = spaces.nearest_isometry(moved.reshape(-1, dim_in)).reshape(moved.shape)
        return spaces.kraus_jet_to_choi_jet(exact[None])[0]

    return choi_at


def _lowest_eigenvalue(channels: Sequence[Channel], values: Array) -> float:
    try:
        with np.errstate(all="ignore"):
            chois = [c._choi_at(values) for c in channels if c._choi_at is not None]
        finite = all(np.isfinite(choi).all() for choi in chois)
        return min(np.linalg.eigvalsh(choi)[0] / len(choi) for choi in chois) if finite else -np.inf
    except Exception:  # The user's function may refuse a point in any way it likes.
        return -np.inf


def physical_range(problem: Problem, spread: Array) -> Array:
    """(2, parameters): the least and the greatest value of each, or infinity.

    Only edges that stay put when the other parameters move are listed. At any other the model
    still refuses to go on, and that stops a search too.
    """
    lowest = functools.partial(_lowest_eigenvalue, model_parts(problem))
    floor = min(10 * lowest(problem.point), -_NEGATIVE)
    edges = np.outer([-1, 1], np.full(len(spread), np.inf))
    steps = np.diag(spread)
    for index, step in enumerate(steps):
        for side, direction in enumerate((-step, step)):
            found = _last_inside(lambda values: lowest(values) >= floor, problem.point, direction)
            if found is None:
                continue
            beyond = found + _PAST * direction
            nudges = [
                sign * _ALONG * other for other in np.delete(steps, index, 0) for sign in (1, -1)
            ]
            if all(lowest(beyond + nudge) < floor for nudge in nudges):
                edges[side, index] = found[index]
    return edges


def _last_inside(
    is_inside: Callable[[Array], bool], start: Array, direction: Array
) -> Array | None:
    inside = 0.0
    for outside in _PROBES:
        if not is_inside(start + outside * direction):
            break
        inside = outside
    else:
        return None
    # Most ranges end at zero, which two looks can confirm.
    to_zero = -(start @ direction) / (direction @ direction)
    zero = np.where(direction == 0, start, 0)
    if inside <= to_zero < outside and is_inside(zero) and not is_inside(zero + _PAST * direction):
        return zero
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        if is_inside(start + middle * direction):
            inside = middle
        else:
            outside = middle
    return start + inside * direction
