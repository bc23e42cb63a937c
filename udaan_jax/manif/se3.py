"""Poses as 4x4 matrices T = [[R, p], [0, 1]] from body to world, and the frames of autopilots.

A twist is (v, ω): the linear part first, and ω in radians. Our world has z up, and our body is
forward, left, up. Autopilots use north, east, down (NED) and forward, right, down (FRD). The
argument `world` says whether our x is north ("nwu") or east ("enu", as in ROS).

Examples:
    ```python
    T = uj.manif.se3.from_parts(uj.manif.so3.rotation_z(np.pi / 2), [0, 0, 1])
    point = uj.manif.se3.act(T, [1, 0, 0])  # [0, 1, 1]
    uj.manif.se3.to_ned(point)  # [0, -1, -1]
    ```
"""

from typing import Literal

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax.manif import so3
from udaan_jax.manif._batching import (
    POSE,
    PROPER_POSE,
    ROTATION,
    SCALAR,
    TWIST,
    VECTOR,
    batched,
)
from udaan_jax.manif._products import matmul, matvec

__all__ = [
    "act",
    "adjoint",
    "compose",
    "exp",
    "from_frd",
    "from_ned",
    "from_parts",
    "interpolate",
    "inverse",
    "log",
    "pose_from_ned",
    "pose_to_ned",
    "rotation_from_ned",
    "rotation_to_ned",
    "to_frd",
    "to_ned",
    "to_parts",
]

World = Literal["nwu", "enu"]


@batched(ROTATION, VECTOR)
def from_parts(R: Mat3, p: Vec3) -> jax.Array:
    """Return the pose of a body with orientation `R` at position `p`."""
    return jnp.block([[R, p[:, None]], [jnp.array([[0, 0, 0, 1]], dtype=R.dtype)]])


@batched(POSE)
def to_parts(T: jax.Array) -> tuple[Mat3, Vec3]:
    """Return the orientation and the position."""
    return T[:3, :3], T[:3, 3]


@batched(POSE, POSE)
def compose(A: jax.Array, B: jax.Array) -> jax.Array:
    """Return A B: the pose in the world of a body whose pose in the frame `A` is `B`."""
    return from_parts(matmul(A[:3, :3], B[:3, :3]), act(A, B[:3, 3]))


@batched(POSE)
def inverse(T: jax.Array) -> jax.Array:
    """Return the pose of the world in the body's frame."""
    R, p = to_parts(T)
    return from_parts(R.T, -matvec(R.T, p))


@batched(POSE, VECTOR)
def act(T: jax.Array, point: Vec3) -> Vec3:
    """Return R point + p: where a point of the body is in the world."""
    R, p = to_parts(T)
    return matvec(R, point) + p


@batched(TWIST)
def exp(twist: jax.Array) -> jax.Array:
    """Return the pose reached by holding the body velocity (v, ω) for unit time: a screw motion."""
    v, omega = twist[:3], twist[3:]
    return from_parts(so3.exp(omega), matvec(so3.left_jacobian(omega), v))


@batched(PROPER_POSE)
def log(T: jax.Array) -> jax.Array:
    """Return the twist (v, ω) whose `exp` is `T`, with ω as `so3.log` picks it."""
    R, p = to_parts(T)
    omega = so3.log(R)
    return jnp.concatenate([matvec(so3.left_jacobian_inverse(omega), p), omega])


@batched(PROPER_POSE)
def adjoint(T: jax.Array) -> jax.Array:
    """Return the 6x6 matrix that takes a twist from body to world: T exp(ξ) = exp(Ad ξ) T."""
    R, p = to_parts(T)
    return jnp.block([[R, matmul(so3.hat(p), R)], [jnp.zeros_like(R), R]])


@batched(PROPER_POSE, PROPER_POSE, SCALAR)
def interpolate(A: jax.Array, B: jax.Array, t: Scalar) -> jax.Array:
    """Move at a constant twist from `A` at t = 0 to `B` at t = 1. The path is a helix."""
    return compose(A, exp(t * log(compose(inverse(A), B))))


@batched(VECTOR)
def to_ned(v: Vec3, world: World = "nwu") -> Vec3:
    """Return a world vector in NED axes."""
    if world not in ("nwu", "enu"):
        raise InputError(f"world must be 'nwu' (x north) or 'enu' (x east), got {world!r}.")
    x, y, z = v
    return jnp.array([x, -y, -z] if world == "nwu" else [y, x, -z])


@batched(VECTOR)
def from_ned(v: Vec3, world: World = "nwu") -> Vec3:
    """Return an NED vector in our world axes."""
    return to_ned(v, world)  # each change of axes here is a half turn, and so its own inverse


@batched(VECTOR)
def to_frd(v: Vec3) -> Vec3:
    """Return a body vector, such as a rate or a moment, in FRD axes."""
    x, y, z = v
    return jnp.array([x, -y, -z])


@batched(VECTOR)
def from_frd(v: Vec3) -> Vec3:
    """Return an FRD vector in our body axes."""
    return to_frd(v)


@batched(ROTATION)
def rotation_to_ned(R: Mat3, world: World = "nwu") -> Mat3:
    """Return the same attitude as a rotation from FRD to NED."""
    return to_frd(to_ned(R.T, world).T)  # columns are world vectors, and rows are body vectors


@batched(ROTATION)
def rotation_from_ned(R: Mat3, world: World = "nwu") -> Mat3:
    """Return a rotation from FRD to NED as one from our body to our world."""
    return rotation_to_ned(R, world)


@batched(PROPER_POSE)
def pose_to_ned(T: jax.Array, world: World = "nwu") -> jax.Array:
    """Return the same pose as a map from FRD to NED."""
    R, p = to_parts(T)
    return from_parts(rotation_to_ned(R, world), to_ned(p, world))


@batched(PROPER_POSE)
def pose_from_ned(T: jax.Array, world: World = "nwu") -> jax.Array:
    """Return a pose from FRD to NED as one from our body to our world."""
    return pose_to_ned(T, world)
