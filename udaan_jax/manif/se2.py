"""Poses in the plane, as 3x3 matrices P = [[R, p], [0, 1]] from body to world.

A twist is (v_x, v_y, θ): the linear part first, in body axes, and then the angle in radians. A car
with speed u₁ and turn rate u₂ steps exactly as P ← P exp(u₁ dt, 0, u₂ dt).

Examples:
    ```python
    pose = uj.manif.se2.exp([np.pi / 2, 0, np.pi / 2])  # a quarter of a unit circle
    uj.manif.se2.to_xy_theta(pose)  # 1, 1 and π / 2
    ```
"""

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import Scalar
from udaan_jax.manif._batching import (
    MATRIX,
    PLANE_POINT,
    ROTATION,
    SCALAR,
    VECTOR,
    batched,
)
from udaan_jax.manif._coefficients import half_angle, rodrigues
from udaan_jax.manif._products import matmul, matvec

__all__ = [
    "act",
    "adjoint",
    "compose",
    "exp",
    "from_xy_theta",
    "interpolate",
    "inverse",
    "log",
    "to_xy_theta",
]


@batched(SCALAR, SCALAR, SCALAR)
def from_xy_theta(x: Scalar, y: Scalar, theta: Scalar) -> jax.Array:
    """Return the pose of a body at (x, y), turned anticlockwise by `theta` from the x axis."""
    return _pose(_turn(jnp.cos(theta), jnp.sin(theta)), jnp.stack([x, y]))


@batched(ROTATION)
def to_xy_theta(pose: jax.Array) -> tuple[Scalar, Scalar, Scalar]:
    """Return x, y and the heading, which is in [-π, π]."""
    return pose[0, 2], pose[1, 2], jnp.arctan2(pose[1, 0] - pose[0, 1], pose[0, 0] + pose[1, 1])


@batched(MATRIX, MATRIX)
def compose(a: jax.Array, b: jax.Array) -> jax.Array:
    """Return a b: the pose in the world of a body whose pose in the frame `a` is `b`."""
    return _pose(matmul(a[:2, :2], b[:2, :2]), act(a, b[:2, 2]))


@batched(ROTATION)
def inverse(pose: jax.Array) -> jax.Array:
    """Return the pose of the world in the body's frame."""
    R, p = pose[:2, :2], pose[:2, 2]
    return _pose(R.T, -matvec(R.T, p))


@batched(MATRIX, PLANE_POINT)
def act(pose: jax.Array, point: jax.Array) -> jax.Array:
    """Return R point + p: where a point (x, y) of the body is in the world."""
    return matvec(pose[:2, :2], point) + pose[:2, 2]


@batched(VECTOR)
def exp(twist: jax.Array) -> jax.Array:
    """Return the pose reached by holding the body velocity (v_x, v_y, θ) for unit time: an arc."""
    v, theta = twist[:2], twist[2]
    sinc, versine = rodrigues(theta * theta)
    V = _turn(sinc, theta * versine)
    return _pose(_turn(jnp.cos(theta), jnp.sin(theta)), matvec(V, v))


@batched(ROTATION)
def log(pose: jax.Array) -> jax.Array:
    """Return the twist (v_x, v_y, θ) whose `exp` is `pose`, with θ in [-π, π].

    At a half turn θ = π and θ = -π are both right. The result is one of them, with its own v and
    its own derivatives.
    """
    x, y, theta = to_xy_theta(pose)
    cosine, sinc = half_angle(theta * theta)
    V_inverse = _turn(cosine / sinc, -theta / 2)
    return jnp.append(matvec(V_inverse, jnp.stack([x, y])), theta)


@batched(ROTATION)
def adjoint(pose: jax.Array) -> jax.Array:
    """Return the 3x3 matrix that takes a twist from body to world: P exp(ξ) = exp(Ad ξ) P."""
    return _pose(pose[:2, :2], jnp.stack([pose[1, 2], -pose[0, 2]]))


@batched(ROTATION, ROTATION, SCALAR)
def interpolate(a: jax.Array, b: jax.Array, t: Scalar) -> jax.Array:
    """Move at a constant twist from `a` at t = 0 to `b` at t = 1, turning the short way."""
    R_inverse = a[:2, :2].T
    # Positions are subtracted first, so that near poses far from the origin keep their digits.
    relative = _pose(matmul(R_inverse, b[:2, :2]), matvec(R_inverse, b[:2, 2] - a[:2, 2]))
    return compose(a, exp(t * log(relative)))


def _turn(c: Scalar, s: Scalar) -> jax.Array:
    """Return the matrix that multiplies by the complex number c + i s."""
    return jnp.array([[c, -s], [s, c]])


def _pose(R: jax.Array, p: jax.Array) -> jax.Array:
    return jnp.block([[R, p[:, None]], [jnp.array([[0, 0, 1]], dtype=R.dtype)]])
