"""A traced function as one flat list of equations, which can be cut between any of its values."""

import contextlib
import dataclasses
import functools
import gc
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._compiler import jax_internals
from udaan_jax._compiler.jax_internals import Jaxpr, Params

T = TypeVar("T")
Mask: TypeAlias = tuple[bool, ...]
Type: TypeAlias = jax.ShapeDtypeStruct

_CALLS = {"jit", "pjit", "closed_call", "core_call", "remat2", "checkpoint"}


class Equation(NamedTuple):
    """A primitive applied to numbered values."""

    primitive: Any
    params: Params
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]

    @property
    def name(self) -> str:
        return self.primitive.name


@dataclasses.dataclass(frozen=True, eq=False)
class Function:
    """Computes the values numbered `outputs` from those numbered `inputs`."""

    types: Sequence[Type]  # of each value, by its number
    constants: dict[int, Any]
    equations: Sequence[Equation]
    inputs: Sequence[int]
    outputs: Sequence[int]
    bind: Callable[[Any, list, Params], list] = jax_internals.bind  # applies each primitive

    @staticmethod
    def of(jaxpr: Jaxpr) -> "Function":
        """Return a jaxpr with its calls written out in place."""
        types, constants, equations = [], {}, []

        def new(aval: Type) -> int:
            types.append(aval)
            return len(types) - 1

        def constant(aval: Type, value: Any) -> int:
            plain = not isinstance(value, jax.Array)
            constants[number := new(aval)] = np.asarray(value, aval.dtype) if plain else value
            return number

        def inline(closed: Jaxpr, operands: Sequence[int]) -> list[int]:
            inner, values = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
            numbers = {x: constant(x.aval, v) for x, v in zip(inner.constvars, values, strict=True)}
            numbers.update(zip(inner.invars, operands, strict=True))

            def read(x: Any) -> int:
                is_literal = isinstance(x, jax_internals.Literal)
                return constant(x.aval, x.val) if is_literal else numbers[x]

            for equation in inner.eqns:
                primitive, inputs = equation.primitive, tuple(map(read, equation.invars))
                if primitive.name in _CALLS:
                    outputs = inline(inner_jaxprs(equation.params)[0], inputs)
                else:
                    outputs = tuple(new(x.aval) for x in equation.outvars)
                    equations.append(Equation(primitive, equation.params, inputs, outputs))
                numbers.update(zip(equation.outvars, outputs, strict=True))
            return list(map(read, inner.outvars))

        inputs = [new(x.aval) for x in getattr(jaxpr, "jaxpr", jaxpr).invars]
        outputs = inline(jaxpr, inputs)
        return Function(types, constants, equations, inputs, outputs)

    @staticmethod
    def traced(function: Callable[..., Any], types: Iterable[Type]) -> "Function":
        """Trace a function of arrays that closes over no tracer."""
        with jax_internals.eval_context(), jax.numpy_rank_promotion("allow"):
            whole = Function.of(jax.make_jaxpr(function)(*map(type_of, types)))
        return whole.between(whole.inputs, whole.outputs)

    def between(self, inputs: Sequence[int], outputs: Sequence[int]) -> "Function":
        """Return the part that computes these outputs, given these inputs."""
        given, kept = set(inputs), []
        needed = set(outputs) - given
        for equation in reversed(self.equations):
            if not needed.isdisjoint(equation.outputs):
                kept.append(equation)
                needed.update(x for x in equation.inputs if x not in given)
        constants = {x: value for x, value in self.constants.items() if x in needed}
        return Function(self.types, constants, kept[::-1], inputs, outputs)

    def __call__(self, *arguments: Any) -> list[jax.Array]:
        values = self.constants | dict(zip(self.inputs, arguments, strict=True))
        for primitive, params, inputs, outputs in self.equations:
            results = self.bind(primitive, [values[x] for x in inputs], params)
            values.update(zip(outputs, results, strict=True))
        return [values[x] for x in self.outputs]

    def types_of(self, numbers: Iterable[int]) -> list[Type]:
        return [type_of(self.types[x]) for x in numbers]

    def reached(self, sources: Iterable[int]) -> set[int]:
        """Return the values that depend on any of `sources`."""
        reached = set(sources)
        for equation in self.equations:
            if not reached.isdisjoint(equation.inputs):
                reached.update(equation.outputs)
        return reached

    @functools.cached_property
    def slopes(self) -> list[int]:
        """For each output, a bit for each input in which it may have a derivative."""
        bits = {x: 1 << k for k, x in enumerate(self.inputs) if is_float(self.types[x])}
        for equation in self.equations:
            sources = union(bits.get(x, 0) for x in equation.inputs)
            if sources and equation.name != "stop_gradient":
                bits.update((x, sources) for x in equation.outputs if is_float(self.types[x]))
        return [bits.get(x, 0) for x in self.outputs]


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Stop Python's searches for cycles, which find little while a program is being built."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def inner_jaxprs(params: Params) -> list[Jaxpr]:
    """Return the functions among an equation's parameters."""
    groups = (x if isinstance(x, tuple) else (x,) for x in params.values())
    return [x for group in groups for x in group if hasattr(x, "eqns")]


def type_of(x: Any) -> Type:
    """Return the shape and dtype alone."""
    aval = x if hasattr(x, "dtype") else jax.typeof(x)
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype)


def is_float(x: Type) -> bool:
    """Tell whether a value of this type can have a derivative."""
    return x.dtype.kind in "fc" if is_plain(x) else jnp.issubdtype(x.dtype, jnp.inexact)


def is_key(x: Type) -> bool:
    """Tell whether it holds random keys."""
    return not is_plain(x) and jnp.issubdtype(x.dtype, jax.dtypes.prng_key)


def is_plain(x: Type) -> bool:
    """Tell whether it is of one of NumPy's own dtypes."""
    return isinstance(x.dtype, np.dtype) and x.dtype.kind != "V"


def marked(items: Iterable[T], mask: Iterable[bool]) -> list[T]:
    """Return the items for which `mask` is true."""
    return [item for item, keep in zip(items, mask, strict=True) if keep]


def placed(items: Iterable[T], mask: Iterable[bool], others: Iterable[T]) -> list[T]:
    """Return `others`, with `items` in the places where `mask` is true."""
    supply = iter(items)
    return [next(supply) if put else other for put, other in zip(mask, others, strict=True)]


def union(sets_of_bits: Iterable[int]) -> int:
    """Return the bits that are in any."""
    return functools.reduce(int.__or__, sets_of_bits, 0)


def as_bits(mask: Iterable[bool]) -> int:
    return sum(1 << k for k, flag in enumerate(mask) if flag)


def as_mask(bits: int, length: int) -> Mask:
    return tuple(bool(bits >> k & 1) for k in range(length))


def pieces(items: Sequence[T], *lengths: int) -> list[list[T]]:
    """Cut a sequence into runs of these lengths, and the rest."""
    edges = [0, *np.cumsum(lengths, dtype=int).tolist(), len(items)]
    return [list(items[edges[k] : edges[k + 1]]) for k in range(len(edges) - 1)]
