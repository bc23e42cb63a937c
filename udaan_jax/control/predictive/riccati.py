"""The Riccati recursion, for x⁺ = A x + B u and a cost of xᵀ Q x + uᵀ R u at each step."""

import jax
import jax.numpy as jnp

from udaan_jax._core.matrices import solve_definite


def step_back(
    P: jax.Array, A: jax.Array, B: jax.Array, Q: jax.Array, R: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Return the cost to go one step earlier, and the gain K of u = -K x there."""
    K = solve_definite(R + B.T @ P @ B, B.T @ P @ A)
    closed = A - B @ K
    P = Q + K.T @ R @ K + closed.T @ P @ closed  # Joseph's form stays definite in float32
    return (P + P.T) / 2, K


def iterated(
    P: jax.Array, A: jax.Array, B: jax.Array, Q: jax.Array, R: jax.Array, steps: int
) -> tuple[jax.Array, jax.Array]:
    """Take many steps back through one model, towards the infinite horizon."""
    first = P, jnp.zeros(B.T.shape, B.dtype)
    return jax.lax.fori_loop(0, steps, lambda _, x: step_back(x[0], A, B, Q, R), first)
