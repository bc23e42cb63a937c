"""What every kind of actuator does to a command: limit it, and follow it late."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike


def clip(x: jax.Array, low: ArrayLike, high: ArrayLike) -> jax.Array:
    """Clip `x`. A NaN stays NaN, and at a limit the gradient is whole, where JAX's is halved."""
    return jnp.where(x > high, high, jnp.where(x < low, low, x))


def first_order_lag(
    delivered: jax.Array, demanded: jax.Array, time_constant: jax.Array, elapsed: ArrayLike
) -> jax.Array:
    """Solve τ dx/dt = demanded - x exactly, which is stable however short τ is."""
    lags = time_constant > 0
    left = jnp.where(lags, jnp.exp(elapsed / -jnp.where(lags, time_constant, 1.0)), 0.0)
    return demanded + left * (delivered - demanded)
