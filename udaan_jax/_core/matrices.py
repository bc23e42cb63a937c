"""Linear algebra for small matrices, in plain arithmetic that the fast path can split."""

import jax
import jax.numpy as jnp
import numpy as np


def solve_definite(A: jax.Array, b: jax.Array) -> jax.Array:
    """Solve A x = b for a positive definite A, where b is a vector or a matrix.

    Gauss-Jordan elimination, which needs no pivoting on such a matrix. `jnp.linalg.solve` would
    call LAPACK once for each flight and step.
    """
    n = len(A)
    rows = jnp.column_stack([A, b])
    for k in range(n):
        pivot = rows[k] * (1 / rows[k, k])
        eliminated = rows - rows[:, k, None] * pivot[None, :]
        rows = jnp.where((np.arange(n) == k)[:, None], pivot[None, :], eliminated)
    return rows[:, n:].reshape(b.shape)


def inverse_definite(A: jax.Array) -> jax.Array:
    """Return the inverse of a positive definite matrix."""
    return solve_definite(A, jnp.eye(len(A)))
