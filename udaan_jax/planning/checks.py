"""The checks on a plan: the worst case of each limit, and the count of each mishap in flight."""

from collections.abc import Iterator

import numpy as np

from udaan_jax._core import origin
from udaan_jax.optimize.checks import Check
from udaan_jax.planning.flat import PLACE_LIMITS
from udaan_jax.planning.monte_carlo import MonteCarlo
from udaan_jax.planning.solving import Solution

_LOOSEN = "Loosen that limit, move the obstacle, or add a waypoint to plan.through that avoids it."
_STIFFEN = "Tune the planned scenario, or raise plan.reserve or plan.clearance."
_ALLOW = "A flight diverges when its error grows by the scenario's max_error. Check that."
_WIDEN = "Tune the planned scenario, or raise plan.reserve or plan.radius."


def limit_checks(solution: Solution, point: origin.Point | None) -> Iterator[Check]:
    """Yield the worst case of each kind of limit, with where and when it occurs."""
    problem, x = solution
    (points, _, passing), limited = problem.unpacked(x), problem.limited(x)
    excess = np.nan_to_num(problem.excess(limited), nan=np.inf)

    def at(clock: float) -> str:
        (t,) = problem.times(x, then := np.array([clock]))
        (place,) = problem.demands.flat.located(problem.spline.at(points, then, 1)[:, 0])
        place = ", ".join(
            f"{x + 0:.2f}" for x in (place if point is None else place + point).round(2)
        )
        return f"at {t:.2f} s and ({place})"

    for name in dict.fromkeys(limit.name for _, limit in problem.limits):
        worst = np.where([limit.name == name for _, limit in problem.limits], excess, -np.inf)
        sample, column = np.unravel_index(np.argmax(worst), worst.shape)
        _, unit, at_most, bound, _, where = problem.limits[column][1]
        value, when = float(limited[sample, column]), at(problem.clock[sample])
        if bound < 0 and name not in PLACE_LIMITS:  # the lower of two bounds on a size
            value, bound, at_most = -value, -bound, True
        yield Check(name, value, bound, unit, at_most, where, when, _LOOSEN)
    if len(radii := problem.course.radii):
        k = int(np.argmax((misses := problem.misses(x)) - radii))
        where = f"point {k + 1}", at(passing[k])
        yield Check(
            "miss at a point", float(misses[k]), float(radii[k]), "m", True, *where, _LOOSEN
        )


def flight_checks(outcomes: MonteCarlo) -> tuple[Check, ...]:
    """Return how many of the closed-loop flights met each mishap."""
    of = f"of {len(outcomes.rmse):,} in closed loop"

    def count(name: str, failed: np.ndarray, which: str = "", advice: str = _STIFFEN) -> Check:
        return Check(name, int(failed.sum()), 0, at_most=True, loop=which, where=of, advice=advice)

    checks = [
        count("flights that collide", outcomes.collided),
        count("flights that diverge", outcomes.diverged, advice=_ALLOW),
        count("flights that stray", outcomes.strayed),
        count("flights that miss the goal", outcomes.missed[:, -1]),
    ]
    if (missed := outcomes.missed[:, :-1]).size:
        which = f"point {np.argmax(missed.sum(axis=0)) + 1}" if missed.any() else ""
        checks.append(count("flights that miss a point", missed.any(axis=1), which, _WIDEN))
    if outcomes.min_tension is not None:
        checks.append(count("flights in which a cable pushes", outcomes.min_tension < 0))
    if outcomes.stopped.any():
        checks.append(count("flights that meet a joint's stop", outcomes.stopped))
    return tuple(checks)
