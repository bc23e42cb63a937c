"""Adding a traced function to the graph, one equation at a time."""

import collections
import functools
import weakref
from collections.abc import Hashable, Iterable, Sequence

import jax
import numpy as np

from udaan_jax._compiler import jax_internals, launch
from udaan_jax._compiler.graph import KEY, Graph, Node, Unsupported
from udaan_jax._compiler.jax_internals import Jaxpr, Params
from udaan_jax._compiler.tracing import Equation, Function, Type, inner_jaxprs, is_key, is_plain
from udaan_jax._compiler.translation import (
    control_flow,
    elementwise,
    indexing,
    moves,
    reductions,
    values,
)
from udaan_jax._compiler.translation.expansions import BATCH, EXPANSIONS, is_batch
from udaan_jax._compiler.translation.values import Formula, Value, View

_WORD = np.dtype(np.uint32)
_DTYPES = set(map(np.dtype, "f4 f8 i1 i2 i4 i8 u1 u2 u4 u8 ?".split()))  # noqa: SIM905
# They steer derivatives or place data. The first are taken already, and a flight has one place.
_IDENTITIES = """copy name optimization_barrier pvary reshard sharding_constraint stage
stop_gradient""".split()  # noqa: SIM905
_CUSTOM_DERIVATIVES = {"custom_jvp_call", "custom_vjp_call"}
_functions: weakref.WeakKeyDictionary[Jaxpr, Function] = weakref.WeakKeyDictionary()


def translate(
    graph: Graph, function: Function, arguments: Sequence[Value], slopes: Sequence[bool] = ()
) -> list[Value]:
    """Add a function to the graph, and return its outputs. `slopes` marks tangent arguments."""
    known = {x: _constant(graph, value) for x, value in function.constants.items()}
    uses = collections.Counter(x for equation in function.equations for x in equation.inputs)
    uses.update(function.outputs)

    def keep(numbers: Sequence[int], results: Sequence[Value]) -> None:
        for x, value in zip(numbers, results, strict=True):
            is_shared = isinstance(value, Formula) and uses[x] > 1
            known[x] = values.in_memory(graph, value) if is_shared else value

    keep(function.inputs, arguments)
    linear = {x for x, is_slope in zip(function.inputs, slopes, strict=False) if is_slope}
    for equation in function.equations:
        graph.drops_zeros = not linear.isdisjoint(equation.inputs)
        if graph.drops_zeros and equation.name not in control_flow.RULES:
            linear.update(equation.outputs)  # those of a loop may be values as well as slopes
        keep(
            equation.outputs, _apply(graph, function, equation, [known[x] for x in equation.inputs])
        )
    graph.drops_zeros = False
    return [known[x] for x in function.outputs]


def stored_type(x: Type) -> Type:
    """Return the type as the graph has it, where the two words of a random key are one integer."""
    if is_key(x) and str(x.dtype) == "key<fry>":
        return jax.ShapeDtypeStruct(x.shape, KEY)
    if not is_plain(x) or x.dtype not in _DTYPES:
        raise Unsupported(f"numbers of the type {x.dtype}")
    return x if isinstance(x, jax.ShapeDtypeStruct) else jax.ShapeDtypeStruct(x.shape, x.dtype)


def obstacle(function: Function, equation: Equation) -> str:
    """Return what in an equation the graph has no form for, or "" if there is nothing."""
    for x in (*equation.inputs, *equation.outputs):
        if (dtype := function.types[x].dtype) not in _DTYPES and str(dtype) != "key<fry>":
            return f"numbers of the type {dtype}"
    if equation.name in control_flow.RULES or equation.name in _CUSTOM_DERIVATIVES:
        return first_obstacle(map(_function, inner_jaxprs(equation.params)))
    if equation.name == launch.NAME:
        inner = equation.params["launch"]
        return BATCH if is_batch(inner) else first_obstacle(inner.loop.functions)
    if equation.name in SCALAR_PRIMITIVES or equation.name in EXPANSIONS:
        return ""
    if jax_internals.composite(equation.primitive) is None:
        return f"the operation {equation.name}"
    return first_obstacle([_expanded(function, equation)])


def first_obstacle(functions: Iterable[Function]) -> str:
    return next(filter(None, (obstacle(f, x) for f in functions for x in f.equations)), "")


