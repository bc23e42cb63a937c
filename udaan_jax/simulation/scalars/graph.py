"""A program as a graph of operations, in which equal scalar operations are made only once."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
from jax.extend.core import Primitive

_COMMUTATIVE = {"add", "mul", "and", "or", "xor", "eq", "ne"}
_ON_CONSTANTS: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative, "abs": np.abs,
    "max": np.maximum, "min": np.minimum, "and": np.bitwise_and, "or": np.bitwise_or,
    "not": np.invert, "eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal,
    "gt": np.greater, "ge": np.greater_equal, "stop_gradient": np.asarray,
}  # fmt: skip


@dataclasses.dataclass(eq=False, slots=True)
class Node:
    """A value: an input, a `constant`, or `compute` applied to the values of `operands`."""

    index: int
    varies: bool  # from one step to the next
    compute: Callable[..., Any] | None = None
    operands: tuple["Node", ...] = ()
    constant: np.ndarray | None = None

    def equals(self, number: int) -> bool:
        return self.constant is not None and bool(self.constant == number)


class Graph:
    """Nodes, in an order in which they can be computed."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.effects: list[Node] = []  # prints and callbacks, kept though nothing reads them
        self._known: dict[Hashable, Node] = {}

    def input(self, *, varies: bool) -> Node:
        self.nodes.append(Node(len(self.nodes), varies))
        return self.nodes[-1]

    def constant(self, value: Any) -> Node:
        value = np.asarray(value)
        key = (value.dtype, value.shape, value.tobytes())
        if key not in self._known:
            self._known[key] = node = self.input(varies=False)
            node.constant = value
        return self._known[key]

    def call(
        self, compute: Callable[..., Any], operands: Iterable[Node], tag: Hashable = None
    ) -> Node:
        """Add an operation. Those with the same `tag` and operands share one node."""
        operands = tuple(operands)
        key = (tag, *(operand.index for operand in operands))
        if tag is not None and key in self._known:
            return self._known[key]
        self._known[key] = node = self.input(varies=any(operand.varies for operand in operands))
        node.compute, node.operands = compute, operands
        return node

    def scalar(self, primitive: Primitive, params: dict, dtype: Any, *operands: Node) -> Node:
        """Add an elementwise primitive on scalars, unless its result is already known."""
        if (known := self._simplified(primitive.name, params, dtype, operands)) is not None:
            return known
        if primitive.name in _COMMUTATIVE:
            operands = tuple(sorted(operands, key=lambda operand: operand.index))
        tag = (primitive, *params.items())
        return self.call(lambda *values: primitive.bind(*values, **params), operands, tag)

    def needed_for(self, outputs: Iterable[Node]) -> list[Node]:
        """Return the nodes on which `outputs` and the effects depend, in order."""
        needed = {node.index for node in (*outputs, *self.effects)}
        for node in reversed(self.nodes):
            if node.index in needed:
                needed.update(operand.index for operand in node.operands)
        return [node for node in self.nodes if node.index in needed]

    def _simplified(
        self, name: str, params: dict, dtype: Any, operands: tuple[Node, ...]
    ) -> Node | None:
        first, last = operands[0], operands[-1]
        if params.get("out_dtype") is not None:
            return None
        if name == "select_n" and first.constant is not None:
            return operands[1 + int(first.constant)]
        if all(operand.constant is not None for operand in operands):
            values: list[Any] = [operand.constant for operand in operands]
            if name == "convert_element_type" and not (
                values[0].dtype.kind == "f" and np.dtype(dtype).kind in "iu"  # XLA saturates
            ):
                with np.errstate(all="ignore"):
                    return self.constant(values[0].astype(dtype))
            if name in _ON_CONSTANTS:
                with np.errstate(all="ignore"):
                    return self.constant(np.asarray(_ON_CONSTANTS[name](*values), dtype))
        # x * 0 is left alone: it is NaN when x is, and that must reach the flight's flag.
        identity = {"add": 0, "sub": 0, "mul": 1, "div": 1}.get(name)
        if identity is not None and last.equals(identity):
            return first
        if identity is not None and name in _COMMUTATIVE and first.equals(identity):
            return last
        return None
