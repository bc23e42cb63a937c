"""Linearising a vehicle and its actuators, about an operating point or along a flight."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax import _compiler
from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance
from udaan_jax.analysis import moving_frame
from udaan_jax.analysis.linear_model import LinearModel
from udaan_jax.analysis.nominal_point import nominal_point
from udaan_jax.analysis.operating_point import OperatingPoint
from udaan_jax.analysis.packing import double_precision
from udaan_jax.analysis.poses import Pose
from udaan_jax.analysis.steady_motion import SteadyMotion
from udaan_jax.analysis.step_program import on_steady_motion, stripped
from udaan_jax.integrators import retract
from udaan_jax.simulation import Flight, Offset, Scenario
from udaan_jax.vehicles import Disturbance, Vehicle, tangent

_NEWTON_STEPS = 30
_EASE = 1e4  # of moving an actuator rather than the vehicle, where either would do


class _Point(NamedTuple):
    state: PyTree
    actuation: PyTree  # None for actuators that are taken to be instant
    command: PyTree


class _Plant(NamedTuple):
    vehicle: Vehicle
    disturbance: Disturbance
    steady: SteadyMotion | None


class _Local(NamedTuple):
    """The plant near a point, in every component of the state."""

    drift: jax.Array  # the rates there, as seen from the operating point's frame
    steered: jax.Array
    constrained: jax.Array  # the displacement once it obeys the constraints
    rates: jax.Array  # of that displacement
    travel: jax.Array  # the rates at which the frame carries the point along


def linearize(
    scenario: Scenario,
    *,
    at: OperatingPoint | None = None,
    along: Flight | None = None,
    actuators: bool = True,
) -> LinearModel:
    """Return the linear model of the scenario's vehicle, in its steady wind and forces.

    The controller, the observer and the delay are no part of it. If the controller follows its
    trajectory with no clock, the neutral motion along the track is left out.

    Args:
        at: The operating point. By default it is that of `analyze`.
        along: A flight of this vehicle, for a model at each of its samples.
        actuators: Whether the actuators' lag is modelled. Without it they have no states.

    Examples:
        ```python
        model = uj.linearize(uj.load("quadrotor"))
        print(model.inputs, np.linalg.eigvals(model.A))  # the poles, in 1/s
        ```
    """
    scenario = Instance(Scenario).convert(scenario, "scenario")
    if at is not None and along is not None:
        raise InputError("cannot be given together with at. Choose one.", "along")
    point = nominal_point(scenario) if at is None else Instance(OperatingPoint).convert(at, "at")
    with double_precision():
        scenario, point = dotted.with_float_arrays((scenario, point))
        plant = _Plant(scenario.vehicle, scenario.environment.steady(), None)
        clockless = False
        if along is None:
            pose, bare = point.pose(scenario.reference, point.time), stripped(scenario)
            steady, clockless, points = _trim(bare, point, pose, actuators)
            plant, time = plant._replace(steady=steady), np.zeros(1)
            points = _equilibrium(plant, points)
        else:
            points, time = _samples(scenario.vehicle, along, actuators), np.asarray(along.time)
        values, slopes = _linearised(plant, points)
        first = jax.tree.map(lambda x: x[0], points)
        inputs = _input_names(plant.vehicle, first.command)
    names = [*tangent.names(first.state), *tangent.names(first.actuation, "actuation", axes=False)]
    selected, A, B = _minimal(slopes)
    states, coordinates = [names[k] for k in selected], np.eye(len(names))[selected]
    if clockless:
        k, across = _across_the_track(states, np.asarray(values.travel)[0, selected])
        A, B, coordinates = across @ np.delete(A, k, axis=2), across @ B, across @ coordinates
        del states[k]
    points, vehicle = dotted.with_float_arrays(jax.device_get((points, scenario.vehicle)))
    model = LinearModel(
        A,
        B,
        tuple(states),
        inputs,
        points.state,
        points.actuation,
        points.command,
        time,
        vehicle,
        coordinates,
    )
    return model[0] if along is None else model


def _across_the_track(states: list[str], travel: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the coordinate to leave out, and the map to the others that ignores all `travel`."""
    k = int(
        np.argmax([abs(x) * ("position" in name) for name, x in zip(states, travel, strict=True)])
    )
    identity = np.eye(len(states))
    return k, np.delete(identity - np.outer(travel / travel[k], identity[k]), k, axis=0)


