"""What the built-in trajectories share: derivatives from a formula, and rest outside their span."""

import abc
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax._core import origin
from udaan_jax._core.arrays import Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Static
from udaan_jax.references.reference import Reference


class ClosedForm(Reference):
    """A trajectory with explicit derivatives, since nested autodiff doubles with each order."""

    @abc.abstractmethod
    def _derivatives(self, t: Scalar, order: int) -> jax.Array: ...

    def position(self, t: ArrayLike) -> Vec3:
        path, point = _about_start(self)
        position = _compiled(path, one_time(t), 0)[0]
        return position if point is None else cast(Vec3, origin.shifted(position, point))

    def derivatives(self, t: ArrayLike, order: int) -> jax.Array:
        if type(self).position is not ClosedForm.position:  # a subclass has changed the curve
            return super().derivatives(t, order)
        path, point = _about_start(self)
        table = _compiled(path, one_time(t), order)
        return table if point is None else table.at[0].add(origin.split(point)[0])


def _about_start(path: ClosedForm) -> tuple[ClosedForm, origin.Point | None]:
    point = origin.origin_of(path)
    return origin.rounded(path if point is None else origin.translated(path, -point)), point


@eqx.filter_jit
def _compiled(path: ClosedForm, t: Scalar, order: int) -> jax.Array:
    return path._derivatives(t, order)


class Order(Static[int]):
    """The derivative that a trajectory minimises."""

    def __init__(self, least: int) -> None:
        super().__init__(int)
        self.least = least

    def convert(self, value: object, name: str) -> int:
        order = super().convert(value, name)
        if not self.least <= order <= 10:
            raise InputError(f"must be from {self.least} to 10, got {order}. Snap is 4.", path=name)
        return order


def one_time(t: ArrayLike) -> Scalar:
    """Return `t` as a float, refusing an array, which would broadcast against the three axes."""
    t = jnp.asarray(t, dtype=float)
    if t.ndim:
        raise InputError(f"t must be one time, got shape {t.shape}. Use jax.vmap for several.")
    return t


def clamp(t: ArrayLike, start: ArrayLike, end: ArrayLike) -> Scalar:
    """Return `t` held within the span, with the right-hand slope at either end.

    `jnp.clip` would give a slope of one half there.
    """
    t = one_time(t)
    return jnp.where(t < start, start, jnp.where(t >= end, end, t))


def at_rest_outside(table: jax.Array, t: Scalar, start: ArrayLike, end: ArrayLike) -> jax.Array:
    """Zero every row of `table` but the first, unless `start <= t < end`."""
    is_rate = np.arange(len(table)).reshape((-1,) + (1,) * (table.ndim - 1)) > 0
    return jnp.where(is_rate & ((t < start) | (t >= end)), 0.0, table)


def segment_at(starts: jax.Array, t: Scalar) -> jax.Array:
    """Return the index of the last of `starts` that `t` has reached, or 0 before the first."""
    method = "compare_all" if len(starts) <= 64 else "scan"
    return jnp.maximum(jnp.searchsorted(starts, t, side="right", method=method) - 1, 0)
