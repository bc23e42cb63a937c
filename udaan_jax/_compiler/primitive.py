"""A launch as one JAX primitive, which can be batched, and differentiated to any order."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from udaan_jax._compiler import back_ends, jax_internals
from udaan_jax._compiler.launch import NAME, Launch
from udaan_jax._compiler.tracing import Mask, is_float, marked, placed


def bind(launch: Launch, operands: Sequence[Any]) -> list[jax.Array]:
    if not launch.summed:
        return []
    if launch.flights == 0:
        return [jnp.zeros(x.shape, x.dtype) for x in launch.result_types()]
    if launch.free == 0 and any(launch.summed):
        results = bind(launch._replace(summed=(False,) * len(launch.summed)), operands)
        return [x.sum(0) if summed else x for x, summed in zip(results, launch.summed, strict=True)]
    return _launch_p.bind(*operands, launch=launch)


def _batch(
    axis: Any, operands: Sequence[Any], dims: Sequence, *, launch: Launch
) -> tuple[list, list]:
    """Make the new axis the flights, or if there are flights already, merge it with them."""
    if all(dim is None for dim in dims):
        return bind(launch, operands), [None] * len(launch.summed)
    leading = (axis.size,) if launch.flights is None else (axis.size, launch.flights)
    flights = axis.size * (1 if launch.flights is None else launch.flights)

    def merged(x: Any, dim: int | None, varies: bool) -> Any:
        if dim is None and not varies:
            return x
        x = x[None] if dim is None else jnp.moveaxis(x, dim, 0)
        if launch.flights is None:
            return x
        x = x if varies else x[:, None]
        return jnp.broadcast_to(x, leading + x.shape[2:]).reshape(flights, *x.shape[2:])

    varying = tuple(dim is not None or old for dim, old in zip(dims, launch.varying, strict=True))
    wider = launch._replace(flights=flights, varying=varying, summed=(False,) * len(launch.summed))
    results = bind(wider, list(map(merged, operands, dims, launch.varying)))
    results = [x.reshape(leading + x.shape[1:]) for x in results]
    pairs = zip(results, launch.summed, strict=True)
    return [x.sum(1) if summed else x for x, summed in pairs], [0] * len(results)


def _jvp(operands: Sequence[Any], tangents: Sequence[Any], *, launch: Launch) -> tuple[list, list]:
    """The form is linear in each slot, and a change of the arguments fills a new one."""
    results = bind(launch, operands)
    moves = [not isinstance(t, jax_internals.Zero) and is_float(t) for t in tangents]
    (x, slots), (x_varies, slots_vary) = launch.by_slot(operands), launch.by_slot(launch.varying)
    (dx, slot_slopes), (x_moves, slots_move) = launch.by_slot(tangents), launch.by_slot(moves)
    slopes: list[Any] = [None] * len(results)

    def add(masks: list[Mask], given: list[list], varying: list[list], kept: Mask) -> None:
        masks[launch.free] = _narrowed(masks[launch.free], kept)
        term = launch._replace(
            slots=tuple(masks),
            varying=(*x_varies, *(flag for slot in varying for flag in slot)),
            summed=tuple(marked(launch.summed, kept)),
        )
        terms = bind(term, [*x, *(entry for slot in given for entry in slot)])
        for k, term in zip(marked(range(len(results)), kept), terms, strict=True):
            slopes[k] = term if slopes[k] is None else slopes[k] + term

    every = (True,) * len(results)
    if any(x_moves):
        moved = tuple(marked(launch.loop.moved_by(tuple(x_moves)), launch.slots[0]))
        new = marked(dx, x_moves), marked(x_varies, x_moves)
        if any(moved):
            kept = every if launch.free else moved
            add([*launch.slots, tuple(x_moves)], [*slots, new[0]], [*slots_vary, new[1]], kept)
    for k, moving in enumerate(slots_move):
        if any(moving):
            here = [j == k for j in range(len(slots))]
            masks = placed([_narrowed(launch.slots[k], moving)], here, launch.slots)
            given = placed([marked(slot_slopes[k], moving)], here, slots)
            add(masks, given, placed([marked(slots_vary[k], moving)], here, slots_vary), every)
    zeros = (jax_internals.Zero(jax.typeof(x).to_tangent_aval()) for x in results)
    return results, [zero if x is None else x for x, zero in zip(slopes, zeros, strict=True)]


def _transpose(cotangents: Sequence[Any], *operands: Any, launch: Launch) -> list:
    """Free the slot that is unknown, and put the cotangents in the one that was free."""
    unknown = list(map(jax_internals.is_undefined_primal, operands))
    pulled = [not isinstance(x, jax_internals.Zero) for x in cotangents]
    if not any(pulled):
        return [None] * len(operands)
    (x, slots), (x_varies, slots_vary) = launch.by_slot(operands), launch.by_slot(launch.varying)
    free, wanted = next((k, x) for k, x in enumerate(launch.by_slot(unknown)[1]) if any(x))
    has_flights, masks = launch.flights is not None, list(launch.slots)
    summed = tuple(has_flights and not varies for varies in marked(slots_vary[free], wanted))
    masks[free], slots[free], slots_vary[free] = _narrowed(masks[free], wanted), [], []
    masks[launch.free] = _narrowed(masks[launch.free], pulled)
    slots[launch.free] = marked(cotangents, pulled)
    slots_vary[launch.free] = [has_flights and not flag for flag in marked(launch.summed, pulled)]
    varying = (*x_varies, *(flag for slot in slots_vary for flag in slot))
    transposed = launch._replace(slots=tuple(masks), free=free, varying=varying, summed=summed)
    results = bind(transposed, [*x, *(entry for slot in slots for entry in slot)])
    return placed(results, unknown, [None] * len(operands))


def _prune(used: Sequence[bool], *, launch: Launch) -> dict[str, Launch]:
    here = [k == launch.free for k in range(len(launch.slots))]
    slots = placed([_narrowed(launch.slots[launch.free], used)], here, launch.slots)
    return {
        "launch": launch._replace(slots=tuple(slots), summed=tuple(marked(launch.summed, used)))
    }


def _narrowed(mask: Mask, kept: Sequence[bool]) -> Mask:
    """Keep some of the entries that a mask marks."""
    return tuple(placed(kept, mask, mask))


@functools.partial(jax.jit, static_argnames="launch")
def _compiled(*operands: Any, launch: Launch) -> list[jax.Array]:
    return _launch_p.bind(*operands, launch=launch)


def _evaluate(*operands: Any, launch: Launch) -> list[jax.Array]:
    with jax.disable_jit(False):
        return _compiled(*operands, launch=launch)


_launch_p = jax_internals.define_primitive(
    NAME,
    evaluate=_evaluate,
    shapes=lambda *_, launch: [
        jax_internals.ShapedArray(x.shape, x.dtype) for x in launch.result_types()
    ],
    batch=_batch,
    jvp=_jvp,
    transpose=_transpose,
    prune=_prune,
    lower=lambda *operands, launch, **target: back_ends.lower(
        list(operands), launch, bind, **target
    ),
)
