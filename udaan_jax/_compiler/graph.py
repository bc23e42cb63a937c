"""A program as a graph of operations, in which equal scalar operations are made only once."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import Primitive

_COMMUTATIVE = {"add", "mul", "and", "or", "xor", "eq", "ne"}
_IDENTITY = {"add": 0, "sub": 0, "mul": 1, "div": 1}
_ON_CONSTANTS: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative, "abs": np.abs,
    "max": np.maximum, "min": np.minimum, "and": np.bitwise_and, "or": np.bitwise_or,
    "not": np.invert, "eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal,
    "gt": np.greater, "ge": np.greater_equal, "stop_gradient": np.asarray,
}  # fmt: skip


class Elementwise(NamedTuple):
    """A JAX primitive with its parameters."""

    primitive: Primitive
    params: tuple[tuple[str, Any], ...] = ()

    def __call__(self, *values: Any) -> Any:
        return self.primitive.bind(*values, **dict(self.params))


@dataclasses.dataclass(eq=False, slots=True)
class Node:
    """A value: an input, a `constant`, or `compute` applied to the values of `operands`."""

    index: int
    dtype: Any
    varies: bool  # from one step to the next
    compute: Callable[..., Any] | None = None
    operands: tuple["Node", ...] = ()
    constant: np.ndarray | None = None
    is_scalar_operation: bool = False

    def equals(self, number: int) -> bool:
        return self.constant is not None and bool(self.constant == number)


class Graph:
    """Makes nodes, numbered in an order in which they can be computed."""

    def __init__(self, *, opens_custom_jvp: bool = False) -> None:
        self.opens_custom_jvp = opens_custom_jvp  # and so gives up the function's own rule
        self.effects: list[Node] = []  # prints and callbacks, kept though nothing reads them
        self._known: dict[Hashable, Node] = {}
        self._count = 0

    def input(self, dtype: Any, *, varies: bool = True) -> Node:
        self._count += 1
        return Node(self._count, dtype, varies)

    def constant(self, value: Any) -> Node:
        value = np.asarray(value)
        key = (value.dtype, value.shape, value.tobytes())
        if key not in self._known:
            self._known[key] = node = self.input(value.dtype, varies=False)
            node.constant = value
        return self._known[key]

    def call(
        self,
        compute: Callable[..., Any],
        operands: Iterable[Node],
        dtype: Any = None,
        tag: Hashable = None,
    ) -> Node:
        """Add any operation. Those with the same `tag` and operands share one node."""
        operands = tuple(operands)
        key = (tag, *operands)
        if tag is not None and key in self._known:
            return self._known[key]
        self._known[key] = node = self.input(dtype, varies=any(x.varies for x in operands))
        node.compute, node.operands = compute, operands
        return node

    def scalar(self, operation: Callable[..., Any], dtype: Any, *operands: Node) -> Node:
        """Add an operation from scalars to a scalar, unless its result is already known."""
        if isinstance(operation, Elementwise):
            name = operation.primitive.name
            if (known := self._simplified(name, dtype, operands)) is not None:
                return known
            if name in _COMMUTATIVE and operands[0].index > operands[1].index:
                operands = operands[::-1]
        node = self.call(operation, operands, dtype, operation)
        node.is_scalar_operation = True
        return node

    def _simplified(self, name: str, dtype: Any, operands: tuple[Node, ...]) -> Node | None:
        first, last = operands[0], operands[-1]
        if name == "select_n" and first.constant is not None:
            return operands[1 + int(first.constant)]
        if all(operand.constant is not None for operand in operands):
            values: list[Any] = [operand.constant for operand in operands]
            saturates = values[0].dtype.kind == "f" and np.dtype(dtype).kind in "iu"  # only in XLA
            with np.errstate(all="ignore"):
                if name == "convert_element_type" and not saturates:
                    return self.constant(values[0].astype(dtype))
                if name in _ON_CONSTANTS:
                    return self.constant(np.asarray(_ON_CONSTANTS[name](*values), dtype))
        # x * 0 is left alone: it is NaN when x is, and that must reach the flight's flag.
        if name in _IDENTITY and first.dtype == dtype:
            if last.equals(_IDENTITY[name]):
                return first
            if name in _COMMUTATIVE and first.equals(_IDENTITY[name]):
                return last
        return None


def ancestors(outputs: Iterable[Node], inputs: Iterable[Node] = ()) -> list[Node]:
    """Return, in order, the nodes that must be computed to get `outputs` from `inputs`."""
    seen, needed, waiting = set(inputs), [], list(outputs)
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            needed.append(node)
            waiting.extend(node.operands)
    return sorted(needed, key=lambda node: node.index)
