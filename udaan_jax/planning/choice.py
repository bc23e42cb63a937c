"""Which flat output a scenario's vehicle is planned in, or why it cannot be planned."""

from udaan_jax._core import dotted, origin
from udaan_jax._core.errors import InputError
from udaan_jax.control.controller import has
from udaan_jax.planning.flat import LEAST_RADIUS, Flat, extent_of, is_under_way
from udaan_jax.planning.joints import CarriedArm, Joints
from udaan_jax.planning.transition import Transition
from udaan_jax.planning.under_way import UnderWay, at_speed
from udaan_jax.simulation import Planning, Scenario
from udaan_jax.vehicles import AerialManipulator, ArticulatedBody, Capability, QuadPlane, Vehicle
from udaan_jax.vehicles.inversion import has_lag


def prepared(scenario: Scenario) -> tuple[Scenario, Planning]:
    """Return the scenario, with its controller at the speed that is asked for, and its task."""
    if (task := scenario.plan) is None:
        raise InputError(
            "is missing. Give the scenario plan=uj.Planning(start, goal), or a [plan] table: "
            "`udaan-jax examples gap` prints one.",
            path="plan",
        )
    if reason := _why_not(scenario.vehicle):
        raise InputError(f"is a {type(scenario.vehicle).__name__}, {reason}", path="vehicle")
    if scenario.initial is not None:
        raise InputError("is set by plan.start. Leave it out, or use offset.", path="initial")
    if extent_of(task) < LEAST_RADIUS:
        raise InputError("is the start, so there is nowhere to fly.", path="plan.goal")
    return at_speed(scenario, task) if is_under_way(scenario.vehicle) else scenario, task


def origin_for(vehicle: Vehicle, task: Planning) -> origin.Point | None:
    """Return the point that a far task is counted from. An arm stands at the world's origin."""
    is_fixed = isinstance(vehicle, ArticulatedBody) and not vehicle.floating
    return None if is_fixed else origin.near(task.start)


def flat_output(scenario: Scenario, task: Planning, point: origin.Point | None) -> Flat:
    """Return that of a `prepared` scenario, with positions counted from `point`."""
    parts = scenario.vehicle, task
    parts = parts if point is None else origin.translated(parts, -point)
    vehicle, task = dotted.with_float_arrays(origin.rounded(parts))
    lags = has_lag(vehicle)
    if is_under_way(vehicle):
        flat = UnderWay.of(vehicle, task, lags, scenario)
    elif isinstance(vehicle, QuadPlane):
        cruise = getattr(scenario.controller, "cruise_speed", 1.25 * vehicle.transition_speed)
        flat = Transition(vehicle, task, False, float(cruise))
    elif isinstance(vehicle, AerialManipulator):
        flat = CarriedArm(vehicle, task, False)  # it moves far more slowly than it lags
    elif isinstance(vehicle, ArticulatedBody):
        flat = Joints(vehicle, task, lags)
    else:
        flat = Flat(vehicle, task, lags)
    flat.check_task()
    return flat


def _why_not(vehicle: Vehicle) -> str:
    if has(vehicle, Capability.MOMENTS) or getattr(vehicle, "gravity_field", None) is not None:
        return (
            "which falls freely or orbits, and so cannot rest at a start and a goal. To point it, "
            "give it a reference such as Turning, and score that with AttitudeTracking."
        )
    on_legs = isinstance(vehicle, ArticulatedBody) and not isinstance(vehicle, AerialManipulator)
    if on_legs and dotted.get(vehicle, "floating"):
        return (
            "with a floating base and no rotors, and a plan places no footsteps. To move its trunk "
            "over its feet, give it a reference such as PointToPoint."
        )
    if not vehicle.has_trim:
        return (
            "which has no trim, and a plan needs one that follows any smooth trajectory. Write its "
            "method trim(reference, t), or give it a reference such as a Route."
        )
    return ""
