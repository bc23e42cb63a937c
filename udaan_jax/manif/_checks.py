"""The checks made where a rotation or a direction enters a state or a scenario.

They work in NumPy, so a bad literal is refused inside `jax.jit` too. A traced value has no
numbers yet, and only its shape is checked.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax._core.arrays import is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax.manif._batching import MATRIX, VECTOR, Shape, as_floats, check_shape, unwrap

# Cutting entries off after four decimals moves a product of unit vectors by up to 2 √3 1e-4.
_FOUR_DIGITS = 3.5e-4
_EXACT = 16  # roundings


def rotation(value: object, name: str) -> ArrayLike:
    """Return the matrix, projected onto the rotations if it was rounded."""
    value = unwrap(value)
    if not is_concrete(value):
        return as_floats(value, MATRIX, name).astype(float)
    R, rounding = _read(value, MATRIX, name)
    with np.errstate(over="ignore", invalid="ignore"):
        error = np.abs(R.mT @ R - np.eye(3)).max(axis=(-2, -1))
    if (at := _first(~(error <= _FOUR_DIGITS))) is not None:
        raise InputError(
            f"must be a rotation matrix, but RᵀR is off the identity by "
            f"{error[at]:.2g}. Give at least four digits, or use so3.project for the nearest one.",
            path=name + _label(at),
        )
    if (at := _first(np.linalg.det(R) < 0)) is not None:
        raise InputError(
            "must be a rotation matrix, but is a reflection (determinant -1). "
            "Reverse one axis to make the frame right-handed.",
            path=name + _label(at),
        )
    U, _, Vt = np.linalg.svd(R)
    return np.where((error <= _EXACT * rounding)[..., None, None], R, U @ Vt)


def direction(value: object, name: str) -> ArrayLike:
    """Return the vector, scaled to unit length if it was rounded."""
    value = unwrap(value)
    if not is_concrete(value):
        return as_floats(value, VECTOR, name).astype(float)
    q, rounding = _read(value, VECTOR, name)
    length = np.hypot.reduce(q, axis=-1)
    error = np.abs(length - 1)
    if (at := _first(error > _FOUR_DIGITS / 2)) is not None:
        raise InputError(
            f"must be a unit vector, but {q[at].tolist()} has length "
            f"{length[at]:.6g}. Give a direction divided by its length, to at least four digits.",
            path=name + _label(at),
        )
    return np.where((error <= _EXACT * rounding / 2)[..., None], q, q / length[..., None])


def _read(value: object, core: Shape, name: str) -> tuple[np.ndarray, float]:
    """Return the numbers in float64, and the coarser of their own rounding and JAX's."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(
            f"must have shape {core}, but its rows differ in length.", path=name
        ) from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"must be real numbers of shape {core}, got {value!r:.80}.", path=name)
    check_shape(array.shape, core, name)
    if not np.isfinite(array).all():
        raise InputError("must be finite, but holds NaN or infinity.", path=name)
    rounding = float(jnp.finfo(jax.dtypes.canonicalize_dtype(float)).eps)
    if array.dtype == np.float32:
        rounding = float(np.finfo(np.float32).eps)
    return array.astype(np.float64), rounding


def _first(wrong: np.ndarray) -> Shape | None:
    """Return the index of the first true entry."""
    return tuple(np.argwhere(wrong)[0].tolist()) if np.any(wrong) else None


def _label(index: Shape) -> str:
    return str(list(index)) if index else ""
