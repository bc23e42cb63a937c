"""From a wanted force to the attitude that gives it, with its rates."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Mat3, Scalar, Vec3
from udaan_jax._core.calculus import derivatives, taylor
from udaan_jax.manif import so3
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference

_STEEP = 0.25  # cosine of the tilt, 75.5°, past which a heading loses its meaning


class Attitude(NamedTuple):
    """A rotation in motion."""

    orientation: Mat3  # body to world
    angular_velocity: Vec3  # rad/s, body frame
    angular_acceleration: Vec3  # rad/s^2, body frame


def attitude_along(rotation: Callable[[Scalar], Mat3], t: ArrayLike = 0.0) -> Attitude:
    """Differentiate a curve of rotations: Ω = vee(Rᵀ R'), Ω' = vee(Rᵀ R'')."""
    R, R_dot, R_ddot = derivatives(rotation, t, 2)
    return Attitude(R, so3.vee(R.T @ R_dot), so3.vee(R.T @ R_ddot))


def heading(yaw: Scalar) -> Vec3:
    """Return the level unit vector at `yaw` from world x."""
    return jnp.array([jnp.cos(yaw), jnp.sin(yaw), 0.0])


def thrust_frame(force: Vec3, forward: Vec3, nearby: Mat3) -> Mat3:
    """Return the attitude whose z axis is along `force` and whose x-z plane holds `forward`.

    That frame (Lee, Leok and McClamroch 2010) jumps by half a turn when the force passes through
    `forward`. So from 75° to 90° of tilt it gives way to `nearby`, turned by the least rotation
    onto the force. With no force at all it keeps the z axis of `nearby`.
    """
    y, z = nearby[:, 1], nearby[:, 2]
    b3 = unit(force, z)
    carried = (1 + b3 @ z) * y - (b3 @ y) * (z + b3)
    upright = jnp.where(b3[2] > _STEEP, 1.0, jnp.where(b3[2] < 0, 0.0, b3[2] / _STEEP))
    upright = upright**3 * (10 - upright * (15 - 6 * upright))  # twice differentiable
    b2 = unit(upright * jnp.cross(b3, forward) + (1 - upright) * carried, y)
    return jnp.stack([jnp.cross(b2, b3), b2, b3], axis=1)


def thrust_attitude(force: jax.Array, reference: Reference, t: ArrayLike) -> Attitude:
    """Return the attitude along `reference`, given rows of the force and its two derivatives."""

    def frame(s: Scalar) -> Mat3:
        forward = heading(reference.yaw(t + s))
        return thrust_frame(taylor(force, s), forward, reference.orientation(t + s))

    return attitude_along(frame)


def specific_force(path: jax.Array, gravity: Scalar) -> jax.Array:
    """Return x'' + g e3 and its derivatives, from rows of position and its derivatives."""
    return jnp.concatenate([(path[2] + gravity * E3)[None], path[3:]])
