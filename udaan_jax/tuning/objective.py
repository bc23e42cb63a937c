"""What the descent minimises, and the constraints on it.

The objective is log(cost) + a barrier on the poles + a weak pull towards the anchor. The logarithm
frees it of units. The pull keeps gains that the path does not excite sensible.
"""

import math
import time

import numpy as np

from udaan_jax.analysis.family import LoopFamily, Readings
from udaan_jax.optimize.parameters import Values
from udaan_jax.optimize.sqp import Constraints, Point
from udaan_jax.tuning.checkpoint import fingerprint
from udaan_jax.tuning.loop_requirements import damping
from udaan_jax.tuning.problem import Problem
from udaan_jax.tuning.requirements import Margins
from udaan_jax.tuning.state import Evaluation, SearchState

_ANCHOR_WEIGHT = 0.003
_BARRIER_WEIGHT = 0.08
_SAFE_DAMPING, _BARE_DAMPING = 0.2, 0.02  # where the barrier starts, with and without margins
_UNSTABLE, _NO_HOVER = 1e4, 1e6  # above the merit of any stable loop
_LEAST_COST = 1e-6  # m, below which the logarithm turns into a straight line
_RESERVE = 0.015  # of margin that a step aims to leave, so that a near miss of its aim still holds
_NEAR, _MOST_CONSTRAINTS = 1.0, 48  # the margins that a step takes into account
_PENALTY_ONSET, _PENALTY_WEIGHT = 0.08, 3.0  # for a solver that takes no constraints

Weighted = tuple[Readings, np.ndarray]


def evaluate(
    problem: Problem, state: SearchState, x: np.ndarray, *, penalised: bool, fly: bool = True
) -> Evaluation:
    """Return the objective at `x`, and add it to the history unless it is there.

    If `penalised`, a penalty stands for the constraints. Without `fly`, the cost is left out, and
    the evaluation is not counted.
    """
    flights = (state.training.batch.values, state.tension_floor, state.flies_unstable)
    watched = state.watchlist.conditions.take(state.watchlist.watched)
    inputs = fingerprint((x, watched.signs, watched.points, penalised, fly and flights))
    if inputs in state.known:
        return state.known[inputs]
    record = state.checkpoint.recall(inputs, lambda: _compute(problem, state, x, penalised, fly))
    (value, cost, diverged, holds, stable), size = record[:5], len(x)
    gradient, table = record[5 : 5 + size], record[5 + size :].reshape(-1, 3 + size)
    distance = np.where(problem.parameters.logarithmic, x - problem.anchor, 0)
    pull = _ANCHOR_WEIGHT * np.hypot(1, distance)  # quadratic nearby, linear far away
    point = Point(
        x=x.copy(),
        value=value + np.sum(pull - _ANCHOR_WEIGHT),
        gradient=gradient + distance * _ANCHOR_WEIGHT**2 / pull,
        constraints=Constraints(table[:, 0], table[:, 3:], table[:, 1], table[:, 2]),
        smooth=bool(stable) and not diverged,
    )
    state.flights += 0 if math.isnan(cost) else len(state.training)
    seconds = time.monotonic() - state.began
    evaluation = Evaluation(point, bool(holds), cost, int(diverged), seconds, state.flights)
    state.known[inputs] = evaluation
    if fly:
        state.history.append(evaluation)
        state.checkpoint.save_if_due()
    return evaluation


