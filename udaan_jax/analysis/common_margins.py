"""The least change, the same on every actuator, that makes any of several loops unstable."""

import cmath
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import scipy.optimize

from udaan_jax.analysis.closed_loop import ClosedLoop, Stress
from udaan_jax.analysis.loop_margins import LARGEST_FACTOR

_LONGEST_DELAY = 10.0  # s; a loop that survives it is given this margin


def delay_margin(loops: Sequence[ClosedLoop]) -> tuple[float, int]:
    """Return the least further delay, in seconds, that destabilises any loop, and which one."""

    def trials(loop: ClosedLoop) -> list[float]:
        delays = [0.0]
        while delays[-1] < _LONGEST_DELAY:  # finely, as stability can come back at a longer delay
            delays.append(delays[-1] + max(loop.dt, 0.15 * (loop.delay + delays[-1])))
        return delays

    least, weakest = _least(loops, trials, lambda x: Stress(delay=x))
    if 0 < least < _LONGEST_DELAY:  # again on the simulator's own delay line, close by
        near = [0.0, *least * np.array([0.98, 1.0, 1.02, 1.1, 1.3, 2.0])]
        exact = _first_unstable(lambda x: loops[weakest].growth(Stress(delay=x), True), near)
        least = min(exact, near[-1])
    return min(least, _LONGEST_DELAY), weakest


def gain_margins(loops: Sequence[ClosedLoop]) -> tuple[float, float]:
    """Return the factors, below and above 1, between which every loop is stable."""
    trials = np.linspace(0, math.log(LARGEST_FACTOR), 40).tolist()

    def factor(sign: int) -> float:
        least, _ = _least(loops, lambda _: trials, lambda x: Stress(gain=math.exp(sign * x)))
        return math.exp(sign * least)

    return factor(-1), factor(1)


def phase_margin(loops: Sequence[ClosedLoop]) -> float:
    """Return the least phase shift, in radians, that destabilises any loop."""
    trials = np.linspace(0, math.pi, 37).tolist()
    return min(
        _least(loops, lambda _: trials, lambda x: Stress(gain=cmath.exp(-1j * x)))[0], math.pi
    )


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
    loops: Sequence[ClosedLoop],
    trials: Callable[[ClosedLoop], list[float]],
    stress: Callable[[float], Stress],
) -> tuple[float, int]:
    """Search only the loops that fail at the least margin so far, or with no change at all."""
    for index, loop in enumerate(loops):
        if loop.growth() >= 0:
            return 0.0, index
    least, weakest = math.inf, 0
    for index, loop in enumerate(loops):
        if index and loop is loops[index - 1]:
            continue

        def growth(x: float, loop: ClosedLoop = loop) -> float:
            return loop.growth(stress(x), False)

        if not index or growth(min(least, trials(loop)[-1])) >= 0:
            least, weakest = min((least, weakest), (_first_unstable(growth, trials(loop)), index))
    return least, weakest
