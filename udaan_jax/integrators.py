"""Lie-group steps on any state: a pytree of arrays, `SO3` and `S2`.

Rates mirror the state. An array's rate is its derivative, an `SO3`'s is its angular velocity in
the body frame, and an `S2`'s is its angular velocity in the world frame. Integer and boolean
leaves stay as they are.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core.arrays import PyTree, is_manifold
from udaan_jax.manif import S2, SO3, TS2, TSO3, s2, so3

__all__ = ["INTEGRATORS", "Integrator", "lie_euler", "midpoint", "retract", "rkmk4"]

X = TypeVar("X")


class Integrator(Protocol):
    """Advances `state` by `dt`, where `rates(elapsed, state)` is asked within the step.

    `lie_euler`, `midpoint` and `rkmk4` are of this type. `INTEGRATORS` holds them by name.
    """

    def __call__(self, rates: Callable[[ArrayLike, X], PyTree], state: X, dt: ArrayLike) -> X: ...


def lie_euler(rates: Callable[[ArrayLike, X], PyTree], state: X, dt: ArrayLike) -> X:
    """Take a first-order step: R ← R exp(dt Ω).

    Args:
        rates: `rates(elapsed, state)` returns the state's rates, `elapsed` seconds into the step.
        dt: The length of the step, in seconds.

    Examples:
        ```python
        x = uj.integrators.lie_euler(lambda t, x: -x, jnp.array(1.0), 0.1)  # 0.9
        ```
    """
    return _renormalize(retract(state, rates(0.0, state), dt))


def midpoint(rates: Callable[[ArrayLike, X], PyTree], state: X, dt: ArrayLike) -> X:
    """Take a second-order step with the rates found half way.

    Args:
        rates: `rates(elapsed, state)` returns the state's rates, `elapsed` seconds into the step.
        dt: The length of the step, in seconds.

    Examples:
        ```python
        x = uj.integrators.midpoint(lambda t, x: -x, jnp.array(1.0), 0.1)  # 0.905
        ```
    """
    half_way = retract(state, rates(0.0, state), dt / 2)
    return _renormalize(retract(state, rates(dt / 2, half_way), dt))


def rkmk4(rates: Callable[[ArrayLike, X], PyTree], state: X, dt: ArrayLike) -> X:
    """Take a fourth-order step: classical Runge-Kutta in the exponential chart (Munthe-Kaas).

    Args:
        rates: `rates(elapsed, state)` returns the state's rates, `elapsed` seconds into the step.
        dt: The length of the step, in seconds.

    Examples:
        ```python
        spin = jnp.array([0.0, 0.0, 1.0])  # rad/s, in the body frame
        turned = uj.integrators.rkmk4(lambda t, R: spin, uj.SO3(jnp.eye(3)), 0.1)
        ```
    """

    def stage(elapsed: ArrayLike, slope: PyTree) -> PyTree:
        def in_chart(x: PyTree, k: jax.Array, rate: PyTree) -> jax.Array:
            return _chart_rate(x, k * elapsed, _vector(rate))

        return _leafwise(in_chart, state, slope, rates(elapsed, retract(state, slope, elapsed)))

    k1 = _leafwise(lambda _, rate: _vector(rate), state, rates(0.0, state))
    k2 = stage(dt / 2, k1)
    k3 = stage(dt / 2, k2)
    k4 = stage(dt, k3)
    slope = jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, k1, k2, k3, k4)
    return _renormalize(retract(state, slope, dt / 6))


INTEGRATORS: dict[str, Integrator] = {"lie_euler": lie_euler, "midpoint": midpoint, "rkmk4": rkmk4}


def retract(state: X, rates: PyTree, time: ArrayLike = 1.0) -> X:
    """Move `state` along its manifolds at constant `rates` for `time`.

    Args:
        rates: One for each array, `SO3` and `S2` of the state, in the same structure.
        time: In seconds.

    Examples:
        ```python
        state = {"position": jnp.zeros(3), "orientation": uj.SO3(jnp.eye(3))}
        rates = {"position": jnp.array([1.0, 0, 0]), "orientation": jnp.array([0, 0, 0.5])}
        later = uj.integrators.retract(state, rates, 2.0)  # 2 m along x, and 1 rad about z
        ```
    """

    def move(x: PyTree, rate: PyTree) -> PyTree:
        if isinstance(x, SO3):
            return SO3(so3.compose(x.matrix, so3.exp(time * _vector(rate))))
        if isinstance(x, S2):
            return S2(s2.turn(x.vector, time * _vector(rate)))
        return x + time * rate if jnp.issubdtype(jnp.result_type(x), jnp.floating) else x

    return _leafwise(move, state, rates)


def zero_rates(state: X) -> X:
    """Return the rates with which `state` stands still."""

    def zero(x: PyTree) -> jax.Array:
        if isinstance(x, SO3):
            return jnp.zeros(x.matrix.shape[:-1])
        return jnp.zeros(jnp.shape(x.vector if isinstance(x, S2) else x))

    return _leafwise(zero, state)


def _leafwise(function: Callable[..., PyTree], state: PyTree, *rest: PyTree) -> PyTree:
    return jax.tree.map(function, state, *rest, is_leaf=is_manifold)


def _vector(rate: PyTree) -> jax.Array:
    return rate.vector if isinstance(rate, TSO3 | TS2) else rate


def _chart_rate(x: PyTree, theta: jax.Array, omega: jax.Array) -> jax.Array:
    """Return dθ/dt where the state is exp(θ) away from `x`: the series of dexp⁻¹, to order 4."""
    if not is_manifold(x):
        return omega
    side = 0.5 if isinstance(x, SO3) else -0.5  # R exp(θ) acts on the right, exp(θ) q on the left
    turn = jnp.cross(theta, omega)
    return omega + side * turn + jnp.cross(theta, turn) / 12


def _renormalize(state: X) -> X:
    """Remove one step's rounding, which in float32 would add up to 1e-3 in a long flight."""

    def onto_manifold(x: PyTree) -> PyTree:
        if isinstance(x, SO3):
            return SO3(so3.renormalize(x.matrix))
        return S2(s2.renormalize(x.vector)) if isinstance(x, S2) else x

    return _leafwise(onto_manifold, state)
