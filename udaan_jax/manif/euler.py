"""Euler angles in radians, for all twelve sequences of axes, spelt as in SciPy.

Capitals turn about the moving axes, small letters about the fixed ones, and the angles come in
the order of the letters. So R = Rz(yaw) Ry(pitch) Rx(roll) is both "xyz" of (roll, pitch, yaw)
and "ZYX" of (yaw, pitch, roll).

At gimbal lock the first and third axes line up. The third angle and its rate are then zero.

Examples:
    ```python
    R = uj.manif.euler.to_matrix([0.1, 0.2, 0.3], "xyz")  # roll, pitch and yaw
    uj.manif.euler.from_matrix(R, "ZYX")  # [0.3, 0.2, 0.1]
    ```
"""

from typing import Literal

import jax.numpy as jnp

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax.manif import so3
from udaan_jax.manif._batching import ROTATION, VECTOR, batched
from udaan_jax.manif._products import dot, matmul, matvec
from udaan_jax.manif.vectors import norm

__all__ = ["angle_rates", "angular_velocity", "from_matrix", "to_matrix"]

Frame = Literal["body", "world"]

_ABOUT_AXIS = (so3.rotation_x, so3.rotation_y, so3.rotation_z)


@batched(VECTOR)
def to_matrix(angles: Vec3, order: str) -> Mat3:
    """Return the rotation made by turning through `angles` about the axes in `order`."""
    turns = [_ABOUT_AXIS[axis](angle) for axis, angle in zip(_axes(order), angles, strict=True)]
    outer, middle, inner = turns if order.isupper() else reversed(turns)
    return matmul(outer, matmul(middle, inner))


@batched(ROTATION)
def from_matrix(R: Mat3, order: str) -> Vec3:
    """Return the angles that `to_matrix` turns back into `R`, at and near gimbal lock too.

    The outer two are in [-π, π]. The middle one is in [-π/2, π/2], or in [0, π] if the first axis
    is also the third. At lock no derivative exists: the third angle's is zero, the rest finite.
    """
    i, j, last = _axes(order)
    k = 3 - i - j
    sign = 1 if (j - i) % 3 == 1 else -1
    if order.islower():  # Rᵀ is the same sequence about moving axes, each turn reversed
        R, sign = R.T, -sign

    # Row i is untouched by the first turn, so it gives the other two.
    pair = jnp.array([sign * R[i, k], R[i, j]] if last == i else [R[i, i], -sign * R[i, j]])
    size = norm(pair)
    middle = jnp.arctan2(size, R[i, i]) if last == i else jnp.arctan2(sign * R[i, k], size)
    cos, sin = jnp.where(_locked(size), jnp.array([1, 0], dtype=R.dtype), pair)

    # Undo the third turn as found, so that the first makes up for any error in it.
    column = cos * R[:, j] + sign * sin * (-R[:, k] if last == i else R[:, i])
    return jnp.array([jnp.arctan2(sign * column[k], column[j]), middle, jnp.arctan2(sin, cos)])


@batched(VECTOR, VECTOR)
def angular_velocity(angles: Vec3, rates: Vec3, order: str, frame: Frame = "body") -> Vec3:
    """Return the angular velocity, in the axes of `frame`, of `angles` changing at `rates`."""
    return matvec(_turning_axes(angles, order, frame).T, rates)


@batched(VECTOR, VECTOR)
def angle_rates(angles: Vec3, Omega: Vec3, order: str, frame: Frame = "body") -> Vec3:
    """Return the rates of `angles` under the angular velocity `Omega`, given in `frame`.

    They grow without bound near gimbal lock. At it, the part of `Omega` that no rates can make is
    dropped.
    """
    first, middle, third = _turning_axes(angles, order, frame)
    normal = jnp.cross(first, middle)
    reach = dot(normal, third)
    locked = _locked(reach)
    third_rate = jnp.where(locked, 0.0, dot(normal, Omega) / jnp.where(locked, 1.0, reach))
    return jnp.array([dot(first, Omega - third_rate * third), dot(middle, Omega), third_rate])


def _turning_axes(angles: Vec3, order: str, frame: Frame) -> Mat3:
    """Return, as rows, the unit axis that each angle turns about."""
    if frame not in ("body", "world"):
        raise InputError(f"frame must be 'body' or 'world', got {frame!r}.")
    turns = list(zip(_axes(order), angles, strict=True))
    backwards = order.isupper() == (frame == "body")  # start from the turn nearest to the frame
    passed, rows = jnp.eye(3, dtype=angles.dtype), []
    for axis, angle in reversed(turns) if backwards else turns:
        rows.append(passed[:, axis])
        passed = matmul(passed, _ABOUT_AXIS[axis](-angle if frame == "body" else angle))
    return jnp.stack(rows[::-1] if backwards else rows)


def _locked(sine_to_lock: Scalar) -> Scalar:
    return jnp.abs(sine_to_lock) < 4 * float(jnp.finfo(sine_to_lock.dtype).eps)


def _axes(order: str) -> list[int]:
    if not (
        isinstance(order, str)
        and len(order) == 3
        and (set(order) <= set("xyz") or set(order) <= set("XYZ"))
        and order[0] != order[1] != order[2]
    ):
        raise InputError(
            "must be three letters of 'xyz' (fixed axes) or of 'XYZ' (moving axes), with no "
            f"axis twice in a row, got {order!r}. Roll, pitch, yaw is 'xyz'.",
            path="order",
        )
    return ["xyz".index(letter) for letter in order.lower()]
