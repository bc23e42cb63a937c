"""An array of the traced program: as scalars if it is small, and in memory if it is large.

A small one is a NumPy array of nodes, on which moving data costs nothing. A large one is a `View`
of a buffer, or a `Formula` of views that is written out only when it has to be, so that a chain
of elementwise operations and the reduction that ends it become one loop.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from udaan_jax._compiler import memory
from udaan_jax._compiler.graph import CARRY, Graph, Node
from udaan_jax._compiler.memory import TEMPLATE, Block, Store, Sweep, Variable, Write
from udaan_jax._compiler.tracing import union

_FEW = 12  # elements, which are worth loading from memory to work on as scalars
_MOST_FOLDED = 512  # elements of a constant that is worked out here, and not by the program


class View(NamedTuple):
    """The elements of `buffer` at `offsets`."""

    buffer: Node
    offsets: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offsets.shape


class Formula(NamedTuple):
    """`function` of each element of the operands, and first of a whole `buffer` if there is one."""

    function: Callable[..., Node]
    dtype: np.dtype
    operands: tuple["View | Formula", ...]
    buffer: Node | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.operands[0].shape


Value: TypeAlias = np.ndarray | View | Formula


def size(x: Value) -> int:
    return math.prod(x.shape)


def dtype_of(x: Value) -> np.dtype:
    if isinstance(x, np.ndarray):
        return x.flat[0].dtype
    return x.buffer.dtype if isinstance(x, View) else x.dtype


def depends(x: Value) -> int:
    if isinstance(x, np.ndarray):
        return union(node.depends for node in x.flat)
    own = x.buffer.depends if x.buffer else 0
    return own if isinstance(x, View) else own | union(map(depends, x.operands))


def of_nodes(nodes: Node | Sequence[Node] | np.ndarray, shape: Sequence[int] = ()) -> np.ndarray:
    return np.array(nodes, dtype=object).reshape(shape)


def in_order(shape: Sequence[int]) -> np.ndarray:
    """Return the offsets of an array that lies row by row."""
    return np.arange(math.prod(shape), dtype=np.int32).reshape(shape)


def of_buffer(buffer: Node, shape: Sequence[int]) -> Value:
    view = View(buffer, in_order(shape))
    return scalars(view) if size(view) <= buffer.graph.split_limit else view


def constant(graph: Graph, numbers: np.ndarray) -> Value:
    if numbers.size <= graph.split_limit:
        return of_nodes(list(map(graph.constant, numbers.flat)), numbers.shape)
    distinct = memory.unrepeated(numbers)
    offsets = np.broadcast_to(in_order(distinct.shape), numbers.shape)
    return View(memory.literal(graph, distinct), offsets)


def full(graph: Graph, shape: Sequence[int], number: float, dtype: np.dtype) -> Value:
    return constant(graph, np.broadcast_to(np.array(number).astype(dtype), shape))


def known(x: Value) -> np.ndarray | None:
    """Return the numbers themselves, if all are constants."""
    if isinstance(x, View) and x.buffer.op == "literal":
        numbers = np.frombuffer(x.buffer.parameter, x.buffer.dtype)[memory.unrepeated(x.offsets)]
        return np.broadcast_to(numbers, x.shape)
    if isinstance(x, np.ndarray) and all(node.op == "constant" for node in x.flat):
        return np.array([node.parameter for node in x.flat]).reshape(x.shape)
    return None


def is_zero(x: Value) -> bool:
    return (numbers := known(x)) is not None and not memory.unrepeated(numbers).any()


def scalars(x: Value) -> np.ndarray:
    """Return a node for each element."""
    if isinstance(x, np.ndarray):
        return x
    if isinstance(x, View):
        return of_nodes([memory.load(x.buffer, k) for k in x.offsets.ravel().tolist()], x.shape)
    function = functools.partial(x.function, x.buffer) if x.buffer else x.function
    return _each(function, list(map(scalars, x.operands)))


def in_memory(graph: Graph, x: Value) -> View:
    if isinstance(x, View):
        return x
    if isinstance(x, Formula):
        return copied(graph, x)
    distinct, places = memory.unrepeated(x), {}
    offsets = [places.setdefault(node, len(places)) for node in distinct.flat]
    offsets = np.array(offsets, np.int32).reshape(distinct.shape)
    return View(memory.packed(graph, list(places)), np.broadcast_to(offsets, x.shape))


def copied(graph: Graph, x: Value) -> View:
    """Return `x` in a buffer of its own, row by row."""
    return filled(graph, dtype_of(x), x.shape, writes(graph, 0, in_order(x.shape), x))


def filled(
    graph: Graph, dtype: np.dtype, shape: Sequence[int], fills: Sequence[Write], spare: int = 0
) -> View:
    """Return the array that these writes to the buffer numbered 0 leave."""
    block = Block((Variable(dtype, math.prod(shape) + spare),), tuple(fills))
    return View(memory.outcomes(graph, block)[0], in_order(shape))


def is_worth_splitting(graph: Graph, operands: Sequence[Value], elements: int) -> bool:
    """Tell whether an operation on this many elements is better written out than looped over."""
    if elements <= min(_FEW, graph.split_limit):
        return True
    if elements <= graph.split_limit and all(isinstance(x, np.ndarray) for x in operands):
        return True
    return elements <= _MOST_FOLDED and all(known(x) is not None for x in operands)


def move(graph: Graph, rearrange: Callable[[np.ndarray], np.ndarray], x: Value) -> Value:
    """Apply a NumPy function that only moves elements about."""
    if isinstance(x, np.ndarray):
        moved = rearrange(x)
        if moved.size <= max(x.size, graph.split_limit):
            return moved
    elif isinstance(x, Formula):
        moved = x._replace(operands=tuple(move(graph, rearrange, y) for y in x.operands))
        if size(moved) <= size(x):  # or each element would be computed several times
            return moved
    buffer, offsets = in_memory(graph, x)
    return View(buffer, rearrange(offsets))


def broadcast(graph: Graph, x: Value, shape: Sequence[int]) -> Value:
    return x if x.shape == shape else move(graph, lambda y: np.broadcast_to(y, shape), x)


def elementwise(
    graph: Graph,
    function: Callable[..., Node],
    dtype: np.dtype,
    operands: Sequence[Value],
    buffer: Node | None = None,
) -> Value:
    """Apply a function of scalars, broadcasting as NumPy does."""
    shape = operands[0].shape
    if any(x.shape != shape for x in operands):
        shape = np.broadcast_shapes(*(x.shape for x in operands))
    if is_worth_splitting(graph, operands, math.prod(shape)):
        function = functools.partial(function, buffer) if buffer else function
        return _each(function, list(map(scalars, operands)))
    return formula(graph, function, dtype, operands, buffer)


def formula(
    graph: Graph,
    function: Callable[..., Node],
    dtype: np.dtype,
    operands: Sequence[Value],
    buffer: Node | None = None,
) -> Formula:
    shape, whole = np.broadcast_shapes(*(x.shape for x in operands)), union(map(depends, operands))

    def prepared(x: Value) -> View | Formula:
        # What changes more seldom than the whole is computed apart, and so less often.
        if (
            isinstance(x, Formula)
            and x.shape == shape
            and (depends(x) == whole or depends(x) & CARRY)
        ):
            return x
        buffer, offsets = in_memory(graph, x)
        return View(buffer, np.broadcast_to(offsets, shape))

    return Formula(function, dtype, tuple(map(prepared, operands)), buffer)


def writes(
    graph: Graph,
    target: int,
    places: np.ndarray,
    x: Value,
    *,
    shift: Value | None = None,
    adds: bool = False,
) -> list[Write]:
    """Return what puts `x` at the offsets `places`, plus any `shift`, of a numbered buffer."""
    if size(x) == 0 or (adds and is_zero(x)):
        return []
    shift = None if shift is None else broadcast(graph, shift, x.shape)
    if not isinstance(x, np.ndarray) and size(x) > min(_FEW, graph.split_limit):
        return [sweep(graph, target, places, x, shift=shift, adds=adds)]
    shifts = [None] * size(x) if shift is None else scalars(shift).flat
    each = zip(places.ravel().tolist(), scalars(x).flat, shifts, strict=True)
    return [Store(target, k, y, adds, by) for k, y, by in each if not (adds and y.equals(0))]


def accumulation(graph: Graph, target: int, x: Value) -> list[Write]:
    """Return what adds `x` to a numbered buffer, touching only the places where it is not zero."""
    if isinstance(x, Formula) and x.function is operator.add:
        return [write for term in x.operands for write in accumulation(graph, target, term)]
    if isinstance(x, View) and x.buffer.op == "outcome" and x.buffer.size == size(x):
        block = x.buffer.operands[0].parameter
        if block.region is None and np.array_equal(x.offsets, in_order(x.shape)):
            first, *rest = block.before
            if isinstance(first, Sweep) and first.value.equals(0) and first.shape == (size(x),):
                return [write._replace(target=target, adds=True) for write in rest]
    return writes(graph, target, in_order(x.shape), x, adds=True)


def sweep(
    graph: Graph,
    target: int,
    places: np.ndarray,
    x: Value,
    *,
    shift: Value | None = None,
    adds: bool = False,
    fold: str = "",
) -> Sweep:
    """Return the loop that writes `x`. With `fold`, the axes that `places` lacks are reduced."""
    views: list[View] = []

    def stand_in(op: str, view: View) -> Node:
        views.append(view)
        node = graph.node(op, view.buffer.dtype, (), (len(views) - 1, view.buffer.depends))
        node.depends, node.region = view.buffer.depends, TEMPLATE
        return node

    def element(y: Value) -> Node:
        if isinstance(y, Formula):
            whole = [stand_in("whole", View(y.buffer, nowhere))] if y.buffer else []
            return y.function(*whole, *map(element, y.operands))
        y = in_memory(graph, y)
        if y.buffer.op == "literal" and memory.unrepeated(y.offsets).size == 1:
            return memory.load(y.buffer, int(y.offsets.flat[0]))
        return stand_in("element", y)

    nowhere, folded = np.broadcast_to(np.int32(0), x.shape), len(x.shape) - places.ndim
    drops_zeros, graph.drops_zeros = graph.drops_zeros, False
    value, moved = element(x), None if shift is None else element(shift)
    graph.drops_zeros = drops_zeros
    places = np.broadcast_to(places.reshape(places.shape + (1,) * folded), x.shape)
    shape, (place, *accesses), folded = memory.accesses(
        [places, *(y.offsets for y in views)], folded
    )
    buffers = tuple(y.buffer for y in views)
    return Sweep(target, shape, place, value, moved, buffers, tuple(accesses), adds, fold, folded)


def _each(function: Callable[..., Node], operands: list[np.ndarray]) -> np.ndarray:
    return np.asarray(np.frompyfunc(function, len(operands), 1)(*operands), dtype=object)
