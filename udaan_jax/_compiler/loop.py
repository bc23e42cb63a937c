"""One flight as three traced functions, and their derivatives, which JAX takes step by step.

    carry = begin(arguments)
    carry, records = step(arguments, carry, k)        for k = 0, 1, ..., steps - 1
    results, valid = finish(arguments, carry, steps)

Neither the number of steps nor the number of flights is part of it. Where `valid` is false, every
derivative of that flight is zero. If it can be, it is the last of the results too.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from udaan_jax._compiler.tracing import (
    Function,
    Mask,
    Type,
    as_bits,
    as_mask,
    is_float,
    marked,
    pieces,
    placed,
    union,
)

Arrays: TypeAlias = list[jax.Array]
INDEX = jax.ShapeDtypeStruct((), np.int32)


class Adjoint(NamedTuple):
    """The three functions run backwards. Each gives the cotangents of the moving arguments first.

    Attributes:
        finish: (arguments, carry, steps, results' cotangents) to (..., the carry's, valid).
        step: (arguments, carry, k, the next carry's, the records') to (..., the carry's).
        begin: (arguments, the carry's cotangents) to (...).
    """

    finish: Function
    step: Function
    begin: Function
    carried: list[Type]  # of the part of the carry that has a cotangent


@dataclasses.dataclass(eq=False, repr=False)
class Loop:
    """Its outputs are its results and then its records. With no carry or records, no steps."""

    begin: Function
    step: Function
    finish: Function
    is_kernel: bool = False  # small straight-line code, which XLA runs on scalars
    slopes: Mask = ()  # the arguments that are slopes, if this is a tangent loop
    carried_slopes: Mask = ()

    def __post_init__(self) -> None:
        self.arguments = self.begin.types_of(self.begin.inputs)
        self.carry = self.begin.types_of(self.begin.outputs)
        self.records = self.step.types_of(self.step.outputs[len(self.carry) :])
        self.results = self.finish.types_of(self.finish.outputs[:-1])
        # Held by the loop, so that what is derived from it is freed with it.
        self.tangent, self.adjoint = functools.cache(self._tangent), functools.cache(self._adjoint)
        self.compiled: dict[object, Any] = {}

    def __repr__(self) -> str:
        return f"<{sum(len(x.equations) for x in self.functions)} equations>"

    @staticmethod
    def cut(whole: Function, counts: Sequence[int], arguments: Sequence[int]) -> "Loop":
        """Return the loop that `unrolled` was traced for, taking these values as its arguments."""
        first, carry, stepped, finished = pieces(whole.outputs, *counts)
        k, steps = whole.inputs[-2:]
        return Loop(
            whole.between(arguments, first),
            whole.between([*arguments, *carry, k], stepped),
            whole.between([*arguments, *carry, steps], finished),
        )

    @staticmethod
    def traced(begin: Callable, step: Callable, finish: Callable, types: list[Type]) -> "Loop":
        """Trace three functions on lists of arrays, which close over no tracer."""
        function, counts = unrolled(begin, step, finish)
        whole = Function.traced(function, [*types, INDEX, INDEX])
        return Loop.cut(whole, counts, whole.inputs[:-2])

    @property
    def functions(self) -> tuple[Function, Function, Function]:
        return self.begin, self.step, self.finish

    @property
    def has_steps(self) -> bool:
        return bool(self.carry or self.records)

    @property
    def can_be_invalid(self) -> bool:
        return self.finish.outputs[-1] not in self.finish.constants

    def moved_by(self, moving: Mask) -> Mask:
        """Mark the outputs that may have a derivative in the marked arguments."""
        sources = as_bits(moving) | as_bits(self._moved_carry(moving)) << len(moving)
        return tuple(bool(bits & sources) for bits in self._output_slopes)

    @property
    def _output_slopes(self) -> list[int]:
        return [*self.finish.slopes[:-1], *self.step.slopes[len(self.carry) :]]

    def _moved_carry(self, moving: Mask) -> Mask:
        moved, last = tuple(bool(bits & as_bits(moving)) for bits in self.begin.slopes), None
        while moved != last:
            sources, last = as_bits((*moving, *moved)), moved
            pairs = zip(moved, self.step.slopes, strict=False)
            moved = tuple(before or bool(bits & sources) for before, bits in pairs)
        return moved

    def _active_carry(self, moving: Mask, pulled: Mask) -> Mask:
        """Mark the part of the carry that lies between the marked arguments and outputs."""
        count, slopes = len(self.carry), self.step.slopes[: len(self.carry)]
        needed, last = union(marked(self._output_slopes, pulled)) >> len(moving), None
        while needed != last:
            last = needed
            needed |= union(marked(slopes, as_mask(needed, count))) >> len(moving)
        return as_mask(needed & as_bits(self._moved_carry(moving)), count)

    def _tangent(self, moving: Mask) -> "Loop":
        """Return the loop whose further arguments are slopes, and whose outputs are slopes."""
        n, carried = len(moving), len(self.carry)
        active = self._active_carry(moving, self.moved_by(moving))
        every = (*moving, *active, False)

        def begin(arguments: Arrays) -> Arrays:
            carry, slopes = _jvp(self.begin, arguments[:n], moving, arguments[n:])
            return carry + marked(slopes, active)

        def forward(function: Function, arguments: Arrays, carry: Arrays, k: jax.Array) -> tuple:
            at = [*arguments[:n], *carry[:carried], k]
            return _jvp(function, at, every, [*arguments[n:], *carry[carried:]])

        def step(arguments: Arrays, carry: Arrays, k: jax.Array) -> tuple[Arrays, Arrays]:
            values, slopes = forward(self.step, arguments, carry, k)
            return values[:carried] + marked(slopes[:carried], active), slopes[carried:]

        def finish(arguments: Arrays, carry: Arrays, steps: jax.Array) -> tuple[Arrays, Any]:
            (*_, valid), (*slopes, _) = forward(self.finish, arguments, carry, steps)
            if self.can_be_invalid:
                slopes = [zero_unless(valid, x) if is_float(x) else x for x in slopes]
            return slopes, valid

        loop = Loop.traced(begin, step, finish, self.arguments + marked(self.arguments, moving))
        loop.is_kernel = self.is_kernel
        loop.slopes = (self.slopes or (False,) * n) + (True,) * sum(moving)
        loop.carried_slopes = (self.carried_slopes or (False,) * carried) + (True,) * sum(active)
        return loop

    def _adjoint(self, moving: Mask, pulled: Mask) -> Adjoint:
        """Differentiate the marked outputs in the marked arguments."""
        active = self._active_carry(moving, pulled)
        of_results, of_records = map(tuple, pieces(pulled, len(self.results)))
        every = (*moving, *active, False)
        return Adjoint(
            _vjp(self.finish, every, (*of_results, False), keeps_last=True),
            _vjp(self.step, every, (*active, *of_records)),
            _vjp(self.begin, moving, active),
            marked(self.carry, active),
        )


def unrolled(begin: Callable, step: Callable, finish: Callable) -> tuple[Callable, list[int]]:
    """Return one function that calls all three, and the counts, filled in later, to cut it by."""
    counts: list[int] = []

    def function(*inputs: jax.Array) -> Arrays:
        *arguments, k, steps = inputs
        first = list(map(strong, begin(arguments)))
        carry = lax.optimization_barrier(first) if first else []  # new values, to cut at
        following, records = step(arguments, carry, k)
        results, valid = finish(arguments, carry, steps)
        following = list(map(_as_carried, following, carry))
        counts[:] = len(first), len(carry), len(following) + len(records)
        return [*first, *carry, *following, *records, *results, valid]

    return function, counts


def strong(x: Any) -> jax.Array:
    """Return an array whose dtype does not yield to another's."""
    aval = jax.typeof(x)
    return lax.convert_element_type(x, aval.dtype) if aval.weak_type else x


def zero_unless(valid: jax.Array, x: jax.Array) -> jax.Array:
    return jnp.where(valid, x, jnp.zeros((), x.dtype))


def _as_carried(new: Any, old: jax.Array) -> jax.Array:
    if jnp.shape(new) == old.shape and jax.typeof(new).dtype == old.dtype:
        return new
    if jnp.shape(new) == old.shape and jnp.result_type(new, old) == old.dtype:
        return jnp.asarray(new, old.dtype)
    raise TypeError(f"A step must keep the carry's types, but {old.aval} became {jax.typeof(new)}.")


def _varied(function: Function, at: Arrays, moving: Mask, wanted: Mask) -> tuple[Callable, Arrays]:
    """Return the wanted outputs as a function of the moving inputs, with all outputs as extras."""

    def varied(*values: jax.Array) -> tuple[Arrays, Arrays]:
        outputs = function(*placed(values, moving, at))
        return list(map(jnp.asarray, marked(outputs, wanted))), outputs

    return varied, marked(at, moving)


def _jvp(function: Function, at: Arrays, moving: Mask, slopes: Arrays) -> tuple[Arrays, Arrays]:
    types = function.types_of(function.outputs)
    floats = tuple(map(is_float, types))
    _, moved, outputs = jax.jvp(*_varied(function, at, moving, floats), slopes, has_aux=True)
    return outputs, placed(moved, floats, outputs)


def _vjp(function: Function, moving: Mask, pulled: Mask, *, keeps_last: bool = False) -> Function:
    wanted = marked(function.outputs, pulled)
    last = function.outputs[-1:] if keeps_last else ()
    part = function.between(function.inputs, [*wanted, *last])

    def backward(*inputs: jax.Array) -> Arrays:
        at, cotangents = pieces(inputs, len(function.inputs))
        varied, start = _varied(part, at, moving, (True,) * len(wanted) + (False,) * keeps_last)
        _, pull, outputs = jax.vjp(varied, *start, has_aux=True)
        return [*pull(cotangents), *outputs[-1:] * keeps_last]

    return Function.traced(backward, function.types_of([*function.inputs, *wanted]))