def _compute(
    problem: Problem, state: SearchState, x: np.ndarray, penalised: bool, fly: bool
) -> np.ndarray:
    """Return one vector: five figures, the gradient, and a row for each constraint."""
    parameters, values = problem.parameters, problem.parameters.values(x)
    linear = state.watchlist.linearised(values)
    stable = bool(linear.stable.all())
    margins = state.watchlist.margins(linear) if stable else []
    holds = stable and all(m.value.min(initial=0) >= 0 for m in margins)

    value, terms = _barrier(problem, linear)
    value += _UNSTABLE * (not stable) + _NO_HOVER * np.sum(~linear.hovers)
    if penalised:
        for readings, margin, slope in margins:
            excess = np.maximum(_PENALTY_ONSET - margin, 0) / _PENALTY_ONSET
            value += _PENALTY_WEIGHT * _PENALTY_ONSET * np.sum(np.hypot(1, excess) - 1)
            terms.append((readings, -_PENALTY_WEIGHT * excess / np.hypot(1, excess) * slope))
        slopes, table = [linear.gradient(values, terms)], np.zeros((0, 3))
    else:
        table, nearest = _nearest(margins)
        slopes = _rows(linear.jacobian(values, [*terms, *nearest]))
    gradient, *jacobian = (parameters.gradient(x, row) for row in slopes)
    if state.flies_unstable and not stable:  # let the flights alone lead the way
        value, gradient = _UNSTABLE, 0 * gradient

    cost, diverged = math.nan, 0
    # An unstable loop's flights are chaotic, and their gradient is noise.
    if fly and (stable or state.flies_unstable):
        costs, floor = problem.standard.costs, state.tension_floor
        cost, diverged, cost_slopes = state.training.risk_and_gradient(values, costs, floor)
        # asinh is the logarithm for any cost that matters, and also takes zero or less.
        log_cost = math.asinh(cost / (2 * _LEAST_COST)) + math.log(_LEAST_COST)
        value += log_cost if math.isfinite(log_cost) else _UNSTABLE
        slope = parameters.gradient(x, cost_slopes) / math.hypot(cost, 2 * _LEAST_COST)
        gradient = gradient + (slope if np.isfinite(slope).all() else 0)
    table = np.column_stack([table, np.reshape(jacobian, (len(table), len(x)))])
    rest = np.nan_to_num(np.concatenate([gradient, table.ravel()]), posinf=0, neginf=0)
    return np.concatenate([[value, cost, diverged, holds, stable], rest])


def _barrier(problem: Problem, linear: LoopFamily) -> tuple[float, list[Weighted]]:
    """Return a penalty that is zero for well damped poles, and steep as one nears the axis."""
    asked, poles = problem.scenario.tune, linear.poles()
    bare = not (problem.standard.delay_margin or asked.disk_margin or asked.gain_margin)
    safe, weight = _BARE_DAMPING if bare else _SAFE_DAMPING, _BARRIER_WEIGHT / len(linear.stable)
    ratio, slope = damping(poles.value, problem.scenario.duration)
    share = np.minimum(ratio / safe, 1)
    inside = np.maximum(share, 0.01)  # beyond, it goes on straight, to lead back inside
    value = weight * np.sum(inside - 1 - np.log(inside) + 99 * (inside - share))
    return float(value), [(poles, weight * (1 - 1 / inside) / safe * slope)]


def _nearest(margins: list[Margins]) -> tuple[np.ndarray, list[Weighted]]:
    """Return the value, kind and place of each margin near to binding, and how to get its slope."""
    near = [
        (m.value[k], j, k) for j, m in enumerate(margins) for k in np.flatnonzero(m.value < _NEAR)
    ]
    table, terms = [], []
    for value, j, k in sorted(near)[:_MOST_CONSTRAINTS]:
        readings, _, slope = margins[j]
        kind = np.ravel_multi_index((j, readings.flight[k], readings.loop[k] + 1), (2**10,) * 3)
        table.append((value - _RESERVE, kind, math.log(abs(readings.frequency[k]) + 0.01)))
        terms.append((readings, np.where(np.arange(len(slope)) == k, slope, 0)))
    return np.reshape(table, (-1, 3)), terms


def _rows(jacobian: Values) -> list[Values]:
    return [dict(zip(jacobian, row, strict=True)) for row in zip(*jacobian.values(), strict=True)]
