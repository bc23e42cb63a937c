"""A run of scalar operations, and its derivatives.

The derivative of each kind of operation is asked of JAX once and then reused, so the rules are
JAX's own, and a program of thousands of operations is differentiated in milliseconds.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.core
import numpy as np
from jax import lax

from udaan_jax._compiler.graph import Elementwise, Graph, Node, ancestors
from udaan_jax._compiler.rules import translate
from udaan_jax._compiler.values import Value

Mask = tuple[bool, ...]


class Program:
    """Computes the scalars `outputs` from the scalars `inputs`."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        self.inputs, self.outputs = tuple(inputs), tuple(outputs)
        self.nodes = ancestors(outputs, inputs)
        # Held by the program, so that what is derived from it is freed with it.
        self.part = functools.cache(self._part)
        self.tangent = functools.cache(self._tangent)
        self.transpose = functools.cache(self._transpose)

    @staticmethod
    def of_run(run: Sequence[Node], exported: set[Node]) -> "Program":
        """Return the program of the operations in `run`, which gives those that are `exported`."""
        inside = set(run)
        read = (x for node in run for x in node.operands if x not in inside and x.constant is None)
        return Program(list(dict.fromkeys(read)), [node for node in run if node in exported])

    def __repr__(self) -> str:
        return f"<{len(self.nodes)} scalar operations>"

    def __call__(self, *arguments: Any) -> list[Any]:
        values = dict(zip(self.inputs, arguments, strict=True))
        for node in self.nodes:
            operands = (values[operand] for operand in node.operands)
            values[node] = node.constant if node.compute is None else node.compute(*operands)
        return [values[node] for node in self.outputs]

    def reached_from(self, inputs: Mask) -> set[Node]:
        """Return the nodes that depend on the marked inputs."""
        reached = set(marked(self.inputs, inputs))
        for node in self.nodes:
            if not reached.isdisjoint(node.operands):
                reached.add(node)
        return reached

    def _part(self, outputs: Mask) -> tuple["Program", Mask]:
        """Return the program for the marked outputs alone, and which inputs it reads."""
        kept = marked(self.outputs, outputs)
        read = {x for node in ancestors(kept, self.inputs) for x in node.operands}.union(kept)
        inputs = tuple(node in read for node in self.inputs)
        if all(inputs) and all(outputs):
            return self, inputs
        return Program(marked(self.inputs, inputs), kept), inputs

    def _tangent(self, moving: Mask) -> tuple["Program", Mask]:
        """Return the map from the inputs and the marked ones' slopes to the outputs' slopes.

        Also mark the outputs that have one.
        """
        graph = Graph()
        inputs = [graph.input(node.dtype) for node in self.inputs]
        copies = self._copy(graph, inputs)
        given = {node: graph.input(node.dtype) for node in marked(self.inputs, moving)}
        slopes = dict(given)
        for node in self.nodes:
            mask = tuple(operand in slopes for operand in node.operands)
            if any(mask) and np.issubdtype(node.dtype, np.inexact):
                arguments = [copies[operand] for operand in node.operands]
                arguments += [slopes[operand] for operand in marked(node.operands, mask)]
                (slope,) = _rule(_forward, node, mask).inline(graph, arguments)
                if not slope.equals(0):
                    slopes[node] = slope
        results = [slopes[node] for node in self.outputs if node in slopes]
        moved = tuple(node in slopes for node in self.outputs)
        return Program([*inputs, *given.values()], results), moved

    def _transpose(self, linear: Mask, pulled: Mask) -> tuple["Program", Mask]:
        """Transpose in the marked inputs, given the others and the marked outputs' cotangents.

        Also mark the inputs that get a cotangent.
        """
        graph, reached = Graph(), self.reached_from(linear)
        # The map is linear, so it makes no difference where it is differentiated.
        inputs = [
            graph.constant(np.zeros((), node.dtype)) if is_linear else graph.input(node.dtype)
            for node, is_linear in zip(self.inputs, linear, strict=True)
        ]
        given = [graph.input(node.dtype) for node in marked(self.outputs, pulled)]
        copies, totals = self._copy(graph, inputs), {}

        def add(nodes: Sequence[Node], terms: Sequence[Node]) -> None:
            for node, term in zip(nodes, terms, strict=True):
                if node in totals:
                    term = graph.scalar(Elementwise(lax.add_p), node.dtype, totals[node], term)
                totals[node] = term

        add(marked(self.outputs, pulled), given)
        for node in reversed(self.nodes):
            if node in totals and node in reached:
                mask = tuple(operand in reached for operand in node.operands)
                arguments = [*(copies[operand] for operand in node.operands), totals[node]]
                add(
                    marked(node.operands, mask),
                    _rule(_reverse, node, mask).inline(graph, arguments),
                )
        known = marked(inputs, tuple(not is_linear for is_linear in linear))
        answered = tuple(node in reached and node in totals for node in self.inputs)
        results = [totals[node] for node in marked(self.inputs, answered)]
        return Program([*known, *given], results), answered

    def inline(self, graph: Graph, arguments: Sequence[Node]) -> list[Node]:
        """Add this program to `graph`, and return its outputs there."""
        copies = self._copy(graph, arguments)
        return [copies[node] for node in self.outputs]

    def _copy(self, graph: Graph, arguments: Sequence[Node]) -> dict[Node, Node]:
        copies = dict(zip(self.inputs, arguments, strict=True))
        for node in self.nodes:
            if node.compute is None:
                copies[node] = graph.constant(node.constant)
            else:
                operands = (copies[operand] for operand in node.operands)
                copies[node] = graph.scalar(node.compute, node.dtype, *operands)
        return copies


