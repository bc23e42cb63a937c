"""A program as a graph of typed operations on scalars, in which equal ones are made only once.

A node has no place of its own. What it `depends` on decides whether it is computed once, once for
each flight, once for each step, or at every step of every flight.
"""

import dataclasses
import operator
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np

FLIGHT, STEP, CARRY = 1, 2, 4  # the bits of `Node.depends`
BOOL, INT, KEY = np.dtype(bool), np.dtype(np.int32), np.dtype(np.uint64)
Operand: TypeAlias = "Node | float"

COMPARISONS = {"eq", "ne", "lt", "le"}
_COMMUTATIVE = {"add", "mul", "and", "or", "xor", "eq", "ne"}
_IDENTITY = {"add": 0, "sub": 0, "mul": 1, "div": 1, "or": 0, "xor": 0}
_ON_CONSTANTS: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative, "abs": np.abs,
    "max": np.maximum, "min": np.minimum, "and": np.bitwise_and, "or": np.bitwise_or,
    "xor": np.bitwise_xor, "not": np.invert, "eq": np.equal, "ne": np.not_equal, "lt": np.less,
    "le": np.less_equal, "sqrt": np.sqrt, "floor": np.floor, "ceil": np.ceil, "rint": np.rint,
}  # fmt: skip


class Unsupported(Exception):
    """The graph has no form for something in the traced program. The message says what."""


@dataclasses.dataclass(frozen=True, eq=False)
class Region:
    """The inside of an inner loop or a branch. A node in one is computed there."""

    depth: int


def _binary(name: str, *, reflected: bool = False) -> Callable[["Node", Operand], "Node"]:
    def method(self: "Node", other: Operand) -> "Node":
        other = self.like(other)
        return other.apply(name, self) if reflected else self.apply(name, other)

    return method


