"""The search for gains: find a stable start, then descend in rounds, checking after each."""

import functools

import numpy as np
import optax

from udaan_jax.optimize.brink import step_back
from udaan_jax.tuning.costs import Assessment, load_share
from udaan_jax.tuning.problem import Problem
from udaan_jax.tuning.rounds import Solver, run_round
from udaan_jax.tuning.stabilising import stabilised, stable_points
from udaan_jax.tuning.state import Candidate, SearchState

_FIRST_ROUND = 16  # evaluations: short, as it is still unknown which corners and flights will bind
_OUTLIER = 4  # times the 90th percentile of the cost, above which a flight becomes a guard
_FIRMER, _FIRMEST = 5.0, 50.0  # the step in the weight of a missed margin, and its limit
_REPAIR_STEPS = 30
_RETREATS = 0.8, 0.6, 0.3  # of the way from the start to gains that lose flights
_TENSION_FLOOR, _NEARLY_PUSHING = 0.25, 0.05  # of a cable's share of the load's weight


def search(
    problem: Problem, state: SearchState, optimizer: optax.GradientTransformation | None
) -> None:
    """Advance `state` until its best point improves no more, or the evaluations are spent."""
    state.announce("linearising, and finding a stable start")
    if not (points := stable_points(problem, state)):
        # An untrained network, say, may have no hover to linearise about.
        state.flies_unstable, points = True, [problem.parameters.start]
    state.best, solver = points[0], Solver.of(problem, optimizer)
    state.announce("compiling the flights' gradient")
    tried = [solver.evaluate(problem, state, x) for x in points[: _left(problem, state)]]
    origin = x = points[0]
    for start in sorted(tried, key=lambda e: (e.diverged, solver.merit(e))):
        origin = start.point.x
        x = _descend(problem, state, Solver.of(problem, optimizer), origin)
        if _passed(state) or _left(problem, state) < _FIRST_ROUND:
            break
    if not _passed(state):
        _fall_back(problem, state, x, origin)
    state.best = state.checked.x if state.checked else x
    if _passed(state):
        # A lost flight has no gradient, so the descent can end right at the edge of a cliff.
        # There, the next thousand flights would hold one that falls.
        state.best = step_back(
            state.best,
            origin,
            falls=lambda x: bool(_validate(problem, state, x).diverged.any()),
            allowed=functools.partial(_review, problem, state),
        )


def _descend(problem: Problem, state: SearchState, solver: Solver, x: np.ndarray) -> np.ndarray:
    """Run rounds from `x` until one converges and its check finds nothing new."""
    length = _FIRST_ROUND if solver.optimizer is None else _left(problem, state)
    while (left := _left(problem, state)) > 0:
        best, last, converged = run_round(problem, state, solver, x, min(length, left), fly=True)
        x, idle = last.point.x, _left(problem, state) == left
        length = max(_FIRST_ROUND, _left(problem, state) * 2 // 3)
        if converged and not best.holds and solver.model and solver.model.weight < _FIRMEST:
            solver.model.weight *= _FIRMER
            continue
        before = set(state.watchlist.watched), state.training, state.tension_floor
        holds = _check(problem, state, best.point.x)
        same_flights = before[1:] == (state.training, state.tension_floor)
        nothing_new = same_flights and (holds or set(state.watchlist.watched) <= before[0])
        if idle or (converged and nothing_new):
            return best.point.x
        if _left(problem, state) > 2:
            x = _safe_restart(problem, state, solver, x)
    return x


def _safe_restart(
    problem: Problem, state: SearchState, solver: Solver, x: np.ndarray
) -> np.ndarray:
    """Leave a point that a check has shown to be out of control, where the gradient is noise."""
    if state.flies_unstable:  # the flights may have led to where a stable loop is within reach
        stable = stabilised(problem, state, x)
        state.flies_unstable = stable is None
        return x if stable is None else stable
    if solver.evaluate(problem, state, x).point.smooth:
        return x
    other = (
        state.checked.x if state.checked and state.checked.sound else stabilised(problem, state, x)
    )
    options = [solver.evaluate(problem, state, y) for y in (x, other) if y is not None]
    return min(options, key=solver.merit).point.x


def _check(problem: Problem, state: SearchState, x: np.ndarray) -> bool:
    """Try `x` on every corner and on many more flights, and tell whether its margins hold.

    The corners and the flights that go badly join the descent.
    """
    holds, flights = _review(problem, state, x), _validate(problem, state, x)
    worst = np.argsort(-flights.cost, kind="stable")
    typical = np.quantile(np.abs(flights.cost), 0.9)
    hard = worst[flights.diverged[worst] | (flights.cost[worst] > _OUTLIER * typical)]
    tension = flights.min_tension if problem.standard.has_cables else None
    if tension is not None and not state.tension_floor:
        share = float(load_share(problem.scenario.vehicle) or np.median(np.abs(tension)))
        # A cable that can go slack rests at exactly zero, which is no fault.
        if 0 != tension.min() < _NEARLY_PUSHING * share:
            state.tension_floor = _TENSION_FLOOR * share
            hard = np.concatenate([hard, np.argsort(tension, kind="stable")[:4]])
    elif tension is not None:
        hard = np.concatenate([hard, np.argsort(tension, kind="stable")[: np.sum(tension < 0)]])
    if len(hard):
        state.training = state.training.guarded_by(problem.validation, hard)

    pushes = tension is not None and bool(tension.min() < 0)
    cost = float(problem.standard.costs.risk(flights.cost))
    candidate = Candidate(int(flights.diverged.sum()), not holds, pushes, cost, x)
    state.checked = min(state.checked or candidate, candidate)
    return holds


def _fall_back(problem: Problem, state: SearchState, x: np.ndarray, origin: np.ndarray) -> None:
    """Nothing has passed: restore the margins near `x`, or try earlier and so milder points."""
    _restore_margins(problem, state, x)
    earlier = [e.point.x for e in state.history if e.holds and not e.diverged]
    for k in dict.fromkeys(len(earlier) * k // 4 for k in (3, 2, 1, 0) if earlier):
        if not _passed(state):
            _check(problem, state, earlier[k])
    # Saturation can lose flights well inside the margins, and a lost flight has no gradient.
    for share in _RETREATS if earlier else ():
        if state.checked and state.checked.diverged:
            _restore_margins(problem, state, origin + share * (x - origin))


def _restore_margins(problem: Problem, state: SearchState, x: np.ndarray) -> None:
    """Check the nearest point to `x` that holds the margins, if one is found."""
    solver = Solver.of(problem, None)
    for _ in range(0 if state.flies_unstable else 2):  # the first check may find a further corner
        state.announce("restoring the margins")
        repaired = run_round(problem, state, solver, x, _REPAIR_STEPS, fly=False).best
        if not repaired.holds or _check(problem, state, x := repaired.point.x):
            break


def _review(problem: Problem, state: SearchState, x: np.ndarray) -> bool:
    state.announce("checking every corner")
    state.watchlist, holds = state.watchlist.reviewed(problem.parameters.values(x))
    return holds


def _validate(problem: Problem, state: SearchState, x: np.ndarray) -> Assessment[np.ndarray]:
    state.announce("checking on other flights")
    state.flights += len(problem.validation)
    return problem.validation.assess(problem.parameters.values(x), problem.standard.costs)


def _left(problem: Problem, state: SearchState) -> int:
    return problem.scenario.tune.evaluations - len(state.history)


def _passed(state: SearchState) -> bool:
    return state.checked is not None and state.checked.sound
