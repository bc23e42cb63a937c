"""JAX's elementwise primitives, as functions of the graph's nodes."""

import functools
import math
import operator
from collections.abc import Callable

import numpy as np

from udaan_jax._compiler.graph import BOOL, Node, Unsupported
from udaan_jax._compiler.jax_internals import Params

# Operations that the graph has under JAX's own names.
SAME_NAME = """abs acos acosh add and asin asinh atan atan2 atanh cbrt ceil cos cosh div eq erf
erf_inv erfc exp exp2 expm1 floor le lgamma log log1p lt max min mul ne neg not or rem shift_left
shift_right_arithmetic shift_right_logical sin sinh sqrt sub tan tanh xor""".split()  # noqa: SIM905


def rule(name: str, params: Params, dtype: np.dtype) -> Callable[..., Node]:
    """Return the function for a primitive whose result is of this dtype."""
    if name == "mul" and params.get("out_dtype"):
        return lambda x, y: x.astype(dtype) * y.astype(dtype)
    if name in _WITH_PARAMS:
        return functools.partial(_WITH_PARAMS[name], params, dtype)
    return _PLAIN[name]


def _operation(name: str) -> Callable[..., Node]:
    return lambda x, *others: x.apply(name, *others)


def _sign(x: Node) -> Node:
    return (x > 0).select(x.like(1), x if x.dtype.kind == "u" else (x < 0).select(-1, x))


def _below_in_total_order(x: Node, y: Node) -> Node:
    """Compare as sorting does: -NaN < -inf, -0 < 0 and inf < NaN."""
    if x.dtype.kind != "f":
        return x < y
    signed = np.dtype(f"i{x.dtype.itemsize}")
    a, b = ((z < 0).select(z ^ np.iinfo(signed).max, z) for z in (x.view(signed), y.view(signed)))
    return a < b


def _select(which: Node, *cases: Node) -> Node:
    if which.dtype == BOOL:
        return which.select(cases[-1], cases[0])
    chosen = cases[0]
    for k, case in enumerate(cases[1:], 1):
        chosen = (which >= k).select(case, chosen)
    return chosen


def _power(x: Node, n: int) -> Node:
    if n <= 1:
        return x if n == 1 else x.like(1) if n == 0 else 1 / _power(x, -n)
    return x * _power(x, n - 1) if n % 2 else _power(x * x, n // 2)


def _round(params: Params, dtype: np.dtype, x: Node) -> Node:
    if params["rounding_method"].name == "TO_NEAREST_EVEN":
        return x.apply("rint")
    below = abs(x).apply("floor")
    return _sign(x) * (abs(x) - below >= 0.5).select(below + 1, below)


def _bitcast(params: Params, dtype: np.dtype, x: Node) -> Node:
    if x.dtype.itemsize != dtype.itemsize:
        raise Unsupported("a bitcast between types of different widths")
    return x.view(dtype)


_PLAIN: dict[str, Callable[..., Node]] = {name: _operation(name) for name in SAME_NAME} | {
    "add": operator.add,
    "add_any": operator.add,
    "clamp": lambda low, x, high: x.maximum(low).minimum(high),
    "ge": operator.ge,
    "gt": operator.gt,
    "is_finite": lambda x: abs(x) < math.inf,
    "le_to": lambda x, y: ~_below_in_total_order(y, x),
    "lt_to": _below_in_total_order,
    "logistic": lambda x: 1 / (1 + (-x).apply("exp")),
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "pow": lambda x, y: x.apply("pow", y.astype(x.dtype)),
    "rsqrt": lambda x: 1 / x.apply("sqrt"),
    "select_n": _select,
    "sign": _sign,
    "square": lambda x: x * x,
}
_WITH_PARAMS: dict[str, Callable[..., Node]] = {
    "bitcast_convert_type": _bitcast,
    "convert_element_type": lambda params, dtype, x: x.astype(dtype),
    "integer_pow": lambda params, dtype, x: _power(x, params["y"]),
    "round": _round,
}
NAMES = {*_PLAIN, *_WITH_PARAMS}
