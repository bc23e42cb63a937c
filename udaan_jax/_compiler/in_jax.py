"""A launch in ordinary JAX operations: `lax.scan` over the steps, and `vmap` over the flights."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from udaan_jax._compiler import definition, guards
from udaan_jax._compiler.definition import Schedule
from udaan_jax._compiler.launch import Launch
from udaan_jax._compiler.loop import Arrays, Loop, zero_unless
from udaan_jax._compiler.tracing import Function, Mask, Type, is_float, marked, pieces, placed

_WIDEST_COLUMN = 512  # elements of a value that is worth a table over the steps


class AsTraced:
    """How the pieces of a loop are run. A back end overrides what it can do better."""

    def stage(self, function: Function) -> Callable[..., Arrays]:
        return guards.guarded(function)

    def kernel(self, function: Function) -> Callable[..., Arrays]:
        return function

    def split(self, step: Function, carry: Arrays) -> tuple[Function, Arrays]:
        """Return a step, whose last inputs are the carry, and the carry, ready to loop over."""
        return step, carry

    def join(self, carry: Arrays, types: list[Type]) -> Arrays:
        return carry


def run(launch: Launch, operands: Arrays, way: AsTraced) -> Arrays:
    """Return a launch's results."""
    loop, is_adjoint = launch.forward_loop(), launch.free > 0
    moving = launch.moving() if is_adjoint else (False,) * len(loop.arguments)
    varying = tuple(map(bool.__or__, launch.as_forward(launch.varying)[0], moving))
    schedule = Schedule(launch.steps, launch.every, (launch.flights or 1) * is_adjoint)

    def one_flight(*operands: jax.Array) -> Arrays:
        arguments, cotangents = launch.as_forward(operands)
        if loop.is_kernel:
            function = loop.adjoint(moving, launch.slots[0]).finish if is_adjoint else loop.finish
            *results, _ = way.kernel(function)(*arguments, jnp.int32(0), *cotangents)
            return results if is_adjoint else marked(results, launch.slots[0])

        def outputs(*moved: jax.Array) -> tuple[Arrays, jax.Array]:
            given = placed(moved, moving, arguments)
            carry, records = _fly(loop, given, varying, schedule, way)
            *results, valid = way.stage(loop.finish)(*given, *carry, jnp.int32(launch.steps))
            if any(loop.slopes) and loop.can_be_invalid:
                records = [zero_unless(valid, x) if is_float(x) else x for x in records]
            return list(map(jnp.asarray, marked(results + records, launch.slots[0]))), valid

        if not is_adjoint:
            return outputs()[0]
        _, pull, valid = jax.vjp(outputs, *marked(arguments, moving), has_aux=True)
        return [zero_unless(valid, x) for x in pull(cotangents)]

    if launch.flights is None:
        return list(map(jnp.asarray, one_flight(*operands)))
    axes = tuple(0 if varies else None for varies in launch.varying)
    results = jax.vmap(one_flight, axes, axis_size=launch.flights)(*operands)
    return [x.sum(0) if summed else x for x, summed in zip(results, launch.summed, strict=True)]


def _fly(
    loop: Loop, arguments: list, varying: Mask, schedule: Schedule, way: AsTraced
) -> tuple[list, list]:
    """Return the last carry and the records. What needs no carry is worked out before the loop."""
    if not loop.has_steps:
        return [], []
    step, first = loop.step, list(map(jnp.asarray, way.stage(loop.begin)(*arguments)))
    given, carry, (k,) = pieces(step.inputs, len(arguments), len(first))
    timed, unfixed = step.reached([k]), step.reached([*carry, k])
    wide = (x for x in timed if step.types[x].size > _WIDEST_COLUMN)
    own = step.reached([*carry, *marked(given, varying), *wide])
    fixed = _read_outside(step, step.reached(given) - unfixed - set(given))
    columns = _read_outside(step, timed - own - {k})

    values = [*arguments, *way.stage(step.between(given, fixed))(*arguments)]
    row = way.stage(step.between([*given, *fixed, k], columns))
    table = jax.vmap(lambda k: row(*values, k))(jnp.arange(schedule.steps, dtype=jnp.int32))
    body = step.between([*given, *fixed, *columns, k, *carry], step.outputs)
    body, first = way.split(body, first)
    staged = way.stage(body)

    def advance(carry: list, k: jax.Array, row: list) -> tuple[list, list]:
        following, records = pieces(staged(*values, *row, k, *carry), len(carry))
        return following, records

    last, records = definition.scan(advance, first, table, schedule)
    return way.join(last, loop.carry), records


def _read_outside(function: Function, group: set[int]) -> list[int]:
    """Return the values of a group that the rest of the function needs."""
    readers = (x for x in function.equations if group.isdisjoint(x.outputs))
    return sorted(
        group.intersection([*function.outputs, *(x for eq in readers for x in eq.inputs)])
    )
