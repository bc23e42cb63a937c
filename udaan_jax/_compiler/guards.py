"""Guards against two derivatives that JAX gets wrong under XLA. Native code needs neither."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.lax import GatherScatterMode

from udaan_jax._compiler import jax_internals
from udaan_jax._compiler.jax_internals import Params
from udaan_jax._compiler.tracing import Function, is_float

T = TypeVar("T")
_FINDERS = {"reduce_max": jnp.argmax, "reduce_min": jnp.argmin}


def guarded(function: Function) -> Function:
    """Return the same function, with the guards on its own equations."""
    return dataclasses.replace(function, bind=_bind)


def guarded_on_trees(function: Callable[..., T]) -> Callable[..., T]:
    """Likewise, for a Python function of pytrees."""

    def run(*arguments: Any) -> T:
        jaxpr, like = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = guarded(Function.of(jaxpr))(*jax.tree.leaves(arguments))
        return jax.tree.structure(like).unflatten(results)

    return run


def _bind(primitive: Any, operands: list, params: Params) -> list:
    if primitive.name in _FINDERS and is_float(operands[0]) and operands[0].size:
        return [_extreme(primitive, operands[0], params)]
    if primitive.name == "gather" and params["mode"] == GatherScatterMode.PROMISE_IN_BOUNDS:
        # Out of range, such a read is clipped, but its cotangent is dropped.
        params = {**params, "mode": GatherScatterMode.CLIP}
    return jax_internals.bind(primitive, operands, params)


def _extreme(primitive: Any, operand: jax.Array, params: Params) -> jax.Array:
    """Return a maximum or a minimum over axes, whose derivative follows the argmax or argmin.

    JAX's own rule looks only for operands that equal the result. XLA may compute those twice, with
    different rounding, and then the rule finds none.
    """
    axes = params["axes"]

    @jax.custom_jvp
    def extreme(x: jax.Array) -> jax.Array:
        return jax_internals.bind(primitive, [x], params)[0]

    @extreme.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
        value = extreme(*primals)
        x, slope = (
            jnp.moveaxis(y, axes, range(-len(axes), 0)).reshape(*value.shape, -1)
            for y in (*primals, *tangents)
        )
        found = _FINDERS[primitive.name](x, axis=-1, keepdims=True)
        tied = (x == value[..., None]) | (jnp.indices(x.shape)[-1] == found)
        return value, jnp.where(tied, slope, 0).sum(axis=-1) / tied.sum(axis=-1, dtype=x.dtype)

    return extreme(operand)
