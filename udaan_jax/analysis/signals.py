"""The inputs and outputs of a linearised step, and where each lies in its Jacobian."""

import itertools
from typing import NamedTuple


class Rows(NamedTuple):
    """The outputs of a step."""

    state: slice  # one step later
    command: slice  # from the controller, before the delay
    loop: slice  # the signal that arrives at each loop's break point
    actuator: slice  # each one's demand, as a share of its range
    error: slice  # the tracking error


class Columns(NamedTuple):
    """The inputs of a step."""

    state: slice
    command: slice  # added on its way to the actuators
    loop: slice  # added at each loop's break point
    noise: slice  # the sensors' draws, of unit variance
    force: slice  # N, world axes, on the airframe


def consecutive(*sizes: int) -> list[slice]:
    """Return slices of these sizes, end to end."""
    ends = itertools.accumulate(sizes, initial=0)
    return [slice(start, end) for start, end in itertools.pairwise(ends)]


def length(part: slice) -> int:
    """Return how many signals one of these slices holds."""
    return part.stop - part.start
