"""Reading and writing windows of an array, at indices that may be computed in flight.

Each element of a window lies at a fixed offset plus a shift, which the whole window shares.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from udaan_jax._compiler import memory
from udaan_jax._compiler.graph import BOOL, INT, Graph, Node
from udaan_jax._compiler.jax_internals import Params
from udaan_jax._compiler.tracing import Type
from udaan_jax._compiler.translation import moves, values
from udaan_jax._compiler.translation.values import Value, View


class Windows(NamedTuple):
    """Where in an array, laid out row by row, the elements of some windows are."""

    offsets: np.ndarray
    shift: Value  # these two have length one along the axes within a window
    inside: Value | None  # whether a window fitted without being moved; None if that is no matter


def _windows(
    graph: Graph,
    shape: Sequence[int],
    sizes: Sequence[int],
    starts: dict[int, Value],
    offsets: np.ndarray,
    drops: bool = False,
) -> Windows:
    """Move each window, which has these `sizes` and `starts` along some axes, until it fits."""
    room = [(shape[axis] - sizes[axis], math.prod(shape[axis + 1 :])) for axis in starts]

    def clamped(i: Node, most: int) -> Node:
        return i.maximum(0).minimum(min(most, np.iinfo(i.dtype).max))

    def shift(*indices: Node) -> Node:
        pairs = zip(indices, room, strict=True)
        return functools.reduce(
            operator.add, (clamped(i, n).astype(INT) * s for i, (n, s) in pairs)
        )

    def fits(*indices: Node) -> Node:
        pairs = zip(indices, room, strict=True)
        return functools.reduce(operator.and_, (clamped(i, n).eq(i) for i, (n, _) in pairs))

    indices = list(starts.values()) or [values.full(graph, (), 0, INT)]
    room = room or [(0, 0)]
    inside = values.elementwise(graph, fits, BOOL, indices) if drops else None
    if inside is not None and (flags := values.known(inside)) is not None and flags.all():
        inside = None
    return Windows(offsets, values.elementwise(graph, shift, INT, indices), inside)


def _indexed(
    graph: Graph,
    shape: Sequence[int],
    indices: Value,
    windows_shape: Sequence[int],
    numbers: Sequence[Sequence[int]],
    params: Params,
) -> Windows:
    """Return the windows of a gather or a scatter, whose dimension numbers mean the same."""
    within, collapsed, started, batched, batched_indices = numbers
    among = [axis for axis in range(len(windows_shape)) if axis not in within]
    spanned = [axis for axis in range(len(shape)) if axis not in (*collapsed, *batched)]
    follows = dict(zip(spanned, within, strict=True))
    sizes = [windows_shape[follows[axis]] if axis in follows else 1 for axis in range(len(shape))]
    follows |= {axis: among[k] for axis, k in zip(batched, batched_indices, strict=True)}
    grid, offsets = np.indices(windows_shape, np.int32, sparse=True), np.zeros((), np.int32)
    for axis, k in follows.items():
        offsets = offsets + grid[k] * math.prod(shape[axis + 1 :])

    def component(k: int) -> Value:
        column = moves.along(len(among), k)
        return values.move(graph, lambda x: np.expand_dims(column(x), tuple(within)), indices)

    starts = {axis: component(k) for k, axis in enumerate(started)}
    drops = params["mode"].name == "FILL_OR_DROP"
    return _windows(graph, shape, sizes, starts, np.broadcast_to(offsets, windows_shape), drops)


def _one_window(graph: Graph, shape: Sequence[int], sizes: Sequence[int], starts: list) -> Windows:
    offsets = values.in_order(shape)[(*map(slice, sizes), ...)]
    return _windows(graph, shape, sizes, dict(enumerate(starts)), offsets)


def read(graph: Graph, x: Value, windows: Windows) -> Value:
    """Return the windows of `x`."""
    if (shift := values.known(windows.shift)) is not None:
        return values.move(
            graph, lambda y: np.asarray(y.ravel()[windows.offsets + shift], y.dtype), x
        )
    if not isinstance(x, View) or not np.array_equal(x.offsets, values.in_order(x.shape)):
        x = values.copied(graph, x)

    def fetch(buffer: Node, shift: Node, offset: Node) -> Node:
        if offset.op == "constant":
            return memory.load(buffer, int(offset.parameter), shift)
        return memory.load(buffer, 0, shift + offset)

    offsets = values.constant(graph, windows.offsets)
    return values.elementwise(graph, fetch, x.buffer.dtype, [windows.shift, offsets], x.buffer)


def _written(graph: Graph, x: Value, windows: Windows, update: Value, *, adds: bool) -> Value:
    """Return `x` with `update` put in, or added to, its windows."""
    if values.size(update) == 0:
        return x
    count, shift, dtype = values.size(x), windows.shift, values.dtype_of(x)
    if windows.inside is not None and adds:
        kept = [windows.inside, update]
        update = values.elementwise(graph, lambda fits, y: fits.select(y, 0), dtype, kept)
    elif windows.inside is not None:  # a window that is dropped goes to spare room at the end
        kept = [windows.inside, shift]
        shift = values.elementwise(graph, lambda fits, k: fits.select(k, count), INT, kept)
    fixed = values.known(shift)
    if fixed is not None and values.is_worth_splitting(graph, [x, update], count):
        nodes, places = values.scalars(x).flatten(), np.ravel(windows.offsets + fixed)
        for place, node in zip(places, values.scalars(update).flat, strict=True):
            if place < count:
                nodes[place] = nodes[place] + node if adds else node
        return nodes.reshape(x.shape)
    fills = values.writes(graph, 0, values.in_order(x.shape), x)
    if fixed is not None:
        fills += values.writes(graph, 0, np.asarray(windows.offsets + fixed), update, adds=adds)
    else:
        fills += values.writes(graph, 0, windows.offsets, update, shift=shift, adds=adds)
    return values.filled(graph, dtype, x.shape, fills, count * (windows.inside is not None))


def _gather(graph: Graph, params: Params, operands: list[Value], types: list[Type]) -> list[Value]:
    (x, indices), (result,) = operands, types
    windows = _indexed(graph, x.shape, indices, result.shape, params["dimension_numbers"], params)
    taken = read(graph, x, windows)
    if windows.inside is None:
        return [taken]
    filler = values.full(graph, (), params["fill_value"], result.dtype)
    return [values.elementwise(graph, Node.select, result.dtype, [windows.inside, taken, filler])]


def _scatter(adds: bool, graph: Graph, params: Params, operands: list, _: list) -> list[Value]:
    x, indices, update = operands
    windows = _indexed(graph, x.shape, indices, update.shape, params["dimension_numbers"], params)
    return [_written(graph, x, windows, update, adds=adds)]


def _dynamic_slice(graph: Graph, params: Params, operands: list[Value], _: list) -> list[Value]:
    x, *starts = operands
    return [read(graph, x, _one_window(graph, x.shape, params["slice_sizes"], starts))]


def _dynamic_update(graph: Graph, params: Params, operands: list[Value], _: list) -> list[Value]:
    x, update, *starts = operands
    return [
        _written(graph, x, _one_window(graph, x.shape, update.shape, starts), update, adds=False)
    ]


RULES: dict[str, Callable[..., list[Value]]] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "scatter": functools.partial(_scatter, False),
    "scatter-add": functools.partial(_scatter, True),
}
# The operands that are indices.
INDICES = {
    "dynamic_slice": slice(1, None),
    "dynamic_update_slice": slice(2, None),
    **dict.fromkeys(("gather", "scatter", "scatter-add"), slice(1, 2)),
}
