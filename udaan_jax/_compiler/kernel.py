"""A scalar program as one JAX primitive, which runs it for every flight in a single loop.

Each argument is a scalar that all flights share, or an array of the kernel's `shape`.
Its derivatives are kernels too, and they recompute the program's values instead of storing them.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, partial_eval

from udaan_jax._compiler import lowering
from udaan_jax._compiler.programs import Mask, Program, marked

kernel_p = Primitive("scalar_kernel")
kernel_p.multiple_results = True


def run(program: Program, arguments: Sequence[Any], shape: tuple[int, ...] = ()) -> list[Any]:
    """Return the program's outputs, each an array of `shape`."""
    if not program.outputs:
        return []
    program, read = program.part((True,) * len(program.outputs))
    return kernel_p.bind(*marked(arguments, read), program=program, shape=shape)


def _batch(
    arguments: Sequence[Any],
    axes: Sequence[int | None],
    *,
    program: Program,
    shape: tuple[int, ...],
) -> tuple[list[Any], list[int | None]]:
    """Add a leading axis. Outputs that no batched argument reaches stay shared."""
    size = next(x.shape[axis] for x, axis in zip(arguments, axes, strict=True) if axis is not None)
    reached = program.reached_from(tuple(axis is not None for axis in axes))
    batched = tuple(node in reached for node in program.outputs)

    def spread(x: Any, axis: int | None) -> Any:
        if axis is None:
            return lax.broadcast(x, (size,)) if jnp.ndim(x) else x
        x = jnp.moveaxis(x, axis, 0)
        return x if x.ndim > len(shape) else lax.broadcast_in_dim(x, (size, *shape), (0,))

    own, read = program.part(batched)
    rows = iter(
        run(own, list(map(spread, marked(arguments, read), marked(axes, read))), (size, *shape))
    )
    common, read = program.part(tuple(not flag for flag in batched))
    shared = iter(run(common, marked(arguments, read), shape))
    return [next(rows if flag else shared) for flag in batched], [0 if b else None for b in batched]


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, program: Program, shape: tuple) -> Any:
    outputs = kernel_p.bind(*primals, program=program, shape=shape)
    moving = tuple(not isinstance(t, ad.Zero) and t.dtype != jax.dtypes.float0 for t in tangents)
    tangent, moved = program.tangent(moving)
    slopes = iter(run(tangent, [*primals, *marked(tangents, moving)], shape))
    zeros = (ad.Zero(jax.typeof(x).to_tangent_aval()) for x in outputs)
    return outputs, [
        next(slopes) if flag else zero for flag, zero in zip(moved, zeros, strict=True)
    ]


def _transpose(cotangents: Sequence[Any], *arguments: Any, program: Program, shape: tuple) -> list:
    linear = tuple(ad.is_undefined_primal(x) for x in arguments)
    pulled = tuple(not isinstance(x, ad.Zero) for x in cotangents)
    transpose, answered = program.transpose(linear, pulled)
    known = marked(arguments, [not flag for flag in linear])
    results = iter(run(transpose, [*known, *marked(cotangents, pulled)], shape))

    def cotangent(x: Any) -> Any:
        return next(results) if x.aval.shape == shape else jnp.sum(next(results))

    return [cotangent(x) if flag else None for x, flag in zip(arguments, answered, strict=True)]


def _prune(used: Mask, *context: Any) -> tuple[list[bool], Any]:
    """Drop the outputs that nothing reads, with the work and the inputs that only they need."""
    equation = context[-1]  # what comes before it differs between versions of JAX
    if not any(used):
        return [False] * len(equation.invars), None
    program, read = equation.params["program"].part(tuple(used))
    invars, outvars = marked(equation.invars, read), marked(equation.outvars, used)
    params = equation.params | {"program": program}
    return list(read), equation.replace(invars=invars, outvars=outvars, params=params)


kernel_p.def_impl(lowering.elementwise)
kernel_p.def_abstract_eval(
    lambda *_, program, shape: [jax.core.ShapedArray(shape, x.dtype) for x in program.outputs]
)
mlir.register_lowering(kernel_p, mlir.lower_fun(lowering.elementwise))
mlir.register_lowering(kernel_p, mlir.lower_fun(lowering.in_fused_loops), platform="cpu")
batching.primitive_batchers[kernel_p] = _batch
ad.primitive_jvps[kernel_p] = _jvp
ad.primitive_transposes[kernel_p] = _transpose
partial_eval.dce_rules[kernel_p] = _prune  # pyright: ignore[reportArgumentType]
