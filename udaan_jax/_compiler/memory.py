"""The graph's operations on buffers: stores, sweeps over arrays, and blocks that hold them.

A buffer is written only by the block that owns it, and read through that block's outcome. So
nodes stay pure, and may be merged, moved and dropped like any others.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from udaan_jax._compiler.graph import INT, Graph, Node, Region, ancestors

TEMPLATE = Region(depth=1 << 30)  # where the nodes for one element of a sweep are


class Store(NamedTuple):
    """Write one scalar at `offset`, plus any `shift`, of the buffer numbered `target`."""

    target: int
    offset: int
    value: Node
    adds: bool = False
    shift: Node | None = None

    @property
    def operands(self) -> tuple[Node, ...]:
        return (self.value, self.shift) if self.shift else (self.value,)


class Access(NamedTuple):
    """An offset for each index of a sweep: start + strides · index, looked up in any `table`."""

    start: int
    strides: tuple[int, ...]
    table: bytes | None = None  # of int32


class Sweep(NamedTuple):
    """Write `value` for each index in `shape`, after folding it over the last `folded` axes."""

    target: int
    shape: tuple[int, ...]
    place: Access
    value: Node  # made of "element" and "whole" nodes, which are numbered like the operands
    shift: Node | None  # added to the place, where that is computed
    operands: tuple[Node, ...]
    accesses: tuple[Access, ...]
    adds: bool = False
    fold: str = ""
    folded: int = 0


Write: TypeAlias = Store | Sweep


class Variable(NamedTuple):
    dtype: np.dtype
    size: int


@dataclasses.dataclass(frozen=True)
class Block:
    """Fills its variables by `before`, then runs `body` up to `repeats` times.

    It stops early when `guard` is false in every flight. In the region, "variable" nodes read the
    variables, and a "counter" node counts.
    """

    variables: tuple[Variable, ...]
    before: tuple[Write, ...]
    region: Region | None = None
    body: tuple[Write, ...] = ()
    repeats: int = 0
    guard: Node | None = None

    def inside(self) -> tuple[list[Node], list[Node]]:
        """Return the nodes of the region, and those that it reads from outside."""
        roots = [*operands_of(self.body), *([self.guard] if self.guard else [])]
        return ancestors(roots, lambda node: node.region is not self.region)

    def tested(self) -> list[Node]:
        """Return the nodes of the region that the guard needs."""
        return ancestors(filter(None, [self.guard]), lambda x: x.region is not self.region)[0]


def operands_of(writes: Sequence[Write]) -> list[Node]:
    return [x for write in writes for x in write.operands]


def outcomes(graph: Graph, block: Block) -> list[Node]:
    """Add a block, and return its variables as it leaves them."""
    operands = tuple(dict.fromkeys([*operands_of(block.before), *block.inside()[1]]))
    node = graph.node("block", INT, operands, block)
    return [
        graph.node("outcome", dtype, (node,), k, size)
        for k, (dtype, size) in enumerate(block.variables)
    ]


def literal(graph: Graph, numbers: np.ndarray) -> Node:
    """Return a buffer of constants."""
    return graph.node("literal", numbers.dtype, (), numbers.tobytes(), numbers.size)


def packed(graph: Graph, scalars: Sequence[Node]) -> Node:
    """Return a buffer that holds these scalars."""
    dtype = scalars[0].dtype
    if all(x.op == "constant" for x in scalars):
        return literal(graph, np.array([x.parameter for x in scalars], dtype))
    stores = tuple(Store(0, k, x) for k, x in enumerate(scalars))
    (buffer,) = outcomes(graph, Block((Variable(dtype, len(scalars)),), stores))
    graph.memo[buffer] = scalars
    return buffer


def load(buffer: Node, offset: int, shift: Node | None = None) -> Node:
    """Return the scalar at `offset` plus any `shift`."""
    graph = buffer.graph
    if shift is not None and shift.op != "constant":
        return graph.node("load", buffer.dtype, (buffer, shift), offset)
    offset += 0 if shift is None else int(shift.parameter)
    if buffer.op == "literal":
        return graph.constant(np.frombuffer(buffer.parameter, buffer.dtype)[offset])
    if buffer in graph.memo:
        return graph.memo[buffer][offset]
    return graph.node("load", buffer.dtype, (buffer,), offset)


def accesses(
    offsets: Sequence[np.ndarray], folded: int
) -> tuple[tuple[int, ...], list[Access], int]:
    """Describe arrays of offsets, of one shape, by as few nested loops as will do.

    Return the loops' lengths, an access for each array, and how many of the loops are folded.
    """
    shape, found = offsets[0].shape, list(map(_access, offsets))
    kept = len(shape) - folded
    outer = sorted(range(kept), key=lambda axis: -abs(found[0].strides[axis]))
    loops: list[tuple[int, list[int], bool]] = []
    for axis in (*outer, *range(kept, len(shape))):
        length, strides, folds = shape[axis], [x.strides[axis] for x in found], axis >= kept
        if loops and loops[-1][1:] == ([length * x for x in strides], folds):
            length *= loops.pop()[0]
        if length > 1:
            loops.append((length, strides, folds))
    merged = [x._replace(strides=tuple(s[k] for _, s, _ in loops)) for k, x in enumerate(found)]
    return tuple(length for length, _, _ in loops), merged, sum(folds for _, _, folds in loops)


def unrepeated(offsets: np.ndarray) -> np.ndarray:
    """Cut each axis that was broadcast down to one entry."""
    return offsets[(*(slice(None if stride else 1) for stride in offsets.strides), ...)]


def _access(offsets: np.ndarray) -> Access:
    offsets = unrepeated(offsets)
    start, strides = int(offsets.flat[0]), []
    for axis, length in enumerate(offsets.shape):
        steps = np.diff(offsets, axis=axis)
        strides.append(int(steps.flat[0]) if length > 1 else 0)
        if (steps != strides[-1]).any():
            table = np.ascontiguousarray(offsets, np.int32)
            along = (s // 4 * (n > 1) for s, n in zip(table.strides, table.shape, strict=True))
            return Access(0, tuple(along), table.tobytes())
    return Access(start, tuple(strides))
