"""Primitives that move data to fixed places, which on scalars and on views costs nothing."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from udaan_jax._compiler.graph import Graph
from udaan_jax._compiler.jax_internals import Params
from udaan_jax._compiler.tracing import Type
from udaan_jax._compiler.translation import values
from udaan_jax._compiler.translation.values import Value


def _broadcast(x: np.ndarray, *, shape: tuple, broadcast_dimensions: tuple, **_: Any) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    x = x.transpose(np.argsort(broadcast_dimensions).tolist())
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(
    x: np.ndarray, *, start_indices: tuple, limit_indices: tuple, strides: Any
) -> np.ndarray:
    return x[(*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)]


def _reshape(x: np.ndarray, *, new_sizes: tuple, dimensions: tuple | None, **_: Any) -> np.ndarray:
    return x.transpose(dimensions or range(x.ndim)).reshape(new_sizes)


# They act on an array of nodes, or of offsets, as on any other NumPy array.
_REARRANGEMENTS: dict[str, Callable[..., np.ndarray]] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "rev": lambda x, dimensions: np.asarray(np.flip(x, dimensions)),
    "slice": _slice,
    "squeeze": lambda x, dimensions: x.squeeze(dimensions),
    "tile": lambda x, reps: np.tile(x, reps),
    "transpose": lambda x, permutation: x.transpose(permutation),
}


def _rearrange(
    name: str, graph: Graph, params: Params, operands: list[Value], _: Any
) -> list[Value]:
    return [values.move(graph, functools.partial(_REARRANGEMENTS[name], **params), operands[0])]


def along(axis: int, index: int | slice) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that indexes one axis."""
    return lambda x: x[(*[slice(None)] * axis, index, ...)]


def _split(graph: Graph, params: Params, operands: list[Value], _: Any) -> list[Value]:
    ends = np.cumsum(params["sizes"])
    spans = map(slice, ends - params["sizes"], ends)
    return [values.move(graph, along(params["axis"], span), operands[0]) for span in spans]


def _unstack(graph: Graph, params: Params, operands: list[Value], types: list[Type]) -> list[Value]:
    return [values.move(graph, along(params["axis"], k), operands[0]) for k in range(len(types))]


def _concatenate(graph: Graph, params: Params, operands: list[Value], types: list) -> list[Value]:
    axis = params["dimension"]
    ends = np.cumsum([x.shape[axis] for x in operands])
    spans = [
        along(axis, slice(end - x.shape[axis], end)) for x, end in zip(operands, ends, strict=True)
    ]
    return [_assembled(graph, types[0].shape, spans, operands)]


def _stack(graph: Graph, params: Params, operands: list[Value], types: list[Type]) -> list[Value]:
    rows = [along(params["axis"], k) for k in range(len(operands))]
    return [_assembled(graph, types[0].shape, rows, operands)]


def _pad(graph: Graph, params: Params, operands: list[Value], types: list[Type]) -> list[Value]:
    (x, filler), shape, taken, spans = operands, types[0].shape, [], []
    for n, length, (low, _, gap) in zip(x.shape, shape, params["padding_config"], strict=True):
        places = low + np.arange(n) * (gap + 1)
        first, last = np.searchsorted(places, [0, length])  # negative padding cuts some off
        taken.append(slice(first, last))
        spans.append(
            slice(places[first], places[last - 1] + 1, gap + 1) if last > first else slice(0)
        )
    parts = (
        values.broadcast(graph, filler, shape),
        values.move(graph, lambda y: y[(*taken, ...)], x),
    )
    return [_assembled(graph, shape, [lambda y: y, lambda y: y[(*spans, ...)]], parts)]


def _assembled(
    graph: Graph, shape: tuple[int, ...], places: Sequence[Callable], parts: Sequence[Value]
) -> Value:
    """Return the array in which each part, in turn, is put where its function indexes."""
    pairs = [(place, x) for place, x in zip(places, parts, strict=True) if values.size(x)]
    offsets = values.in_order(shape)
    if all(values.is_worth_splitting(graph, [x], values.size(x)) for _, x in pairs):
        nodes = np.empty(shape, object)
        for place, x in pairs:
            place(nodes)[...] = values.scalars(x)
        return nodes
    fills = [write for place, x in pairs for write in values.writes(graph, 0, place(offsets), x)]
    return values.filled(graph, values.dtype_of(pairs[0][1]), shape, fills)


def _iota(graph: Graph, params: Params, _: Any, types: list[Type]) -> list[Value]:
    shape, dtype = types[0].shape, types[0].dtype
    counts = np.indices(shape, sparse=True)[params["dimension"]].astype(dtype)
    return [values.constant(graph, np.broadcast_to(counts, shape))]


RULES: dict[str, Callable[..., list[Value]]] = {
    **{name: functools.partial(_rearrange, name) for name in _REARRANGEMENTS},
    "concatenate": _concatenate,
    "iota": _iota,
    "pad": _pad,
    "split": _split,
    "stack": _stack,
    "unstack": _unstack,
}
