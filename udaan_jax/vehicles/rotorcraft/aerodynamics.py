"""Momentum theory: a rotor as a disc that throws air backwards."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike


def signed_root(x: jax.Array) -> jax.Array:
    """Return sign(x) √|x|. Its slope at zero, which is infinite, is given as zero."""
    zero = jnp.abs(x) < 1e-12
    return jnp.where(zero, 0.0, x * jax.lax.rsqrt(jnp.where(zero, 1.0, jnp.abs(x))))


def induced_velocity(hover: jax.Array, climb: ArrayLike, edgewise_squared: ArrayLike) -> jax.Array:
    """Solve Glauert's relation u √(V_e² + (V_c + u)²) = u_h² for the speed u added at the disc.

    `hover` is u_h = √(T / 2ρA), and must be positive. `climb`, V_c, must not be negative.
    """
    c, e2 = climb / hover, edgewise_squared / hover**2
    # Exact in edgewise flight and otherwise too high, from where Newton's method cannot overshoot.
    u = jnp.sqrt(2 / (c**2 + e2 + jnp.sqrt((c**2 + e2) ** 2 + 4)))
    for _ in range(4):
        flow_squared = e2 + (c + u) ** 2
        u = u - (u**2 * flow_squared - 1) / (2 * u * (flow_squared + u * (c + u)))
    return u * hover
