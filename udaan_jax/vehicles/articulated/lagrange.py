"""The Euler-Lagrange equations with constraints, by automatic differentiation.

q holds the generalised coordinates and v their rates.
"""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp

from udaan_jax._core.matrices import solve_definite

OfMotion: TypeAlias = Callable[[jax.Array, jax.Array], jax.Array]
OfPlace: TypeAlias = Callable[[jax.Array], jax.Array]


def mass_matrix(lagrangian: OfMotion, q: jax.Array, v: jax.Array) -> jax.Array:
    """Return M = ∂²L/∂v²."""
    return jax.hessian(lagrangian, 1)(q, v)


def acceleration(
    lagrangian: OfMotion, constraint: OfMotion | None, q: jax.Array, v: jax.Array, Q: jax.Array
) -> jax.Array:
    """Solve d/dt ∂L/∂v - ∂L/∂q = Q + Aᵀ λ for v', where λ keeps `constraint(q, v)` as it is."""
    M, momentum = mass_matrix(lagrangian, q, v), jax.grad(lagrangian, 1)
    free = solve_definite(M, Q + jax.grad(lagrangian)(q, v) - rate(lambda q: momentum(q, v), q, v))
    if constraint is None:
        return free
    A = jax.jacfwd(constraint, 1)(q, v)
    return free - _least_change(M, A, A @ free + rate(lambda q: constraint(q, v), q, v))


def project(M: jax.Array, constraint: OfPlace, x: jax.Array, iterations: int = 1) -> jax.Array:
    """Move `x` onto `constraint(x) = 0` by Newton's method, as an impulse would: least in M."""
    for _ in range(iterations):
        x = x - _least_change(M, jax.jacfwd(constraint)(x), constraint(x))
    return x


def rate(function: OfPlace, q: jax.Array, v: jax.Array) -> jax.Array:
    """Return the time derivative of `function(q)` where q' = v."""
    return jax.jvp(function, (q,), (v,))[1]


def least_squares(residual: OfPlace, x: jax.Array, floor: jax.Array, steps: int) -> jax.Array:
    """Descend on |residual|² from `x` (Levenberg-Marquardt). The result is finite if the start is.

    An unknown is damped in proportion to its curvature, taken to be at least its `floor`.
    """

    def descend(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple, None]:
        x, damping = carry
        r, J = residual(x), jax.jacfwd(residual)(x)
        H = J.T @ J
        trial = x - solve_definite(H + jnp.diag(damping * (jnp.diagonal(H) + floor)), J.T @ r)
        # A tie counts, or a start that is already the answer would have no derivative.
        better = jnp.sum(residual(trial) ** 2) <= (1 + 1e-6) * (r @ r) + 1e-10
        damping = jnp.where(better, jnp.maximum(damping / 5, 1e-5), 4 * damping)
        return (jnp.where(better, trial, x), damping), None

    return jax.lax.scan(descend, (x, jnp.asarray(0.01, x.dtype)), length=steps)[0][0]


def _least_change(M: jax.Array, A: jax.Array, b: jax.Array) -> jax.Array:
    """Return the d with A d = b that has the least dᵀ M d (Gauss's principle)."""
    yielding = solve_definite(M, A.T)
    return yielding @ solve_definite(A @ yielding, b)
