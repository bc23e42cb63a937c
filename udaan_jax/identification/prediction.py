"""What the vehicle's own model says that a window's sensors should have read."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax import _compiler
from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree
from udaan_jax.identification.unknowns import airframe, rotors_of
from udaan_jax.identification.windows import ReplayLayout, Windows
from udaan_jax.integrators import INTEGRATORS
from udaan_jax.manif import SO3, so3
from udaan_jax.simulation import Offset, Scenario, delay, loop
from udaan_jax.vehicles import Disturbance, RigidBody, RotorThrusts, Wrench

WANDERING = "wandering spin-up"
_WANDER = 8.0  # Hz, up to which an unknown moment may vary
_MOST_WAVES = 16


class Nuisance(NamedTuple):
    """Something unknown that belongs to one window, drawn from a normal distribution."""

    name: str
    size: int
    spread: float  # its standard deviation, in SI units
    inflation: float = 0.0  # if not zero, the spread is learned, and then widened by this factor
    copies: int = 1  # which share their spread
    lasting: bool = False  # it varies about a mean that all windows share, and not about zero


def nuisances_of(scenario: Scenario, layout: ReplayLayout) -> tuple[Nuisance, ...]:
    """Return what is fitted anew in each window.

    That is its first state, and the slow errors that any real flight has. A sensor has a bias only
    where another can reveal it.
    """
    compared, state = dict(layout.compared), jax.eval_shape(scenario.vehicle.state)
    spreads = {"position": 1.0, "velocity": 2.0, "orientation": 0.5, "angular_velocity": 3.0}
    spreads |= {"cable_attitude": 0.5, "cable_angular_velocity": 1.0}
    found = [Nuisance(name, 3, spread) for name, spread in spreads.items() if hasattr(state, name)]
    # A controller cancels a steady moment, so a tight prior would favour rotors with no effect.
    found.append(Nuisance("steady spin-up", 3, 30.0, inflation=3.0))
    found.append(
        Nuisance(WANDERING, 3, 10.0, inflation=1.0, copies=waves(scenario, layout).shape[1])
    )
    if "specific_force" in compared and compared.keys() & {"position", "velocity"}:
        # Free in each window, this bias would swallow the slow rise and fall of drag.
        found.append(Nuisance("specific_force bias", 3, 0.1, inflation=1.0, lasting=True))
    if {"angular_velocity", "orientation"} <= compared.keys():
        found.append(Nuisance("angular_velocity bias", 3, 0.01, inflation=1.0))
    if "rotor_speeds" in compared:  # a battery sags
        found.append(Nuisance("rotor_speeds bias", compared["rotor_speeds"], 50.0, inflation=1.0))
        found.append(Nuisance("rotor_speeds gain", 1, 0.1, inflation=1.0))
    return tuple(found)


def first_actuation(scenario: Scenario, layout: ReplayLayout, window: Windows) -> PyTree:
    """Return the actuators' state as a window starts, from the commands before it."""
    if window.commands is None:
        return None
    scenario, commands = _arriving(scenario, layout, window.commands[: -layout.steps])
    vehicle = scenario.vehicle
    at_rest = vehicle.actuator_model().init(vehicle.limit(_rows(commands, 0)))
    return _rows(_lagging(scenario, at_rest, commands), -1)


def residuals(
    scenario: Scenario, layout: ReplayLayout, z: jax.Array, window: Windows, actuation: PyTree
) -> jax.Array:
    """Return prediction less measurement for one window, as (samples, columns).

    `z` holds its `Nuisance` values. The error of an orientation is a rotation vector in body axes.
    """
    found = nuisances_of(scenario, layout)
    pieces = jnp.split(z, np.cumsum([nuisance.size * nuisance.copies for nuisance in found])[:-1])
    own = {nuisance.name: piece for nuisance, piece in zip(found, pieces, strict=True)}
    history = _simulate(scenario, layout, own, window, actuation)
    before = jnp.clip(jnp.floor(window.place + 1e-4).astype(int), 0, layout.steps - 1)
    share = window.place - before

    def error(name: str) -> jax.Array:
        x, weight = history[name], share.reshape(-1, *[1] * (history[name].ndim - 1))
        predicted = x[before] + weight * (x[before + 1] - x[before])
        if name == "orientation":
            return jax.vmap(lambda R, seen: so3.log(seen.T @ R))(predicted, window.measured[name])
        if f"{name} gain" in own:
            predicted = predicted * (1 + own[f"{name} gain"][0])
        return predicted + own.get(f"{name} bias", jnp.zeros(1))[None] - window.measured[name]

    return jnp.concatenate([error(name) for name, _ in layout.compared], axis=1)


