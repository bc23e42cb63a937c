"""The search for gains: find a stable start, then descend in rounds, checking after each."""

import functools
import math
from collections.abc import Callable

import numpy as np
import optax

from udaan_jax.optimize.brink import step_back
from udaan_jax.optimize.descent import StopDescent, descend
from udaan_jax.tuning import objective
from udaan_jax.tuning.costs import Assessment
from udaan_jax.tuning.problem import Problem
from udaan_jax.tuning.stabilising import stable_points
from udaan_jax.tuning.state import Candidate, Evaluation, SearchState

_FIRST_ROUND = 20  # evaluations: short, as it is still unknown which flights will bind
_SHORTEST_ROUND = 15
_PATIENCE = 12  # evaluations without a gain of _PROGRESS, after which a round of L-BFGS ends
_PROGRESS = 4e-3
_OUTLIER = 4  # times the 90th percentile of the cost, above which a flight becomes a guard

Optimizer = optax.GradientTransformation | None
Report = Callable[[str], None]


def search(problem: Problem, state: SearchState, optimizer: Optimizer, report: Report) -> None:
    """Advance `state` until its best point improves no more, or the evaluations are spent."""
    budget, history = problem.scenario.tune.evaluations, state.history
    evaluate = functools.partial(objective.evaluate, problem, state)
    report("compiling and stabilising")
    if not (points := stable_points(problem, state)):
        # An untrained network, say, may have no hover to linearise about.
        state.flies_unstable, points = True, [problem.parameters.start]
    state.best = points[0]
    x = origin = min(map(evaluate, points[:budget]), key=_rank).x
    length, last_value = _FIRST_ROUND, math.inf
    while (left := budget - len(history)) > 0:
        used, length = len(history), min(length, left) if optimizer is None else left
        x, value = _round(problem, state, x, length, optimizer, report)
        report("checking")
        sound = _check(problem, state, x)
        if not sound and state.checked and len(history) + 2 < budget:
            # From a flight that is out of control, the gradient is noise.
            x = min(map(evaluate, (x, state.checked.x)), key=lambda e: e.value).x
        if len(history) == used or (sound and value > last_value - _PROGRESS):
            break
        length = max(_SHORTEST_ROUND, (budget - len(history)) * 2 // 3)
        last_value = value if sound else math.inf
    _fall_back(problem, state, x)
    if state.checked and state.checked.sound:
        # A lost flight has no gradient, so the descent can end right at the edge of a cliff.
        # There, the next thousand flights would hold one that falls.
        state.best = step_back(
            state.checked.x,
            origin,
            falls=lambda x: bool(_validate(problem, state, x).diverged.any()),
            allowed=functools.partial(_review, problem, state),
        )


def _round(
    problem: Problem,
    state: SearchState,
    x: np.ndarray,
    length: int,
    optimizer: Optimizer,
    report: Report,
) -> tuple[np.ndarray, float]:
    """Descend for up to `length` evaluations, and return the best point with its value."""
    history, best = state.history, None
    end, mark, marked_at = len(history) + length, math.inf, len(history)

    def function(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, mark, marked_at
        if len(history) >= end or (optimizer is None and len(history) - marked_at >= _PATIENCE):
            raise StopDescent
        now = objective.evaluate(problem, state, x)
        if now.value < mark - _PROGRESS:
            mark, marked_at = now.value, len(history)
        if best is None or _rank(now) < _rank(best):
            best = now
            state.best = now.x if now.holds else state.best
        report(f"cost {best.cost:.4g}")
        return now.value, now.gradient

    descend(function, x, problem.parameters.lower, problem.parameters.upper, optimizer)
    return (x, math.inf) if best is None else (best.x, best.value)


def _check(problem: Problem, state: SearchState, x: np.ndarray) -> bool:
    """Try `x` on every corner and on many more flights. Those that fail join the descent."""
    holds, flights = _review(problem, state, x), _validate(problem, state, x)
    cost = float(problem.costs.risk(flights.cost))
    candidate = Candidate(int(flights.diverged.sum()), not holds, cost, x)
    state.checked = min(state.checked or candidate, candidate)
    worst = np.argsort(-flights.cost, kind="stable")
    typical = np.quantile(np.abs(flights.cost), 0.9)
    hard = worst[flights.diverged[worst] | (flights.cost[worst] > _OUTLIER * typical)]
    if len(hard):
        state.training = state.training.guarded_by(problem.validation, hard)
    return holds and not len(hard)


def _fall_back(problem: Problem, state: SearchState, x: np.ndarray) -> None:
    """If nothing has passed every check, try earlier and so more cautious points."""
    earlier = [e.x for e in state.history if e.holds and not e.diverged]
    trials = [earlier[len(earlier) * k // 4] for k in (3, 2, 1, 0)] if earlier else []
    for point in [x, *trials] if state.checked is None else trials:
        if state.checked is None or not state.checked.sound:
            _check(problem, state, point)
    state.best = state.checked.x if state.checked else state.best


def _review(problem: Problem, state: SearchState, x: np.ndarray) -> bool:
    state.watchlist, holds = state.watchlist.reviewed(problem.parameters.values(x))
    return holds


def _validate(problem: Problem, state: SearchState, x: np.ndarray) -> Assessment[np.ndarray]:
    state.flights += len(problem.validation)
    return problem.validation.assess(problem.parameters.values(x), problem.costs)


def _rank(evaluation: Evaluation) -> tuple[bool, float]:
    return not evaluation.holds, evaluation.value
