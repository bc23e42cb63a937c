"""Spreading a batch over tiles, cores, devices and machines."""

import math
import os
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from udaan_jax._core.arrays import PyTree

# A step is a long chain of dependent operations, so a core idles unless it has two vectors in hand.
_VECTORS = 2
_LANES = 16 * _VECTORS  # the widest CPU vector holds 16 float32 values
# From 0.12, XLA compiles a whole time loop to one function, and a tile should fit in the L1 cache.
# Before that it dispatches each operation, which takes a longer tile to pay for.
_COMPILES_WHOLE_LOOPS = jax.__version_info__ >= (0, 12)
_TILE = _LANES * (1 if _COMPILES_WHOLE_LOOPS else 13)


def use_all_cores() -> None:
    """Set XLA up for speed on a CPU: one device for each core, wide vectors, whole loops.

    Call it before the first JAX operation, since XLA reads its settings once. Settings already in
    `XLA_FLAGS` are kept. Calling it again does nothing.
    """
    # By default, LLVM does not vectorise a loop that touches more than 250 arrays.
    options = ["-alias-set-saturation-threshold=10000", f"-force-vector-interleave={_VECTORS}"]
    if _COMPILES_WHOLE_LOOPS:
        options.append("xla_cpu_small_while_loop_byte_threshold=100000000")
        options.append("xla_cpu_disable_loop_unrolling=1")  # unrolled, a tile's copy is scalar
    wanted = {"xla_cpu_prefer_vector_width": "512", "xla_backend_extra_options": ",".join(options)}
    flags = os.environ.get("XLA_FLAGS", "")
    if "device_count" not in flags and jax.config.values["jax_num_cpu_devices"] < 0:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        try:
            jax.config.update("jax_num_cpu_devices", cores or 1)
        except RuntimeError:
            message = "use_all_cores() came too late: call it before the first JAX operation."
            warnings.warn(message, stacklevel=2)
            return
    missing = [f"--{name}={value}" for name, value in wanted.items() if name not in flags]
    os.environ["XLA_FLAGS"] = " ".join([flags, *missing]).strip()


def flights_at_once(size: int) -> int:
    """Return how many flights of a batch are in the air at the same time, over all devices."""
    devices = devices_for(size)
    return len(devices) * _tiling(math.ceil(size / len(devices)), devices[0].platform)[1]


def map_flights(
    fly: Callable[[PyTree, PyTree, jax.Array], Any], shared: PyTree, rows: PyTree, size: int
) -> Any:
    """Return `fly(shared, row, index)` for every flight, as `jax.vmap` would."""
    devices = devices_for(size)
    tiles_each, tile = _tiling(math.ceil(size / len(devices)), devices[0].platform)
    tiles = tiles_each * len(devices)

    def in_tiles(x: jax.Array) -> jax.Array:
        spare = jnp.broadcast_to(x[-1:], (tiles * tile - size, *x.shape[1:]))
        return jnp.concatenate([x, spare]).reshape(tiles, tile, *x.shape[1:])

    def fly_tiles(shared: PyTree, tiled: PyTree) -> Any:
        def fly_tile(tile: PyTree) -> Any:
            return jax.vmap(fly, in_axes=(None, 0, 0))(shared, *tile)

        if tiles_each == 1:
            return jax.tree.map(lambda x: x[None], fly_tile(jax.tree.map(lambda x: x[0], tiled)))
        # A gradient flies each tile again, which is quicker than fetching it from main memory.
        return jax.lax.map(jax.checkpoint(fly_tile, prevent_cse=False), tiled)

    run = fly_tiles if len(devices) == 1 else _on_each(fly_tiles, devices)
    results = run(shared, jax.tree.map(in_tiles, (rows, jnp.arange(size))))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:size], results)


def devices_for(size: int) -> list:
    """Return all the devices, or fewer for a batch too small to fill their vectors."""
    devices = jax.devices()
    return devices if jax.process_count() > 1 else devices[: math.ceil(size / _LANES)]


def _tiling(flights: int, platform: str) -> tuple[int, int]:
    """Return how many tiles one device flies, and how many flights are in each."""
    if platform != "cpu" or flights <= 2:
        return 1, flights
    tiles = math.ceil(flights / _TILE)
    return tiles, _LANES * math.ceil(flights / tiles / _LANES)


def _on_each(function: Callable[[PyTree, PyTree], Any], devices: list) -> Callable[..., Any]:
    """Split the second argument's first axis over the devices. No flight waits for another."""
    mesh, whole, split = (
        Mesh(np.array(devices), ("flights",)),
        PartitionSpec(),
        PartitionSpec("flights"),
    )
    sharded = jax.shard_map(
        function, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
    )
    if jax.process_count() == 1:
        return sharded
    # Every process gets every result, so that all can take the same decisions.
    return lambda *x: jax.lax.with_sharding_constraint(sharded(*x), NamedSharding(mesh, whole))