def _simulate(
    scenario: Scenario,
    layout: ReplayLayout,
    own: dict[str, jax.Array],
    window: Windows,
    actuation: PyTree,
) -> dict[str, jax.Array]:
    """Return each compared signal at the ends of the steps."""
    vehicle = airframe(scenario)
    steady = scenario.environment.steady()
    wandering = waves(scenario, layout) @ own[WANDERING].reshape(-1, 3)
    spin_up = own["steady spin-up"][None] + wandering
    moments = spin_up @ vehicle.inertia
    first = {k: SO3(x) if k == "orientation" else x for k, x in window.first.items()}
    moves = {f.name: own[f.name] for f in dataclasses.fields(Offset) if f.name in own}
    state = vehicle.constrain(Offset(**moves).added_to(vehicle.state(**first)))

    history, commands = {}, None
    if window.commands is not None:
        scenario, commands = _arriving(scenario, layout, window.commands[layout.run_in :])
        if layout.by_speeds:
            states = _lagging(scenario, actuation, commands)
            delivered = jax.vmap(scenario.vehicle.actuator_model().output)(states)
            history["rotor_speeds"] = rotors_of(scenario).speeds(delivered)

    def by_commands(now: loop.Simulation, row: PyTree) -> tuple[loop.Simulation, PyTree]:
        command, disturbance = row[0], steady._replace(moment=steady.moment + row[1])
        actuation = scenario.vehicle.lag(now.actuation, scenario.vehicle.limit(command), 0.0)
        delivered = scenario.vehicle.actuator_model().output(actuation)
        seen = _sensed(vehicle, layout, now.state, delivered, disturbance)
        return loop.actuate(scenario, now, command, disturbance), seen

    def by_speeds(state: PyTree, row: PyTree) -> tuple[PyTree, PyTree]:
        ends, disturbance = row[0], steady._replace(moment=steady.moment + row[1])

        def thrusts(elapsed: ArrayLike) -> RotorThrusts:
            return RotorThrusts(ends[0] + elapsed / scenario.dt * (ends[1] - ends[0]))

        integrator = INTEGRATORS[scenario.integrator]
        after = vehicle.advance(state, thrusts, disturbance, scenario.dt, integrator)
        return after, _sensed(vehicle, layout, state, thrusts(0.0), disturbance)

    if layout.by_speeds:
        newtons = rotors_of(scenario).from_speeds(jnp.asarray(window.speeds)).newtons
        return history | _compiler.scan(by_speeds, state, ((newtons[:-1], newtons[1:]), moments))[1]
    unused: PyTree = dict.fromkeys(loop.Simulation._fields)
    now = loop.Simulation(**unused)._replace(step=jnp.int32(0), state=state, actuation=actuation)
    return _compiler.scan(by_commands, now, (commands, moments))[1]


def waves(scenario: Scenario, layout: ReplayLayout) -> np.ndarray:
    """Return the first terms of a random walk's cosine series, as (steps, terms).

    Feedback turns an unknown moment into commands that seem to do nothing, which reads as a large
    inertia. A disturbance with a random walk's spectrum accounts for that. One with a free
    spectrum would not, since it could also explain the loop's own resonance.
    """
    k = 1 + np.arange(np.clip(round(2 * _WANDER * layout.steps * scenario.dt), 1, _MOST_WAVES))
    return np.cos(np.pi * np.outer(np.arange(layout.steps + 1) + 0.5, k) / layout.steps) / k


def _sensed(
    vehicle: RigidBody,
    layout: ReplayLayout,
    state: PyTree,
    actuation: PyTree,
    disturbance: Disturbance,
) -> dict[str, jax.Array]:
    R, acceleration = (
        state.orientation.matrix,
        vehicle.rates(state, actuation, disturbance).velocity,
    )
    felt = R.T @ acceleration + vehicle.gravity * R[2]
    readings = vars(state) | {"orientation": R, "specific_force": felt}
    return {name: readings[name] for name, _ in layout.compared if name in readings}


def _arriving(
    scenario: Scenario, layout: ReplayLayout, logged: jax.Array | np.ndarray
) -> tuple[Scenario, PyTree]:
    """Return the scenario to replay in, and the command that arrives in each step."""
    if layout.command == "motor_commands":
        logged = rotors_of(scenario).from_commands(logged).newtons
        # The command's own range is the limit, whatever the first guess of thrust was.
        limits = {"vehicle.rotors.min_thrust": -jnp.inf, "vehicle.rotors.max_thrust": jnp.inf}
        scenario = dotted.put_all(scenario, limits)
    shares = delay.weights(scenario.delay / scenario.dt, layout.reach)
    ago = np.arange(layout.reach + 1, len(logged))[:, None] - np.arange(len(shares))
    rows = jnp.einsum("a,sac->sc", shares, logged[ago])
    if layout.command == "thrust":
        return scenario, Wrench(jnp.pad(rows[:, :1], ((0, 0), (2, 0))), rows[:, 1:])
    return scenario, RotorThrusts(rows)


def _lagging(scenario: Scenario, first: PyTree, commands: PyTree) -> PyTree:
    """Return the actuators' state at the start of each step."""

    def step(state: PyTree, demanded: PyTree) -> tuple[PyTree, PyTree]:
        return scenario.vehicle.lag(state, demanded, scenario.dt), state

    demands = jax.vmap(scenario.vehicle.limit)(commands)
    return jax.lax.scan(step, first, demands)[1]


def _rows(tree: PyTree, index: int) -> PyTree:
    return jax.tree.map(lambda x: x[index], tree)
