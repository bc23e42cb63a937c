"""Rotation matrices. R maps body axes to world axes, and Ω is in body axes: dR/dt = R hat(Ω).

A rotation vector is the axis times the angle in radians. Every function takes array-likes, and
leading batch axes that broadcast.

Examples:
    ```python
    R = uj.manif.so3.exp([0, 0, 0.5])
    uj.manif.so3.log(uj.manif.so3.compose(R, R))  # [0, 0, 1]
    ```
"""

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import E3, Key, Mat3, Scalar, Vec3
from udaan_jax.manif import quaternion
from udaan_jax.manif._batching import MATRIX, ROTATION, SCALAR, VECTOR, batched
from udaan_jax.manif._coefficients import ROUNDING, cotangent_remainder, rodrigues, sine_remainder
from udaan_jax.manif._products import dot, matmul, matvec
from udaan_jax.manif.vectors import norm, unit

__all__ = [
    "attitude_error",
    "compose",
    "config_error",
    "distance",
    "exp",
    "from_tilt_yaw",
    "from_two_vectors",
    "hat",
    "interpolate",
    "inverse",
    "left_jacobian",
    "left_jacobian_inverse",
    "log",
    "project",
    "rate_error",
    "renormalize",
    "right_jacobian",
    "right_jacobian_inverse",
    "rotate",
    "rotation_x",
    "rotation_y",
    "rotation_z",
    "sample",
    "step",
    "transport",
    "vee",
]


@batched(VECTOR)
def hat(v: Vec3) -> Mat3:
    """Return the skew matrix for which hat(v) @ u = v × u."""
    x, y, z = v
    return jnp.array([[0, -z, y], [z, 0, -x], [-y, x, 0]], dtype=v.dtype)


@batched(MATRIX)
def vee(S: Mat3) -> Vec3:
    """Return the vector of the skew part (S - Sᵀ) / 2, so that vee(hat(v)) = v."""
    return jnp.array([S[2, 1] - S[1, 2], S[0, 2] - S[2, 0], S[1, 0] - S[0, 1]]) / 2


@batched(VECTOR)
def exp(v: Vec3) -> Mat3:
    """Return the rotation by θ = |v| about `v`: I + sin θ / θ hat(v) + (1 - cos θ) / θ² hat(v)²."""
    return _quadratic_in_hat(v, *rodrigues(dot(v, v)))


@batched(ROTATION)
def log(R: Mat3) -> Vec3:
    """Return the rotation vector of `R`, of length at most π.

    At a half turn v and -v are both right. The result is one of them, with its own derivatives.
    """
    return quaternion.to_rotation_vector(quaternion.from_matrix(R))


@batched(MATRIX, MATRIX)
def compose(A: Mat3, B: Mat3) -> Mat3:
    """Return A B, in full precision on any device."""
    return matmul(A, B)


@batched(MATRIX)
def inverse(R: Mat3) -> Mat3:
    """Return Rᵀ."""
    return R.T


@batched(MATRIX, VECTOR)
def rotate(R: Mat3, v: Vec3) -> Vec3:
    """Return R v: the body vector `v` in world axes."""
    return matvec(R, v)


@batched(MATRIX, VECTOR)
def step(R: Mat3, rotation_vector: Vec3) -> Mat3:
    """Return R exp(rotation_vector): `R` turned about its own axes, for instance by Ω dt.

    Rounding is removed, so that any number of steps stays on the group.
    """
    turned = matmul(R, exp(rotation_vector))
    drift = matmul(turned.T, turned) - jnp.eye(3, dtype=R.dtype)
    correction = jnp.where(jnp.abs(drift).max() < ROUNDING, matmul(turned, drift) / 2, 0)
    return turned - jax.lax.stop_gradient(correction)


@batched(VECTOR)
def left_jacobian(v: Vec3) -> Mat3:
    """Return the J for which exp(v + d) = exp(J d) exp(v), to first order in d."""
    angle_squared = dot(v, v)
    return _quadratic_in_hat(v, rodrigues(angle_squared)[1], sine_remainder(angle_squared))


@batched(VECTOR)
def right_jacobian(v: Vec3) -> Mat3:
    """Return the J for which exp(v + d) = exp(v) exp(J d), to first order in d."""
    return left_jacobian(v).T


