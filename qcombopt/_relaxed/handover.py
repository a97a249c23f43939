"""Independent uses that can do all that correlated ones can, so that their limit holds for both.

Hand the hidden system to the controller between uses. A use is then one channel on hidden (x)
probe. Preparing the start and passing the system on untouched is one sequential strategy for it.
"""

import dataclasses

from .._errors import InputError
from .._model import inputs
from .._model.chain import hidden_of
from .._model.channel import Channel, assemble, dimensions, kraus_jet
from .._model.expansion import from_kraus_jet, negligible_slopes
from .._model.links import link
from .._model.problem import Problem, distinct_channels

HANDED_OVER = (
    "this limit lets the controller reach the drift or environment between uses, so it and its "
    "scaling may be far from what can be achieved"
)


def handed_over(problem: Problem) -> Problem:
    hidden = hidden_of(distinct_channels(problem)[0])
    if hidden.start is None:
        raise InputError("no relaxed limit is proved for a whole comb")
    if kraus_jet(hidden.start)[1:].any():
        raise InputError(
            f"no relaxed limit is proved for {hidden.title} whose start depends on the parameters"
        )
    joint = [_joint(channel) for channel in distinct_channels(problem)]
    return Problem(
        joint if joint[1:] else joint[0],
        uses=problem.uses,
        weights=problem.weights,
        targets=problem.targets,
    )


def _joint(channel: Channel) -> Channel:
    hidden = hidden_of(channel)
    assert hidden.start is not None
    dim_in, dim_out = (size * dimensions(hidden.start)[1] for size in dimensions(channel))
    inputs.check_size(len(channel.names), dim_in, dim_out)
    jet = link(hidden, kraus_jet).reshape(1 + len(channel.names), -1, dim_out, dim_in)
    expansion = from_kraus_jet(jet, channel.names, negligible_slopes(channel.point))
    joint = assemble(channel.names, channel.point, expansion)
    error = sum(part._factor.error for part in hidden.parts)
    return dataclasses.replace(joint, _factor=joint._factor._replace(slope_error=error))
