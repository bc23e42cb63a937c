"""Driving an optimiser over a function that gives its own gradient, within bounds."""

import collections
import contextlib
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
import optax
import scipy.optimize

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
_FIRST_RADIUS, _LARGEST_RADIUS, _SHORTEST = 0.5, 1.5, 1e-3  # of a step, in its largest entry
_MEMORY = 30


class StopDescent(Exception):
    """Raised by the function to end the descent."""


def descend(
    function: Function,
    x: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    optimizer: optax.GradientTransformation | None = None,
) -> None:
    """Call `function` at better and better points, by L-BFGS or by an Optax `optimizer`."""
    with contextlib.suppress(StopDescent):
        if optimizer is None:
            _with_lbfgs(function, x, lower, upper)
        else:
            _with_optax(function, x, lower, upper, optax.with_extra_args_support(optimizer))


def _with_lbfgs(function: Function, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """L-BFGS, projected onto the bounds, with steps no longer than those that have lately worked.

    The function ends in a cliff where stability does. An interpolating line search, as in
    SciPy's L-BFGS-B, falls off it and then hardly moves. Plain backtracking does not.
    """
    (value, gradient), radius = function(x), _FIRST_RADIUS
    pairs: collections.deque = collections.deque(maxlen=_MEMORY)
    while True:
        free = ~((x <= lower) & (gradient > 0) | (x >= upper) & (gradient < 0))
        direction = -_newton_step(gradient, pairs, free, radius)
        if (length := np.abs(direction).max()) < _SHORTEST:
            return
        step = min(length, radius)
        while step >= _SHORTEST:
            trial = np.clip(x + step / length * direction, lower, upper)
            new_value, new_gradient = function(trial)
            if new_value < value + 1e-4 * min(gradient @ (trial - x), 0):
                break
            radius = step = step / 2.5
        else:
            if not pairs:
                return
            pairs.clear()
            radius = _FIRST_RADIUS / 4
            continue
        pairs.append((trial - x, new_gradient - gradient))
        x, value, gradient = trial, new_value, new_gradient
        radius = min(max(radius, 2 * step), _LARGEST_RADIUS)


def _newton_step(
    gradient: np.ndarray, pairs: Iterable, free: np.ndarray, radius: float
) -> np.ndarray:
    """Return the gradient in the free entries, divided by the curvature seen in past steps."""
    gradient, pairs = gradient * free, [(s * free, y * free) for s, y in pairs]
    pairs = [(s, y) for s, y in pairs if s @ y > 1e-3 * np.linalg.norm(s) * np.linalg.norm(y)]
    if not pairs:
        return gradient * radius / max(np.abs(gradient).max(), 1e-6)
    steps, changes = map(np.array, zip(*pairs, strict=True))
    # The flattest curvature so far stands for that of the directions not yet tried.
    scale = np.max(np.sum(steps * changes, axis=1) / np.sum(changes * changes, axis=1))
    return scale * scipy.optimize.LbfgsInvHessProduct(steps, scale * changes).matvec(gradient)


def _with_optax(
    function: Function,
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    optimizer: optax.GradientTransformationExtraArgs,
) -> None:
    def evaluate(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        with jax.disable_jit(False):
            value, gradient = function(np.clip(np.asarray(x, float), lower, upper))
        return jnp.asarray(value, float), jnp.asarray(gradient, float)

    @jax.custom_jvp
    def value_fn(x: jax.Array) -> jax.Array:
        return evaluate(x)[0]

    @value_fn.defjvp
    def _slope(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
        value, gradient = evaluate(*primals)
        return value, gradient @ tangents[0]

    x = jnp.asarray(start, float)
    state = optimizer.init(x)
    for _ in range(10_000):
        value, gradient = evaluate(x)
        with jax.disable_jit():  # a line search then calls `value_fn` with concrete numbers
            step, state = optimizer.update(
                gradient, state, x, value=value, grad=gradient, value_fn=value_fn
            )
        x = jnp.clip(optax.apply_updates(x, step), lower, upper)  # pyright: ignore[reportArgumentType]
