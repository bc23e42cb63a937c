"""A JAX peer's batch over the devices, and its gradient, as one compiled program."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from benchmarks.throughput.jobs import Job


def devices_for(job: Job) -> list:
    """Return the devices that the job's setting allows."""
    return jax.devices()[: 1 if job.setting == "stock" else job.flights]


def flights_each(job: Job) -> int:
    """Return how many flights one device flies."""
    return math.ceil(job.flights / len(devices_for(job)))


def tracking_rmse(step: Callable, state: Any, table: Any) -> jax.Array:
    """Scan `step(state, row) -> (state, error)`. A gradient keeps only each step's state."""

    def advance(carry: tuple, row: Any) -> tuple[tuple, None]:
        state, error = step(carry[0], row)
        return (state, carry[1] + jnp.sum(error**2, axis=-1)), None

    step = jax.jit(step)  # traced once, for its shapes and then for the loop
    error = jax.eval_shape(step, state, jax.tree.map(lambda column: column[0], table))[1]
    start = state, jnp.zeros(error.shape[:-1])
    (_, total), _ = jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), start, table)
    return jnp.sqrt(total / len(jax.tree.leaves(table)[0]))


def as_run(job: Job, fly: Callable, gains: dict, shared: Any) -> Callable[[], tuple]:
    """Return the job's run, given `fly(gains, shared, offsets) -> rmse` for one device's flights.

    Under `shard_map` no device waits for another until the end, even in a gradient.
    """
    devices = devices_for(job)
    offsets = np.load(job.course)["offsets"][: job.flights]
    offsets = np.resize(offsets, (flights_each(job) * len(devices), 3))
    places: Any = devices[0]
    if len(devices) > 1:
        mesh, whole = Mesh(np.array(devices), ("flights",)), PartitionSpec()
        specs = whole, whole, PartitionSpec("flights")
        fly = jax.shard_map(fly, mesh=mesh, in_specs=specs, out_specs=specs[2], check_vma=False)
        places = tuple(NamedSharding(mesh, spec) for spec in specs)
    arguments = jax.device_put((gains, shared, offsets), places)

    def cost(*arguments: Any) -> tuple[jax.Array, jax.Array]:
        rmse = fly(*arguments)[: job.flights]
        return rmse.mean(), rmse

    @jax.jit
    def program(*arguments: Any) -> tuple:
        if job.mode == "forward":
            return cost(*arguments)[1], []
        gradient, rmse = jax.grad(cost, has_aux=True)(*arguments)
        return rmse, list(gradient.values())

    return lambda: jax.block_until_ready(program(*arguments))
