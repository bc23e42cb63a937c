"""How a scalar program becomes XLA operations."""

import functools
import math
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import lax

from udaan_jax._compiler.graph import Elementwise, Node
from udaan_jax._compiler.programs import Program, read_between

_FEW_OPERATIONS = 24  # XLA's own fusion does well enough
# Past 2,000 instructions, XLA cuts a loop's body into functions that repeat each other's work,
# and both compile time and run time grow exponentially.
_MAX_INSTRUCTIONS = 1_700
_SINGLE = {
    "abs", "add", "and", "cos", "div", "eq", "exp", "ge", "gt", "le", "log", "lt", "max", "min",
    "mul", "ne", "neg", "not", "or", "rsqrt", "select_n", "shift_right_logical", "sin", "sqrt",
    "square", "stop_gradient", "sub", "xor",
}  # fmt: skip
_EXPANDED = {"acos", "acosh", "asin", "asinh", "atanh", "cosh", "erf_inv", "erfc", "sinh"}
_EXPANDED_SIZE = 25  # instructions for each byte of precision


def elementwise(*arguments: Any, program: Program, shape: tuple[int, ...]) -> list[Any]:
    """Run the program one operation at a time. This defines what a kernel computes."""
    function: Any = program
    axes = tuple(0 if jnp.ndim(x) else None for x in arguments)
    for size in reversed(shape):
        function = jax.vmap(function, in_axes=axes, axis_size=size)
    return function(*arguments)


def in_fused_loops(*arguments: Any, program: Program, shape: tuple[int, ...]) -> list[Any]:
    """Run the program on a CPU, in as few loops over the flights as XLA can compile."""
    if len(program.nodes) < _FEW_OPERATIONS or not _windows_work():
        return elementwise(*arguments, program=program, shape=shape)
    values = dict(zip(program.inputs, arguments, strict=True))
    for piece in _pieces(program):
        results = _in_one_loop(piece, [values[node] for node in piece.inputs], shape)
        values.update(zip(piece.outputs, results, strict=True))
    return [jnp.broadcast_to(values.get(node, node.constant), shape) for node in program.outputs]


def is_one_loop(program: Program) -> bool:
    """Tell whether `in_fused_loops` runs the program as a single loop."""
    return len(program.nodes) >= _FEW_OPERATIONS and _size(program) <= _MAX_INSTRUCTIONS


def _pieces(program: Program) -> list[Program]:
    """Cut the program into runs that each stay under XLA's limit, and are about equally long."""
    operations = [node for node in program.nodes if node.compute is not None]
    total = _size(program)
    count = math.ceil(total / _MAX_INSTRUCTIONS)
    limit = min(_MAX_INSTRUCTIONS, total / count + 300)
    runs: list[list[Node]] = [[]]
    size, at_hand = 0, set()
    for node in operations:
        if size + _instructions(node) + len(node.operands) > limit and count > 1:
            runs.append([])
            size, at_hand = 0, set()
        size += _instructions(node) + len(set(node.operands) - at_hand)
        at_hand.update((node, *node.operands))
        runs[-1].append(node)
    exported = read_between(runs) | set(program.outputs)
    return [Program.of_run(run, exported) for run in runs if run]


def _size(program: Program) -> int:
    return len(program.inputs) + sum(map(_instructions, program.nodes))


def _instructions(node: Node) -> int:
    """Bound the number of XLA instructions that one operation becomes."""
    if not isinstance(node.compute, Elementwise):
        return max(len(node.operands), 1)
    name = node.compute.primitive.name
    return (
        1 if name in _SINGLE else _EXPANDED_SIZE * node.dtype.itemsize if name in _EXPANDED else 12
    )


def _in_one_loop(program: Program, arguments: list[Any], shape: tuple[int, ...]) -> list[Any]:
    """Run the program as the body of a reduction over windows of one element.

    On a CPU, XLA gives each output of elementwise code a loop of its own, and repeats the shared
    work in each. A variadic reduction is the one operation that it compiles, as written, to a
    single loop with many outputs. Shared scalars ride in as initial values. Each slot has one
    initial value, one operand and one result of the same type, so spare places are filled.
    """
    initial, operands, sources, results = [], [], {}, {}
    for dtype in dict.fromkeys(node.dtype for node in (*program.inputs, *program.outputs)):
        own = [k for k, node in enumerate(program.inputs) if node.dtype == dtype]
        shared = [k for k in own if jnp.ndim(arguments[k]) == 0]
        varying = [k for k in own if jnp.ndim(arguments[k]) > 0]
        outputs = [k for k, node in enumerate(program.outputs) if node.dtype == dtype]
        first, slots = len(initial), max(len(shared), len(varying), len(outputs), 2)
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
        return np.array_equal(
            jax.jit(probe)(np.array([1, 5], "f"), np.float32(3)), [[1, -7], [3, 15]]
        )
