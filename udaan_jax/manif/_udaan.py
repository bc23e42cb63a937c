"""The free functions of `udaan.manif`, under its names and with its argument names."""

import jax.numpy as jnp

from udaan_jax._core.arrays import Mat3, Vec3
from udaan_jax.manif import euler, so3
from udaan_jax.manif._batching import MATRIX, ROTATION, VECTOR, batched
from udaan_jax.manif._products import matmul


@batched(VECTOR)
def hat(vector: Vec3) -> Mat3:
    """Return the skew matrix for which hat(v) @ u = v × u.

    Examples:
        ```python
        uj.manif.hat([0, 0, 1]) @ jnp.array([1.0, 0.0, 0.0])  # [0, 1, 0]
        ```
    """
    return so3.hat(vector)


@batched(MATRIX)
def vee(matrix: Mat3) -> Vec3:
    """Read the vector out of a skew matrix. Unlike `so3.vee`, this looks at three entries only.

    Examples:
        ```python
        uj.manif.vee(uj.manif.hat([1, 2, 3]))  # [1, 2, 3]
        ```
    """
    return jnp.array([matrix[2, 1], matrix[0, 2], matrix[1, 0]])


@batched(VECTOR)
def rodrigues_expm(vector: Vec3) -> Mat3:
    """Return the rotation by |vector| radians about `vector`: `so3.exp`.

    Examples:
        ```python
        uj.manif.rodrigues_expm([0, 0, np.pi / 2])  # a quarter turn about z
        ```
    """
    return so3.exp(vector)


@batched(MATRIX)
def expm_taylor_expansion(M: Mat3, order: int = 2) -> Mat3:
    """Return I + M + M²/2 + ... up to the power `order`, which is static. It is no rotation.

    Examples:
        ```python
        uj.manif.expm_taylor_expansion(uj.manif.hat([0, 0, 0.1]), order=3)
        ```
    """
    total = identity = jnp.eye(3, dtype=M.dtype)
    for power in range(order, 0, -1):
        total = identity + matmul(M, total) / power
    return total


@batched(ROTATION)
def Rot2Eul(R: Mat3) -> Vec3:
    """Return roll, pitch, yaw with R = Rz(yaw) Ry(pitch) Rx(roll). At gimbal lock the roll is 0.

    Examples:
        ```python
        uj.manif.Rot2Eul(uj.manif.so3.rotation_z(0.5))  # [0, 0, 0.5] rad
        ```
    """
    return euler.from_matrix(R, "ZYX")[::-1]
