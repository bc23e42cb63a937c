"""How each JAX primitive acts on scalars. One without a rule runs whole, exactly as traced."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn, Literal, Primitive

from udaan_jax._compiler import moves
from udaan_jax._compiler.graph import Elementwise, Graph
from udaan_jax._compiler.values import MAX_KEPT_SPLIT, Value, is_small, item

_MAX_PRODUCTS = 1024  # multiplications in a matrix product that is written out
_CALLS = {"jit", "pjit", "closed_call", "core_call", "remat2", "checkpoint"}
_ELEMENTWISE = set(
    """abs acos acosh add and asin asinh atan atan2 atanh cbrt ceil clamp convert_element_type cos
    cosh div eq erf erf_inv erfc exp exp2 expm1 floor ge gt integer_pow is_finite le log log1p
    logistic lt max min mul ne neg not one_minus_square or pow rem round rsqrt select_n shift_left
    shift_right_arithmetic shift_right_logical sign sin sinh sqrt square stop_gradient sub tan
    tanh xor""".split()  # noqa: SIM905
)
_REDUCTIONS = {
    "reduce_sum": lax.add_p,
    "reduce_and": lax.and_p,
    "reduce_or": lax.or_p,
}


def translate(graph: Graph, traced: Any, arguments: Sequence[Value]) -> list[Value]:
    """Add a jaxpr to the graph, and return its results."""
    jaxpr, consts = getattr(traced, "jaxpr", traced), getattr(traced, "consts", ())
    values = {v: Value.of(graph, v.aval, x) for v, x in zip(jaxpr.constvars, consts, strict=True)}
    values.update(zip(jaxpr.invars, arguments, strict=True))

    def read(atom: Any) -> Value:
        return Value.of(graph, atom.aval, atom.val) if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        results = _translate_equation(graph, equation, [read(atom) for atom in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _translate_equation(graph: Graph, equation: JaxprEqn, operands: list[Value]) -> list[Value]:
    name, avals = equation.primitive.name, [variable.aval for variable in equation.outvars]
    if name in _CALLS or (name == "custom_jvp_call" and graph.opens_custom_jvp):
        (inner,) = (p for p in equation.params.values() if hasattr(p, "eqns"))
        return translate(graph, inner, operands)
    if name in ("stage", "reshard"):  # they place data, and one flight has but one place
        return operands
    if name == "random_unwrap" and operands[0].key_words is not None:
        return [operands[0].key_words]
    if name == "concatenate":  # an empty array has no scalars, and would keep the rest whole
        operands = [operand for operand in operands if operand.aval.size] or operands

    fits = all(is_small(aval, MAX_KEPT_SPLIT) if operands else is_small(aval) for aval in avals)
    if avals and fits and all(operand.splits for operand in operands):
        results = _on_scalars(graph, equation, operands)
        if results is not None:
            results = results if equation.primitive.multiple_results else [results]
            return [Value(graph, aval, elements=x) for aval, x in zip(avals, results, strict=True)]

    results = _whole(graph, equation, operands)
    if name == "random_wrap":
        results[0].key_words = operands[0]
    return results


def _whole(graph: Graph, equation: JaxprEqn, operands: list[Value]) -> list[Value]:
    """Run the equation as it stands, with any derivative rule of its own."""
    primitive = equation.primitive

    def compute(*values: Any) -> Any:
        with equation.ctx.manager:
            return primitive.bind(*values, **primitive.get_bind_params(equation.params))

    dtypes = [getattr(variable.aval, "dtype", None) for variable in equation.outvars]
    node = graph.call(compute, (operand.whole for operand in operands), next(iter(dtypes), None))
    if equation.effects:
        node.varies = True
        graph.effects.append(node)
    return [
        Value.computed_whole(
            graph,
            variable.aval,
            item(graph, node, k, dtypes[k]) if primitive.multiple_results else node,
        )
        for k, variable in enumerate(equation.outvars)
    ]


def _on_scalars(graph: Graph, equation: JaxprEqn, operands: list[Value]) -> Any:
    """Return the result as an array of nodes, or None if there is no rule."""
    primitive, params = equation.primitive, equation.params
    aval: Any = equation.outvars[0].aval
    name, arrays = primitive.name, [operand.elements for operand in operands]

    def elementwise(primitive: Primitive, params: dict, count: int = 2) -> Any:
        operation = Elementwise(primitive, tuple(params.items()))
        return np.frompyfunc(functools.partial(graph.scalar, operation, aval.dtype), count, 1)

    if name == "convert_element_type" and operands[0].aval.dtype == aval.dtype:
        return arrays[0]
    if name in _ELEMENTWISE:
        return elementwise(primitive, params, len(arrays))(*arrays)
    if name == "add_any":
        return elementwise(lax.add_p, {})(*arrays)
    if name in _REDUCTIONS:
        return _reduce(elementwise(_REDUCTIONS[name], {}), arrays[0], params["axes"])
    if name in ("reduce_max", "reduce_min") and aval.dtype.kind == "f":
        extreme = _greatest if name == "reduce_max" else _least
        return _reduce_at_once(graph, extreme, arrays[0], params["axes"])
    if name == "dot_general" and all(operand.aval.dtype == aval.dtype for operand in operands):
        return _dot(
            elementwise(lax.mul_p, _multiplication_params()),
            elementwise(lax.add_p, {}),
            arrays[0],
            arrays[1],
            params,
        )
    if name == "iota":
        index = np.indices(aval.shape)[params["dimension"]].astype(aval.dtype)
        return Value.of(graph, aval, index).elements
    if name in moves.MOVES:
        return moves.MOVES[name](*arrays, **params)
    if name in moves.DATA_OPERANDS:
        return moves.move_by_index(equation, operands)
    if name == "scatter-add" and operands[1].known is not None:
        return moves.add_by_index(elementwise(lax.add_p, {}), equation, operands)
    return None


def _flatten_last(array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    kept = [axis for axis in range(array.ndim) if axis not in axes]
    return array.transpose(*kept, *axes).reshape(*(array.shape[axis] for axis in kept), -1)


def _reduce(combine: Any, array: np.ndarray, axes: Sequence[int]) -> Any:
    return functools.reduce(combine, np.moveaxis(_flatten_last(array, axes), -1, 0))


def _reduce_at_once(
    graph: Graph, extreme: Callable[..., Any], array: np.ndarray, axes: Sequence[int]
) -> np.ndarray:
    rows = _flatten_last(array, axes)
    nodes = [graph.scalar(extreme, row[0].dtype, *row) for row in rows.reshape(-1, rows.shape[-1])]
    return np.array(nodes, dtype=object).reshape(rows.shape[:-1])


def _extreme(pick: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """Return max or min of many scalars. Like JAX's reduction, it shares the slope among ties."""

    @jax.custom_jvp
    def extreme(*xs: Any) -> Any:
        return functools.reduce(pick, xs)

    @extreme.defjvp
    def _(xs: tuple, slopes: tuple) -> tuple[Any, Any]:
        best = functools.reduce(pick, xs)
        ties = [(x == best).astype(best.dtype) for x in xs]
        return best, sum(tie * slope for tie, slope in zip(ties, slopes, strict=True)) / sum(ties)

    return extreme


_greatest, _least = _extreme(lax.max), _extreme(lax.min)


def _dot(multiply: Any, add: Any, a: np.ndarray, b: np.ndarray, params: dict) -> Any:
    (summed_a, summed_b), (batch_a, batch_b) = params["dimension_numbers"]

    def as_matrices(x: np.ndarray, batch: Sequence[int], summed: Sequence[int]) -> np.ndarray:
        free = [axis for axis in range(x.ndim) if axis not in (*batch, *summed)]
        sizes = [math.prod(x.shape[axis] for axis in axes) for axes in (batch, free, summed)]
        return x.transpose(*batch, *free, *summed).reshape(sizes)

    a, b = as_matrices(a, batch_a, summed_a), as_matrices(b, batch_b, summed_b)
    if a.size * b.shape[1] > _MAX_PRODUCTS:
        return None
    return _reduce(add, multiply(a[:, :, None], b[:, None]), [3])


@functools.cache
def _multiplication_params() -> dict:
    return jax.make_jaxpr(lax.mul)(1.0, 1.0).eqns[0].params
