"""Finding gains that hold the requirements, on the linear loop alone."""

import dataclasses

import numpy as np

from udaan_jax.optimize.descent import StopDescent, descend
from udaan_jax.tuning import starts
from udaan_jax.tuning.problem import Problem
from udaan_jax.tuning.requirements import requirements
from udaan_jax.tuning.state import SearchState

_SPEEDS = (1.0, 0.5, 0.25, 0.1, 2.0)
_SHARES = (1.0, 0.5, 0.2, 0.0)  # of the delay margin, tried in turn
_MOST_STEPS = 80


def stable_points(problem: Problem, state: SearchState) -> list[np.ndarray]:
    """Return up to three points that hold the margins, easing the margins if none does."""
    parameters, scenario = problem.parameters, problem.scenario
    origins = [parameters.values(parameters.start), *filter(None, [problem.computed])]
    trials = [starts.retimed(x, speed) for speed in _SPEEDS for x in origins]
    trials += starts.each_stiffened(origins[-1])
    points = list({x.tobytes(): x for x in map(parameters.vector, trials)}.values())
    likeliest = points[len(origins) - 1 if len(points) > 1 else 0]
    state.watchlist = asked = state.watchlist.reviewed(parameters.values(likeliest))[0]
    for share in _SHARES if len(asked.requirements) > 1 else _SHARES[:1]:
        if share < 1:
            eased = requirements(scenario.duration, share * problem.delay_margin, None)
            state.watchlist = dataclasses.replace(asked, requirements=eased)
        margins = [state.watchlist.margin(parameters.values(x)) for x in points]
        if holding := [x for x, margin in zip(points, margins, strict=True) if margin > 0]:
            return holding[: len(origins) if margins[0] > 0 else 3]
        for k in np.argsort(margins, kind="stable")[::-1][:2]:
            if (x := _stabilise(problem, state, points[k])) is not None:
                return [x]
    state.watchlist = asked
    return []


def _stabilise(problem: Problem, state: SearchState, x: np.ndarray) -> np.ndarray | None:
    """Descend on the poles' growth until the margins hold, and a little further."""
    parameters, watchlist = problem.parameters, state.watchlist
    holding, calls = [], iter(range(_MOST_STEPS))

    def compute(x: np.ndarray) -> np.ndarray:
        penalty = watchlist.instability(parameters.values(x))
        gradient = parameters.gradient(x, penalty.gradient)
        return np.nan_to_num([penalty.value, penalty.holds, *gradient], posinf=0, neginf=0)

    def instability(x: np.ndarray) -> tuple[float, np.ndarray]:
        if len(holding) >= 4 or next(calls, None) is None:
            raise StopDescent
        inputs = ("instability", x, watchlist.watched, watchlist.requirements)
        record = state.checkpoint.recall(inputs, lambda: compute(x))
        if record[1]:
            holding.append((record[0], x.copy()))
        return record[0], record[2:]

    descend(instability, x, parameters.lower, parameters.upper)
    return min(holding, key=lambda pair: pair[0])[1] if holding else None
