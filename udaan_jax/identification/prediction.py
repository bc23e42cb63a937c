"""What the vehicle's own model says that a window's sensors should have read."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax import _compiler
from udaan_jax._core import dotted
from udaan_jax.identification.windows import Plan, Windows
from udaan_jax.integrators import INTEGRATORS
from udaan_jax.manif import SO3, so3
from udaan_jax.simulation import Offset, Scenario, loop
from udaan_jax.vehicles import Disturbance, RotorThrusts, Wrench

WANDERING = "wandering spin-up"
_WANDER = 8.0  # Hz, up to which an unknown moment may vary
_MOST_WAVES = 16


class Local(NamedTuple):
    """Something unknown that belongs to one window, drawn from a normal distribution."""

    name: str
    size: int
    spread: float  # its standard deviation, in SI units
    looseness: float = 0.0  # if not zero, the spread is learned, and then widened by this factor
    copies: int = 1  # which share their spread
    lasting: bool = False  # it varies about a mean that all windows share, and not about zero


def locals_of(scenario: Scenario, plan: Plan) -> tuple[Local, ...]:
    """Return what is fitted anew in each window.

    That is its first state, and the slow errors that any real flight has. A sensor has a bias only
    where another can reveal it.
    """
    compared, state = dict(plan.compared), jax.eval_shape(scenario.vehicle.state)
    spreads = {"position": 1.0, "velocity": 2.0, "orientation": 0.5, "angular_velocity": 3.0}
    spreads |= {"cable_attitude": 0.5, "cable_angular_velocity": 1.0}
    found = [Local(name, 3, spread) for name, spread in spreads.items() if hasattr(state, name)]
    # A controller cancels a steady moment, so a tight prior would favour rotors with no effect.
    found.append(Local("steady spin-up", 3, 30.0, looseness=3.0))
    found.append(Local(WANDERING, 3, 10.0, looseness=1.0, copies=waves(scenario, plan).shape[1]))
    if "specific_force" in compared and compared.keys() & {"position", "velocity"}:
        # Free in each window, this bias would swallow the slow rise and fall of drag.
        found.append(Local("specific_force bias", 3, 0.1, looseness=1.0, lasting=True))
    if {"angular_velocity", "orientation"} <= compared.keys():
        found.append(Local("angular_velocity bias", 3, 0.01, looseness=1.0))
    if "rotor_speeds" in compared:  # a battery sags
        found.append(Local("rotor_speeds bias", compared["rotor_speeds"], 50.0, looseness=1.0))
        found.append(Local("rotor_speeds gain", 1, 0.1, looseness=1.0))
    return tuple(found)


def first_actuation(scenario: Scenario, plan: Plan, window: Windows) -> Any:
    """Return what the actuators deliver as a window starts, from the commands before it."""
    if window.commands is None:
        return None
    scenario, commands = _arriving(scenario, plan, window.commands[: -plan.steps])
    return _rows(_lagging(scenario, scenario.vehicle.limit(_rows(commands, 0)), commands), -1)


def residuals(
    scenario: Scenario, plan: Plan, z: jax.Array, window: Windows, actuation: Any
) -> jax.Array:
    """Return prediction less measurement for one window, as (samples, columns).

    `z` holds its `Local` values. The error of an orientation is a rotation vector in body axes.
    """
    found = locals_of(scenario, plan)
    pieces = jnp.split(z, np.cumsum([local.size * local.copies for local in found])[:-1])
    own = {local.name: piece for local, piece in zip(found, pieces, strict=True)}
    history = _simulate(scenario, plan, own, window, actuation)
    before = jnp.clip(jnp.floor(window.place + 1e-4).astype(int), 0, plan.steps - 1)
    share = window.place - before

    def error(name: str) -> jax.Array:
        x, weight = history[name], share.reshape(-1, *[1] * (history[name].ndim - 1))
        predicted = x[before] + weight * (x[before + 1] - x[before])
        if name == "orientation":
            return jax.vmap(lambda R, seen: so3.log(seen.T @ R))(predicted, window.measured[name])
        if f"{name} gain" in own:
            predicted = predicted * (1 + own[f"{name} gain"][0])
        return predicted + own.get(f"{name} bias", jnp.zeros(1))[None] - window.measured[name]

    return jnp.concatenate([error(name) for name, _ in plan.compared], axis=1)


def _simulate(
    scenario: Scenario, plan: Plan, own: dict[str, jax.Array], window: Windows, actuation: Any
) -> dict[str, jax.Array]:
    """Return each compared signal at the ends of the steps."""
    vehicle: Any = scenario.vehicle
    steady = scenario.environment.steady()
    wandering = waves(scenario, plan) @ own[WANDERING].reshape(-1, 3)
    spin_up = own["steady spin-up"][None] + wandering
    moments = spin_up @ vehicle.inertia
    first = {k: SO3(x) if k == "orientation" else x for k, x in window.first.items()}
    moves = {f.name: own[f.name] for f in dataclasses.fields(Offset) if f.name in own}
    state = vehicle.constrain(Offset(**moves).added_to(vehicle.state(**first)))

    history, commands = {}, None
    if window.commands is not None:
        scenario, commands = _arriving(scenario, plan, window.commands[plan.run_in :])
        if plan.by_speeds:
            history["rotor_speeds"] = vehicle.rotors.speeds(_lagging(scenario, actuation, commands))

    def by_commands(now: loop.Simulation, row: Any) -> tuple[loop.Simulation, Any]:
        command, disturbance = row[0], steady._replace(moment=steady.moment + row[1])
        actuation = scenario.vehicle.lag(now.actuation, scenario.vehicle.limit(command), 0.0)
        seen = _sensed(vehicle, plan, now.state, actuation, disturbance)
        return loop.actuate(scenario, now, command, disturbance), seen

    def by_speeds(state: Any, row: Any) -> tuple[Any, Any]:
        ends, disturbance = row[0], steady._replace(moment=steady.moment + row[1])

        def thrusts(elapsed: Any) -> RotorThrusts:
            return RotorThrusts(ends[0] + elapsed / scenario.dt * (ends[1] - ends[0]))

        integrator = INTEGRATORS[scenario.integrator]
        after = vehicle.advance(state, thrusts, disturbance, scenario.dt, integrator)
        return after, _sensed(vehicle, plan, state, thrusts(0.0), disturbance)

    if plan.by_speeds:
        newtons = vehicle.rotors.from_speeds(window.speeds).newtons
        return history | _scan(by_speeds, state, ((newtons[:-1], newtons[1:]), moments))
    unused: Any = dict.fromkeys(loop.Simulation._fields)
    now = loop.Simulation(**unused)._replace(step=jnp.int32(0), state=state, actuation=actuation)
    return _scan(by_commands, now, (commands, moments))


def waves(scenario: Scenario, plan: Plan) -> np.ndarray:
    """Return the first terms of a random walk's cosine series, as (steps, terms).

    Feedback turns an unknown moment into commands that seem to do nothing, which reads as a large
    inertia. A disturbance with a random walk's spectrum accounts for that. One with a free
    spectrum would not, since it could also explain the loop's own resonance.
    """
    k = 1 + np.arange(np.clip(round(2 * _WANDER * plan.steps * scenario.dt), 1, _MOST_WAVES))
    return np.cos(np.pi * np.outer(np.arange(plan.steps + 1) + 0.5, k) / plan.steps) / k


def _scan(step: Callable[[Any, Any], tuple[Any, Any]], first: Any, rows: Any) -> Any:
    """Return the outputs of `jax.lax.scan`, by the fast path."""
    return _compiler.scan(step, first, rows)[1]


def _sensed(
    vehicle: Any, plan: Plan, state: Any, actuation: Any, disturbance: Disturbance
) -> dict[str, jax.Array]:
    R, acceleration = (
        state.orientation.matrix,
        vehicle.rates(state, actuation, disturbance).velocity,
    )
    felt = R.T @ acceleration + vehicle.gravity * R[2]
    readings = vars(state) | {"orientation": R, "specific_force": felt}
    return {name: readings[name] for name, _ in plan.compared if name in readings}


def _arriving(scenario: Scenario, plan: Plan, logged: Any) -> tuple[Scenario, Any]:
    """Return the scenario to replay in, and the command that arrives in each step."""
    if plan.command == "motor_commands":
        logged = scenario.vehicle.rotors.from_commands(logged).newtons  # pyright: ignore
        # The command's own range is the limit, whatever the first guess of thrust was.
        limits = {"vehicle.rotors.min_thrust": -jnp.inf, "vehicle.rotors.max_thrust": jnp.inf}
        scenario = dotted.put_all(scenario, limits)
    late = scenario.delay / scenario.dt
    whole = jnp.clip(jnp.floor(late + 1e-6).astype(int), 0, plan.reach)
    span = jax.lax.dynamic_slice_in_dim(logged, plan.reach - whole, len(logged) - plan.reach)
    rows = span[1:] + (late - whole) * (span[:-1] - span[1:])
    if plan.command == "thrust":
        return scenario, Wrench(jnp.pad(rows[:, :1], ((0, 0), (2, 0))), rows[:, 1:])
    return scenario, RotorThrusts(rows)


def _lagging(scenario: Scenario, first: Any, commands: Any) -> Any:
    """Return what the actuators deliver at the start of each step."""

    def step(delivered: Any, demanded: Any) -> tuple[Any, Any]:
        return scenario.vehicle.lag(delivered, demanded, scenario.dt), delivered

    demands = jax.vmap(scenario.vehicle.limit)(commands)
    return jax.lax.scan(step, first, demands)[1]


def _rows(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda x: x[index], tree)
