"""Branches and inner loops, as blocks of the graph.

Flights run side by side, so a branch is skipped only when none takes it, and a while loop goes on
until the last has finished.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from udaan_jax._compiler import jax_internals, memory
from udaan_jax._compiler.graph import BOOL, CARRY, INT, Graph, Node, Region
from udaan_jax._compiler.jax_internals import Jaxpr, Params
from udaan_jax._compiler.memory import Block, Variable, Write
from udaan_jax._compiler.tracing import Type, pieces, union
from udaan_jax._compiler.translation import elementwise, indexing, values
from udaan_jax._compiler.translation.values import Value, View

Inline: TypeAlias = Callable[[Jaxpr, Sequence[Value]], list[Value]]

_FOR_EVER = 2**62


def _cond(inline: Inline, graph: Graph, params: Params, operands: list, types: list) -> list[Value]:
    index, branches = values.scalars(operands[0]).item(), params["branches"]
    if index.op == "constant":
        return inline(branches[int(index.parameter)], operands[1:])
    taken = [
        _branch(inline, graph, branch, index.eq(k), operands[1:], types)
        for k, branch in enumerate(branches)
    ]
    return [
        values.elementwise(graph, elementwise.rule("select_n", {}, x.dtype), x.dtype, cases)
        for x, *cases in zip(types, [operands[0]] * len(types), *taken, strict=True)
    ]


def _branch(
    inline: Inline, graph: Graph, branch: Jaxpr, guard: Node, operands: list, types: list[Type]
) -> list[Value]:
    """Return a branch's results, which mean nothing in a flight that does not take it."""
    with _region(graph) as region:

        def pinned(node: Node) -> Node:
            if not node.depends & CARRY:  # it is free to leave the time loop
                return node
            inside = graph.node("pin", node.dtype, (node,), region, node.size)
            inside.region = region
            return inside

        def held(x: Value) -> Value:
            if isinstance(x, np.ndarray):
                return values.of_nodes(list(map(pinned, x.flat)), x.shape)
            buffer, offsets = values.in_memory(graph, x)
            return View(pinned(buffer), offsets)

        results = inline(branch, list(map(held, operands)))
        body = _assignments(graph, results)
    block = Block(_variables(types), (), region, body, 1, guard)
    return _outcomes(graph, block, types) if block.inside()[0] else results


def _scan(inline: Inline, graph: Graph, params: Params, operands: list, types: list) -> list[Value]:
    constants, first, rows = pieces(operands, *jax_internals.scan_layout(params))
    length, carried = params["length"], len(first)
    if length == 0:
        return first + [np.empty(x.shape, object) for x in types[carried:]]
    with _region(graph) as region:
        carry = _carry(graph, region, types[:carried], operands)
        counter = graph.leaf("counter", INT, region=region)
        k = length - 1 - counter if params["reverse"] else counter

        def row_of(shape: Sequence[int]) -> indexing.Windows:
            offsets = values.in_order(shape[1:])
            return indexing.Windows(offsets, values.of_nodes(k * offsets.size), None)

        xs = [
            indexing.read(graph, x, row_of(x.shape)) if values.size(x) else x[0, ...] for x in rows
        ]
        following, ys = pieces(inline(params["jaxpr"], [*constants, *carry, *xs]), carried)
        body: list[Write] = []
        for target, y in enumerate(ys, carried):
            offsets, shift, _ = row_of(types[target].shape)
            body += values.writes(graph, target, offsets, y, shift=shift)
        body += _assignments(graph, following, overlapping=True)
    block = Block(_variables(types), _assignments(graph, first), region, tuple(body), length)
    return _outcomes(graph, block, types)


def _while(
    inline: Inline, graph: Graph, params: Params, operands: list, types: list
) -> list[Value]:
    tested, constants, first = pieces(operands, params["cond_nconsts"], params["body_nconsts"])
    with _region(graph) as region:
        carry = _carry(graph, region, types, operands)
        flags = values.scalars(inline(params["cond_jaxpr"], tested + carry)[0])
        following = inline(params["body_jaxpr"], constants + carry)

        def where_going(x: Type, new: Value, old: Value) -> Value:
            going = flags.reshape(flags.shape + (1,) * (x.ndim - flags.ndim))  # as vmap leaves it
            return values.elementwise(graph, Node.select, x.dtype, [going, new, old])

        body = _assignments(
            graph, list(map(where_going, types, following, carry)), overlapping=True
        )
    guard = functools.reduce(Node.__or__, flags.flat, graph.constant(BOOL.type(False)))
    block = Block(_variables(types), _assignments(graph, first), region, body, _FOR_EVER, guard)
    return _outcomes(graph, block, types)


@contextlib.contextmanager
def _region(graph: Graph) -> Iterator[Region]:
    graph.depth += 1
    yield Region(graph.depth)
    graph.depth -= 1


def _carry(graph: Graph, region: Region, types: list[Type], operands: list[Value]) -> list[Value]:
    depends = union(map(values.depends, operands))
    buffers = (
        graph.leaf("variable", x.dtype, depends, parameter=k, region=region, size=x.size)
        for k, x in enumerate(types)
    )
    return [values.of_buffer(buffer, x.shape) for buffer, x in zip(buffers, types, strict=True)]


def _assignments(graph: Graph, new: list[Value], *, overlapping: bool = False) -> tuple[Write, ...]:
    """Set each variable. If they are `overlapping`, a new value may read an old one."""

    def settled(x: Value) -> Value:
        is_apart = isinstance(x, np.ndarray) or (isinstance(x, View) and x.buffer.op == "outcome")
        return x if is_apart or not overlapping else values.copied(graph, x)

    return tuple(
        write
        for k, x in enumerate(new)
        for write in values.writes(graph, k, values.in_order(x.shape), settled(x))
    )


def _variables(types: list[Type]) -> tuple[Variable, ...]:
    return tuple(Variable(x.dtype, x.size) for x in types)


def _outcomes(graph: Graph, block: Block, types: list[Type]) -> list[Value]:
    buffers = memory.outcomes(graph, block)
    return [values.of_buffer(buffer, x.shape) for buffer, x in zip(buffers, types, strict=True)]


RULES: dict[str, Callable[..., list[Value]]] = {"cond": _cond, "scan": _scan, "while": _while}
