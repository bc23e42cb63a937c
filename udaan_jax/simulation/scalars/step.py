"""A loop's body, traced once and run on scalars."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax

from udaan_jax.arrays import PyTree
from udaan_jax.simulation.scalars.graph import Graph, Node
from udaan_jax.simulation.scalars.rules import translate
from udaan_jax.simulation.scalars.values import Value, is_small, join, split


class ScalarStep:
    """`step(carry, x) -> (carry, y)` for `lax.scan`, with `carry` and `y` as lists of scalars.

    Whatever `step` works out from its closure alone, such as an inverse inertia, is computed once
    here and not in the loop.
    """

    def __init__(self, step: Callable[[Any, Any], tuple[Any, Any]], carry: PyTree, x: PyTree):
        traced, (self._carry, self._y) = jax.make_jaxpr(step, return_shape=True)(carry, x)
        jaxpr, graph = traced.jaxpr, Graph()
        constants = [
            Value.of(graph, variable.aval, constant)
            for variable, constant in zip(jaxpr.constvars, traced.consts, strict=True)
        ]
        count = len(jax.tree.leaves(carry))
        inputs = [
            _input(graph, variable.aval, in_pieces=k < count)
            for k, variable in enumerate(jaxpr.invars)
        ]
        outputs = translate(graph, jaxpr, [*constants, *inputs])
        self._inputs = [*_pieces(inputs[:count]), *(value.whole for value in inputs[count:])]
        self._outputs = _pieces(outputs[:count]), _pieces(outputs[count:])

        needed = graph.needed_for(itertools.chain(*self._outputs))
        self._fixed = _run([node for node in needed if not node.varies], {})
        self._varying = [node for node in needed if node.varies and node.compute is not None]

    def __call__(self, carry: list, x: PyTree) -> tuple[list, list]:
        given = dict(zip(self._inputs, [*carry, *jax.tree.leaves(x)], strict=True))
        values = _run(self._varying, self._fixed | given)
        next_carry, y = ([values[node] for node in nodes] for nodes in self._outputs)
        return next_carry, y

    def split_carry(self, carry: PyTree) -> list:
        """Return the carry as the list that the step takes."""
        pairs = zip(jax.tree.leaves(carry), jax.tree.leaves(self._carry), strict=True)
        return [piece for x, aval in pairs for piece in (split(x) if is_small(aval) else [x])]

    def join_carry(self, pieces: list) -> PyTree:
        """Undo `split_carry`."""
        return _join_like(self._carry, pieces)

    def join_outputs(self, pieces: list) -> PyTree:
        """Rebuild `y`, with any leading axes that the loop gave it."""
        return _join_like(self._y, pieces)


def _input(graph: Graph, aval: Any, *, in_pieces: bool) -> Value:
    if in_pieces and is_small(aval):
        return Value(graph, aval, elements=[graph.input(varies=True) for _ in range(aval.size)])
    return Value(graph, aval, whole=graph.input(varies=True))


def _pieces(values: Iterable[Value]) -> list[Node]:
    return [
        node
        for value in values
        for node in (value.elements.flat if is_small(value.aval) else [value.whole])
    ]


def _run(nodes: Sequence[Node], values: dict[Node, Any]) -> dict[Node, Any]:
    for node in nodes:
        operands = (values[operand] for operand in node.operands)
        values[node] = node.constant if node.compute is None else node.compute(*operands)
    return values


def _join_like(shapes: PyTree, pieces: list) -> PyTree:
    remaining = iter(pieces)

    def take(aval: Any) -> Any:
        if not is_small(aval):
            return next(remaining)
        return join(list(itertools.islice(remaining, math.prod(aval.shape))), aval.shape)

    return jax.tree.map(take, shapes)
