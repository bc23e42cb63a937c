"""Sums, extremes and matrix products: written out if small, and otherwise as loops."""

import functools
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from udaan_jax._compiler.graph import Graph, Node
from udaan_jax._compiler.jax_internals import Params
from udaan_jax._compiler.tracing import Type
from udaan_jax._compiler.translation import values
from udaan_jax._compiler.translation.values import Value

_FOLDS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
_PRODUCTS = 6  # a matrix product is written out up to this many times the limit on an array


def neutral(fold: str, dtype: np.dtype) -> np.generic:
    """Return the number that `fold` leaves every other unchanged by."""
    if fold in ("add", "or", "mul"):
        return dtype.type(fold == "mul")
    if fold == "and" or dtype.kind == "b":
        return dtype.type(0) if fold == "max" else ~dtype.type(0)
    if dtype.kind == "f":
        return dtype.type(-math.inf if fold == "max" else math.inf)
    return dtype.type(np.iinfo(dtype).min if fold == "max" else np.iinfo(dtype).max)


def _reduce(fold: str, graph: Graph, params: Params, operands: list, types: list) -> list[Value]:
    (x,), axes = operands, params["axes"]
    last = range(len(x.shape) - len(axes), len(x.shape))
    x = values.move(graph, lambda y: np.moveaxis(y, axes, last), x)
    if values.is_worth_splitting(graph, [x], values.size(x)):
        x = values.scalars(x)
    elif isinstance(x, np.ndarray) and x.size > _PRODUCTS * graph.split_limit:
        x = values.in_memory(graph, x)
    return [_fold_last(graph, fold, x, types[0])]


def _fold_last(graph: Graph, fold: str, x: Value, result: Type) -> Value:
    """Fold the axes that the result lacks."""
    if values.size(x) == 0:
        return values.constant(graph, np.full(result.shape, neutral(fold, result.dtype)))
    if values.size(x) == result.size:
        return values.move(graph, lambda y: y.reshape(result.shape), x)
    if isinstance(x, np.ndarray):
        rows = x.reshape(result.size, -1)
        return values.of_nodes([_fold_nodes(fold, list(row)) for row in rows], result.shape)
    loop = values.sweep(graph, 0, values.in_order(result.shape), x, fold=fold)
    return values.filled(graph, result.dtype, result.shape, [loop])


def _fold_nodes(fold: str, nodes: list[Node]) -> Node:
    """Fold an extreme by halves, for a shorter chain. A sum goes in turn, to fuse its products."""
    if fold in ("max", "min") and (half := len(nodes) // 2) > 1:
        nodes = [_fold_nodes(fold, nodes[:half]), _fold_nodes(fold, nodes[half:])]
    return functools.reduce(lambda a, b: a.apply(fold, b), nodes)


def _dot(graph: Graph, params: Params, operands: list[Value], types: list[Type]) -> list[Value]:
    (result,), (summed, batch) = types, params["dimension_numbers"]
    free = [len(x.shape) - len(summed[0]) - len(batch[0]) for x in operands]
    if any(values.size(x) == 0 for x in operands):
        return [values.full(graph, result.shape, 0, result.dtype)]

    def aligned(side: int) -> Value:
        """Give an operand the axes (batch, the left's own, the right's own, summed)."""
        x = operands[side]
        own = [k for k in range(len(x.shape)) if k not in (*batch[side], *summed[side])]
        start = len(batch[0]) + free[0] * (1 - side)
        gaps = tuple(range(start, start + free[1 - side]))
        order: Sequence[int] = (*batch[side], *own, *summed[side])
        if values.dtype_of(x) != result.dtype:
            x = values.elementwise(graph, lambda y: y.astype(result.dtype), result.dtype, [x])
        return values.move(graph, lambda y: np.expand_dims(y.transpose(order), gaps), x)

    factors = [aligned(0), aligned(1)]
    count = math.prod(np.broadcast_shapes(*(x.shape for x in factors)))
    is_small = all(values.is_worth_splitting(graph, [x], values.size(x)) for x in factors)
    if is_small and count <= _PRODUCTS * graph.split_limit and result.size <= graph.split_limit:
        products = np.asarray(values.scalars(factors[0]) * values.scalars(factors[1]), object)
    else:
        products = values.formula(graph, operator.mul, result.dtype, factors)
    return [_fold_last(graph, "add", products, result)]


RULES: dict[str, Callable[..., list[Value]]] = {
    **{f"reduce_{name}": functools.partial(_reduce, fold) for name, fold in _FOLDS.items()},
    "dot_general": _dot,
}
