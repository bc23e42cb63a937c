"""What a loop means, in plain JAX. Every back end equals it, and it needs no unstable name."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from udaan_jax._core.arrays import PyTree, choose

_STORED_BYTES = 256 * 2**20  # past this, a gradient recomputes instead of storing


class Schedule(NamedTuple):
    steps: int
    every: int  # steps from one kept record to the next
    stored: int  # how many flights a gradient keeps the carries of


def scan(step: Callable, carry: PyTree, rows: PyTree, schedule: Schedule) -> tuple[PyTree, PyTree]:
    """Run `step(carry, k, row)`. A gradient stores the carry once a block, and redoes the rest."""
    (steps, every, stored), block = schedule, schedule.every
    size = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(carry))
    if stored * steps * size > _STORED_BYTES * every:
        block *= math.ceil(math.sqrt(steps) / every)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def one_step(carry: PyTree, inputs: tuple) -> tuple[PyTree, PyTree]:
        k, is_real, row = inputs
        following, record = step(carry, k, row)
        return (choose(is_real, following, carry) if steps % block else following), record

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def one_block(carry: PyTree, inputs: tuple) -> tuple[PyTree, PyTree]:
        carry, records = jax.lax.scan(one_step, carry, inputs)
        return carry, jax.tree.map(lambda x: x[::every], records)

    if block == 1:
        return jax.lax.scan(one_step, carry, (jnp.arange(steps, dtype=jnp.int32), None, rows))
    counts = jnp.arange(math.ceil(steps / block) * block, dtype=jnp.int32).reshape(-1, block)
    k = jnp.minimum(counts, steps - 1)  # the last block may run past the end
    carry, records = jax.lax.scan(
        one_block, carry, (k, counts < steps, jax.tree.map(lambda x: x[k], rows))
    )
    kept = math.ceil(steps / every)
    return carry, jax.tree.map(
        lambda x: x.reshape(len(x) * x.shape[1], *x.shape[2:])[:kept], records
    )


def run(
    begin: Callable,
    step: Callable,
    finish: Callable,
    arguments: PyTree,
    schedule: Schedule,
    differentiated: Callable,
) -> tuple[PyTree, PyTree]:
    """Return one flight's results and records, whose derivatives are zero unless it is valid.

    Masking the outputs would not do, since 0 * NaN is NaN in the backward pass. The inputs are cut
    off too, before their cotangents meet those of other flights. `differentiated` is the step as
    a derivative takes it.
    """
    floats, others = eqx.partition(arguments, eqx.is_inexact_array)
    leaves, structure = jax.tree.flatten(floats)

    def plain(
        leaves: list, others: PyTree, step: Callable = step, stored: int = 0
    ) -> tuple[PyTree, jax.Array]:
        given = eqx.combine(structure.unflatten(leaves), others)
        carry, records = scan(
            lambda carry, k, _: step(given, carry, k),
            begin(given),
            None,
            schedule._replace(stored=stored),
        )
        results, valid = finish(given, carry, jnp.int32(schedule.steps))
        # Under vmap, each output must be batched just as its slope is, which `valid` cuts.
        return jax.tree.map(lambda x: jnp.where(valid, x, x), (results, records)), jnp.asarray(
            valid
        )

    def with_slopes(primals: tuple, tangents: tuple) -> tuple[PyTree, PyTree]:
        (leaves, others), slopes = primals, tangents[0]

        def in_moving(moving: dict[int, jax.Array]) -> tuple[PyTree, jax.Array]:
            moved = [moving.get(k, x) for k, x in enumerate(leaves)]
            return plain(moved, others, differentiated, schedule.stored)

        moving = {k: x for k, x in enumerate(leaves) if not isinstance(slopes[k], SymbolicZero)}
        outputs, linear = jax.linearize(in_moving, moving)

        def cut(slope: jax.Array) -> jax.Array:
            return slope if slope.dtype == jax.dtypes.float0 else jnp.where(outputs[1], slope, 0)

        return outputs, jax.tree.map(cut, linear({k: cut(slopes[k]) for k in moving}))

    guarded = jax.custom_jvp(lambda leaves, others: plain(leaves, others))
    guarded.defjvp(with_slopes, symbolic_zeros=True)
    return guarded(leaves, others)[0]