def _apply(graph: Graph, function: Function, equation: Equation, operands: list) -> list[Value]:
    name, params = equation.name, equation.params
    if name in _IDENTITIES:
        return operands
    types = [stored_type(function.types[x]) for x in equation.outputs]
    if all(x.size == 0 for x in types):
        return [np.empty(x.shape, object) for x in types]
    if name in elementwise.NAMES:
        return [_elementwise(graph, name, params, operands, types[0])]
    if name in _RULES:
        return _RULES[name](graph, params, operands, types)
    inline = functools.partial(_inline, graph)
    if name in _CUSTOM_DERIVATIVES:
        return inline(params["call_jaxpr"], operands)
    if name in control_flow.RULES:
        # Their regions are new each time, so equal ones would not be merged like other nodes.
        key = (*inner_jaxprs(params), params.get("reverse"), params.get("length"))
        operands = [values.in_memory(graph, x) if isinstance(x, Formula) else x for x in operands]
        key += tuple(map(_identity, operands))
        if key not in graph.memo:
            graph.memo[key] = control_flow.RULES[name](inline, graph, params, operands, types)
        return graph.memo[key]
    return translate(graph, _expanded(function, equation), operands)


def _elementwise(graph: Graph, name: str, params: Params, operands: list, result: Type) -> Value:
    if name == "convert_element_type" and values.dtype_of(operands[0]) == result.dtype:
        return operands[0]
    if name in ("add", "add_any") and result.size > graph.split_limit:
        for x, other in (operands, operands[::-1]):
            if values.is_zero(x):
                return values.broadcast(graph, other, result.shape)
    function = elementwise.rule(name, params, result.dtype)
    return values.elementwise(graph, function, result.dtype, operands)


def _wrap_key(graph: Graph, params: Params, operands: list[Value], types: list) -> list[Value]:
    words = [values.move(graph, moves.along(types[0].ndim, k), operands[0]) for k in (0, 1)]
    return [values.elementwise(graph, functools.partial(graph.operation, "pair", KEY), KEY, words)]


def _unwrap_key(graph: Graph, params: Params, operands: list[Value], types: list) -> list[Value]:
    halves = (functools.partial(graph.operation, half, _WORD) for half in ("low", "high"))
    words = [values.elementwise(graph, half, _WORD, operands) for half in halves]
    return moves.RULES["stack"](graph, {"axis": types[0].ndim - 1}, words, types)


def _constant(graph: Graph, value: jax.Array | np.ndarray) -> Value:
    if stored_type(value).dtype == value.dtype:  # pyright: ignore[reportArgumentType]
        return values.constant(graph, np.asarray(value))
    with jax_internals.eval_context():
        words = values.constant(graph, np.asarray(jax.random.key_data(value)))
    return _wrap_key(graph, {}, [words], [value])[0]


def _inline(graph: Graph, jaxpr: Jaxpr, operands: Sequence[Value]) -> list[Value]:
    return translate(graph, _function(jaxpr), operands)


def _function(jaxpr: Jaxpr) -> Function:
    if jaxpr not in _functions:
        whole = Function.of(jaxpr)
        _functions[jaxpr] = whole.between(whole.inputs, whole.outputs)
    return _functions[jaxpr]


def _expanded(function: Function, equation: Equation) -> Function:
    """Return an equation written with other primitives."""
    expansion = EXPANSIONS.get(equation.name) or jax_internals.composite(equation.primitive)
    if expansion is None:
        raise Unsupported(f"the operation {equation.name}")
    with_params = functools.partial(expansion, **equation.params)
    return Function.traced(with_params, function.types_of(equation.inputs))


def _identity(x: np.ndarray | View) -> Hashable:
    nodes: tuple[Node | bytes, ...]
    nodes = tuple(x.flat) if isinstance(x, np.ndarray) else (x.buffer, x.offsets.tobytes())
    return x.shape, nodes


_RULES = moves.RULES | reductions.RULES | indexing.RULES
_RULES |= {"random_wrap": _wrap_key, "random_unwrap": _unwrap_key}
SCALAR_PRIMITIVES = {*_IDENTITIES, *elementwise.NAMES, *_RULES}  # straight-line code, if small