def _minimal(slopes: _Local) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Return the components that serve as coordinates, and A and B in them."""
    n = slopes.rates.shape[1]
    P, rates = np.asarray(slopes.constrained)[..., :n], np.asarray(slopes.rates)
    if not np.isfinite(rates).all():
        raise InputError("has no derivative at this state: its rates give NaN.", "vehicle")
    # P projects onto the constraints. Its trace counts the freedoms, and its pivots pick them.
    left, selected = P.copy(), []
    for _ in range(round(np.trace(P, axis1=1, axis2=2).max())):
        pivots = np.abs(np.diagonal(left, axis1=1, axis2=2)).min(axis=0)
        selected.append(k := int(np.argmax(pivots.round(6))))
        if pivots[k] < 1e-3:
            raise InputError(
                "needs other coordinates in some parts than in others, as where a cable goes slack "
                "or swings level. Linearise along a shorter flight.",
                path="along",
            )
        left = left - left[:, :, k, None] * left[:, None, k] / left[:, None, None, k, k]
    selected.sort()
    A = rates[:, selected][..., selected] @ np.linalg.inv(P[:, selected][..., selected])
    return selected, A, rates[:, selected, n:]


def _equilibrium(plant: _Plant, point: _Point) -> _Point:
    """Correct the trim for steady wind and forces, by the least change that holds it in place."""
    place, moving = None, len(tangent.names(jax.tree.map(lambda x: x[0], point.state)))
    for _ in range(_NEWTON_STEPS):
        (drift, steered, *_), slopes = jax.tree.map(lambda x: x[0], _linearised(plant, point))
        place = steered if place is None else place
        miss = np.concatenate([drift, steered - place])
        if not np.isfinite(miss).all() or not np.isfinite(slopes.drift).all():
            break
        if np.abs(miss).max() < 1e-8:
            return point
        jacobian = np.concatenate(slopes[:2])
        ease = np.where(np.arange(jacobian.shape[1]) < moving, 1.0, _EASE)
        step = ease * np.linalg.lstsq(jacobian * ease, -miss, rcond=1e-12)[0]
        turn = np.abs(step[: len(drift)]).max(initial=0)
        point = jax.device_get(_stepped(plant.vehicle, point, step[None] / max(turn, 1)))
    raise InputError(
        "has no equilibrium at this operating point within its actuators' limits. Check its mass, "
        "the wind and the steady forces, or linearise along a flight.",
        path="vehicle",
    )


@eqx.filter_jit
def _trim(
    scenario: Scenario, at: OperatingPoint, pose: Pose, actuators: bool
) -> tuple[SteadyMotion, bool, _Point]:
    """Return the motion, whether it is followed with no clock, and a guess at its equilibrium."""

    def start() -> tuple[SteadyMotion, PyTree, _Point]:
        vehicle, steady = scenario.vehicle, at.motion(pose, scenario.environment.wind)
        still = on_steady_motion(scenario, at, steady)
        if vehicle.has_trim:
            path, ground = steady.through_the_air(), scenario.environment.ground
            on_ground = ground and vehicle.starting_trim(path, Disturbance(ground=ground))
            trim = on_ground or vehicle.trim(path, 0.0)
            state, command = dotted.with_float_arrays(trim)
            state = dotted.put(Offset(), "velocity", steady.drift).added_to(state)
        else:
            first = moving_frame.start(still)
            state, command = first.state, first.command
        settled = vehicle.actuator_model().init(vehicle.limit(command)) if actuators else None
        point = _Point(vehicle.constrain(state), settled, command)
        points = jax.tree.map(lambda x: jnp.asarray(x)[None], point)
        return dotted.with_float_arrays(steady), moving_frame.is_clockless(still, steady), points

    return _compiler.call(start)


def _samples(vehicle: Vehicle, flight: Flight, actuators: bool) -> _Point:
    flight = Instance(Flight).convert(flight, "along")
    if flight.rmse.ndim:
        raise InputError("is a batch of flights. Pick one, as in flights[0].", "along")
    if type(flight.vehicle) is not type(vehicle):
        kinds = type(flight.vehicle).__name__, type(vehicle).__name__
        raise InputError(
            "is a flight of a {}, but the scenario's vehicle is a {}.".format(*kinds), "along"
        )
    states, delivered, commands = dotted.with_float_arrays(
        (flight.states, flight.actuation, flight.commands)
    )
    settled = jax.vmap(vehicle.actuator_model().init, axis_size=len(flight.time))(delivered)
    return _Point(states, settled if actuators else None, commands)


def _input_names(vehicle: Vehicle, command: PyTree) -> tuple[str, ...]:
    names: list[str] = []
    jax.eval_shape(lambda: names.extend(vehicle.loops(command)))
    return tuple(names)


def _near(vehicle: Vehicle, base: _Point, change: jax.Array) -> _Point:
    """Return the point after a `change` of every component, and then of the inputs."""
    names = _input_names(vehicle, base.command)
    amounts = dict(zip(names, change[len(change) - len(names) :], strict=True))
    command = vehicle.nudged(base.command, amounts) if names else base.command
    state, actuation = tangent.moved(base[:2], change)
    if actuation is not None:  # one with no lag is at its demand
        actuation = vehicle.lag(actuation, vehicle.limit(command), 0.0)
    return _Point(vehicle.constrain(state), actuation, command)


def _steered(vehicle: Vehicle, point: _Point) -> np.ndarray:
    """Tell which components of the state are not adrift."""
    names = tangent.names(point.state)
    return np.array([name.partition(".")[0] not in vehicle.adrift for name in names], bool)


def _flown(plant: _Plant, point: _Point, elapsed: jax.Array) -> tuple[PyTree, PyTree]:
    """Return the state and the actuators a short time later, to first order in that time."""
    vehicle, (state, actuation, command) = plant.vehicle, point
    actuators, demanded = vehicle.actuator_model(), vehicle.limit(command)
    delivered = actuators.output(actuators.init(demanded) if actuation is None else actuation)
    state = retract(state, vehicle.rates(state, delivered, plant.disturbance), elapsed)
    actuation = None if actuation is None else vehicle.lag(actuation, demanded, elapsed)
    if plant.steady is not None:
        state = moving_frame.carried(state, plant.steady, elapsed, back=True)
        state = moving_frame.frozen(vehicle, state, point.state)
    return state, actuation


@eqx.filter_jit
def _stepped(vehicle: Vehicle, points: _Point, changes: jax.Array) -> _Point:
    return jax.vmap(lambda *x: _compiler.call(lambda *x: _near(vehicle, *x), *x))(points, changes)


def _linearised(plant: _Plant, points: _Point) -> tuple[_Local, _Local]:
    """Return the values at each point, and their Jacobians in its components and inputs."""
    return jax.device_get(_jacobians(plant, jax.device_get(points)))


@eqx.filter_jit
def _jacobians(plant: _Plant, points: _Point) -> tuple[_Local, _Local]:
    def local(base: _Point, change: jax.Array) -> _Local:
        if plant.steady is not None and plant.vehicle.adrift:  # which has no coordinates
            steered = _steered(plant.vehicle, base)
            change = jnp.where(
                np.pad(steered, (0, len(change) - len(steered)), constant_values=True), change, 0
            )
        centre, point = (
            _near(plant.vehicle, base, jnp.zeros(len(change))),
            _near(plant.vehicle, base, change),
        )

        def gaps(elapsed: jax.Array) -> list[jax.Array]:
            later, state = _flown(plant, point, elapsed), centre.state
            if plant.steady is not None:
                state = moving_frame.carried(state, plant.steady, elapsed)
            pairs = (
                (later, point[:2]),
                (later, _flown(plant, centre, elapsed)),
                ((state, centre.actuation), centre[:2]),
            )
            return [tangent.difference(*pair) for pair in pairs]

        (_, constrained, _), (drift, rates, travel) = jax.jvp(gaps, (0.0,), (1.0,))
        return _Local(drift, plant.vehicle.steered_point(point.state), constrained, rates, travel)

    def one(base: _Point) -> tuple[_Local, _Local]:
        count = len(tangent.names(base[:2])) + len(_input_names(plant.vehicle, base.command))
        slopes, values = jax.jacfwd(lambda x: (_compiler.call(local, base, x),) * 2, has_aux=True)(
            jnp.zeros(count)
        )
        return values, slopes

    return jax.vmap(one)(points)
