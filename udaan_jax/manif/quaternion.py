"""Hamilton quaternions, stored w, x, y, z. A unit quaternion and its negative are one rotation.

Angles are in radians. Functions that read a quaternion as a rotation ignore its length. The zero
quaternion is no rotation, and gives NaN.

Examples:
    ```python
    q = uj.manif.quaternion.from_rotation_vector([0, 0, np.pi / 2])
    uj.manif.quaternion.rotate(q, [1, 0, 0])  # [0, 1, 0]
    ```
"""

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax.manif._batching import (
    QUATERNION,
    ROTATION,
    SCALAR,
    VECTOR,
    batched,
)
from udaan_jax.manif._coefficients import HALF_TURN_SQUARED, arctan_ratio, half_angle
from udaan_jax.manif._products import dot

__all__ = [
    "angular_velocity",
    "from_matrix",
    "from_rotation_vector",
    "from_xyzw",
    "interpolate",
    "inverse",
    "multiply",
    "rate",
    "rotate",
    "to_matrix",
    "to_rotation_vector",
    "to_xyzw",
]


@batched(QUATERNION)
def from_xyzw(xyzw: jax.Array) -> jax.Array:
    """Reorder x, y, z, w (SciPy, ROS, Crazyflie) to w, x, y, z."""
    return _join(xyzw[3], xyzw[:3])


@batched(QUATERNION)
def to_xyzw(q: jax.Array) -> jax.Array:
    """Reorder w, x, y, z to x, y, z, w (SciPy, ROS, Crazyflie)."""
    return jnp.concatenate([q[1:], q[:1]])


@batched(ROTATION)
def from_matrix(R: Mat3) -> jax.Array:
    """Return the unit quaternion of `R` with w ≥ 0, by the method of Shepperd (1978).

    The sign jumps at a half turn. There the result and its derivatives are those of one side.
    """
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = R
    outer = jnp.array(  # 4 q qᵀ: each row is a multiple of q, and the longest is the most exact
        [
            [1 + xx + yy + zz, zy - yz, xz - zx, yx - xy],
            [zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx],
            [xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy],
            [yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz],
        ]
    )
    q, largest = outer[0], outer[0, 0]
    for i in (1, 2, 3):
        q = jnp.where(outer[i, i] > largest, outer[i], q)
        largest = jnp.maximum(outer[i, i], largest)
    return jnp.where(q[0] < 0, -q, q) / jnp.sqrt(dot(q, q))


@batched(QUATERNION)
def to_matrix(q: jax.Array) -> Mat3:
    """Return the rotation matrix of `q`."""
    w, x, y, z = q
    return jnp.array(
        [
            [w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), w * w - x * x + y * y - z * z, 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z],
        ]
    ) / dot(q, q)


@batched(VECTOR)
def from_rotation_vector(v: Vec3) -> jax.Array:
    """Return (cos(θ/2), sin(θ/2) v/θ) with θ = |v|. It is smooth everywhere, so w may be < 0."""
    angle_squared = dot(v, v)
    far = angle_squared > HALF_TURN_SQUARED
    half = jnp.sqrt(jnp.where(far, angle_squared, 1.0)) / 2
    cosine, sinc = half_angle(jnp.where(far, 0.0, angle_squared))
    return jnp.where(
        far, _join(jnp.cos(half), jnp.sin(half) / half * v / 2), _join(cosine, sinc * v / 2)
    )


@batched(QUATERNION)
def to_rotation_vector(q: jax.Array) -> Vec3:
    """Return axis times angle, with the angle in [0, π]. At π the axis is along x, y, z of `q`."""
    q = jnp.where(q[0] < 0, -q, q)
    quarter = q[1:] / (jnp.sqrt(dot(q, q)) + q[0])  # axis times tan(θ/4): regular at 0 and at π
    return 4 * arctan_ratio(dot(quarter, quarter)) * quarter


@batched(QUATERNION, QUATERNION)
def multiply(p: jax.Array, q: jax.Array) -> jax.Array:
    """Return the product p ⊗ q, whose matrix is that of `p` times that of `q`."""
    vector = p[0] * q[1:] + q[0] * p[1:] + jnp.cross(p[1:], q[1:])
    return _join(p[0] * q[0] - dot(p[1:], q[1:]), vector)


@batched(QUATERNION)
def inverse(q: jax.Array) -> jax.Array:
    """Return the quaternion whose product with `q` is 1: for unit `q`, the conjugate."""
    return _join(q[0], -q[1:]) / dot(q, q)


@batched(QUATERNION, VECTOR)
def rotate(q: jax.Array, v: Vec3) -> Vec3:
    """Return the vector q ⊗ v ⊗ q⁻¹, that is `to_matrix(q) @ v`."""
    turned = 2 * jnp.cross(q[1:], v) / dot(q, q)
    return v + q[0] * turned + jnp.cross(q[1:], turned)


@batched(QUATERNION, QUATERNION, SCALAR)
def interpolate(p: jax.Array, q: jax.Array, t: Scalar) -> jax.Array:
    """Turn steadily the short way from `p` at t = 0 to ±`q` at t = 1 (slerp)."""
    return multiply(p, from_rotation_vector(t * to_rotation_vector(multiply(inverse(p), q))))


@batched(QUATERNION, VECTOR)
def rate(q: jax.Array, Omega: Vec3) -> jax.Array:
    """Return dq/dt = q ⊗ (0, Ω) / 2 under the body angular velocity `Omega`."""
    return multiply(q, _join(jnp.zeros_like(q[0]), Omega)) / 2


@batched(QUATERNION, QUATERNION)
def angular_velocity(q: jax.Array, q_rate: jax.Array) -> Vec3:
    """Return the body angular velocity under which dq/dt is `q_rate`: the inverse of `rate`."""
    return 2 * multiply(inverse(q), q_rate)[1:]


def _join(w: Scalar, xyz: Vec3) -> jax.Array:
    return jnp.concatenate([w[None], xyz])
