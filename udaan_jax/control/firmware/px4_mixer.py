"""From PX4's normalised thrust and torque to motor setpoints, and from those to newtons."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core.arrays import Scalar, Vec3
from udaan_jax.control.firmware.law import mixer
from udaan_jax.vehicles import Rotors, RotorThrusts
from udaan_jax.vehicles.actuators import clip

_YAW_MARGIN = 0.15  # of full scale, which yaw may take from thrust
_LEAST_EFFECT = 0.2  # a motor with less part in an axis is not desaturated along it

Setpoints: TypeAlias = Float[Array, " rotors"]


def normalized_mixer(rotors: Rotors) -> Float[Array, "rotors 4"]:
    """Return the n x 4 matrix from normalised thrust and torque to setpoints from 0 to 1.

    On a symmetric X quadrotor, a setpoint is T ± 0.707 u_x ± 0.707 u_y ± u_z.
    """
    M = mixer(rotors)
    size = jnp.abs(M)
    taking_part = jnp.sum(size > 1e-3 * size.max(axis=0, keepdims=True), axis=0)
    tilt = jnp.sqrt(jnp.max(2 * jnp.sum(M**2, axis=0)[1:3] / taking_part[1:3]))
    return M / jnp.array([[size[:, 0].mean(), tilt, tilt, size[:, 3].max()]])


def allocate(rotors: Rotors, wrench: Float[Array, "4"], airmode: int = 0) -> tuple[Setpoints, Vec3]:
    """Return the setpoints for a normalised `wrench`, and the torque that they fall short by.

    This is PX4's sequential desaturation. With `airmode` 0, thrust falls to make room for roll and
    pitch but never rises. With 1 it may rise for them, and with 2 for yaw as well. Otherwise yaw
    gets what is left, and a margin at the top that thrust pays for.
    """
    M = normalized_mixer(rotors)
    thrust, roll, pitch, yaw = M.T
    if airmode == 2:
        setpoints = _shifted(_shifted(M @ wrench, thrust), yaw)
    else:
        setpoints = _shifted(M[:, :3] @ wrench[:3], thrust, only_down=airmode == 0)
        if airmode == 0:
            setpoints = _shifted(_shifted(setpoints, roll), pitch)
        setpoints = _shifted(setpoints + yaw * wrench[3], yaw, top=1 + _YAW_MARGIN)
        setpoints = _shifted(setpoints, thrust, only_down=True)
    setpoints = clip(setpoints, 0.0, 1.0)
    B = rotors.allocation()[2:]
    achieved = (B @ setpoints) / jnp.sum(B * M.T, axis=1)
    return setpoints, (wrench - achieved)[1:]


def motor_commands(setpoints: jax.Array, alpha: ArrayLike) -> jax.Array:
    """Return the command s that PX4 sends, where setpoint = α s² + (1 - α) s."""
    root = jnp.sqrt(jnp.maximum((1 - alpha) ** 2 + 4 * alpha * setpoints, 1e-12))
    return 2 * setpoints / (1 - alpha + root)


def thrusts(rotors: Rotors, setpoints: Setpoints, alpha: Scalar) -> RotorThrusts:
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


def _shifted(
    setpoints: Setpoints, column: Setpoints, *, top: float = 1.0, only_down: bool = False
) -> Setpoints:
    """Move along a `column` of the mixer to get within [0, top], or to miss both ends evenly."""
    effective = jnp.abs(column) >= _LEAST_EFFECT
    reach = jnp.where(effective, 1 / jnp.where(effective, column, 1.0), 0.0)

    def distance(m: Setpoints) -> Scalar:
        up = down = jnp.zeros(())
        for needed in (clip(m, 0.0, top) - m) * reach:
            up, down = jnp.where(needed > up, needed, up), jnp.where(needed < down, needed, down)
        return up + down

    first = distance(setpoints)
    whole = first + distance(setpoints + first * column) / 2
    return setpoints + (jnp.where(first > 0, 0.0, whole) if only_down else whole) * column
