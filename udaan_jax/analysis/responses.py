"""A stable linear loop's responses in time: to a step of its setpoint, and to a steady force."""

import math
from typing import NamedTuple

import numpy as np

from udaan_jax.analysis.closed_loop import System
from udaan_jax.analysis.family import LoopFamily

_MAX_STEPS = 100_000
_SHIFT = 1e-3  # m


class Responses(NamedTuple):
    """Each has a column for x, y and z, which is NaN where that axis cannot be moved."""

    time: np.ndarray  # s
    step: np.ndarray  # as a fraction of the step
    disturbance: np.ndarray  # m of error for each newton on the airframe


def responses(family: LoopFamily, flight: int, longest: float = math.inf) -> Responses:
    """Return those of one flight. There are none if it is unstable or its error is no position."""
    loop, program = family.loops[flight], family.program
    if loop.growth() >= 0 or not program.has_position_error:
        return Responses(np.zeros(1), np.full((1, 3), np.nan), np.full((1, 3), np.nan))
    # Starting one metre short of the setpoint is the same as stepping it by one metre.
    numbers = family.numbers([flight] * 4)
    numbers[[0, 1, 2], program.place("offset.position")] = _SHIFT
    (contexts,) = program.begin(numbers)
    shifted = np.array([program.displacement(x, contexts[3]) for x in contexts[:3]]).T / _SHIFT

    system = loop.system()
    n, duration = system.rows.state.stop, min(10 / -loop.growth(), longest)
    count = min(math.ceil(duration / loop.dt), _MAX_STEPS)
    starts = np.zeros((n + 3, 6))
    starts[n - len(loop.kept) : n, :3], starts[n:, 3:] = shifted[loop.kept], np.eye(3)
    errors = _errors(system, starts, count)
    remaining, pushed = (np.diagonal(x, axis1=1, axis2=2).copy() for x in np.split(errors, 2, 2))
    remaining[:, np.abs(remaining[0] - 1) > 1e-6] = np.nan
    return Responses(loop.dt * np.arange(count), 1 - remaining, pushed)


def step_figures(time: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """Return the rise time, the overshoot and the settling time of one response."""
    if not np.any(y >= 0.9):
        return math.nan, math.nan, math.nan
    unsettled = np.flatnonzero(np.abs(y - 1) >= 0.02)[-1]
    settling = time[unsettled + 1] if unsettled + 1 < len(time) else math.nan
    rise = time[np.argmax(y >= 0.9)] - time[np.argmax(y >= 0.1)]
    return rise, max(y.max() - 1, 0.0), float(settling)


def _errors(system: System, starts: np.ndarray, count: int) -> np.ndarray:
    """Return the tracking error at each step, from columns of a state and then a steady force.

    Steps are taken in blocks, which costs the root of their number in matrix products.
    """
    rows, columns, cycle = system.rows, system.columns, len(system.kinds)
    inputs = np.r_[columns.state, columns.force]
    held = np.eye(len(inputs))[-3:]
    steps = [np.vstack([x[rows.state, inputs], held]) for x in system.matrices]
    outputs = system.matrices[:, rows.error, inputs]
    reach, seen = np.eye(len(inputs)), []
    for kind in np.tile(system.kinds, math.ceil(math.sqrt(count) / cycle)):
        seen.append(outputs[kind] @ reach)
        reach = steps[kind] @ reach
    states = [starts]
    while len(states) * len(seen) < count:
        states.append(reach @ states[-1])
    return (np.concatenate(seen) @ np.array(states)).reshape(-1, 3, starts.shape[1])[:count]
