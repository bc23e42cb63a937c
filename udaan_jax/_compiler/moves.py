"""Primitives that move data about, which on scalars costs nothing."""

from collections.abc import Callable
from typing import Any

import jax
import jax.core
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from udaan_jax._compiler.graph import Node
from udaan_jax._compiler.values import Value


def _broadcast(x: np.ndarray, *, shape: tuple, broadcast_dimensions: tuple, **_: Any) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    x = x.transpose(np.argsort(broadcast_dimensions).astype(int))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(x: np.ndarray, *, start_indices: tuple, limit_indices: tuple, strides: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _pad(x: np.ndarray, filler: np.ndarray, *, padding_config: tuple) -> Any:
    if any(low < 0 or high < 0 for low, high, _ in padding_config):
        return None
    ends = [
        low + n + (n - 1) * gap for n, (low, _, gap) in zip(x.shape, padding_config, strict=True)
    ]
    spans = list(zip(ends, padding_config, strict=True))
    padded = np.full([end + high for end, (_, high, _) in spans], filler.item(), dtype=object)
    padded[(*(slice(low, end, gap + 1) for end, (low, _, gap) in spans), ...)] = x
    return padded


# Primitives that only move data act on an array of nodes as on any other NumPy array.
MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "copy": lambda x: x,
    "pad": _pad,
    "reshape": lambda x, new_sizes, dimensions, **_: x.transpose(
        dimensions or range(x.ndim)
    ).reshape(new_sizes),
    "rev": lambda x, dimensions: np.flip(x, dimensions),
    "slice": _slice,
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, dimensions: x.squeeze(dimensions),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "tile": lambda x, reps: np.tile(x, reps),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "unstack": lambda x, axis: list(np.moveaxis(x, axis, 0)),
}
# These move data to or from places that their other operands give.
DATA_OPERANDS = {
    "gather": (0,),
    "dynamic_slice": (0,),
    "dynamic_update_slice": (0, 1),
    "scatter": (0, 2),
}


def move_by_index(equation: JaxprEqn, operands: list[Value]) -> Any:
    """Find where each element goes by running the primitive on serial numbers."""
    data, params = DATA_OPERANDS[equation.primitive.name], dict(equation.params)
    if params.get("update_jaxpr") is not None:
        return None
    nodes: list[Node] = []
    arguments = []
    for position, operand in enumerate(operands):
        if position in data:
            serial = len(nodes) + np.arange(operand.aval.size, dtype=np.int32)
            arguments.append(serial.reshape(operand.aval.shape))
            nodes.extend(operand.elements.flat)
        elif operand.known is None:
            return None
        else:
            arguments.append(operand.known)
    if "fill_value" in params:
        params["fill_value"] = -1
    with jax.ensure_compile_time_eval():
        source = np.asarray(equation.primitive.bind(*arguments, **params))
    return None if (source < 0).any() else np.array(nodes, dtype=object)[source]


def add_by_index(add: Any, equation: JaxprEqn, operands: list[Value]) -> np.ndarray:
    """Find where each update lands by running the transpose, a gather, on serial numbers."""
    array, updates = operands[0], operands[2]
    indices: Any = operands[1].known
    serial = np.arange(1, array.aval.size + 1, dtype=np.float32).reshape(array.aval.shape)
    settings = ("indices_are_sorted", "unique_indices", "mode")

    def scatter(x: jax.Array) -> jax.Array:
        options = {name: equation.params[name] for name in settings}
        dimensions = equation.params["dimension_numbers"]
        return lax.scatter_add(0 * serial, indices, x, dimensions, **options)

    with jax.core.eval_context():
        (places,) = jax.vjp(scatter, np.zeros(updates.aval.shape, np.float32))[1](serial)
    result = array.elements.flatten()
    for place, update in zip(np.asarray(places, int).flat, updates.elements.flat, strict=True):
        if place:  # zero for an update that is out of bounds, and dropped
            result[place - 1] = add(result[place - 1], update)
    return result
