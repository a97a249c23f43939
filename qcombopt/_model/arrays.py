"""A channel that a problem file keeps in an .npz file, to first order."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._files import read_arrays
from . import maps
from .channel import Channel, assemble, channel_from_choi, channel_from_kraus, dimensions
from .described import Described
from .descriptions import Sensor
from .expansion import from_choi_jet, from_kraus_jet, negligible_slopes
from .expressions import Scope


def channel_from_file(
    spec: Mapping[str, Any], folder: Path, parameters: Mapping[str, float], scope: Scope
) -> Channel:
    if not isinstance(name := spec["arrays"], str):
        raise InputError(f"channel.arrays must be the name of an .npz file, not {name!r}")
    arrays = read_arrays(folder / name)
    if {"kraus", "dkraus"} <= arrays.keys():
        stored = channel_from_kraus(arrays["kraus"], arrays["dkraus"], parameters)
    elif {"choi", "dchoi"} <= arrays.keys():
        stored = channel_from_choi(arrays["choi"], arrays["dchoi"], parameters)
    else:
        raise InputError(f"{name} needs kraus and dkraus, or choi and dchoi, not {list(arrays)}")
    if not spec.get("noise"):
        return stored
    given = stored._factor.jet if stored._described is None else stored._described
    core = maps.unweighted(given[:, None])
    with np.errstate(all="ignore"):
        noise = Sensor(spec).noise(scope, dimensions(stored)[1])
        whole = Described(core, noise).whole()
        kraus = maps.kraus(whole)
    negligible = negligible_slopes(stored.point)
    if kraus is None:
        found = from_choi_jet(maps.choi(whole)[:, 0], stored._dim_in, stored.names, negligible)
    else:
        found = from_kraus_jet(kraus[:, 0], stored.names, negligible)
    factor = found.factor._replace(
        slope_error=found.factor.slope_error + stored._factor.slope_error,
        value_error=found.factor.value_error + stored._factor.value_error,
    )
    return assemble(
        stored.names,
        stored.point,
        found._replace(factor=factor),
        _described=None if stored._described is None else found.kraus,
        _notes=stored._notes,
        _doubt=stored._doubt,
    )