@batched(VECTOR)
def left_jacobian_inverse(v: Vec3) -> Mat3:
    """Return the matrix that maps the world angular velocity of exp(v) R₀ to dv/dt.

    It grows without bound as |v| nears 2π, 4π, ..., where it is finite but has no meaning.
    """
    return _quadratic_in_hat(v, -0.5, cotangent_remainder(dot(v, v)))


@batched(VECTOR)
def right_jacobian_inverse(v: Vec3) -> Mat3:
    """Return the matrix that maps the body angular velocity of R₀ exp(v) to dv/dt.

    It grows without bound as |v| nears 2π, 4π, ..., where it is finite but has no meaning.
    """
    return left_jacobian_inverse(v).T


@batched(SCALAR)
def rotation_x(angle: Scalar) -> Mat3:
    """Return the rotation by `angle` about x: a roll."""
    c, s = jnp.cos(angle), jnp.sin(angle)
    return jnp.array([[1, 0, 0], [0, c, -s], [0, s, c]], dtype=angle.dtype)


@batched(SCALAR)
def rotation_y(angle: Scalar) -> Mat3:
    """Return the rotation by `angle` about y: a pitch."""
    c, s = jnp.cos(angle), jnp.sin(angle)
    return jnp.array([[c, 0, s], [0, 1, 0], [-s, 0, c]], dtype=angle.dtype)


@batched(SCALAR)
def rotation_z(angle: Scalar) -> Mat3:
    """Return the rotation by `angle` about z: a yaw."""
    c, s = jnp.cos(angle), jnp.sin(angle)
    return jnp.array([[c, -s, 0], [s, c, 0], [0, 0, 1]], dtype=angle.dtype)


@batched(VECTOR, VECTOR)
def from_two_vectors(b3: Vec3, b1: Vec3) -> Mat3:
    """Return the rotation whose third column is along `b3`, and whose first is nearest to `b1`.

    Neither need be of unit length. The result is always a rotation: a zero `b3` counts as e3, and
    a `b1` that is zero or along `b3` counts as e2 (as e3 if `b3` is within 6° of ±e2).
    The first column reverses as `b3` passes through `b1`.
    """
    b3 = unit(b3, E3.astype(b3.dtype))
    side = jnp.cross(b3, b1)
    parallel = dot(side, side) <= (4 * float(jnp.finfo(b3.dtype).eps)) ** 2 * dot(b1, b1)
    x, y, z = b3
    spare_side = jnp.where(y * y < 0.99, jnp.array([-z, 0, x]), jnp.array([y, -x, 0]))
    # A short `side` is mostly rounding error. Crossing once more makes it normal to b3 even so.
    forward = jnp.cross(jnp.where(parallel, spare_side, side), b3)
    b1 = forward * jax.lax.rsqrt(dot(forward, forward))
    return jnp.stack([b1, jnp.cross(b3, b1), b3], axis=1)


@batched(VECTOR, SCALAR)
def from_tilt_yaw(tilt: Vec3, yaw: Scalar) -> Mat3:
    """Return the rotation with third column exp(tilt) e3, headed along (cos yaw, sin yaw, 0)."""
    return from_two_vectors(exp(tilt)[:, 2], rotation_z(yaw)[:, 0])


def sample(key: Key, shape: int | tuple[int, ...] = ()) -> Mat3:
    """Draw rotations uniformly (by the Haar measure), as an array of shape (*shape, 3, 3)."""
    shape = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    return quaternion.to_matrix(jax.random.normal(key, (*shape, 4)))


@batched(MATRIX)
def project(M: Mat3) -> Mat3:
    """Return the rotation nearest to any matrix `M`, in the Frobenius norm.

    Where several are equally near (a reflection, rank below two) it is one of them, with
    derivative zero.
    """
    return _nearest_rotation(M)


@batched(ROTATION)
def renormalize(R: Mat3) -> Mat3:
    """Remove drift from a near rotation, which squares the error. `project` finds the nearest.

    It is one Newton-Schulz pass on two columns, which share their error, and a cross product.
    """
    A = R[:, :2]
    x, y = (A - matmul(A, (matmul(A.T, A) - jnp.eye(2, dtype=R.dtype)) / 2)).T
    return jnp.stack([x, y, jnp.cross(x, y)], axis=1)


@batched(ROTATION, ROTATION)
def distance(A: Mat3, B: Mat3) -> Scalar:
    """Return the angle between two rotations, in [0, π].

    It has a kink at 0, where the gradient is zero, and at π, where it is that of one side.
    """
    return norm(log(_relative(A, B)))


