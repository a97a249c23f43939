"""How the uses change with each parameter."""

import contextlib
import functools

import numpy as np

from .._errors import InputError
from .._spaces import Array
from .chain import design_chain, product
from .channel import Channel, kraus_jet, parts_of
from .factors import norms
from .links import whole_columns
from .problem import Problem, distinct_channels, shared_system

# What is left of a derivative that cancels, relative to its size in the parts of the model.
_CANCELLED, _CLEAR = 1e-12, 10


def slope_rows(problem: Problem) -> Array:
    """Real rows (d, n), with the size of one use. A combination vanishes if no strategy sees it."""
    distinct = distinct_channels(problem)
    if shared_system(problem) is not None:
        return _shared_rows(problem.channels, len(distinct))
    return _as_reals(np.hstack([_flat(channel) for channel in distinct])) / len(distinct) ** 0.5


def slope_sizes(problem: Problem) -> Array:
    """The norm of each derivative, for one use."""
    if shared_system(problem) is not None:
        return norms(slope_rows(problem))
    return np.max([norms(_flat(channel)) for channel in distinct_channels(problem)], axis=0)


def _flat(channel: Channel) -> Array:
    return kraus_jet(channel)[1:].reshape(len(channel.names), -1)


def _as_reals(rows: Array) -> Array:
    return np.hstack([rows.real, rows.imag])


@functools.lru_cache(maxsize=16)
def _shared_rows(channels: tuple[Channel, ...], kinds: int) -> Array:
    """A correlation shows only over several uses, so these are rows for the comb of each length.

    A comb's entries are too many to list. But only their inner products matter, and a triangular
    factor keeps those as the chain grows.
    """
    count, uses = len(channels[0].names), len(channels)
    chain = design_chain(channels[:kinds])
    # (entries, jets, m): the comb so far, with the hidden system still open.
    factor, rows = chain.start, []
    for use in range(uses):
        step = chain.steps[use % kinds]
        grown = product("xm,bmoi->xoib", factor.swapaxes(0, 1)[None], step)[0]
        flat = grown.reshape(1 + count, -1, step.shape[2]).swapaxes(0, 1)
        triangle = np.asarray(np.linalg.qr(flat.reshape(len(flat), -1), mode="r"))
        factor = triangle.reshape(-1, *flat.shape[1:])
        factor /= np.linalg.norm(factor[:, 0])
        if use == uses - 1 or len(chain.end) > 1:
            comb = (factor @ chain.end).T
            rows.append(comb[1:] / np.linalg.norm(comb[0]) / (use + 1) ** 0.5)
    slopes = np.hstack(rows) / len(rows) ** 0.5
    parts = [part for channel in channels[:kinds] for part in parts_of(channel)]
    largest = np.max([norms(p._choi_jet[1:]) / np.linalg.norm(p._choi_jet[0]) for p in parts], 0)
    doubt = _CANCELLED + _CLEAR * max(part._factor.error for part in parts)
    unseen = norms(slopes) <= doubt * largest
    # Only Kraus operators show how much a small rate tells.
    with contextlib.suppress(InputError):
        slopes = np.hstack([slopes, whole_columns(channels[:1])[1:].reshape(count, -1)])
    slopes[unseen] = 0
    return _as_reals(slopes)
