"""What acts within the joints: their motors, their friction and their end stops."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import PyTree, Scalar
from udaan_jax._core.errors import InputError
from udaan_jax.vehicles.actuators import Actuators, clip, first_order_lag
from udaan_jax.vehicles.articulated.dynamics import Stop
from udaan_jax.vehicles.articulated.links import Joint

SLIP_SPEED = 0.05  # rad/s or m/s, over which dry friction builds up
STOP_FREQUENCY = 100.0  # rad/s, at which a joint past its stop comes back
_STOP_INERTIA = 100.0  # times that which the joint moves
_STOP_GIVE = 0.01  # rad or m, under the motor's whole effort


class Drives(Actuators):
    """A motor in each joint, with a limit and a lag. A command of None switches them all off."""

    max_effort: jax.Array  # infinite where there is no limit
    time_constant: jax.Array
    limited: bool = field(static=True)

    @staticmethod
    def of(joints: Sequence[Joint], time_constant: jax.Array) -> "Drives":
        limited = any(joint.max_effort is not None for joint in joints)
        return Drives(column(joints, "max_effort", math.inf), time_constant, limited)

    def limit(self, command: PyTree) -> jax.Array | None:
        if command is None:
            return None
        if (shape := getattr(command, "shape", None)) != self.max_effort.shape:
            got = f"a {type(command).__name__}" if shape is None else f"shape {shape}"
            raise InputError(
                f"returns {got}, but the vehicle takes an array with the effort of each of its "
                f"{len(self.max_effort)} joints.",
                path="controller",
            )
        return clip(command, -self.max_effort, self.max_effort) if self.limited else command

    def lag(self, state: PyTree, demanded: PyTree, elapsed: ArrayLike) -> PyTree:
        if demanded is None:
            return None
        return first_order_lag(state, demanded, self.time_constant, elapsed)

    def usage(self, demanded: PyTree) -> jax.Array | None:
        return demanded / self.max_effort if self.limited and demanded is not None else None


def column(joints: Sequence[Joint], name: str, absent: float) -> jax.Array:
    """Return one field of every joint."""
    values = (getattr(joint, name) for joint in joints)
    return jnp.array([absent if x is None else x for x in values], dtype=float)


def ranges(joints: Sequence[Joint]) -> tuple[jax.Array, jax.Array]:
    """Return the least and the greatest coordinate of every joint."""
    return column(joints, "lower", -math.inf), column(joints, "upper", math.inf)


def friction(joints: Sequence[Joint], rates: jax.Array) -> jax.Array:
    """Return the effort that each joint loses: b q' + f q' / √(q'² + ε²)."""

    def lost(joint: Joint, rate: Scalar) -> Scalar:
        viscous = jnp.zeros(()) if joint.damping is None else joint.damping * rate
        if joint.friction is None:
            return viscous
        return viscous + joint.friction * rate * jax.lax.rsqrt(rate * rate + SLIP_SPEED**2)

    return jnp.array([*map(lost, joints, rates)], dtype=float)


def stops(joints: Sequence[Joint], q: jax.Array, rates: jax.Array) -> Stop:
    """Return the end stops, which do not bounce. Past one by d, a joint feels K (a - q'').

    There a = -ω² d - 2 ω q'. A spring stiff enough for the motor would need a tiny step for a light
    link. This one is as fast as ω and no faster, however large K is.
    """

    def stop(k: int, inertia: Scalar) -> tuple[Scalar, Scalar] | None:
        joint, omega = joints[k], STOP_FREQUENCY
        if joint.lower is None and joint.upper is None:
            return None
        past = q[k] - clip(q[k], *(x[0] for x in ranges([joint])))
        K = _STOP_INERTIA * inertia
        if joint.max_effort is not None:
            K = K + joint.max_effort / (_STOP_GIVE * omega**2)
        K = jnp.where(past == 0, 0.0, K)
        return K, -K * (omega**2 * past + 2 * omega * rates[k])

    return stop
