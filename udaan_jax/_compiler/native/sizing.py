"""Choosing how much of a loop to write out, and how many flights to put in one vector."""

import math

from udaan_jax._compiler.loop import Loop
from udaan_jax._compiler.tracing import Function, is_float
from udaan_jax._compiler.translation import moves

_SPLIT_LIMITS = 64, 32, 16, 9
_BUDGET = 8_000  # operations, which LLVM compiles in about a second
_LOOP_COST = 8  # a loop over an array takes as long to compile as this many operations


def choose(loop: Loop, flights_differ: bool, register_bytes: int) -> tuple[int, int]:
    """Return the most elements of a split array, and the lanes of a vector."""
    sizes = [size for function in loop.functions for size in _sizes(function)]
    costs = {limit: sum(n if n <= limit else _LOOP_COST for n in sizes) for limit in _SPLIT_LIMITS}
    limit = next((x for x in _SPLIT_LIMITS if costs[x] <= _BUDGET), _SPLIT_LIMITS[-1])
    floats = [x for x in loop.arguments + loop.carry + loop.results if is_float(x)]
    itemsize = max((x.dtype.itemsize for x in floats), default=4)
    return limit, (register_bytes if flights_differ else 16) // itemsize


def _sizes(function: Function) -> list[int]:
    """Return about how many scalar operations each equation that computes something stands for."""
    return [
        max(math.prod(function.types[x].shape) for x in (*equation.inputs, *equation.outputs))
        for equation in function.equations
        if equation.name not in moves.RULES
    ]
