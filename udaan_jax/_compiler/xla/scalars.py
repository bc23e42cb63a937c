"""A kernel as XLA operations on scalars, which XLA batches better than 3-vectors."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from udaan_jax._compiler.graph import Graph, Node, ancestors
from udaan_jax._compiler.tracing import Function, Type, is_plain, pieces
from udaan_jax._compiler.translation import elementwise, rules, values
from udaan_jax._compiler.xla.stages import SMALL

_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(lax, name, None) or getattr(lax, f"bitwise_{name}")
        for name in elementwise.SAME_NAME
    },
    "rint": jnp.rint,
    "pow": lax.pow,
    "select": lax.select,
}
_CONVERSIONS = {"convert": lax.convert_element_type, "bitcast": lax.bitcast_convert_type}


def evaluate(function: Function, *arguments: jax.Array) -> list[jax.Array]:
    """Return `function(*arguments)`, computed on scalars if all of it can be."""
    types = function.types_of([*function.inputs, *function.outputs])
    if not all(map(_splits, types)) or any(rules.obstacle(function, x) for x in function.equations):
        return function(*arguments)
    graph = Graph({}, split_limit=SMALL**2)
    inputs = [[graph.leaf("input", x.dtype) for _ in range(x.size)] for x in arguments]
    given = [values.of_nodes(nodes, x.shape) for nodes, x in zip(inputs, arguments, strict=True)]
    outputs = [
        node for x in rules.translate(graph, function, given) for node in values.scalars(x).flat
    ]
    known: dict[Node, Any] = dict(
        zip(itertools.chain(*inputs), split(list(arguments)), strict=True)
    )
    nodes, _ = ancestors(outputs, known.__contains__)
    if any(x.op not in (*_OPERATIONS, *_CONVERSIONS, "constant") for x in nodes):
        return function(*arguments)
    for node in nodes:
        operands = [known[x] for x in node.operands]
        if node.op in _CONVERSIONS:
            known[node] = _CONVERSIONS[node.op](operands[0], node.dtype)
        else:
            known[node] = _OPERATIONS[node.op](*operands) if operands else node.parameter
    return joined([known[x] for x in outputs], types[len(arguments) :])


def with_split_carry(step: Function, carried: int) -> Function:
    """Return a step whose last inputs, and first outputs, are the scalars of its carry."""
    given, carry = pieces(step.types_of(step.inputs), len(step.inputs) - carried)

    def on_scalars(*inputs: jax.Array) -> list[jax.Array]:
        outputs = step(*inputs[: len(given)], *joined(list(inputs[len(given) :]), carry))
        return split(outputs[:carried]) + outputs[carried:]

    return Function.traced(on_scalars, given + jax.eval_shape(split, carry))


def split(arrays: list) -> list[jax.Array]:
    """Return the elements of each small array, and each other one whole."""
    return [
        piece
        for x in arrays
        for piece in (jnp.unstack(jnp.ravel(x)) if _splits(x) and x.ndim else [x])
    ]


def joined(scalars: list, types: list[Type]) -> list[jax.Array]:
    """Undo `split`."""
    remaining = iter(scalars)
    return [
        jnp.stack(list(itertools.islice(remaining, x.size))).reshape(x.shape)
        if _splits(x) and x.ndim
        else next(remaining)
        for x in types
    ]


def _splits(x: Any) -> bool:
    return is_plain(x) and 0 < x.size <= SMALL