@dataclasses.dataclass(eq=False, slots=True, repr=False)
class Node:
    """One scalar or, if it has a `size`, a buffer of that many. Operators build further nodes."""

    graph: "Graph"
    index: int
    op: str
    dtype: np.dtype
    operands: tuple["Node", ...]
    parameter: Any
    depends: int
    region: Region | None
    size: int | None = None

    def __repr__(self) -> str:
        return f"<{self.op} {self.index}>"

    def equals(self, number: float) -> bool:
        return self.op == "constant" and bool(self.parameter == number)

    def like(self, x: Operand) -> "Node":
        """Return a number as a node of this one's type."""
        return x if isinstance(x, Node) else self.graph.constant(self.dtype.type(x))

    def apply(self, op: str, *others: "Node") -> "Node":
        return self.graph.operation(op, BOOL if op in COMPARISONS else self.dtype, self, *others)

    def astype(self, dtype: Any) -> "Node":
        dtype = np.dtype(dtype)
        if dtype == BOOL and self.dtype != BOOL:
            return self.apply("ne", self.like(0))
        return self if dtype == self.dtype else self.graph.operation("convert", dtype, self)

    def view(self, dtype: Any) -> "Node":
        """Return the same bits as another type."""
        return self.graph.operation("bitcast", np.dtype(dtype), self)

    def select(self, if_true: Operand, if_false: Operand) -> "Node":
        known = if_true if isinstance(if_true, Node) else if_false
        assert isinstance(known, Node)
        choices = known.like(if_true), known.like(if_false)
        return self.graph.operation("select", known.dtype, self, *choices)

    def __neg__(self) -> "Node":
        return self.apply("neg")

    def __abs__(self) -> "Node":
        return self.apply("abs")

    def __invert__(self) -> "Node":
        return self.apply("not")

    __add__ = __radd__ = _binary("add")
    __mul__ = __rmul__ = _binary("mul")
    __sub__, __rsub__ = _binary("sub"), _binary("sub", reflected=True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", reflected=True)
    __and__, __or__, __xor__ = _binary("and"), _binary("or"), _binary("xor")
    __lshift__, __rshift__ = _binary("shift_left"), _binary("shift_right_logical")
    __lt__, __gt__ = _binary("lt"), _binary("lt", reflected=True)
    __le__, __ge__ = _binary("le"), _binary("le", reflected=True)
    eq, ne, maximum, minimum = map(_binary, ("eq", "ne", "max", "min"))


class Graph:
    """Makes nodes, numbered in an order in which they can be computed.

    Attributes:
        functions: How a back end builds operations, such as "sin", from simpler ones.
        split_limit: An array of more elements than this stays in memory, and is looped over.
        drops_zeros: Whether 0 * x is 0, as it is for a slope. Otherwise a NaN must get through.
    """

    def __init__(self, functions: dict[str, Callable[..., Node]], split_limit: int) -> None:
        self.functions, self.split_limit = functions, split_limit
        self.drops_zeros = False
        self.depth = 0  # of the region being built
        self.memo: dict[Hashable, Any] = {}
        self.count = 0
        self._known: dict[Hashable, Node] = {}

    def leaf(
        self,
        op: str,
        dtype: np.dtype,
        depends: int = 0,
        *,
        parameter: Any = None,
        region: Region | None = None,
        size: int | None = None,
    ) -> Node:
        """Add a node that equals no other, and has no operands."""
        self.count += 1
        return Node(self, self.count, op, dtype, (), parameter, depends, region, size)

    def node(
        self,
        op: str,
        dtype: np.dtype,
        operands: tuple[Node, ...],
        parameter: Hashable = None,
        size: int | None = None,
    ) -> Node:
        """Add an operation as it stands, unless an equal one is there."""
        key = (op, dtype, operands, parameter)
        if (node := self._known.get(key)) is None:
            self._known[key] = node = self.leaf(op, dtype, parameter=parameter, size=size)
            node.operands = operands
            for x in operands:
                node.depends |= x.depends
                if x.region and (not node.region or x.region.depth > node.region.depth):
                    node.region = x.region
        return node

    def constant(self, value: np.generic) -> Node:
        key = (value.dtype, value.tobytes())
        if key not in self._known:
            self._known[key] = self.leaf("constant", value.dtype, parameter=value)
        return self._known[key]

    def operation(self, op: str, dtype: np.dtype, *operands: Node) -> Node:
        """Add an operation on scalars, in the simplest form known."""
        if (known := self._simplified(op, dtype, operands)) is not None:
            return known
        if op in self.functions:
            drops_zeros, self.drops_zeros = self.drops_zeros, False
            node, self.drops_zeros = self.functions[op](*operands), drops_zeros
            return node
        if op in _COMMUTATIVE and operands[0].index > operands[1].index:
            operands = operands[::-1]
        return self.node(op, dtype, operands)

    def _simplified(self, op: str, dtype: np.dtype, operands: tuple[Node, ...]) -> Node | None:
        first, last = operands[0], operands[-1]
        has_constant = first.op == "constant" or last.op == "constant"
        if has_constant and (known := self._with_constant(op, dtype, operands)) is not None:
            return known
        if op == "select" and operands[1] is last:
            return last
        if op in ("neg", "not") and first.op == op:
            return first.operands[0]
        if op in ("low", "high") and first.op == "pair":
            return first.operands[op == "high"]
        if op in ("add", "sub") and last.op == "neg":
            return first.apply("sub" if op == "add" else "add", last.operands[0])
        if op == "add" and first.op == "neg":
            return last - first.operands[0]
        is_fixed = not last.depends & CARRY and last.region is None
        if op == "div" and dtype.kind == "f" and first.depends & CARRY and is_fixed:
            return first * (1 / last)  # the division leaves the time loop
        return None

    def _with_constant(self, op: str, dtype: np.dtype, operands: tuple[Node, ...]) -> Node | None:
        first, last = operands[0], operands[-1]
        if op == "select" and first.op == "constant":
            return operands[1 if first.parameter else 2]
        if all(x.op == "constant" for x in operands):
            values, is_real = [x.parameter for x in operands], dtype.kind == "f"
            with np.errstate(all="ignore"):
                if op == "convert" and (is_real or first.dtype.kind != "f"):  # else it saturates
                    return self.constant(values[0].astype(dtype))
                if op in _ON_CONSTANTS or (op == "div" and is_real):
                    return self.constant(_ON_CONSTANTS.get(op, np.divide)(*values))
        for x, other in ((last, first), (first, last))[: 1 + (op in _COMMUTATIVE)]:
            if op in _IDENTITY and x.equals(_IDENTITY[op]):
                return other
            if op == "mul" and x.equals(0) and (self.drops_zeros or dtype.kind != "f"):
                return x
            if op == "mul" and dtype.kind == "f" and x.equals(-1):
                return -other
            if op in ("and", "or") and dtype == BOOL and x.op == "constant":
                return other if bool(x.parameter) == (op == "and") else x
        if first.equals(0) and (op == "sub" or (op == "div" and self.drops_zeros)):
            return -last if op == "sub" else first
        return None


def ancestors(
    outputs: Iterable[Node], stop: Callable[[Node], bool]
) -> tuple[list[Node], list[Node]]:
    """Return, in order, the nodes that `outputs` need, and those at which the search stopped."""
    seen, needed, frontier, waiting = set(), [], [], list(outputs)
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            if stop(node):
                frontier.append(node)
            else:
                needed.append(node)
                waiting.extend(node.operands)
    by_index = operator.attrgetter("index")
    return sorted(needed, key=by_index), sorted(frontier, key=by_index)
