"""A function, or the body of a loop, traced once and run on scalars."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from udaan_jax._compiler import kernel, lowering
from udaan_jax._compiler.graph import Graph, Node, ancestors
from udaan_jax._compiler.programs import Program, read_between
from udaan_jax._compiler.rules import translate
from udaan_jax._compiler.spreading import spread
from udaan_jax._compiler.values import Value, is_small, join, split
from udaan_jax._core.arrays import PyTree

T = TypeVar("T")


def call(function: Callable[..., T], *arguments: PyTree) -> T:
    """Return `function(*arguments)`, computed on scalars. Arguments and results are arrays."""
    step = ScalarStep(lambda _, x: (None, function(*x)), None, arguments)
    return step.join_outputs(step([], arguments)[1])


def scan(
    step: Callable[[T, PyTree], tuple[T, PyTree]],
    carry: T,
    xs: PyTree = None,
    length: int | None = None,
) -> tuple[T, PyTree]:
    """Return `lax.scan(step, carry, xs, length)`, computed on scalars."""
    split = ScalarStep(step, carry, jax.tree.map(lambda x: x[0], xs))
    last, ys = jax.lax.scan(split, split.split_carry(carry), xs, length)
    return split.join_carry(last), split.join_outputs(ys)


class ScalarStep:
    """`step(carry, x) -> (carry, y)` for `lax.scan`, with `carry` and `y` as lists of scalars.

    Whatever `step` works out from its closure alone, such as an inverse inertia, is computed once
    here and not in the loop.
    """

    def __init__(self, step: Callable[[Any, Any], tuple[Any, Any]], carry: PyTree, x: PyTree):
        traced, (self._carry, self._y) = jax.make_jaxpr(step, return_shape=True)(carry, x)
        graph, count = Graph(), len(jax.tree.leaves(carry))
        inputs = [
            _input(graph, aval, in_pieces=k < count) for k, aval in enumerate(traced.in_avals)
        ]
        outputs = translate(graph, traced, inputs)
        self._inputs = [*_pieces(inputs[:count]), *(value.whole for value in inputs[count:])]
        self._outputs = _pieces(outputs[:count]), _pieces(outputs[count:])

        wanted = [*itertools.chain(*self._outputs), *graph.effects]
        needed = ancestors(wanted, self._inputs)
        varying = [node for node in needed if node.varies]
        read_in_loop = [*wanted, *(operand for node in varying for operand in node.operands)]
        self._fixed = {node: node.constant for node in needed if node.compute is None}
        once = [node for node in needed if not node.varies and node.compute is not None]
        _run(_schedule(once, read_in_loop, []), self._fixed)
        self._schedule = _schedule(varying, wanted, graph.effects)
        if count and jax.default_backend() == "cpu":
            self._spread(self.split_carry(carry), x)

    def __call__(self, carry: list, x: PyTree) -> tuple[list, list]:
        values = self._fixed | dict(zip(self._inputs, [*carry, *jax.tree.leaves(x)], strict=True))
        _run(self._schedule, values)
        next_carry, y = ([jnp.asarray(values[node]) for node in nodes] for nodes in self._outputs)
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

    def _spread(self, carry: list, x: PyTree) -> None:
        """Balance the inputs of the longest kernel, if it is compiled as one loop."""
        kernels = [entry for entry in self._schedule if isinstance(entry, Program)]
        longest = max(kernels, key=lambda program: len(program.nodes), default=None)
        if longest is None or not lowering.is_one_loop(longest):
            return
        floats = [node for node in longest.inputs if jnp.issubdtype(node.dtype, jnp.floating)]
        first = dict(zip(self._inputs, carry, strict=False))
        fixed = [node for node in floats if node in self._fixed]
        carried = [first[node] for node in floats if node in first]
        from_x = len(floats) - len(fixed) - len(carried)
        values = spread([self._fixed[node] for node in fixed], carried, x, from_x)
        self._fixed.update(zip(fixed, values, strict=True))


def _schedule(nodes: Sequence[Node], wanted: Iterable[Node], effects: list[Node]) -> list[Any]:
    """Group scalar operations into as few programs as the whole operations between them allow."""
    stage: dict[Node, int] = {}  # even for whole operations, odd for scalar ones
    after = {later: (earlier,) for earlier, later in itertools.pairwise(effects)}
    for node in nodes:
        earliest = max((stage.get(x, 0) for x in node.operands + after.get(node, ())), default=0)
        stage[node] = earliest + (earliest + node.is_scalar_operation) % 2
    runs = defaultdict(list)
    for node in nodes:
        runs[stage[node]].append(node)
    exported = read_between(runs.values()).union(wanted)
    return [
        entry
        for number, run in sorted(runs.items())
        for entry in ([Program.of_run(run, exported)] if number % 2 else run)
    ]


def _run(schedule: list[Any], values: dict[Node, Any]) -> None:
    for entry in schedule:
        if isinstance(entry, Program):
            results = kernel.run(entry, [values[node] for node in entry.inputs])
            values.update(zip(entry.outputs, results, strict=True))
        else:
            values[entry] = entry.compute(*(values[operand] for operand in entry.operands))


def _input(graph: Graph, aval: Any, *, in_pieces: bool) -> Value:
    if in_pieces and is_small(aval):
        return Value(graph, aval, elements=[graph.input(aval.dtype) for _ in range(aval.size)])
    return Value(graph, aval, whole=graph.input(aval.dtype))


def _pieces(values: Iterable[Value]) -> list[Node]:
    return [
        node
        for value in values
        for node in (value.elements.flat if is_small(value.aval) else [value.whole])
    ]


def _join_like(shapes: PyTree, pieces: list) -> PyTree:
    remaining = iter(pieces)

    def take(aval: Any) -> Any:
        if not is_small(aval):
            return next(remaining)
        return join(list(itertools.islice(remaining, math.prod(aval.shape))), aval.shape)

    return jax.tree.map(take, shapes)
