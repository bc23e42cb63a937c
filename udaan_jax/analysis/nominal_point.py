"""The operating point that a scenario is analysed at, unless another is asked for."""

from collections.abc import Sequence

import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance
from udaan_jax.analysis.operating_point import Hovering, OperatingPoint, SteadyFlight
from udaan_jax.analysis.orbiting import Orbiting
from udaan_jax.analysis.poses import pose_at, sampled
from udaan_jax.references import Orbit
from udaan_jax.simulation import Scenario
from udaan_jax.vehicles import Capability

_FLIES_FREELY = {Capability.RIGID_BODY, Capability.WORLD_FORCE, Capability.TEAM}


def nominal_point(scenario: Scenario) -> OperatingPoint:
    """Return level flight at the first of the controller's `airspeeds`, or else hover.

    A wing or a torpedo under any other law goes at its trajectory's speed. A satellite orbits.
    """
    vehicle, time = scenario.vehicle, _airborne_time(scenario)
    if airspeeds := getattr(scenario.controller, "airspeeds", None):
        return SteadyFlight(
            airspeed=airspeeds()[0], course=pose_at(scenario.reference, time).course, time=time
        )
    paths = (scenario.reference, *dict(dotted.walk(scenario.reference)).values())
    if Capability.MOMENTS in vehicle.capabilities or any(isinstance(x, Orbit) for x in paths):
        return Orbiting(time)
    glides = Capability.WING in vehicle.capabilities and not hasattr(vehicle, "rotors")
    if glides or Capability.FINS in vehicle.capabilities:  # cannot hover
        velocity = np.asarray(scenario.reference.derivatives(time, 1)[1])
        course = pose_at(scenario.reference, time).course
        return SteadyFlight(airspeed=np.linalg.norm(velocity), course=course, time=time)
    if vehicle.has_trim and scenario.tracking is None and _FLIES_FREELY & {*vehicle.capabilities}:
        # Hover as flight at no speed, so that the path's fastest point needs no second program.
        return SteadyFlight(ground_speed=0.0, course=0.0, time=time)
    return Hovering(time)


def _airborne_time(scenario: Scenario) -> float:
    """Return zero or, for an aircraft over a ground, when its trajectory is highest."""
    vehicle = scenario.vehicle
    flies = _FLIES_FREELY & {*vehicle.capabilities} or hasattr(vehicle, "rotors")
    if scenario.environment.ground is None or not flies:
        return 0.0
    times = np.linspace(0, scenario.duration, 256)
    return float(times[np.argmax(sampled(scenario.reference, times)[0][:, 2])])


def rows_of(points: Sequence[OperatingPoint]) -> dict[str, np.ndarray]:
    """Return operating points of one kind as rows of values, named as in "at.airspeed"."""
    each = [dict(dotted.walk(Instance(OperatingPoint).convert(x, "at"), "at.")) for x in points]
    given = [{path for path, x in values.items() if x is not None} for values in each]
    if not given or any(x != given[0] for x in given):
        raise InputError(
            "must list operating points of one kind, with the same fields given in each. "
            "Write hover as a speed of 0, and straight flight as a turn_rate of 0.",
            path="at",
        )
    return {path: np.array([x[path] for x in each], float) for path in sorted(given[0])}
