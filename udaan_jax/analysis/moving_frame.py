"""Seeing a loop from the frame that follows a steady motion, in which it stands still.

After each step the frame's travel is taken off the state, and off whatever the controller and the
observer remember of places and directions. Their `init` shows which those are.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core import dotted, noise, roles
from udaan_jax._core.arrays import Mat3, PyTree, Scalar, is_manifold
from udaan_jax._core.errors import InputError
from udaan_jax.analysis import chart
from udaan_jax.analysis.orbiting import OrbitalMotion
from udaan_jax.analysis.steady_motion import SteadyMotion, about_z
from udaan_jax.manif import S2, SO3
from udaan_jax.simulation import Scenario, Simulation, loop
from udaan_jax.vehicles import Vehicle

_TRIAL_STEPS = 12
_REMEMBERED = ("actuation", "command", "controller", "observer")


class Frame(NamedTuple):
    """What must be known of a loop to follow it."""

    clockless: jax.Array | None  # nothing holds it to a place along the track
    turning: list[jax.Array] | None  # in a turn, whether each remembered leaf is in world axes


def frame_of(scenario: Scenario, steady: SteadyMotion) -> Frame | None:
    """Return the frame for a scenario whose reference is `steady`; None at rest."""
    if steady.velocity is None:
        return None
    turning = None if steady.turn_rate is None else _in_world(scenario, steady)
    return Frame(is_clockless(scenario, steady), turning)


def is_clockless(scenario: Scenario, steady: SteadyMotion) -> jax.Array | None:
    """Tell whether the trajectory moves on while the controller's target stays as it is.

    It is None where a flight is scored by the clock, so that being late is an error.
    """
    by_the_clock = scenario.tracking is None and not hasattr(scenario.controller, "airspeeds")
    if steady.velocity is None or by_the_clock or isinstance(steady, OrbitalMotion):
        return None
    targets = jax.vmap(lambda t: scenario.controller.target(steady, t))(jnp.arange(2.0))
    same = [jnp.all(x[0] == x[1]) for x in jax.tree.leaves(targets)]
    return jnp.all(jnp.array([steady.velocity @ steady.velocity > 1e-9, *same]))


def carried(state: PyTree, steady: SteadyMotion, t: ArrayLike, *, back: bool = False) -> PyTree:
    """Return a state after the frame has carried it for a time `t` or, with `back`, before."""
    if steady.velocity is None:
        return state
    places = roles.with_role(state, "position")
    if not places:
        raise InputError(
            "is steady flight, but no field of the vehicle's state is a position.", "at"
        )
    old, new = (steady.position(t), steady.start) if back else (steady.start, steady.position(t))
    if isinstance(steady, OrbitalMotion):
        return _along_orbit(state, steady, t, back)
    if steady.turn_rate is None:
        return dotted.put_all(state, {path: x + (new - old) for path, x in places.items()})
    Q = steady.turn(t).T if back else steady.turn(t)
    moved = {path: (x - old) @ Q.T + new for path, x in places.items()}
    for path, x in roles.with_role(state, "velocity").items():
        moved[path] = (x - steady.drift) @ Q.T + steady.drift
    fields = dict(dotted.walk(state))
    for path, x in fields.items():
        # A direction's angular velocity is in world axes, and a body's is in its own.
        of = fields.get(path.replace("angular_velocity", "attitude"))
        if is_manifold(x) or isinstance(of, S2):
            moved[path] = _turned(Q, x)
    return dotted.put_all(state, moved)


def frozen(vehicle: Vehicle, state: PyTree, base: PyTree) -> PyTree:
    """Return `state` with the fields that are adrift put back to those of `base`."""
    return dotted.put_all(state, {path: dotted.get(base, path) for path in vehicle.adrift})


def _along_orbit(state: PyTree, orbit: OrbitalMotion, t: ArrayLike, back: bool) -> PyTree:
    old, new = (jnp.asarray(t), 0.0) if back else (0.0, jnp.asarray(t))
    Q, spin = orbit.turn(new - old), orbit.spin(new - old)
    moved = {path: _turned(spin, x) for path, x in dotted.walk(state) if isinstance(x, SO3)}
    places, velocities = roles.with_role(state, "position"), roles.with_role(state, "velocity")
    for fields, origin in ((places, orbit.position), (velocities, orbit.velocity_at)):
        for path, x in fields.items():
            moved[path] = (x - origin(old)) @ Q.T + origin(new)
    return dotted.put_all(state, moved)


def recentred(scenario: Scenario, frame: Frame | None, base: PyTree, now: Simulation) -> Simulation:
    """Take one step's travel off a loop that is near the state `base`.

    A loop with no clock may settle at a speed that is not quite the frame's. The frame then keeps
    abreast of it, which also leaves out the neutral motion along the track.
    """
    if frame is None:
        return now
    steady, t = scenario.reference, scenario.dt
    assert isinstance(steady, SteadyMotion)
    if frame.clockless is not None:
        abreast = steady.time_abreast(scenario.vehicle.steered_point(now.state))
        t = jnp.where(frame.clockless, abreast, t)
    now = memory_recentred(scenario, frame, base, now, t)
    return now._replace(state=carried(now.state, steady, t, back=True))


def memory_recentred(
    scenario: Scenario, frame: Frame | None, base: PyTree, now: Simulation, t: ArrayLike
) -> Simulation:
    """Take the travel of a time `t` off all but the vehicle's state."""
    if frame is None:
        return now
    steady, controller, observer = scenario.reference, scenario.controller, scenario.observer
    assert isinstance(steady, SteadyMotion)

    def first(state: PyTree) -> list[PyTree]:
        memories = {
            "controller": jax.tree.map(jnp.asarray, controller.init(state)),
            "observer": None if observer is None else observer.init(state, noise.calm()),
        }
        zeros = {name: jax.tree.map(jnp.zeros_like, getattr(now, name)) for name in _REMEMBERED[:2]}
        return _leaves(now._replace(**zeros, **memories))[0]

    def seen(k: int, x: PyTree, here: PyTree, there: PyTree) -> PyTree:
        if not chart.size_of(x):
            return x
        if isinstance(x, SO3) and isinstance(steady, OrbitalMotion):
            return _turned(steady.spin(t).T, x)
        turns = frame.turning is not None and _has_axes(x)
        Q = jnp.where(frame.turning[k], steady.turn(t).T, jnp.eye(3)) if turns else None  # pyright: ignore
        if is_manifold(x):
            return x if Q is None else _turned(Q, x)
        return x - (there - here) if Q is None else here + _turned(Q, x - there)

    leaves, structure = _leaves(now)
    each = zip(leaves, first(base), first(carried(base, steady, t)), strict=True)
    now = now._replace(**structure.unflatten([seen(k, *x) for k, x in enumerate(each)]))
    memory = now.controller
    if own := getattr(controller, "recentred", None):
        memory = own(memory, t, t * jnp.linalg.norm(steady.derivatives(0.0, 1)[1]))
    else:
        progress = {p: x - t for p, x in dotted.walk(memory) if p.rpartition(".")[2] == "progress"}
        memory = dotted.put_all(memory, progress)
    return now._replace(controller=memory)


