"""Primitives that the graph has no form of, written in JAX with others."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from udaan_jax._compiler import in_jax, jax_internals
from udaan_jax._compiler.graph import Unsupported
from udaan_jax._compiler.launch import NAME, Launch

BATCH = "a batch of flights within a step, which is launched on its own"
_LEAST_BATCH = 64
_MOST_UNROLLED = 16  # terms of a running sum
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)  # of Threefry-2x32 (Salmon et al. 2011)


def _running(combine: Callable, x: jax.Array, *, axis: int, reverse: bool) -> jax.Array:
    rows = jnp.moveaxis(x, axis, 0)[:: -1 if reverse else 1]
    if len(rows) <= _MOST_UNROLLED:
        totals = [rows[0]]
        for row in rows[1:]:
            totals.append(combine(totals[-1], row))
        running = jnp.stack(totals)
    else:
        running = lax.associative_scan(combine, rows)  # by pairs, so that rounding does not add up
    return jnp.moveaxis(running[:: -1 if reverse else 1], 0, axis)


def _index_of(extreme: Callable, x: jax.Array, *, axes: tuple[int], index_dtype: Any) -> jax.Array:
    (axis,) = axes
    found = (x == extreme(x, axis, keepdims=True)) | (x != x)
    index = lax.broadcasted_iota(index_dtype, x.shape, axis)
    return jnp.min(jnp.where(found, index, x.shape[axis] - 1), axis)


def _threefry(*words: jax.Array) -> tuple[jax.Array, jax.Array]:
    first, second, x, y = jnp.broadcast_arrays(*words)
    keys = first, second, first ^ second ^ np.uint32(0x1BD11BDA)
    x, y = x + first, y + second
    for k in range(1, 6):
        for bits in _ROTATIONS[(k - 1) % 2]:
            x += y
            y = x ^ (y << bits | y >> 32 - bits)
        x, y = x + keys[k % 3], y + keys[(k + 1) % 3] + k
    return x, y


def _counters(*, shape: tuple[int, ...], **_: Any) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros(shape, np.uint32), np.arange(np.prod(shape), dtype=np.uint32).reshape(shape)


def _each(function: Callable, keys: jax.Array, *data: jax.Array) -> jax.Array:
    """Apply a function of one key's words to every key."""
    shape = jnp.broadcast_shapes(keys.shape, *(x.shape for x in data))
    for _ in shape:
        function = jax.vmap(function)
    words = jax.random.key_data(jnp.broadcast_to(keys, shape))
    return function(words, *(jnp.broadcast_to(x, shape) for x in data))


def _wrapped(words: jax.Array) -> jax.Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _seed(seeds: jax.Array, **_: Any) -> jax.Array:
    return _wrapped(jnp.vectorize(jax_internals.threefry.seed, signature="()->(2)")(seeds))


def _fold_in(keys: jax.Array, data: jax.Array, **_: Any) -> jax.Array:
    return _wrapped(_each(jax_internals.threefry.fold_in, keys, data))


def _split(keys: jax.Array, *, shape: tuple[int, ...], **_: Any) -> jax.Array:
    return _wrapped(_each(lambda words: jax_internals.threefry.split(words, shape), keys))


def _bits(keys: jax.Array, *, bit_width: int, shape: tuple[int, ...], **_: Any) -> jax.Array:
    return _each(lambda words: jax_internals.threefry.random_bits(words, bit_width, shape), keys)


def is_batch(launch: Launch) -> bool:
    """Tell whether a launch within a step has flights enough to fill vectors of its own."""
    return (launch.flights or 0) >= _LEAST_BATCH


def _inner_launch(*operands: jax.Array, launch: Launch) -> list[jax.Array]:
    if is_batch(launch):
        raise Unsupported(BATCH)
    return in_jax.run(launch, list(operands), in_jax.AsTraced())


EXPANSIONS: dict[str, Callable] = {
    NAME: _inner_launch,
    "argmax": functools.partial(_index_of, jnp.max),
    "argmin": functools.partial(_index_of, jnp.min),
    "cummax": functools.partial(_running, lax.max),
    "cummin": functools.partial(_running, lax.min),
    "cumprod": functools.partial(_running, lax.mul),
    "cumsum": functools.partial(_running, lax.add),
    "empty": lambda *, shape, dtype, **_: jnp.zeros(shape, dtype),
    "empty2": lambda *, dtype, **_: jnp.zeros((), dtype),  # from the untaken branch of a cond
    "iota_2x32_shape": _counters,
    "random_bits": _bits,
    "random_fold_in": _fold_in,
    "random_seed": _seed,
    "random_split": _split,
    "threefry2x32": _threefry,
}
