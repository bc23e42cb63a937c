"""What lies between a command and the forces on a vehicle: limits, and dynamics of its own."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core.arrays import PyTree, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part


class Actuators(Part):
    """Actuators with a state of their own, such as a servo's angle and rate or a rotor's speed.

    These are ideal: they deliver any command at once. A subclass overrides what differs, and its
    vehicle returns it from `actuator_model`. The state is any pytree of floats.

    Examples:
        ```python
        class Saturating(uj.Actuators):
            def limit(self, command):
                return jnp.clip(command, -1.0, 1.0)
        Saturating().limit(jnp.array([0.5, 2.0]))  # [0.5, 1]
        ```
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


def rate_limited_lag(
    delivered: jax.Array,
    demanded: jax.Array,
    max_rate: jax.Array,
    time_constant: jax.Array,
    elapsed: ArrayLike,
) -> jax.Array:
    """Slew at `max_rate` until the lag asks for less than that, and then follow the lag."""
    gap = demanded - delivered
    excess = jnp.abs(gap) / max_rate - time_constant  # s of slewing
    slewed = jnp.where(excess > 0, jnp.where(excess > elapsed, elapsed, excess), 0.0)
    angles = delivered + jnp.sign(gap) * max_rate * slewed
    lagged = first_order_lag(angles, demanded, time_constant, elapsed - slewed)
    slewing = excess > elapsed + 1e-6  # a gap of one rounding must not hide the linear servo
    return jnp.where(slewing, angles, lagged)


def check_travel(max_angle: jax.Array) -> None:
    """Refuse a servo's `max_angle` that was given in degrees."""
    if is_concrete(max_angle) and (most := np.max(np.asarray(max_angle))) > np.pi / 2:
        raise InputError(
            f"is in radians, at most π/2. For {most:g}°, write {np.radians(most):.3g}.",
            path="max_angle",
        )
