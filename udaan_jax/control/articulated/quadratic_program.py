"""A small quadratic program, solved inside a flight in a fixed number of steps."""

import jax
import jax.numpy as jnp

from udaan_jax._core.matrices import solve_definite

_STEPS = 14
_GIVE = 1e-4  # of a constraint, for each unit by which a step changes its multiplier
_LEAST_GAP = 1e-9


def least_change(H: jax.Array, C: jax.Array, d: jax.Array) -> jax.Array:
    """Minimise xᵀ H x / 2 with C x ≤ d, by a primal-dual interior-point method.

    H is positive definite, and all three are scaled to about 1. In one step a constraint gives way
    a little, which keeps float32 sound, and leads to a near miss where they cannot all hold. Where
    x = 0 meets them it is returned exactly, at no cost.
    """
    H_0, C_0, d_0 = jax.lax.stop_gradient((H, C, d))

    def newton(H: jax.Array, C: jax.Array, d: jax.Array, point: tuple) -> tuple[jax.Array, ...]:
        """Step towards H x + Cᵀ z = 0, C x + s = d + δ Δz and s z = μ."""
        x, s, z = point
        mu = jnp.maximum(0.15 * jnp.mean(s * z), _LEAST_GAP)
        weight = z / (s + _GIVE * z)
        excess = C @ x - d + mu / z
        dx = -solve_definite(H + C.T @ (weight[:, None] * C), H @ x + C.T @ (z + weight * excess))
        dz = weight * (C @ dx + excess)
        return dx, (mu - s * dz) / z - s, dz

    def step(point: tuple, _: None) -> tuple[tuple, None]:
        change = newton(H_0, C_0, d_0, point)
        shrinking = jnp.maximum(jnp.max(-change[1] / point[1]), jnp.max(-change[2] / point[2]))
        length = 1 / jnp.maximum(shrinking / 0.99, 1.0)
        return tuple(a + length * b for a, b in zip(point, change, strict=True)), None

    def solved() -> jax.Array:
        start = jnp.zeros(len(H)), jnp.maximum(jnp.abs(d_0), 0.1), jnp.full(len(d), 0.1)
        point, _ = jax.lax.scan(step, start, length=_STEPS)
        return point[0] + newton(H, C, d, point)[0]  # this last step carries the derivatives

    return jax.lax.cond(jnp.all(d_0 >= 0), lambda: jnp.zeros(len(H)), solved)
