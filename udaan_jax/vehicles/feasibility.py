"""What a trajectory asks of a vehicle, read off its flatness map before anything is flown."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core import origin
from udaan_jax._core.arrays import PyTree, Scalar
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, Static
from udaan_jax.integrators import retract
from udaan_jax.manif.vectors import norm
from udaan_jax.references import Reference
from udaan_jax.references.combinations import duration_of
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.commands import Wrench
from udaan_jax.vehicles.environment import Environment
from udaan_jax.vehicles.rotorcraft.rigid_body import RigidBody
from udaan_jax.vehicles.vehicle import Vehicle

_MAX_SAMPLES = 500_000
_SHORTFALL = 0.01  # m/s^2 or rad/s^2; less is rounding
_MISS = 0.002  # m
_JUMP = 0.05  # m, m/s, rad or rad/s


class Feasibility(eqx.Module):
    """A trajectory's demands, with a first axis of time. Printing it gives a summary.

    The arrays have gradients, so a trajectory can be optimised against them. A field is `None`
    where the vehicle has no such thing. Rotor lag, delay and drag are left out.
    """

    time: jax.Array  # s
    thrust: jax.Array | None  # N, the size of the commanded force
    rotor_thrusts: jax.Array | None  # N, before any limit
    body_rate: jax.Array | None  # rad/s, the size of the angular velocity
    tension: jax.Array | None  # N, in each cable
    shortfall: jax.Array  # m/s^2 or rad/s^2, the most that actuator limits take from any rate
    jump: jax.Array  # the most that any field of the state changes, beyond what its rate explains
    miss: jax.Array | None = None  # m, by which an arm's hand falls short of the trajectory

    @property
    def problems(self) -> list[str]:
        """A sentence for each reason why the trajectory cannot be followed exactly."""
        shortfall = np.asarray(self.shortfall)
        faults = [
            (~np.isfinite(shortfall), "The flatness map is not finite", "Check the reference"),
            (shortfall > _SHORTFALL, "The actuators saturate", "Fly it slower, with TimeScaled"),
            (np.asarray(self.jump) > _JUMP, "The state would have to jump", "Smooth the reference"),
        ]
        if self.miss is not None:
            falls_short = np.asarray(self.miss) > _MISS
            faults.append((falls_short, "The hand falls short", "Move the trajectory"))
        if self.tension is not None:
            tension = np.asarray(self.tension).reshape(len(self.time), -1)
            # The flatness map turns a cable over rather than push on it, so its tension rebounds
            # from zero, usually between two samples.
            falls = np.maximum(-np.diff(tension, axis=0, prepend=tension[:1]), 0)
            slack = (tension <= falls + 1e-6).any(axis=1)
            faults.append((slack, "A cable goes slack", "Descend more gently"))
        time = np.asarray(self.time)
        return [f"{what} at {time[at][0]:.4g} s. {fix}." for at, what, fix in faults if at.any()]

    @property
    def feasible(self) -> bool:
        """Whether there are no `problems`."""
        return not self.problems

    def __str__(self) -> str:
        rows = [
            ("thrust", self.thrust, "N"),
            ("each rotor", self.rotor_thrusts, "N"),
            ("body rate", self.body_rate, "rad/s"),
            ("tension", self.tension, "N"),
        ]
        ranges = [
            f"{name:<11}{np.min(values):.3g} to {np.max(values):.3g} {unit}"
            for name, values, unit in rows
            if values is not None
        ]
        return "\n".join(ranges + (self.problems or ["The trajectory is feasible."]))


def check_path(
    vehicle: Vehicle, reference: Reference, duration: float | None = None, *, dt: float = 0.005
) -> Feasibility:
    """Return the thrust, body rate and tension that `reference` asks of `vehicle`.

    Printing the result gives a summary. It also has `feasible`, and a list of `problems`.

    Args:
        duration: How many seconds to check, by default the trajectory's own. Give it for an endless
            trajectory, and under `jit` or `grad`.
        dt: The time between samples, in seconds.

    Examples:
        ```python
        vehicle = uj.Quadrotor(rotors=uj.Rotors(max_thrust=4.0))
        print(uj.check_path(vehicle, uj.Circle(radius=1.0, frequency=0.3), duration=2.0))
        ```
    """
    vehicle = Instance(Vehicle).convert(vehicle, "vehicle")
    reference = Instance(Reference).convert(reference, "reference")
    if Capability.ARTICULATED in vehicle.capabilities and getattr(vehicle, "floating", False):
        raise InputError(
            "has joints and a floating base, which check_path does not take. Fly the scenario, and "
            "read the flight's error and usage.",
            path="vehicle",
        )
    span = duration_of(reference) if duration is None else duration
    if span is None:
        raise InputError(
            f"must be given, since a {type(reference).__name__} never ends.", path="duration"
        )
    dt = Static(float, "s").convert(dt, "dt")
    steps = math.ceil(Static(float, "s").convert(span, "duration") / dt - 1e-3)
    if not 1 <= steps <= _MAX_SAMPLES:
        raise InputError(
            f"/ dt must be from 1 to {_MAX_SAMPLES:,}, got {steps:,}.", path="duration"
        )
    if (point := origin.origin_of(reference)) is not None and not any(origin.pinned(vehicle)):
        vehicle, reference = origin.rounded(origin.translated((vehicle, reference), -point))
    return _survey(vehicle, reference, jnp.asarray(np.arange(steps + 1) * dt))


@eqx.filter_jit
def _survey(vehicle: Vehicle, reference: Reference, time: jax.Array) -> Feasibility:
    calm = Environment().steady()

    def demands(t: Scalar) -> tuple[PyTree, PyTree, dict[str, PyTree]]:
        state, command = vehicle.trim(reference, t)
        rates = vehicle.rates(state, command, calm)
        allowed = vehicle.rates(state, vehicle.limit(command), calm)
        spin = getattr(state, "angular_velocity", None)
        asked = {
            "thrust": norm(command.force) if isinstance(command, Wrench) else None,
            "rotor_thrusts": _rotor_thrusts(vehicle, command),
            "body_rate": None if spin is None else norm(spin),
            "tension": vehicle.tension(state, command, calm),
            "shortfall": _largest(jax.tree.map(lambda a, b: jnp.abs(a - b), rates, allowed)),
        }
        if Capability.ARTICULATED in vehicle.capabilities:
            asked["miss"] = norm(vehicle.steered_point(state) - reference.position(t))
        return state, rates, asked

    def jump(before: tuple[PyTree, PyTree], after: tuple[PyTree, PyTree]) -> Scalar:
        # A continuous state lands between where its old rates and its new ones would take it.
        early, late = (retract(before[0], rates, time[1]) for rates in (before[1], after[1]))
        return _largest(jax.tree.map(_outside, after[0], early, late))

    *motion, asked = jax.vmap(demands)(time)
    pairs = (jax.tree.map(lambda x, at=at: x[at], motion) for at in (np.s_[:-1], np.s_[1:]))
    return Feasibility(time, jump=jnp.pad(jax.vmap(jump)(*pairs), (1, 0)), **asked)


def _rotor_thrusts(vehicle: Vehicle, command: PyTree) -> jax.Array | None:
    """Return the least thrusts that give all of `command`. The mixer would give up yaw."""
    if not (isinstance(vehicle, RigidBody) and isinstance(command, Wrench) and vehicle.rotors):
        return None
    limits = (jnp.array(-1e20), jnp.array(1e20))
    unlimited = eqx.tree_at(lambda v: (v.rotors.min_thrust, v.rotors.max_thrust), vehicle, limits)
    demand = unlimited.limit(command)
    return (demand if vehicle.wheels is None else demand.thrusts).newtons


def _outside(x: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
    gap = jnp.abs(x - jnp.clip(x, jnp.minimum(a, b), jnp.maximum(a, b)).astype(float))
    rounding = 16 * jnp.finfo(gap.dtype).eps * jnp.max(jnp.abs(x), initial=0)  # metres, in orbit
    return jnp.where(gap < rounding, 0.0, gap)


def _largest(tree: PyTree) -> Scalar:
    return jnp.max(jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(tree)]))
