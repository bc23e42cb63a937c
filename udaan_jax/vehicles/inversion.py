"""What the actuators must be asked for, so that a vehicle follows a trajectory exactly."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax._core import dotted, roles
from udaan_jax._core.arrays import PyTree, Scalar
from udaan_jax.references import Setpoint
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.rotorcraft.helicopter import Helicopter
from udaan_jax.vehicles.rotorcraft.rigid_body import RigidBody
from udaan_jax.vehicles.rotorcraft.rotors import Rotors
from udaan_jax.vehicles.vehicle import Trim, Vehicle

_BOUNDLESS = 1e20
_INSIDE = 0.01  # of the way from a limit to rest


def unlimited(vehicle: Vehicle, command: PyTree) -> PyTree:
    """Return what `vehicle.limit` would, if the actuators had no limits."""
    rotors = [path for path, x in dotted.walk(vehicle) if isinstance(x, Rotors)]
    ends = {"min_thrust": jnp.array(-_BOUNDLESS), "max_thrust": jnp.array(_BOUNDLESS)}
    limits = {f"{path}.{name}": x for path in rotors for name, x in ends.items()}
    if isinstance(vehicle, RigidBody) and vehicle.wheels is not None:
        limits["wheels.max_torque"] = ends["max_thrust"]
    if isinstance(vehicle, Helicopter):
        limits["max_pitch"] = jnp.full_like(vehicle.max_pitch, _BOUNDLESS)
    demand = dotted.put_all(vehicle, limits).limit(command)
    alike = jax.tree.structure(demand) == jax.tree.structure(command)
    has_servos = {Capability.WING, Capability.ARTICULATED} & {*vehicle.capabilities}
    return command if alike and (has_servos or not rotors) else demand


def demanded_usage(vehicle: Vehicle, demand: PyTree) -> jax.Array | None:
    """Return `vehicle.usage` of an `unlimited` demand, which goes on past -1 and 1."""
    usage = vehicle.actuator_model().usage(demand)
    if usage is not None or type(vehicle).usage is Vehicle.usage:
        return usage
    # A vehicle's own `usage` stops at the limits, so it is continued with its slope just inside.
    limited = vehicle.limit(demand)
    if (usage := vehicle.usage(limited)) is None:
        return None
    rest = unlimited(vehicle, vehicle.trim(Setpoint([0, 0, 0]), 0.0).command)
    inside = jax.tree.map(lambda x, at_rest: x + _INSIDE * (at_rest - x), limited, rest)
    excess = jax.tree.map(jnp.subtract, demand, limited)
    return usage + jax.jvp(vehicle.usage, (inside,), (excess,))[1]


def slowest_lag(vehicle: Vehicle) -> Scalar:
    """Return the longest time constant of any actuator, in seconds."""
    return jnp.stack([jnp.zeros(()), *map(jnp.max, roles.with_role(vehicle, "lag").values())]).max()


def has_lag(vehicle: Vehicle) -> bool:
    """Tell whether any actuator of a concrete vehicle lags."""
    return any(np.asarray(x).any() for x in roles.with_role(vehicle, "lag").values())


def ahead_of_lag(
    vehicle: Vehicle, trim: Callable[[Scalar], Trim], t: ArrayLike
) -> tuple[Trim, PyTree]:
    """Return the trim, with its command d as the actuators deliver it, and the demand d + τ d'."""

    def delivered(t: Scalar) -> tuple[PyTree, PyTree]:
        state, command = trim(t)
        return unlimited(vehicle, command), state

    t, lag = jnp.asarray(t, dtype=float), slowest_lag(vehicle)
    output, rate, state = jax.jvp(delivered, (t,), (jnp.ones_like(t),), has_aux=True)
    return Trim(state, output), jax.tree.map(lambda d, slope: d + lag * slope, output, rate)
