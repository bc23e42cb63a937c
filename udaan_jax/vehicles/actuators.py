"""What lies between a command and the forces on a vehicle: limits, and dynamics of its own."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core.arrays import PyTree
from udaan_jax._core.parts import Part


class Actuators(Part):
    """Actuators with a state of their own, such as a servo's angle and rate or a rotor's speed.

    These are ideal: they deliver any command at once. A subclass overrides what differs, and its
    vehicle returns it from `actuator_model`. The state is any pytree of floats.
    """

    def limit(self, command: PyTree, /) -> PyTree:
        """Return what they will try to deliver when given `command`: the demand."""
        return command

    def init(self, demanded: PyTree, /) -> PyTree:
        """Return their state once they have settled on this demand."""
        return demanded

    def lag(self, state: PyTree, demanded: PyTree, elapsed: ArrayLike, /) -> PyTree:
        """Return their state a time `elapsed`, up to one step, after the demand is set."""
        return demanded

    def output(self, state: PyTree, /) -> PyTree:
        """Return what they deliver in this state, which the vehicle's `rates` are given."""
        return state

    def usage(self, demanded: PyTree, /) -> Float[Array, " actuators"] | None:
        """Return where each demand stands between its limits, -1 and 1; None without limits."""
        return None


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
