"""The native back end: a whole flight as one loop on explicit vectors, compiled by LLVM.

program    the graph, shared out among routines      driver   the loops over flights and time
routine    one of them, with its memory              plan     the sizes of one launch
scope      nodes and sweeps as instructions          ffi      the handler that XLA calls
vectors    one operation on a vector of flights      linking  LLVM, and the cache
functions  sin, exp and the like as polynomials      sizing   what to unroll, and how many lanes
schedule   the order of a step's arithmetic          code, words   LLVM's text
outer_products   the slopes of a network's weights
"""

import jax
import numpy as np

from udaan_jax._compiler.launch import Launch
from udaan_jax._compiler.loop import zero_unless
from udaan_jax._compiler.native import ffi, linking
from udaan_jax._compiler.native.plan import WORTH_A_THREAD, lay_out
from udaan_jax._compiler.native.program import Program
from udaan_jax._compiler.tracing import Type, is_key


def run(
    launch: Launch, operands: list[jax.Array], least_work: int = WORTH_A_THREAD
) -> list[jax.Array]:
    """Return a launch's results as one call of native code, or raise `Unsupported`."""
    loop, (wanted, *slopes) = launch.loop, launch.slots
    valid_at = len(loop.results) - 1
    if launch.free or not (slopes and loop.can_be_invalid and any(wanted[valid_at + 1 :])):
        return _call(launch, operands, least_work)
    # The slopes of records leave before it is known whether their flight is valid.
    wanted = (*wanted[:valid_at], True, *wanted[valid_at + 1 :])
    wider = launch._replace(slots=(wanted, *slopes), summed=(False,) * sum(wanted))
    results = _call(wider, operands, least_work)
    valid = results.pop(sum(wanted[:valid_at]))
    cut = zero_unless if launch.flights is None else jax.vmap(zero_unless)
    return [cut(valid, x) for x in results]


def _call(launch: Launch, operands: list[jax.Array], least_work: int) -> list[jax.Array]:
    plan = lay_out(program_of(launch, linking.register_bytes()), launch, least_work)
    types = launch.result_types()
    ffi.register(plan)
    arguments, cotangents = launch.as_forward(operands)
    words = [jax.random.key_data(x) if is_key(x) else x for x in arguments + cotangents]
    stored = [Type((*x.shape, 2), np.uint32) if is_key(x) else x for x in types]
    workspace = Type((plan.workspace_bytes,), np.uint8)
    *results, _ = jax.ffi.ffi_call(ffi.TARGET, [*stored, workspace])(*words, plan=plan.key)
    return [
        jax.random.wrap_key_data(x, impl="threefry2x32") if is_key(kind) else x
        for x, kind in zip(results, types, strict=True)
    ]


def program_of(launch: Launch, register_bytes: int) -> Program:
    """Return the program for a launch, which those with other sizes share."""
    loop, varying = launch.forward_loop(), tuple(launch.as_forward(list(launch.varying))[0])
    key = varying, register_bytes
    if key not in loop.compiled and (loop.has_steps or launch.free == 0):
        loop.compiled[key] = Program(loop, varying, register_bytes).forward()
    if launch.free == 0:
        return loop.compiled[key]
    masks = launch.moving(), launch.slots[0]
    if (key, masks) not in loop.compiled:
        forward = loop.compiled[key] if loop.has_steps else Program(loop, varying, register_bytes)
        with linking.meanwhile(forward.texts):
            loop.compiled[key, masks] = forward.backward(*masks)
    return loop.compiled[key, masks]
