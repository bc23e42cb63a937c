"""Planning: solve, check between the knots, fly in closed loop, and add reserve until safe."""

import math
import warnings
from collections.abc import Callable, Iterator

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from udaan_jax._core import dotted, origin
from udaan_jax._core import progress as progress_bar
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, Static
from udaan_jax.control import FeedForwardLead, UnstableWarning
from udaan_jax.control.controller import can_rest
from udaan_jax.control.lead import can_lead
from udaan_jax.optimize.checks import Check
from udaan_jax.planning.demands import PLACE_LIMITS, Demands, as_flown
from udaan_jax.planning.proof import SETTLING, Proof, Prover, is_random
from udaan_jax.planning.result import PlanResult
from udaan_jax.planning.solving import Solution, solve
from udaan_jax.planning.transcription import Course
from udaan_jax.simulation import Planning, Scenario, replace
from udaan_jax.simulation.planning import Unplanned
from udaan_jax.vehicles import Capability, Vehicle
from udaan_jax.vehicles.inversion import slowest_lag

# The reserve of actuator range and of clearance (m) in each attempt.
_LADDER = (0.0, 0.0), (0.1, 0.0), (0.15, 0.02), (0.2, 0.05), (0.3, 0.1), (0.4, 0.2)
_NO_BRAKES = PLACE_LIMITS | {"tension"}  # limits that leave the duration free to shrink
_STRAYING = 0.1  # of the course's extent
_LEAST_RADIUS = 1e-3  # m
_LOOSEN = "Loosen that limit, move the obstacle, or add a waypoint to plan.through that avoids it."
_STIFFEN = "Tune the planned scenario, or raise plan.reserve or plan.clearance."


def plan(scenario: Scenario, *, seed: int = 0, progress: bool = True) -> PlanResult:
    """Find the flight that the scenario's `plan` asks for, and prove it in closed loop.

    The optimum is a local one. Check `result.success`, and read `result.message`.

    Args:
        seed: Chooses the uncertain flights of the proof.
        progress: Whether to show a progress bar.

    Examples:
        ```python
        task = uj.Planning(start=[0, 0, 1], goal=[2, 0, 1], max_speed=2.0, reserve=0.2)
        result = uj.plan(uj.replace(uj.load("quadrotor"), {"plan": task}))
        print(result.duration, result.message)
        ```
    """
    scenario = Instance(Scenario).convert(scenario, "scenario")
    task, vehicle = _task_of(scenario), scenario.vehicle
    point, ground = origin.near(task.start), scenario.environment.ground
    prover, solution, result = Prover(Static(int, zero=True).convert(seed, "seed")), None, None
    with progress_bar.bar("planning", None, shown=progress) as report, threadpool_limits(1):
        with jax.enable_x64(True):
            nearby = (
                (vehicle, task) if point is None else origin.translated((vehicle, task), -point)
            )
            model, exact = dotted.with_float_arrays(origin.rounded(nearby))
            floor = None if ground is None else float(ground.height)
            demands, course = Demands(model, exact, floor), _course(exact)
            _check_ends(demands, course)
        for attempt, (reserve, further) in enumerate(_attempts(scenario, task)):
            with jax.enable_x64(True):
                limits = demands.limits(reserve, further)
                if task.cost == "time" and {x.name for _, x in limits} <= _NO_BRAKES:
                    raise InputError(
                        "has no minimum time, since nothing limits this vehicle. Give it rotors, "
                        "or give plan.max_acceleration.",
                        path="plan",
                    )
                solution = solve(course, demands, limits, solution, _counted(report))
                checks, holds = tuple(_limit_checks(solution, point)), solution.holds
            if not holds and result is not None:
                break  # there is no room for this much reserve
            planned, duration = _planned(scenario, vehicle, solution, point)
            report("flying it in closed loop", 0)
            proof = prover.fly(planned, attempt) if holds else None
            checks += () if proof is None else _flight_checks(proof)
            latest = PlanResult(planned, duration, checks, reserve, further, proof)
            result = result if result and result.success and not latest.success else latest
            if proof is None or (latest.success and _is_comfortable(proof, course)):
                break
        report("done", 0)
    assert result is not None
    return result


def planned_if_needed(scenario: Scenario, *, seed: int = 0, progress: bool = True) -> Scenario:
    """Return the scenario with a path to fly, planning one first if it has none.

    The flight goes on past the arrival, or a tuning would care nothing for how it settles.
    """
    if not isinstance(getattr(scenario, "reference", None), Unplanned):
        return scenario
    result = plan(scenario, seed=seed, progress=progress)
    if result.proof is None:
        raise InputError(f"cannot be met. {result.message}", path="plan")
    return replace(result.scenario, {"duration": result.scenario.duration + 2 * SETTLING})