def _in_world(scenario: Scenario, steady: SteadyMotion) -> list[jax.Array]:
    """Fly a few disturbed steps twice, the second time in a turned world, and see what turns."""

    def trial(angle: Scalar) -> list[PyTree]:
        Q, calm = about_z(angle), scenario.environment.steady()
        turned = dotted.put(scenario, "reference", steady.rotated(angle))  # pyright: ignore
        push = jnp.array([0.3, 0.2, 0.1]) * 1e-2
        world = calm._replace(
            force=Q @ (calm.force + push),
            moment=calm.moment + 1e-3 * push,
            payload_force=Q @ calm.payload_force,
            wind=Q @ calm.wind,
        )

        def step(k: jax.Array, x: Simulation) -> Simulation:
            x, _ = loop.decide(turned, x, loop.waypoint(turned, k).target, world)
            return loop.actuate(turned, x, x.command, world)

        return _leaves(jax.lax.fori_loop(0, _TRIAL_STEPS, step, start(turned)))[0]

    def turns(both: PyTree) -> jax.Array:
        if not chart.size_of(both):
            return jnp.array(False)
        first, second = (jax.tree.map(lambda x, k=k: x[k], both) for k in (0, 1))
        if not _has_axes(first):
            return jnp.array(False)
        a, b, turned = (
            jax.tree.leaves(x)[0] for x in (first, second, _turned(about_z(math.pi), first))
        )
        return jnp.sum((b - turned) ** 2) < jnp.sum((b - a) ** 2)

    # A half turn, since gains that differ between x and y are the same after it.
    return [*map(turns, jax.vmap(trial)(jnp.array([0.0, math.pi])))]


def start(scenario: Scenario, first: loop.Waypoint | None = None) -> Simulation:
    """Return a loop at its trim on the scenario's steady reference, without noise or delay."""
    steady = scenario.reference
    assert isinstance(steady, SteadyMotion)
    first = first or loop.waypoint(scenario, 0)
    if steady.wind is not None:
        in_the_air = {
            "reference": steady.through_the_air(),
            "offset.velocity": steady.wind,
            "environment.wind": jnp.zeros(3),
        }
        scenario = dotted.put_all(scenario, in_the_air)
    return loop.begin(scenario, first, noise.calm())._replace(delay_line=None)


def _leaves(now: Simulation) -> tuple[list[PyTree], PyTree]:
    return jax.tree.flatten({x: getattr(now, x) for x in _REMEMBERED}, is_leaf=chart.is_leaf)


def _has_axes(x: PyTree) -> bool:
    return is_manifold(x) or jnp.shape(x)[-1:] in ((2,), (3,))


def _turned(Q: Mat3, x: PyTree) -> PyTree:
    if isinstance(x, SO3):
        return jax.tree.map(lambda R: jnp.einsum("ij,...jk->...ik", Q, R), x)
    return jax.tree.map(lambda v: v @ Q[: v.shape[-1], : v.shape[-1]].T, x)
