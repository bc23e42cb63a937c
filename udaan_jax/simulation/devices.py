"""Spreading a batch over tiles, cores, devices and machines."""

import math
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from udaan_jax.arrays import PyTree

TILE = int(
    os.environ.get("TILE", 64)
)  # flights that a CPU core takes at a time, so that a step's values stay in its cache
_FLAGS = {
    "xla_cpu_prefer_vector_width": "512",
    # Compiles a whole time loop into one function, instead of dispatching each operation.
    "xla_backend_extra_options": "xla_cpu_small_while_loop_byte_threshold=100000000",
}


def use_all_cores() -> None:
    """Set XLA up for speed on a CPU: one device for each core, wide vectors, whole loops.

    Call it before the first JAX operation, since XLA reads its settings once. Settings already in
    `XLA_FLAGS` are kept. Calling it again does nothing.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    missing = [f"--{name}={value}" for name, value in _FLAGS.items() if name not in flags]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if "device_count" not in flags and jax.config.jax_num_cpu_devices < 0:
        jax.config.update("jax_num_cpu_devices", cores or 1)
    os.environ["XLA_FLAGS"] = " ".join([flags, *missing]).strip()


def map_flights(
    fly: Callable[[PyTree, PyTree, jax.Array], Any],
    shared: PyTree,
    rows: PyTree,
    size: int,
    remat: bool,
) -> Any:
    """Return `fly(shared, row, index)` for every flight, as `jax.vmap` would."""
    devices = jax.devices()
    on_cpu = devices[0].platform == "cpu"
    if jax.process_count() == 1:
        devices = devices[: math.ceil(size / 16)]
    each = math.ceil(size / len(devices))
    tile = min(TILE, each) if on_cpu else each
    tiles = len(devices) * math.ceil(each / tile)

    def pad(x: jax.Array) -> jax.Array:
        spare = jnp.broadcast_to(x[-1:], (tiles * tile - size, *x.shape[1:]))
        return jnp.concatenate([x, spare]).reshape(tiles, tile, *x.shape[1:])

    def fly_tiles(shared: PyTree, tiled: PyTree) -> Any:
        def fly_tile(tile: PyTree) -> Any:
            return jax.vmap(fly, in_axes=(None, 0, 0))(shared, *tile)

        return jax.lax.map(
            jax.checkpoint(fly_tile, prevent_cse=False) if remat else fly_tile, tiled
        )

    tiled = jax.tree.map(pad, (rows, jnp.arange(size)))
    if len(devices) == 1:
        results = fly_tiles(shared, tiled)
    else:
        mesh, split = Mesh(np.array(devices), ("flights",)), PartitionSpec("flights")
        specs = (PartitionSpec(), split)
        results = jax.shard_map(
            fly_tiles, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False
        )(shared, tiled)
        if jax.process_count() > 1:
            results = jax.lax.with_sharding_constraint(
                results, NamedSharding(mesh, PartitionSpec())
            )
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:size], results)