def read_between(runs: Iterable[Sequence[Node]]) -> set[Node]:
    """Return the nodes that some run reads but does not compute itself."""
    return set().union(*({x for node in run for x in node.operands} - set(run) for run in runs))


def marked(items: Sequence[Any], mask: Sequence[bool]) -> list[Any]:
    """Return the items for which `mask` is true."""
    return [item for item, keep in zip(items, mask, strict=True) if keep]


def _forward(function: Callable[..., Any], at: list, slopes: list) -> list:
    return [jax.jvp(function, at, slopes)[1]]


def _reverse(function: Callable[..., Any], at: list, cotangent: list) -> list:
    return list(jax.vjp(function, *at)[1](*cotangent))


def _rule(mode: Callable[..., list], node: Node, mask: Mask) -> Program:
    dtypes = tuple(operand.dtype for operand in node.operands)
    seeds = tuple(marked(dtypes, mask)) if mode is _forward else (node.dtype,)
    return _traced_rule(mode, node.compute, dtypes, seeds, mask)


@functools.cache
def _traced_rule(
    mode: Callable[..., list], operation: Any, dtypes: tuple, seeds: tuple, mask: Mask
) -> Program:
    """Return the derivative of one operation in its marked operands."""

    def rule(operands: list, seeds: list) -> list:
        def in_marked(*moving: Any) -> Any:
            supply = iter(moving)
            return operation(
                *(next(supply) if m else x for x, m in zip(operands, mask, strict=True))
            )

        return mode(in_marked, marked(operands, mask), seeds)

    shapes = ([jax.ShapeDtypeStruct((), dtype) for dtype in group] for group in (dtypes, seeds))
    with jax.core.eval_context():
        # A rule must be all scalars. JAX's for atan2 calls a helper whose own rule is the true one.
        traced, graph = jax.make_jaxpr(rule)(*shapes), Graph(opens_custom_jvp=True)
    avals: list[Any] = traced.in_avals
    inputs = [Value(graph, aval, whole=graph.input(aval.dtype)) for aval in avals]
    outputs = translate(graph, traced, inputs)
    return Program([value.whole for value in inputs], [value.elements.item() for value in outputs])
