"""Random draws for use inside a step.

One `jax.random` draw costs about as much as a whole step of physics, so the built-in parts hash
the key with a few integer multiplications. The keys are ordinary JAX keys: a user's part may hand
them to `jax.random`. Draws are made in float32, so they are the same in either precision.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax.arrays import Key

_GOLDEN = np.uint32(0x9E3779B9)  # 2^32 / φ spreads consecutive counters apart


def calm() -> Key:
    """Return the key for which every draw, and that of every key folded from it, is zero.

    Linearisation uses it to see a loop without its noise.
    """
    return _key(jnp.uint32(0), jnp.uint32(0))


def seed(key: Key) -> Key:
    """Return a key for this module from any JAX key, or its words. It is never the calm one."""
    words = key if key.dtype == np.uint32 else jax.random.key_data(key)
    low, high = jnp.uint32(1), jnp.uint32(1)
    for word in words:
        low, high = _absorb(low, high, word)
    return _key(low, high | 1)


def fold(key: Key, counter: ArrayLike) -> Key:
    """Return an independent key for each value of the integer `counter`."""
    low, high = jax.random.key_data(key)
    lively = high & 1  # the lowest bit is clear only in the calm key
    low, high = _absorb(low, high, jnp.asarray(counter).astype(jnp.uint32))
    return _key(low, (high & ~np.uint32(1)) | lively)


def normal(key: Key, shape: tuple[int, ...] = ()) -> jax.Array:
    """Return independent standard normal draws, from a key made by `seed` or `fold`."""
    low, high = jax.random.key_data(key)
    counters = np.arange(1, math.prod(shape) + 1, dtype=np.uint32).reshape(shape)
    bits = _mix(_mix(low + counters * _GOLDEN) ^ high)
    # An odd multiple of 2^-23 in (-1, 1): exact in float32, and never at an end.
    uniform = ((bits >> 8 | 1).astype(jnp.int32) - 2**23).astype(jnp.float32) * np.float32(2**-23)
    scale = jnp.where(high & 1, np.float32(math.sqrt(2)), np.float32(0))
    return (scale * jax.lax.erf_inv(uniform)).astype(float)


def _absorb(low: jax.Array, high: jax.Array, word: jax.Array) -> tuple[jax.Array, jax.Array]:
    low = _mix(low + _mix(word + _GOLDEN))
    return low, _mix(high ^ low)


def _mix(x: jax.Array) -> jax.Array:
    """Scramble 32 bits reversibly: xor-shift and multiply, with MurmurHash3's constants."""
    x = (x ^ x >> 16) * np.uint32(0x85EBCA6B)
    x = (x ^ x >> 13) * np.uint32(0xC2B2AE35)
    return x ^ x >> 16


def _key(low: jax.Array, high: jax.Array) -> Key:
    return jax.random.wrap_key_data(jnp.stack([low, high]), impl="threefry2x32")
