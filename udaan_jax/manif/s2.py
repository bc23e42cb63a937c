"""Unit vectors, such as a cable's direction. All is in world axes: dq/dt = ω × q with ω·q = 0.

A move on the sphere is given by its rotation vector, as ω is. The displacement is that × q. Angles
are in radians. Every function takes array-likes, and leading batch axes that broadcast.

Examples:
    ```python
    hanging = [0, 0, -1]
    q = uj.manif.s2.step(hanging, [0, 0.3, 0])
    uj.manif.s2.distance(q, hanging)  # 0.3 rad
    ```
"""

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import E3, Key, Scalar, Vec3
from udaan_jax.manif._batching import SCALAR, VECTOR, batched
from udaan_jax.manif._coefficients import ROUNDING, arctan_ratio, rodrigues
from udaan_jax.manif._products import dot
from udaan_jax.manif.vectors import norm, unit

__all__ = [
    "config_error",
    "direction_error",
    "distance",
    "from_spherical",
    "interpolate",
    "log",
    "project_tangent",
    "rate_error",
    "renormalize",
    "sample",
    "step",
    "tangent_basis",
    "to_spherical",
    "transport",
]


@batched(VECTOR, VECTOR)
def step(q: Vec3, rotation_vector: Vec3) -> Vec3:
    """Return exp(rotation_vector) q: `q` turned about a world axis, for instance by ω dt.

    Rounding is removed, so that any number of steps stays on the sphere.
    """
    turned = turn(q, rotation_vector)
    drift = dot(turned, turned) - 1
    return turned - jax.lax.stop_gradient(
        jnp.where(jnp.abs(drift) < ROUNDING, drift / 2 * turned, 0)
    )


@batched(VECTOR, VECTOR)
def turn(q: Vec3, rotation_vector: Vec3) -> Vec3:
    """Return `step` with its rounding left in, for an integrator that removes it once a step."""
    a, b = rodrigues(dot(rotation_vector, rotation_vector))
    swing = jnp.cross(rotation_vector, q)
    return q + (a * swing + b * jnp.cross(rotation_vector, swing))


@batched(VECTOR, VECTOR)
def log(q: Vec3, p: Vec3) -> Vec3:
    """Return the shortest rotation vector that takes `q` to `p`: step(q, log(q, p)) = p.

    It is normal to both. Between antipodes every normal is as short, and the result is π times
    the first column of `tangent_basis(q)`.
    """
    normal, cosine = _normal(q, p), dot(q, p)
    near = cosine > 0
    half = normal / (1 + jnp.where(near, cosine, 0.0))  # axis times tan(θ/2)
    spare = tangent_basis(q)[:, 0]
    normal = jnp.where(near, spare, normal)  # keeps the unused branch's derivatives finite
    axis = unit(project_tangent(q, normal), spare)
    angle = jnp.abs(jnp.arctan2(dot(axis, normal), cosine))
    return jnp.where(near, 2 * arctan_ratio(dot(half, half)) * half, angle * axis)


@batched(VECTOR, VECTOR)
def distance(q: Vec3, p: Vec3) -> Scalar:
    """Return the angle between `q` and `p`. At its kinks, 0 and π, the gradient is zero."""
    return jnp.arctan2(norm(_normal(q, p)), dot(q, p))


@batched(VECTOR, VECTOR, SCALAR)
def interpolate(q: Vec3, p: Vec3, t: Scalar) -> Vec3:
    """Move steadily along the great circle from `q` at t = 0 to `p` at t = 1, and on beyond."""
    return step(q, t * log(q, p))


@batched(VECTOR, VECTOR)
def project_tangent(q: Vec3, v: Vec3) -> Vec3:
    """Return the part of `v` that is normal to `q`."""
    return v - dot(q, v) * q


@batched(VECTOR, VECTOR, VECTOR)
def transport(v: Vec3, q_from: Vec3, q_to: Vec3) -> Vec3:
    """Carry `v` without twist along the great circle that `log` picks (parallel transport).

    Unlike `project_tangent`, this keeps lengths and angles.
    """
    return step(v, log(q_from, q_to))


@batched(VECTOR)
def tangent_basis(q: Vec3) -> jax.Array:
    """Return a (3, 2) matrix of orthonormal columns whose cross product is `q` (Duff et al. 2017).

    No choice is continuous on the whole sphere. This one is smooth but for a jump at the equator.
    """
    x, y, z = q
    sign = jnp.where(z < 0, -1.0, 1.0)
    a = -1 / (sign + z)
    return jnp.array(
        [[1 + sign * a * x * x, a * x * y], [sign * a * x * y, sign + a * y * y], [-sign * x, -y]]
    )


@batched(VECTOR)
def renormalize(q: Vec3) -> Vec3:
    """Remove drift from a nearly unit vector by one Newton pass, which squares the error."""
    return q - (dot(q, q) - 1) / 2 * q


@batched(VECTOR, VECTOR)
def direction_error(q: Vec3, q_d: Vec3) -> Vec3:
    """Return e_q = q × (q × q_d) of Sreenath, Lee and Kumar (2013): a displacement away from q_d.

    Its length is sin(angle), so it vanishes at the antipode: use `distance` for the angle.
    """
    return jnp.cross(q, jnp.cross(q, q_d))


@batched(VECTOR, VECTOR, VECTOR)
def rate_error(q: Vec3, omega: Vec3, omega_d: Vec3) -> Vec3:
    """Return e_ω = dq/dt - ω_d × q = (ω - ω_d) × q."""
    return jnp.cross(omega - omega_d, q)


@batched(VECTOR, VECTOR)
def config_error(q: Vec3, q_d: Vec3) -> Scalar:
    """Return Ψ = 1 - q·q_d, from 0 to 2."""
    return 1 - dot(q, q_d)


@batched(SCALAR, SCALAR)
def from_spherical(azimuth: Scalar, polar: Scalar) -> Vec3:
    """Return the direction at `polar` from e3, and at `azimuth` from e1 towards e2."""
    radius = jnp.sin(polar)
    return jnp.array([radius * jnp.cos(azimuth), radius * jnp.sin(azimuth), jnp.cos(polar)])


@batched(VECTOR)
def to_spherical(q: Vec3) -> tuple[Scalar, Scalar]:
    """Return the azimuth in [-π, π] and the polar angle in [0, π].

    Within a rounding of a pole the azimuth is zero. At the pole, so are both gradients.
    """
    x, y = unit(q[:2], jnp.array([1, 0], dtype=q.dtype))
    return jnp.arctan2(y, x), jnp.arctan2(norm(q[:2]), q[2])


def sample(key: Key, shape: int | tuple[int, ...] = ()) -> Vec3:
    """Draw directions uniformly, as an array of shape (*shape, 3)."""
    shape = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    return unit(jax.random.normal(key, (*shape, 3)), E3)


def _normal(q: Vec3, p: Vec3) -> Vec3:
    """Return q × p, to full relative precision even where `p` is almost ±`q`."""
    return jnp.cross(q, jnp.where(dot(q, p) > 0, p - q, p + q))
