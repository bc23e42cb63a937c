"""What the descent minimises: log(cost) + a barrier + a weak pull towards the anchor.

The logarithm frees it of units. The pull keeps gains that the path does not excite sensible.
"""

import math
import time

import numpy as np

from udaan_jax.tuning.checkpoint import fingerprint
from udaan_jax.tuning.problem import Problem
from udaan_jax.tuning.state import Evaluation, SearchState

_ANCHOR_WEIGHT = 0.003
_UNSTABLE = 1e3  # above the barrier of any stable loop
_LEAST_COST = 1e-6  # m, below which the logarithm turns into a straight line


def evaluate(problem: Problem, state: SearchState, x: np.ndarray) -> Evaluation:
    """Return the objective at `x`, and add it to the history unless it is there."""
    watchlist = state.watchlist
    inputs = fingerprint(
        (x, watchlist.watched, watchlist.requirements, state.training.batch.values)
    )
    if inputs in state.known:
        return state.known[inputs]
    record = state.checkpoint.recall(("objective", inputs), lambda: _compute(problem, state, x))
    value, cost, diverged, holds = record[:4]
    distance = np.where(problem.parameters.logarithmic, x - problem.anchor, 0)
    pull = _ANCHOR_WEIGHT * np.hypot(1, distance)  # quadratic nearby, linear far away
    state.flights += 0 if math.isnan(cost) else len(state.training)
    state.known[inputs] = evaluation = Evaluation(
        x=x.copy(),
        value=value + np.sum(pull - _ANCHOR_WEIGHT),
        gradient=record[4:] + distance * _ANCHOR_WEIGHT**2 / pull,
        cost=cost,
        diverged=int(diverged),
        holds=bool(holds),
        seconds=time.monotonic() - state.began,
        flights=state.flights,
    )
    state.history.append(evaluation)
    return evaluation


def _compute(problem: Problem, state: SearchState, x: np.ndarray) -> np.ndarray:
    parameters = problem.parameters
    values = parameters.values(x)
    barrier = state.watchlist.barrier(values)
    gradient = parameters.gradient(x, barrier.gradient)
    if state.flies_unstable and not barrier.stable:  # let the flights alone lead the way
        barrier, gradient = barrier._replace(value=_UNSTABLE), 0 * gradient
    cost, diverged, log_cost = math.nan, 0, math.log(2 * float(problem.scenario.max_error))
    # An unstable loop's flights are chaotic, and their gradient is noise.
    if barrier.stable or state.flies_unstable:
        cost, diverged, slopes = state.training.risk_and_gradient(values, problem.costs)
        # asinh is the logarithm for any cost that matters, and also takes zero or less.
        log_cost = math.asinh(cost / (2 * _LEAST_COST)) + math.log(_LEAST_COST)
        slope = parameters.gradient(x, slopes) / math.hypot(cost, 2 * _LEAST_COST)
        gradient = gradient + (slope if np.isfinite(slope).all() else 0)
    figures = [log_cost + barrier.value, cost, diverged, barrier.holds]
    return np.concatenate([figures, np.where(np.isfinite(gradient), gradient, 0)])
