"""From PX4's normalised thrust and torque to motor setpoints, and from those to newtons."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Scalar
from udaan_jax.control.firmware.law import mixer
from udaan_jax.vehicles import Rotors, RotorThrusts
from udaan_jax.vehicles.actuators import clip

_YAW_MARGIN = 0.15  # of full scale, which yaw may take from thrust


def normalized_mixer(rotors: Rotors) -> jax.Array:
    """Return the n x 4 matrix from normalised thrust and torque to setpoints from 0 to 1.

    On a symmetric X quadrotor, a setpoint is T ± 0.707 u_x ± 0.707 u_y ± u_z.
    """
    M = mixer(rotors)
    size = jnp.abs(M)
    taking_part = jnp.sum(size > 1e-3 * size.max(axis=0, keepdims=True), axis=0)
    tilt = jnp.sqrt(jnp.max(2 * jnp.sum(M**2, axis=0)[1:3] / taking_part[1:3]))
    return M / jnp.array([[size[:, 0].mean(), tilt, tilt, size[:, 3].max()]])


def allocate(rotors: Rotors, wrench: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the setpoints for a normalised `wrench`, and the torque that they fall short by.

    With air mode off, thrust falls to make room for roll and pitch but never rises. Yaw gets
    what is left, and a margin at the top that thrust pays for.
    """
    M = normalized_mixer(rotors)
    setpoints = _lowered(M[:, :3] @ wrench[:3], M[:, 0])
    setpoints = clip(setpoints, 0.0, 1.0)
    per_yaw = M[:, 3]
    reach = 1 / jnp.maximum(jnp.abs(per_yaw), 1e-6)
    up, down = (1 + _YAW_MARGIN - setpoints) * reach, setpoints * reach
    most, least = jnp.where(per_yaw > 0, up, down).min(), -jnp.where(per_yaw > 0, down, up).min()
    setpoints = _lowered(setpoints + per_yaw * clip(wrench[3], least, most), M[:, 0])
    setpoints = clip(setpoints, 0.0, 1.0)
    B = rotors.allocation()[2:]
    achieved = (B @ setpoints) / jnp.sum(B * M.T, axis=1)
    return setpoints, (wrench - achieved)[1:]


def motor_commands(setpoints: jax.Array, alpha: ArrayLike) -> jax.Array:
    """Return the command s that PX4 sends, where setpoint = α s² + (1 - α) s."""
    root = jnp.sqrt(jnp.maximum((1 - alpha) ** 2 + 4 * alpha * setpoints, 1e-12))
    return 2 * setpoints / (1 - alpha + root)


def thrusts(rotors: Rotors, setpoints: jax.Array, alpha: Scalar) -> RotorThrusts:
    """Return what the rotors give. Without a `thrust_curve`, α is taken to be right."""
    linear = rotors.thrust_curve is None
    return rotors.from_commands(setpoints if linear else motor_commands(setpoints, alpha))


def hover_setpoint(rotors: Rotors, weight: Scalar, alpha: Scalar) -> Scalar:
    """Return the normalised thrust that carries `weight`, by Newton's method."""
    per_rotor, upward = normalized_mixer(rotors)[:, 0], rotors.allocation()[2]

    def lift(thrust: Scalar) -> Scalar:
        return upward @ thrusts(rotors, thrust * per_rotor, alpha).newtons

    thrust = jnp.asarray(0.5)
    for _ in range(1 if rotors.thrust_curve is None else 5):
        value, slope = jax.jvp(lift, (thrust,), (jnp.ones_like(thrust),))
        thrust = clip(thrust + (weight - value) / slope, 0.01, 0.99)
    return thrust


def _lowered(setpoints: jax.Array, per_thrust: jax.Array) -> jax.Array:
    excess = jnp.max((setpoints - 1) / per_thrust)
    return setpoints - jnp.where(excess > 0, excess, 0.0) * per_thrust
