"""Length and direction of a vector, with derivatives that survive the zero vector.

Examples:
    ```python
    jax.grad(uj.manif.vectors.norm)(jnp.zeros(3))  # zero, and not NaN
    uj.manif.vectors.unit([0, 0, 0], fallback=[0, 0, 1])  # [0, 0, 1]
    ```
"""

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import Scalar
from udaan_jax.manif._batching import ANY_VECTOR, batched

__all__ = ["norm", "unit"]


@batched(ANY_VECTOR)
def norm(v: jax.Array) -> Scalar:
    """Return the length of `v` along its last axis. The gradient at zero is zero; NaN stays NaN."""
    tiny = float(jnp.finfo(v.dtype).tiny)
    underflows = jnp.sum(v * v) < tiny ** (2 / 3)
    v = v * jnp.where(underflows, tiny**-0.5, 1.0)  # a power of two, so nothing is rounded
    squared = jnp.sum(v * v)
    zero = squared == 0
    length = jnp.sqrt(jnp.where(zero, 1.0, squared))  # keeps the unused branch's gradient finite
    return jnp.where(zero, 0.0, length * jnp.where(underflows, tiny**0.5, 1.0))


@batched(ANY_VECTOR, ANY_VECTOR)
def unit(v: jax.Array, fallback: jax.Array) -> jax.Array:
    """Return v / |v|, or `fallback` and its derivatives where `v` is zero. NaN stays NaN.

    Zero means shorter than one rounding of 1 (1.2e-7 in float32, 2.2e-16 in float64): the
    derivatives grow as powers of 1 / |v|, and would soon overflow.
    """
    squared = jnp.sum(v * v)
    zero = squared < float(jnp.finfo(v.dtype).eps) ** 2
    return jnp.where(zero, fallback, v * jax.lax.rsqrt(jnp.where(zero, 1.0, squared)))
