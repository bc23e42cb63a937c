"""Planning: solve, check between the knots, fly in closed loop, and add reserve until safe."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from udaan_jax._core import dotted, origin
from udaan_jax._core import progress as progress_bar
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, Static
from udaan_jax.control import FeedForwardLead, UnstableWarning
from udaan_jax.control.lead import can_lead
from udaan_jax.planning.checks import flight_checks, limit_checks
from udaan_jax.planning.choice import flat_output, origin_for, prepared
from udaan_jax.planning.demands import Demands
from udaan_jax.planning.flat import PLACE_LIMITS, Course, is_under_way
from udaan_jax.planning.monte_carlo import SETTLING, MonteCarlo, Tester, is_random
from udaan_jax.planning.result import PlanResult
from udaan_jax.planning.solving import Solution, solve
from udaan_jax.simulation import Planning, Scenario, replace
from udaan_jax.simulation.planning import Unplanned
from udaan_jax.vehicles import AerialManipulator, Capability
from udaan_jax.vehicles.inversion import has_lag

# The reserve of actuator range and of clearance (m) in each attempt.
_LADDER = (0.0, 0.0), (0.1, 0.0), (0.15, 0.02), (0.2, 0.05), (0.3, 0.1), (0.4, 0.2)
_UNDER_WAY = 3  # the first rung for guidance that follows a curve, which swings wide at its limits
_ATTEMPTS = 8
_STRETCHES = 1.4, 2.0, 3.0, 4.5  # of the duration, where no reserve is enough
_NO_BRAKES = PLACE_LIMITS | {"tension"}  # limits that leave the duration free to shrink


class _Margins(NamedTuple):
    """What one attempt leaves for feedback."""

    rung: int  # of the ladder
    reserve: float
    further: float = 0.0  # m of clearance
    inset: float = 0.0  # m, by which each point's radius is narrowed


def plan(scenario: Scenario, *, seed: int = 0, progress: bool = True) -> PlanResult:
    """Find the flight that the scenario's `plan` asks for, and test it in closed loop.

    The optimum is a local one. Check `result.success`, and read `result.message`.

    Args:
        seed: Chooses the uncertain flights of the Monte Carlo test.
        progress: Whether to show a progress bar.

    Examples:
        ```python
        task = uj.Planning(start=[0, 0, 1], goal=[2, 0, 1], max_speed=2.0, reserve=0.2)
        result = uj.plan(uj.replace(uj.load("quadrotor"), {"plan": task}))
        print(result.duration, result.message)
        ```
    """
    scenario = Instance(Scenario).convert(scenario, "scenario")
    scenario, task = prepared(scenario)
    point, ground = origin_for(scenario.vehicle, task), scenario.environment.ground
    tester = Tester(Static(int, zero=True).convert(seed, "seed"))
    with progress_bar.bar("planning", None, shown=progress) as report, threadpool_limits(1):
        with jax.enable_x64(True):
            flat = flat_output(scenario, task, point)
            demands = Demands(flat, None if ground is None else float(ground.height))
        rung = _UNDER_WAY if is_under_way(scenario.vehicle) else int(is_random(scenario))
        margins = _Margins(rung, _LADDER[rung][0] if task.reserve is None else float(task.reserve))

        def tested(solution: Solution, margins: _Margins, attempt: int) -> PlanResult:
            with jax.enable_x64(True):
                checks, holds = tuple(limit_checks(solution, point)), solution.holds
            planned, duration, times = _planned(scenario, solution, point, holds)
            report("flying it in closed loop", 0)
            outcomes = tester.fly(planned, attempt, times) if holds else None
            checks += () if outcomes is None else flight_checks(outcomes)
            return PlanResult(planned, duration, checks, margins.reserve, margins.further, outcomes)

        solution, result, flown = None, None, None
        for attempt in range(_ATTEMPTS):
            with jax.enable_x64(True):
                solution = _solved(demands, margins, solution, _counted(report))
                if result is not None and not solution.holds:
                    break  # there is no room for this much reserve
            latest, flown = tested(solution, margins, attempt), (solution, margins)
            result = result if result and result.success and not latest.success else latest
            if latest.monte_carlo is None or (
                latest.success and not latest.monte_carlo.grazed.any()
            ):
                break
            if (margins := _wider(margins, scenario, task, latest.monte_carlo)) is None:
                break
        assert result is not None
        assert flown is not None
        if result.monte_carlo is not None and not result.success and _may_slow(scenario, task):
            # A law with little feed-forward, as a firmware's is, needs time more than reserve.
            slower = (
                tested(flown[0].stretched(factor), flown[1], attempt)
                for attempt, factor in enumerate(_STRETCHES, _ATTEMPTS)
            )
            result = next((x for x in slower if x.success), result)
        report("done", 0)
    return result


def planned_if_needed(scenario: Scenario, *, seed: int = 0, progress: bool = True) -> Scenario:
    """Return the scenario with a trajectory to fly, planning one first if it has none.

    The flight goes on past the arrival, or a tuning would care nothing for how it settles.
    """
    if not isinstance(getattr(scenario, "reference", None), Unplanned):
        return scenario
    result = plan(scenario, seed=seed, progress=progress)
    if result.monte_carlo is None:
        raise InputError(f"cannot be met. {result.message}", path="plan")
    return replace(result.scenario, {"duration": result.scenario.duration + 2 * SETTLING})


def _solved(
    demands: Demands, margins: _Margins, earlier: Solution | None, report: Callable[[float], None]
) -> Solution:
    """Return the first solution that keeps its limits, or else the first of all."""
    flat, limits = demands.flat, demands.limits(margins.reserve, margins.further)

    def probe(jets: np.ndarray, of_place: bool) -> np.ndarray:
        heeded = [x for x in limits if (x[1].name in PLACE_LIMITS) == of_place]
        return np.nan_to_num(demands.excess(jets, heeded), nan=np.inf).max(axis=1, initial=-np.inf)

    failed = None
    if earlier is not None:
        inset = earlier.problem.course._replace(radii=flat.radii).narrowed(margins.inset)
        failed = solve(inset, demands, limits, earlier, report)
        if failed.holds or not is_under_way(flat.vehicle):  # wider turns may need another way round
            return failed
    for course in flat.courses(probe, demands.order):
        _check_ends(demands, course)
        if flat.task.cost == "time" and {x.name for _, x in limits} <= _NO_BRAKES:
            raise InputError(
                "has no minimum time, since nothing limits this vehicle. Give it rotors or its "
                "joints a max_effort, or give plan.max_acceleration.",
                path="plan",
            )
        solution = solve(course.narrowed(margins.inset), demands, limits, None, report)
        if solution.holds:
            return solution
        failed = failed or solution
    if failed is None:
        cruising = flat.resting(np.zeros(flat.axes), demands.order)[None]
        moving = [x for x in limits if x[1].name not in PLACE_LIMITS]
        _, worst = moving[np.argmax(demands.excess(cruising, moving))]
        raise InputError(
            f"cannot be held even straight and level, with a reserve of {margins.reserve:g}, for "
            f"the {worst.name}{f' ({worst.where})' * bool(worst.where)}. Change the speed, or "
            "lower plan.reserve.",
            path="plan.speed",
        )
    return failed


def _wider(
    margins: _Margins, scenario: Scenario, task: Planning, outcomes: MonteCarlo
) -> _Margins | None:
    """Return the margins to try after such flights, or None if there are no more."""
    rung, reserve, further, inset = margins
    error = float(np.max(outcomes.rmse[~outcomes.diverged], initial=0))
    radii = np.broadcast_to(task.radius, outcomes.missed.shape[1] - 1)
    missed, is_lost = outcomes.missed.any(axis=0), (outcomes.diverged | outcomes.strayed).any()
    if narrows := (missed[:-1] & (radii > inset)).any() and not is_lost:
        inset = max(2 * inset, 3 * error)
    harmed = is_lost | outcomes.grazed | outcomes.stopped
    pushes = outcomes.min_tension is not None and (outcomes.min_tension < 0).any()
    only_narrows = narrows and not (harmed.any() or pushes or missed[-1] or margins.inset)
    if task.reserve is None and rung + 1 < len(_LADDER) and not only_narrows:
        rung, (reserve, least) = rung + 1, _LADDER[rung + 1]
        if not {Capability.WING, Capability.FINS, Capability.ARTICULATED} & {
            *scenario.vehicle.capabilities
        }:
            further = least
        elif outcomes.grazed.any() and not is_lost:  # these stray by metres or by millimetres
            further = max(2 * further, 2 * error)
    wider = _Margins(rung, reserve, further, inset)
    return None if wider == margins else wider


def _may_slow(scenario: Scenario, task: Planning) -> bool:
    return task.reserve is None and task.duration is None and not is_under_way(scenario.vehicle)


def _check_ends(demands: Demands, course: Course) -> None:
    for end, place in (("start", course.stops[0]), ("goal", course.stops[-1])):
        values = demands.at_rest(place)
        for column, limit in demands.limits(0.0, 0.0):
            if limit.name in ("clearance", "height") and values[column] < limit.value:
                raise InputError(
                    f"is too near {limit.where}, or in it: the {limit.name} there is "
                    f"{values[column]:.3g} m, and must be at least {limit.value:.3g} m. Move it.",
                    path=f"plan.{end}",
                )


def _counted(report: Callable[[str, int], None]) -> Callable[[float], None]:
    return lambda duration: report(f"duration {duration:.3f} s", -1)


def _planned(
    scenario: Scenario, solution: Solution, point: origin.Point | None, holds: bool
) -> tuple[Scenario, float, np.ndarray]:
    """Return the scenario that flies a solution, its duration, and when it passes each point.

    The last of those times is the arrival. They allow for a steady wind, and the duration does not.
    """
    (problem, x), vehicle = solution, scenario.vehicle
    (points, duration, passing), flat = problem.unpacked(x), problem.demands.flat
    controller, wait = scenario.controller, 0.0
    baseline = controller.baseline if isinstance(controller, FeedForwardLead) else controller
    leads = can_lead(baseline) and not isinstance(vehicle, AerialManipulator)  # its trim is stiff
    if leads and (float(scenario.delay) > 0 or has_lag(vehicle)):
        wait = float(scenario.delay)  # until the first command arrives
        controller = FeedForwardLead(baseline, wait, scenario.control_steps * scenario.dt)
    curve = problem.spline, points if point is None else points + point, duration
    clock = np.append(passing, problem.spline.spans)
    path, times = flat.path(vehicle, *curve, wait), wait + flat.times(*curve, clock)
    arrival, times = float(times[-1]), wait + flat.times(*curve, clock, in_wind=True)
    steps = math.ceil(times[-1] / scenario.dt - 1e-6)
    changes = {"reference": path, "controller": controller}
    changes["duration"] = round(steps * scenario.dt, 9)
    with warnings.catch_warnings(action="ignore", category=UnstableWarning):  # no news here
        # A controller would refuse a plan that has failed, which is still there to be looked at.
        return (replace if holds else dotted.put_all)(scenario, changes), arrival, times
