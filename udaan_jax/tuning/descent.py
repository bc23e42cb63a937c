"""Driving an optimiser over a function that gives its own gradient, within bounds."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import scipy.optimize

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Enough(Exception):
    """Raised by the function to end the descent."""


def descend(
    function: Function,
    x: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    optimizer: optax.GradientTransformation | None = None,
) -> None:
    """Call `function` at better and better points, by L-BFGS-B or by an Optax `optimizer`."""
    with contextlib.suppress(Enough):
        if optimizer is not None:
            _with_optax(function, x, lower, upper, optax.with_extra_args_support(optimizer))
            return
        # L-BFGS-B's first step is the gradient itself, so scale that to a modest length.
        scale = 0.5 / max(float(np.linalg.norm(function(x)[1])), 0.5)

        def scaled(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = function(x)
            return scale * value, scale * gradient

        options = {"maxcor": 30, "maxls": 8, "ftol": 1e-9, "gtol": 1e-5 * scale}
        bounds = scipy.optimize.Bounds(lower, upper)  # pyright: ignore[reportArgumentType]
        scipy.optimize.minimize(
            scaled, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )


def _with_optax(
    function: Function, x: Any, lower: np.ndarray, upper: np.ndarray, optimizer: Any
) -> None:
    def evaluate(x: Any) -> tuple[jax.Array, jax.Array]:
        with jax.disable_jit(False):
            value, gradient = function(np.clip(np.asarray(x, float), lower, upper))
        return jnp.asarray(value, float), jnp.asarray(gradient, float)

    @jax.custom_jvp
    def value_fn(x: jax.Array) -> jax.Array:
        return evaluate(x)[0]

    @value_fn.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
        value, gradient = evaluate(*primals)
        return value, gradient @ tangents[0]

    x = jnp.asarray(x, float)
    state = optimizer.init(x)
    for _ in range(10_000):
        value, gradient = evaluate(x)
        with jax.disable_jit():  # a line search then calls `value_fn` with concrete numbers
            step, state = optimizer.update(
                gradient, state, x, value=value, grad=gradient, value_fn=value_fn
            )
        x = jnp.clip(optax.apply_updates(x, step), lower, upper)  # pyright: ignore[reportArgumentType]