@batched(ROTATION, ROTATION, SCALAR)
def interpolate(A: Mat3, B: Mat3, t: Scalar) -> Mat3:
    """Turn steadily the short way from `A` at t = 0 to `B` at t = 1, and on beyond them."""
    return step(A, t * log(matmul(A.T, B)))


@batched(VECTOR, MATRIX, MATRIX)
def transport(Omega: Vec3, R_from: Mat3, R_to: Mat3) -> Vec3:
    """Return R_toᵀ R_from Ω: a vector given in the axes of `R_from`, in those of `R_to`."""
    return matvec(R_to.T, matvec(R_from, Omega))


@batched(ROTATION, ROTATION)
def attitude_error(R: Mat3, R_d: Mat3) -> Vec3:
    """Return e_R = vee(R_dᵀ R) of Lee, Leok and McClamroch (2010), in body axes.

    Its length is sin(angle), so it vanishes at a half turn: use `distance` for the angle.
    """
    return vee(matmul(R_d.T, R))


@batched(ROTATION, VECTOR, ROTATION, VECTOR)
def rate_error(R: Mat3, Omega: Vec3, R_d: Mat3, Omega_d: Vec3) -> Vec3:
    """Return e_Ω = Ω - Rᵀ R_d Ω_d, in body axes."""
    return Omega - transport(Omega_d, R_d, R)


@batched(ROTATION, ROTATION)
def config_error(R: Mat3, R_d: Mat3) -> Scalar:
    """Return Ψ = tr(I - R_dᵀ R) / 2 = 1 - cos(angle), from 0 to 2."""
    return jnp.sum((R - R_d) ** 2) / 4  # equal on the group, and keeps its digits at small angles


def _quadratic_in_hat(v: Vec3, a: Scalar | float, b: Scalar) -> Mat3:
    """Return I + a hat(v) + b hat(v)², written out so that no product is made twice."""
    (x, y, z), (ax, ay, az) = v, a * v
    xy, xz, yz = b * x * y, b * x * z, b * y * z
    return jnp.array(
        [
            [1 - b * (y * y + z * z), xy - az, xz + ay],
            [xy + az, 1 - b * (x * x + z * z), yz - ax],
            [xz - ay, yz + ax, 1 - b * (x * x + y * y)],
        ]
    )


def _relative(A: Mat3, B: Mat3) -> Mat3:
    """Return Aᵀ B, such that it is exactly I when A equals B."""
    return jnp.eye(3, dtype=A.dtype) + matmul(A.T, B - A)


@jax.custom_jvp
def _nearest_rotation(M: Mat3) -> Mat3:
    finite = jnp.isfinite(M).all()
    U, _, Vt = jnp.linalg.svd(jnp.where(finite, M, 0.0))  # LAPACK may never return on an infinity
    handedness = dot(U[0], jnp.cross(U[1], U[2])) * dot(Vt[0], jnp.cross(Vt[1], Vt[2]))
    U = U.at[:, 2].multiply(jnp.sign(handedness))
    return renormalize(matmul(U, Vt)) + jnp.sum(0 * M)  # NaN unless M is finite


@_nearest_rotation.defjvp
def _nearest_rotation_jvp(primals: tuple[Mat3], tangents: tuple[Mat3]) -> tuple[Mat3, Mat3]:
    # The SVD has no derivative where singular values repeat, as they do at every rotation. But
    # S = Rᵀ M stays symmetric, so dR = R hat(w) with (tr(S) I - S) w = 2 vee(Rᵀ dM).
    (M,), (dM,) = primals, tangents
    R = _nearest_rotation(M)
    S = matmul(R.T, M)
    size = jnp.where(jnp.trace(S) == 0, 1.0, jnp.trace(S))
    a, b, c = jnp.eye(3, dtype=M.dtype) - S / size
    adjugate = jnp.stack([jnp.cross(b, c), jnp.cross(c, a), jnp.cross(a, b)], axis=1)
    determinant = dot(a, adjugate[:, 0])
    tied = (determinant < 8 * float(jnp.finfo(M.dtype).eps)) | (jnp.trace(S) == 0)
    gain = jnp.where(tied, 0.0, 2 / (size * jnp.where(tied, 1.0, determinant)))
    return R, matmul(R, hat(gain * matvec(adjugate, vee(matmul(R.T, dM)))))
