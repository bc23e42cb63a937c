"""The compiler's front door: functions on pytrees, traced once and launched at any size."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from udaan_jax._compiler import back_ends, definition, guards, jax_internals, primitive
from udaan_jax._compiler.launch import Launch
from udaan_jax._compiler.loop import INDEX, Loop, unrolled
from udaan_jax._compiler.tracing import Function, collector_paused, pieces, type_of
from udaan_jax._compiler.translation import rules
from udaan_jax._core.arrays import PyTree, is_concrete

T = TypeVar("T")
_LARGEST_LITERAL = 256  # elements; a larger constant is an argument, and not part of the code


@jax.tree_util.register_static
class TimeLoop:
    """One flight. It may be called under `jit`, `vmap`, `grad` and `jvp`.

        carry = begin(arguments)
        carry, record = step(arguments, carry, k)        for k = 0, 1, ..., steps - 1
        results, valid = finish(arguments, carry, steps)

    Where `valid` is false, every derivative of that flight is zero.

    Attributes:
        records: The shapes of one step's record.
    """

    @collector_paused()
    def __init__(
        self,
        begin: Callable,
        step: Callable,
        finish: Callable,
        like: PyTree,
        *,
        plain: bool = False,
    ) -> None:
        """Trace the functions for arguments `like` these. With `plain`, run them as written."""
        self._functions, self._trees = (begin, step, finish), {}
        leaves, self._trees["arguments"] = jax.tree.flatten(like)
        function, counts = unrolled(self._begin, self._step, self._finish)
        traced = jax.make_jaxpr(function)(*map(type_of, leaves), INDEX, INDEX)
        self._loop = None
        kept = self._trees["record"].num_leaves
        self.records = self._trees["record"].unflatten(
            traced.out_avals[sum(counts) - kept : sum(counts)]
        )
        self._why_plain = (
            "that was asked for, or suits its controller" if plain else _missing_internals()
        )
        if traced.effects and not self._why_plain:
            self._why_plain = "the step prints, or has some other effect"
        if not self._why_plain:
            whole = Function.of(traced)
            given = _lifted(whole, counts)
            self._given, self._loop = (
                whole.between(whole.inputs[:-2], given),
                Loop.cut(whole, counts, given),
            )

    def __call__(
        self, arguments: PyTree, steps: int, every: int = 1, flights: int = 1
    ) -> tuple[PyTree, PyTree]:
        """Return the results, and each `every`-th record. `flights` of them go side by side."""
        if self._loop is None:
            schedule, step = definition.Schedule(steps, every, flights), self._functions[1]
            differentiated = step if jax_internals.MISSING else guards.guarded_on_trees(step)
            return definition.run(*self._functions, arguments, schedule, differentiated)
        launch = Launch.of(self._loop, steps if self._loop.has_steps else 0, every)
        outputs = primitive.bind(launch, self._given(*jax.tree.leaves(arguments)))
        results, _, records = pieces(outputs, self._trees["results"].num_leaves, 1)
        return self._trees["results"].unflatten(results), self._trees["record"].unflatten(records)

    def why_not_native(self) -> str:
        """Return why XLA runs this loop here, or "" if native code does."""
        if self._loop is None:
            return f"the step runs as written, since {self._why_plain}"
        if (platform := jax.default_backend()) != "cpu":
            return f"JAX's default device is a {platform.upper()}"
        found = rules.first_obstacle(self._loop.functions)
        return back_ends.native_fault() or (found and f"the native back end lacks {found}")

    def _begin(self, given: list) -> list:
        self._arguments = self._trees["arguments"].unflatten(given)
        carry, self._trees["carry"] = jax.tree.flatten(self._functions[0](self._arguments))
        return carry

    def _step(self, _: list, carry: list, k: jax.Array) -> tuple[list, list]:
        following, record = self._functions[1](
            self._arguments, self._trees["carry"].unflatten(carry), k
        )
        records, self._trees["record"] = jax.tree.flatten(record)
        return self._trees["carry"].flatten_up_to(following), records

    def _finish(self, _: list, carry: list, steps: jax.Array) -> tuple[list, Any]:
        arguments = vars(self).pop("_arguments")  # tracers, which must not be kept
        results, valid = self._functions[2](arguments, self._trees["carry"].unflatten(carry), steps)
        leaves, self._trees["results"] = jax.tree.flatten(results)
        return [*leaves, valid], valid


def call(function: Callable[..., T], *arguments: PyTree) -> T:
    """Return `function(*arguments)`, compiled as a whole. Arguments and results are arrays."""
    if _missing_internals():
        return function(*arguments)
    loop = TimeLoop(
        lambda _: None, lambda *_: (None, None), lambda x, *_: (function(*x), True), arguments
    )
    is_plain = loop._loop is None or not loop._loop.arguments  # a launch needs an operand
    return function(*arguments) if is_plain else loop(arguments, 0)[0]


def scan(
    step: Callable[[T, PyTree], tuple[T, PyTree]],
    carry: T,
    xs: PyTree = None,
    length: int | None = None,
) -> tuple[T, PyTree]:
    """Return `lax.scan(step, carry, xs, length)`, compiled as a whole."""
    steps = len(jax.tree.leaves(xs)[0]) if length is None else length

    def advance(given: tuple, carry: T, k: jax.Array) -> tuple[T, PyTree]:
        row = functools.partial(jax.lax.dynamic_index_in_dim, index=k, keepdims=False)
        return step(carry, jax.tree.map(row, given[1]))

    if steps and not _missing_internals():
        loop = TimeLoop(
            lambda given: given[0], advance, lambda _, last, __: (last, True), (carry, xs)
        )
        if loop._loop is not None:
            return loop((carry, xs), steps)
    return jax.lax.scan(step, carry, xs, length)


def _lifted(whole: Function, counts: list[int]) -> list[int]:
    """Return the values that the loop is to be given, which are worked out outside it.

    They are the arguments that it reads, its tracers and large constants, and what an operation
    that the graph lacks, such as a matrix inverse, makes from those alone.
    """
    *arguments, k, steps = whole.inputs
    carry = pieces(whole.outputs, *counts)[1]
    inside = whole.reached([k, steps, *carry])
    outside = arguments + [
        x for x, value in whole.constants.items()
        if not is_concrete(value) or np.size(value) > _LARGEST_LITERAL
    ]  # fmt: skip
    for equation in whole.between(whole.inputs, whole.outputs).equations:
        if inside.isdisjoint(equation.outputs) and rules.obstacle(whole, equation):
            outside += equation.outputs
    rest = whole.between([*outside, k, steps], whole.outputs)
    read = {*rest.outputs, *(x for equation in rest.equations for x in equation.inputs)}
    return [x for x in outside if x in read]


@functools.cache
def _missing_internals() -> str:
    if not jax_internals.MISSING:
        return ""
    reason = f"JAX {jax.__version__} lacks {', '.join(jax_internals.MISSING)}"
    warnings.warn(f"Flights run as plain JAX, which is slow, since {reason}.", stacklevel=2)
    return reason
