"""Finding stable gains to start from, on the linear loop alone."""

import math

import numpy as np
import scipy.special

from udaan_jax.optimize.descent import StopDescent, descend
from udaan_jax.tuning import starts
from udaan_jax.tuning.loop_requirements import damping
from udaan_jax.tuning.problem import Problem
from udaan_jax.tuning.state import SearchState

_SPEEDS = (1.0, 0.5, 0.25, 2.0, 0.1)
_ENOUGH_STARTS = 3
_MOST_STEPS, _STEPS_BEYOND = 80, 4
_SHARPNESS = 50  # of the smooth sum of growth rates, for each unit of damping ratio
_NO_HOVER = 1e4


def stable_points(problem: Problem, state: SearchState) -> list[np.ndarray]:
    """Return a few points that are stable at the watched corners, or none if none is found."""
    parameters = problem.parameters
    origins = [parameters.values(parameters.start), *filter(None, [problem.computed])]
    trials = [*filter(None, [problem.hint])]
    trials += [starts.retimed(x, speed) for speed in _SPEEDS for x in origins]
    trials += starts.each_stiffened(origins[-1])
    points = list({x.tobytes(): x for x in map(parameters.vector, trials)}.values())

    # The corners to watch are best chosen with gains that at least fly the nominal vehicle.
    likeliest = next((x for x in points if _growth(problem, state, x)[1]), problem.anchor)
    state.watchlist, _ = state.watchlist.reviewed(parameters.values(likeliest))
    stable, growths = [], []
    for x in points:
        growth, is_stable, _ = _growth(problem, state, x)
        growths.append(growth)
        stable += [x] if is_stable else []
        if len(stable) == _ENOUGH_STARTS:
            break
    if stable:
        return stable
    found = (stabilised(problem, state, points[k]) for k in np.argsort(growths, kind="stable")[:3])
    return next(([x] for x in found if x is not None), [])


def stabilised(problem: Problem, state: SearchState, x: np.ndarray) -> np.ndarray | None:
    """Descend on the poles' growth until the watched corners are stable, and a little further."""
    stable, calls = [], iter(range(_MOST_STEPS))

    def growth(x: np.ndarray) -> tuple[float, np.ndarray]:
        if len(stable) >= _STEPS_BEYOND or next(calls, None) is None:
            raise StopDescent
        value, is_stable, gradient = _growth(problem, state, x, differentiate=True)
        if is_stable:
            stable.append((value, x.copy()))
        return value, gradient

    descend(growth, x, problem.parameters.lower, problem.parameters.upper)
    return min(stable, key=lambda pair: pair[0])[1] if stable else None


def _growth(
    problem: Problem, state: SearchState, x: np.ndarray, *, differentiate: bool = False
) -> tuple[float, bool, np.ndarray]:
    """Return the logarithm of a smooth sum of the poles' growth, whether none grows, its slope."""
    values, duration = problem.parameters.values(x), problem.scenario.duration
    linear = state.watchlist.linearised(values)
    poles = linear.poles()
    (ratio, slope), size = damping(poles.value, duration), np.abs(poles.value)
    speed, growth = 1 + size * duration, np.logaddexp(0, -_SHARPNESS * ratio)
    total = np.sum(speed * growth) + _NO_HOVER * np.sum(~linear.hovers) + 1e-9
    gradient = np.zeros_like(x)
    if differentiate:
        weights = growth * duration * np.conj(poles.value) / np.maximum(size, 1e-12)
        weights -= speed * _SHARPNESS * scipy.special.expit(-_SHARPNESS * ratio) * slope
        weights = np.where(np.abs(weights) > 1e-9 * total, weights / total, 0)
        gradient = problem.parameters.gradient(x, linear.gradient(values, [(poles, weights)]))
    return math.log(total), bool(linear.stable.all()), np.nan_to_num(gradient, posinf=0, neginf=0)
