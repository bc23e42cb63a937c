"""Proportional, derivative and integral gains, one for each axis."""

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Vec3
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Optional
from udaan_jax._core.roles import role


class Gains(Part):
    """Force or moment per unit of error. A scalar stands for three equal axes.

    Their units are those of the loop that uses them.

    Attributes:
        kp: The proportional gain, on the error.
        kd: The derivative gain, on the error's rate.
        ki: The integral gain. None means no integrator at all.

    Examples:
        ```python
        position = uj.Gains(kp=[8, 8, 12], kd=5.0, ki=1.0)
        attitude = uj.Gains.second_order(inertia=0.0023, frequency=20.0, damping=0.9)
        ```
    """

    kp: Vec3 = field(converter=NonNegative("", (3,)), metadata=role("gain"))
    kd: Vec3 = field(converter=NonNegative("", (3,)), metadata=role("gain"))
    ki: Vec3 | None = field(
        default=None, converter=Optional(NonNegative("", (3,))), metadata=role("gain")
    )

    @staticmethod
    def second_order(inertia: ArrayLike, frequency: ArrayLike, damping: ArrayLike) -> "Gains":
        """Return the gains that make the error a second-order system, with no integrator.

        Args:
            inertia: The mass, in kg, or the moment of inertia, in kg m², that the loop moves.
            frequency: The natural frequency, in rad/s.
            damping: The damping ratio.

        Examples:
            ```python
            uj.Gains.second_order(inertia=0.9, frequency=2.0, damping=0.8)
            ```
        """
        inertia = jnp.asarray(inertia)
        return Gains(kp=inertia * frequency * frequency, kd=inertia * 2 * damping * frequency)

    def feedback(self, error: Vec3, rate_error: Vec3, integral: Vec3 | None = None) -> Vec3:
        """Return -kp e - kd e' - ki ∫e."""
        action = -(self.kp * error + self.kd * rate_error)
        return action if self.ki is None or integral is None else action - self.ki * integral

    def empty_integral(self) -> jax.Array | None:
        """@private Return the integral at the start of a flight; None without an integrator."""
        return None if self.ki is None else jnp.zeros(3)


def integrate(integral: Vec3 | None, error: Vec3, dt: float) -> Vec3 | None:
    """Add one step of `error` to an integral, if there is one."""
    return None if integral is None else integral + dt * error
