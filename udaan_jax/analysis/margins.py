"""Margins at the actuators: the least change, on all of them at once, that destabilises a loop."""

import cmath
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import scipy.optimize

from udaan_jax.analysis.loops import LinearLoop, Stress

_LONGEST_DELAY = 10.0  # s; a loop that survives it is given this margin
_LARGEST_FACTOR = 1000.0
_EXACT_STATES = 300  # of a delay line that is written out in full


def exact(loop: LinearLoop, extra: float = 0.0) -> LinearLoop:
    """Use the simulator's own delay line where its size allows, and a close stand-in otherwise."""
    steps = math.ceil((loop.delay + extra) / loop.dt) + 1
    return loop._replace(order=steps if steps * loop.B.shape[-1] <= _EXACT_STATES else 6)


def delay_margin(loops: Sequence[LinearLoop]) -> tuple[float, int]:
    """Return the least further delay, in seconds, that destabilises any loop, and which one."""

    def margin(loop: LinearLoop) -> float:
        trials = [0.0]
        while trials[-1] < _LONGEST_DELAY:  # finely, as stability can come back at a longer delay
            trials.append(trials[-1] + max(loop.dt, 0.15 * (loop.delay + trials[-1])))
        return min(_first_unstable(lambda x: loop.growth(Stress(delay=x)), trials), _LONGEST_DELAY)

    least, weakest = _least(loops, margin, lambda x: Stress(delay=x))
    return (margin(exact(loops[weakest], 1.3 * least)) if least else 0.0), weakest


def gain_margins(loops: Sequence[LinearLoop]) -> tuple[float, float]:
    """Return the factors, below and above 1, between which every loop is stable."""
    trials = np.linspace(0, math.log(_LARGEST_FACTOR), 40)

    def factor(sign: int) -> float:
        def stress(x: float) -> Stress:
            return Stress(gain=math.exp(sign * min(x, trials[-1])))

        def margin(loop: LinearLoop) -> float:
            return _first_unstable(lambda x: loop.growth(stress(x)), trials)

        return math.exp(sign * _least(loops, margin, stress)[0])

    return factor(-1), factor(1)


def phase_margin(loops: Sequence[LinearLoop]) -> float:
    """Return the least phase shift, in radians, that destabilises any loop."""

    def stress(x: float) -> Stress:
        return Stress(gain=cmath.exp(-1j * x))

    def margin(loop: LinearLoop) -> float:
        trials = np.linspace(0, math.pi, 37)
        return min(_first_unstable(lambda x: loop.growth(stress(x)), trials), math.pi)

    return _least(loops, margin, stress)[0]


def _first_unstable(growth: Callable[[float], float], trials: Iterable[float]) -> float:
    stable = None
    for trial in trials:
        if growth(trial) >= 0:
            if stable is None:
                return 0.0
            root = scipy.optimize.brentq(growth, stable, trial, xtol=1e-3 * (trial - stable))
            return float(root)  # pyright: ignore[reportArgumentType]
        stable = trial
    return math.inf


def _least(
    loops: Sequence[LinearLoop],
    margin: Callable[[LinearLoop], float],
    stress: Callable[[float], Stress],
) -> tuple[float, int]:
    """Search only the loops that fail at the least margin so far, or with no change at all."""
    least, weakest = margin(loops[0]), 0
    for index, loop in enumerate(loops):
        if least == 0:
            break
        if loop is not loops[0] and (loop.growth(stress(least)) >= 0 or loop.growth() >= 0):
            least, weakest = min((least, weakest), (margin(loop), index))
    return least, weakest
