"""Time derivatives of any order, by nested forward-mode differentiation."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Scalar

T = TypeVar("T")


def derivatives(function: Callable[[Scalar], T], t: ArrayLike, order: int) -> list[T]:
    """Return `[f(t), f'(t), ...]` up to `order`, for a function that returns any pytree."""
    t = jnp.asarray(t, dtype=float)
    if order == 0:
        return [function(t)]

    def highest(s: Scalar) -> tuple[T, list[T]]:
        lower = derivatives(function, s, order - 1)
        return lower[-1], lower

    _, slope, lower = jax.jvp(highest, (t,), (jnp.ones_like(t),), has_aux=True)
    return [*lower, slope]


def taylor(table: Sequence[jax.Array] | jax.Array, s: Scalar) -> jax.Array:
    """Return the value, a time `s` later, of the curve whose derivatives now are `table`."""
    value = table[-1] / math.factorial(len(table) - 1)
    for k in reversed(range(len(table) - 1)):
        value = table[k] / math.factorial(k) + s * value
    return value


def unit_derivatives(a: Sequence[jax.Array] | jax.Array, u: jax.Array) -> list[jax.Array]:
    """Return the derivatives of the direction u = a / |a|, given those of a.

    Leibniz's rule on a = |a| u costs order² operations, where nested differentiation costs
    2^order. Where a is zero, the direction `u` is taken to stand still.
    """
    length = [jnp.sum(u * a[0])]
    vanishes = length[0] < 1e-6
    inverse = jnp.where(vanishes, 0.0, 1 / jnp.where(vanishes, 1.0, length[0]))
    direction = [u]
    for k in range(1, len(a)):
        terms = (math.comb(k - 1, j) * jnp.sum(direction[j] * a[k - j]) for j in range(k))
        length.append(sum(terms, jnp.zeros(())))
        known = sum(math.comb(k, j) * length[j] * direction[k - j] for j in range(1, k + 1))
        direction.append((a[k] - known) * inverse)
    return direction
