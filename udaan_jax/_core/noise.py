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

from udaan_jax._core import probes
from udaan_jax._core.arrays import Key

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
    size = math.prod(shape)
    counters = np.arange(1, size + size % 2 + 1, dtype=np.uint32).reshape(-1, 2).T
    bits = _mix(_mix(low + counters * _GOLDEN) ^ high)
    # Odd multiples of 2^-24 in (0, 1): exact in float32, and never at an end.
    u, v = (bits >> 8 | 1).astype(jnp.int32).astype(jnp.float32) * np.float32(2**-24)
    # Box and Muller's transform. The angle is twice one in (-π/2, π/2), where series are short.
    radius = jnp.where(high & 1, jnp.sqrt(-2 * jnp.log(u)), 0)
    half = math.pi * (v - 0.5)
    cosine, sine = _series(half * half, 0), half * _series(half * half, 1)
    pairs = jnp.stack([radius * (1 - 2 * sine * sine), radius * (2 * sine * cosine)], axis=1)
    return probes.standard_noise(pairs.ravel()[:size].reshape(shape).astype(float))


def _series(x: jax.Array, first: int) -> jax.Array:
    """Sum (-x)^k / (2k + first)!, which is cos θ or sin θ / θ for x = θ², to float32 accuracy."""
    total = x * (1 / math.factorial(12 + first))
    for k in range(5, 0, -1):
        total = (total + (-1) ** k / math.factorial(2 * k + first)) * x
    return total + 1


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
