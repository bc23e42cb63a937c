"""Spreading a batch over devices and machines. The cores of one CPU need no spreading."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from udaan_jax._core.arrays import PyTree

_LEAST_SHARE = 32  # flights that are worth another accelerator


def use_all_cores() -> None:
    """Do nothing: flights use every core without being asked. Programs may go on calling it.

    Examples:
        ```python
        uj.use_all_cores()  # has no effect
        ```
    """


def map_flights(
    fly: Callable[[PyTree, PyTree, jax.Array], PyTree], shared: PyTree, rows: PyTree, size: int
) -> PyTree:
    """Return `fly(shared, row, index)` for every flight, as `jax.vmap` would."""
    devices, fly_all = devices_for(size), jax.vmap(fly, in_axes=(None, 0, 0))
    if len(devices) == 1:
        return fly_all(shared, rows, jnp.arange(size, dtype=jnp.int32))

    def in_equal_shares(x: jax.Array) -> jax.Array:
        return jnp.concatenate([x, jnp.broadcast_to(x[-1:], (-size % len(devices), *x.shape[1:]))])

    mesh, whole, split = (
        Mesh(np.array(devices), ("flights",)),
        PartitionSpec(),
        PartitionSpec("flights"),
    )
    sharded = jax.shard_map(
        fly_all, mesh=mesh, in_specs=(whole, split, split), out_specs=split, check_vma=False
    )
    results = sharded(
        shared, *jax.tree.map(in_equal_shares, (rows, jnp.arange(size, dtype=jnp.int32)))
    )
    if jax.process_count() > 1:  # every process gets every result, so that all decide alike
        results = jax.lax.with_sharding_constraint(results, NamedSharding(mesh, whole))
    return jax.tree.map(lambda x: x[:size], results)


def devices_for(size: int) -> list:
    """Return the devices that share a batch of this many flights."""
    devices = jax.devices()
    if jax.process_count() > 1:
        return devices
    return devices[: 1 if devices[0].platform == "cpu" else math.ceil(size / _LEAST_SHARE)]
