"""Adding up outer products, such as the slopes of a network's weights, several steps at a time.

Each flight has its own sum, so a tile's sums do not fit in the first cache. Keeping the factors
of some steps, and adding all their products in one pass, saves most of that traffic.
"""

import operator

import numpy as np

from udaan_jax._compiler import memory
from udaan_jax._compiler.graph import Graph, Node
from udaan_jax._compiler.memory import Sweep, Write
from udaan_jax._compiler.translation import values
from udaan_jax._compiler.translation.values import Formula, Value, View

STEPS = 8  # whose factors are kept
_LEAST = 1024  # elements of a sum that is worth it


def factors(x: Value) -> list[View]:
    """Return the two short factors of a large outer product, or nothing if `x` is not one."""
    if not isinstance(x, Formula) or x.function is not operator.mul or values.size(x) < _LEAST:
        return []
    views = [y for y in x.operands if isinstance(y, View)]
    short = [View(y.buffer, memory.unrepeated(y.offsets)) for y in views]
    if len(short) < 2 or np.broadcast_shapes(*(y.shape for y in short)) != x.shape:
        return []
    return short if STEPS * sum(map(values.size, short)) <= values.size(x) else []


def keep(graph: Graph, target: int, factor: View, k: Node) -> list[Write]:
    """Return what puts the factor of step `k` in its column of a numbered buffer."""
    places, column = STEPS * values.in_order(factor.shape), values.of_nodes(k & STEPS - 1)
    return values.writes(graph, target, places, factor, shift=column)


def add_up(graph: Graph, target: int, kept: list[Value]) -> Sweep:
    """Return what adds the products of all the columns to a numbered buffer."""
    products = values.formula(graph, operator.mul, values.dtype_of(kept[0]), kept)
    places = values.in_order(products.shape[:-1])
    return values.sweep(graph, target, places, products, adds=True, fold="add")
