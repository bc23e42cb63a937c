"""A scalar program as one JAX primitive, which runs it for every flight in a single loop.

Each argument is a scalar that all flights share, or an array of the kernel's `shape`.
Its derivatives are kernels too, and they recompute the program's values instead of storing them.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, partial_eval

from udaan_jax.simulation.scalars.programs import Mask, Program, marked

_FEW_OPERATIONS = 24  # XLA's own fusion does well enough

kernel_p = Primitive("scalar_kernel")
kernel_p.multiple_results = True


def run(program: Program, arguments: Sequence[Any], shape: tuple[int, ...] = ()) -> list[Any]:
    """Return the program's outputs, each an array of `shape`."""
    if not program.outputs:
        return []
    program, read = program.part((True,) * len(program.outputs))
    return kernel_p.bind(*marked(arguments, read), program=program, shape=shape)


def _elementwise(*arguments: Any, program: Program, shape: tuple[int, ...]) -> list[Any]:
    """Run the program one operation at a time. This defines what a kernel computes."""
    function: Any = program
    axes = tuple(0 if jnp.ndim(x) else None for x in arguments)
    for size in reversed(shape):
        function = jax.vmap(function, in_axes=axes, axis_size=size)
    return function(*arguments)


def _in_one_loop(*arguments: Any, program: Program, shape: tuple[int, ...]) -> list[Any]:
    """Run the program as the body of a reduction over windows of one element.

    On a CPU, XLA gives each output of elementwise code a loop of its own, and repeats the shared
    work in each. A variadic reduction is the one operation that it compiles, as written, to a
    single loop with many outputs. Shared scalars ride in as initial values. Each slot has one
    initial value, one operand and one result of the same type, so spare places are filled.
    """
    if len(program.nodes) < _FEW_OPERATIONS or len(program.outputs) < 2 or not _windows_work():
        return _elementwise(*arguments, program=program, shape=shape)
    initial, operands, sources, results = [], [], {}, {}
    for dtype in dict.fromkeys(node.dtype for node in (*program.inputs, *program.outputs)):
        own = [k for k, node in enumerate(program.inputs) if node.dtype == dtype]
        shared = [k for k in own if jnp.ndim(arguments[k]) == 0]
        varying = [k for k in own if jnp.ndim(arguments[k]) > 0]
        outputs = [k for k, node in enumerate(program.outputs) if node.dtype == dtype]
        first, slots = len(initial), max(len(shared), len(varying), len(outputs))
        sources |= {k: (0, first + slot) for slot, k in enumerate(shared)}
        sources |= {k: (1, first + slot) for slot, k in enumerate(varying)}
        results |= {first + slot: k for slot, k in enumerate(outputs)}
        arrays = [jnp.ravel(arguments[k]) for k in varying]
        spare = arrays[0] if arrays else jnp.zeros(math.prod(shape), dtype)
        operands += arrays + [spare] * (slots - len(varying))
        initial += [arguments[k] for k in shared] + [np.zeros((), dtype)] * (slots - len(shared))

    def body(*sides: tuple) -> tuple:
        values = program(*(sides[side][slot] for _, (side, slot) in sorted(sources.items())))
        return tuple(
            values[results[slot]] if slot in results else np.zeros((), x.dtype)
            for slot, x in enumerate(operands)
        )

    initial[0] = lax.optimization_barrier(
        initial[0]
    )  # or XLA may fold it all, slowly, as it compiles
    slots = lax.reduce_window(tuple(operands), tuple(initial), body, (1,), (1,), "VALID")
    return [slots[slot].reshape(shape) for slot in sorted(results, key=results.__getitem__)]


@functools.cache
def _windows_work() -> bool:
    """Check that this XLA calls a window's body just once, as `body(initial, element)`."""

    def probe(x: jax.Array, y: jax.Array) -> Any:
        def body(a: tuple, b: tuple) -> tuple:
            return a[0] - 2 * b[1], a[1] * b[0]

        return lax.reduce_window((x, x), (y, y), body, (1,), (1,), "VALID")

    with jax.core.eval_context(), jax.default_device(jax.local_devices(backend="cpu")[0]):
        return np.array_equal(jax.jit(probe)(np.float32([1, 5]), np.float32(3)), [[1, -7], [3, 15]])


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


kernel_p.def_impl(_elementwise)
kernel_p.def_abstract_eval(
    lambda *_, program, shape: [jax.core.ShapedArray(shape, x.dtype) for x in program.outputs]
)
mlir.register_lowering(kernel_p, mlir.lower_fun(_elementwise))
mlir.register_lowering(kernel_p, mlir.lower_fun(_in_one_loop), platform="cpu")
batching.primitive_batchers[kernel_p] = _batch
ad.primitive_jvps[kernel_p] = _jvp
ad.primitive_transposes[kernel_p] = _transpose
partial_eval.dce_rules[kernel_p] = _prune