def _task_of(scenario: Scenario) -> Planning:
    if scenario.plan is None:
        raise InputError(
            "is missing. Give the scenario plan=uj.Planning(start, goal), or a [plan] table: "
            "`udaan-jax examples gap` prints one.",
            path="plan",
        )
    vehicle = scenario.vehicle
    if not can_rest(vehicle) or Capability.ARTICULATED in vehicle.capabilities:
        raise InputError(
            f"is a {type(vehicle).__name__}, and a plan needs one that can rest, and whose trim "
            "follows any smooth trajectory. Give it a Route instead.",
            path="vehicle",
        )
    if scenario.initial is not None:
        raise InputError("is set by plan.start. Leave it out, or use offset.", path="initial")
    return scenario.plan


def _attempts(scenario: Scenario, task: Planning) -> tuple[tuple[float, float], ...]:
    if task.reserve is not None:
        return ((float(task.reserve), 0.0),)
    return _LADDER[is_random(scenario) :]


def _is_comfortable(proof: Proof, course: Course) -> bool:
    """Tell whether no flight came near an obstacle or strayed far."""
    return not proof.grazed.any() and proof.rmse.max() < _STRAYING * course.extent


def _course(task: Planning) -> Course:
    through = np.zeros((0, 3)) if task.through is None else np.asarray(task.through)
    radii = np.maximum(np.broadcast_to(task.radius, len(through)), _LEAST_RADIUS)
    start, goal = np.asarray(task.start), np.asarray(task.goal)
    course = Course(start, goal, through, radii, task.duration)
    if course.extent < _LEAST_RADIUS:
        raise InputError("is the start, so there is nowhere to fly.", path="plan.goal")
    return course


def _check_ends(demands: Demands, course: Course) -> None:
    for end, place in (("start", course.start), ("goal", course.goal)):
        values = demands.at_rest(place)
        for column, limit in demands.limits(0.0, 0.0):
            if limit.name in PLACE_LIMITS and values[column] < limit.value:
                raise InputError(
                    f"is too near {limit.where}, or in it: the {limit.name} at rest there is "
                    f"{values[column]:.3g} m, and must be at least {limit.value:.3g} m. Move it.",
                    path=f"plan.{end}",
                )


def _counted(report: Callable[[str, int], None]) -> Callable[[float], None]:
    return lambda duration: report(f"duration {duration:.3f} s", -1)


def _planned(
    scenario: Scenario, vehicle: Vehicle, solution: Solution, point: origin.Point | None
) -> tuple[Scenario, float]:
    """Return the scenario that flies a solution, and how long the flight takes."""
    points, duration, _ = solution.problem.unpacked(solution.x)
    controller, wait = scenario.controller, 0.0
    baseline = controller.baseline if isinstance(controller, FeedForwardLead) else controller
    if can_lead(baseline) and (scenario.delay > 0 or slowest_lag(vehicle) > 0):
        wait = float(scenario.delay)  # until the first command arrives
        controller = FeedForwardLead(baseline, wait, scenario.control_steps * scenario.dt)
    points = points if point is None else points + point
    path = as_flown(vehicle, solution.problem.spline.as_path(points, duration, wait))
    steps = math.ceil((duration + wait) / scenario.dt - 1e-6)
    changes = {"reference": path, "controller": controller}
    with warnings.catch_warnings(action="ignore", category=UnstableWarning):  # no news here
        planned = replace(scenario, changes | {"duration": round(steps * scenario.dt, 9)})
    return planned, duration + wait


def _limit_checks(solution: Solution, point: origin.Point | None) -> Iterator[Check]:
    """Yield the worst case of each kind of limit, with where and when it occurs."""
    problem, x = solution
    (points, duration, passing), limited = problem.unpacked(x), problem.limited(x)
    excess = np.nan_to_num(problem.excess(limited), nan=np.inf)

    def at(clock: float) -> str:
        place = problem.spline.matrix(np.array([clock]), 0)[0] @ points
        place = ", ".join(
            f"{x + 0:.2f}" for x in (place if point is None else place + point).round(2)
        )
        return f"at {clock * duration / problem.spline.spans:.2f} s and ({place})"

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


def _flight_checks(proof: Proof) -> tuple[Check, ...]:
    counts = {"flights that collide": proof.collided, "flights that diverge": proof.diverged}
    if proof.min_tension is not None:
        counts["flights in which a cable pushes"] = proof.min_tension < 0
    of = f"of {len(proof.rmse):,} in closed loop"
    return tuple(
        Check(name, int(x.sum()), 0, at_most=True, where=of, advice=_STIFFEN)
        for name, x in counts.items()
    )
