"""A wing's control surfaces and throttle, and the servos that move them."""

from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core.arrays import Scalar
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Positive, Signal
from udaan_jax._core.roles import role
from udaan_jax.vehicles.actuators import (
    Actuators,
    check_travel,
    clip,
    first_order_lag,
    rate_limited_lag,
)


class WingControls(Part):
    """The surfaces' angles, signed as their derivatives are, and the throttle.

    Examples:
        ```python
        controls = uj.WingControls(elevator=-0.1, aileron=0.0, rudder=0.0, throttle=0.7)
        ```
    """

    elevator: Scalar = field(converter=Signal("rad"))  # δ_e, for pitch
    aileron: Scalar = field(converter=Signal("rad"))  # δ_a, for roll
    rudder: Scalar = field(converter=Signal("rad"))  # δ_r, for yaw
    throttle: Scalar = field(converter=Signal())  # from 0 to 1

    @property
    def surfaces(self) -> Float[Array, "3"]:
        """@private The elevator, aileron and rudder."""
        return jnp.array([self.elevator, self.aileron, self.rudder])


class Servos(Actuators):
    """Servos that lag, within limits on travel and rate, and a throttle that lags.

    `max_angle`, `max_rate` and `time_constant` take one number, or one each for the elevator, the
    aileron and the rudder.

    Attributes:
        max_angle: The limit of a surface's travel, either way.
        max_rate: The limit of a surface's rate.
        time_constant: The lag of a servo.
        throttle_time_constant: The lag of the throttle.

    Examples:
        ```python
        vehicle = uj.FixedWing(servos=uj.Servos(max_angle=[0.4, 0.3, 0.5], time_constant=0.05))
        ```
    """

    _: KW_ONLY
    max_angle: jax.Array = field(default=0.7854, converter=Positive("rad", (3,)))
    max_rate: jax.Array = field(default=5.0, converter=Positive("rad/s", (3,)))
    time_constant: jax.Array = field(
        default=0.0, converter=NonNegative("s", (3,)), metadata=role("lag")
    )
    throttle_time_constant: Scalar = field(
        default=0.0, converter=NonNegative("s"), metadata=role("lag")
    )

    def __check_init__(self) -> None:
        check_travel(self.max_angle)

    def limit(self, command: WingControls) -> WingControls:
        if not isinstance(command, WingControls):
            raise InputError(
                f"returns {type(command).__name__}, but a wing takes WingControls.", "controller"
            )
        elevator, aileron, rudder = clip(command.surfaces, -self.max_angle, self.max_angle)
        return WingControls(elevator, aileron, rudder, clip(command.throttle, 0.0, 1.0))

    def lag(self, state: WingControls, demanded: WingControls, elapsed: ArrayLike) -> WingControls:
        """Slew at `max_rate` until the lag asks for less than that, and then follow the lag."""
        elevator, aileron, rudder = rate_limited_lag(
            state.surfaces, demanded.surfaces, self.max_rate, self.time_constant, elapsed
        )
        throttle = first_order_lag(
            state.throttle, demanded.throttle, self.throttle_time_constant, elapsed
        )
        return WingControls(elevator, aileron, rudder, throttle)

    def usage(self, demanded: WingControls) -> Float[Array, "4"]:
        return jnp.append(demanded.surfaces / self.max_angle, 2 * demanded.throttle - 1)
