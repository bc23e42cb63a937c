"""Small products by multiplying and summing, which a GPU cannot round to TF32 as it does `@`."""

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import Scalar


def dot(a: jax.Array, b: jax.Array) -> Scalar:
    return jnp.sum(a * b)


def matvec(A: jax.Array, v: jax.Array) -> jax.Array:
    return jnp.sum(A * v[None, :], axis=1)


def matmul(A: jax.Array, B: jax.Array) -> jax.Array:
    return jnp.sum(A[:, :, None] * B[None, :, :], axis=1)
