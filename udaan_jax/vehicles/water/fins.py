"""A torpedo's fins and throttle."""

from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core.arrays import Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.matrices import solve_definite
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Positive, Real, Signal
from udaan_jax._core.roles import role
from udaan_jax.vehicles.actuators import (
    Actuators,
    check_travel,
    clip,
    first_order_lag,
    rate_limited_lag,
)


class TorpedoControls(Part):
    """What a torpedo is steered by.

    Examples:
        ```python
        controller = uj.OpenLoop(uj.TorpedoControls(fins=[0.1, 0, 0], throttle=0.6))
        ```
    """

    fins: Float[Array, " fins"] = field(converter=Signal("rad", (None,)))  # the angle of each
    throttle: Scalar = field(converter=Signal())  # the propeller's speed, from -1 to 1


class Fins(Actuators):
    """Fins round a tail, which turn it at Ω = v B δ, their servos, and a throttle that lags.

    Column i of B is (`rolling`, `turning` cos σ_i, `turning` sin σ_i), for the `stations` σ. The
    default is three fins, 120° apart, of which the first pitches the nose down.

    Attributes:
        stations: σ, the angle of each fin round the hull. There must be three or more.
        turning: The pitch or yaw that a radian of one fin gives, for each metre travelled.
        rolling: Likewise, the roll.
        max_angle: The limit of a fin's travel, either way.
        max_rate: The limit of a fin's rate.
        time_constant: The lag of the servos.
        throttle_time_constant: The lag of the throttle.

    Examples:
        ```python
        cross = uj.Fins(stations=np.radians([0, 90, 180, 270]), time_constant=0.2)
        vehicle = uj.Torpedo(fins=cross)
        ```
    """

    _: KW_ONLY
    stations: jax.Array = field(
        default=(0.0, 2 * np.pi / 3, 4 * np.pi / 3),
        converter=Real("rad", (None,)),
        metadata=role("coefficients"),
    )
    turning: Scalar = field(default=1.0, converter=Positive("1/m"))
    rolling: Scalar = field(default=0.5, converter=Positive("1/m"))
    max_angle: Scalar = field(default=0.35, converter=Positive("rad"))
    max_rate: Scalar = field(default=2.0, converter=Positive("rad/s"))
    time_constant: Scalar = field(default=0.0, converter=NonNegative("s"), metadata=role("lag"))
    throttle_time_constant: Scalar = field(
        default=0.0, converter=NonNegative("s"), metadata=role("lag")
    )

    def __check_init__(self) -> None:
        check_travel(self.max_angle)
        if not is_concrete(self.stations):
            return
        sigma = np.asarray(self.stations, float)
        if (most := np.abs(sigma).max(initial=0)) > 2 * np.pi + 1e-3:
            raise InputError(
                f"are in radians, within ±2π. For {most:g}°, write {np.radians(most):.4g}.",
                path="stations",
            )
        B = np.stack([np.ones_like(sigma), np.cos(sigma), np.sin(sigma)])
        if len(sigma) < 3 or np.linalg.matrix_rank(B, tol=1e-3) < 3:
            raise InputError(
                "cannot give roll, pitch and yaw independently. Give three or more different ones.",
                path="stations",
            )

    def allocation(self) -> Float[Array, "3 fins"]:
        """@private Return B."""
        sigma = self.stations
        roll = jnp.broadcast_to(self.rolling, sigma.shape)
        return jnp.stack([roll, self.turning * jnp.cos(sigma), self.turning * jnp.sin(sigma)])

    def mix(self, turn: Vec3) -> Float[Array, " fins"]:
        """Return the least angles that give this `turn`, in rad/m about the body's axes."""
        B = self.allocation()
        return solve_definite(B @ B.T, turn) @ B

    def limit(self, command: TorpedoControls) -> TorpedoControls:
        if not isinstance(command, TorpedoControls):
            raise InputError(
                f"returns {type(command).__name__}, but a torpedo takes TorpedoControls.",
                path="controller",
            )
        if command.fins.shape != self.stations.shape:
            raise InputError(
                f"returns fin angles of shape {command.fins.shape}, but the vehicle has "
                f"{len(self.stations)} fins. Return one angle for each.",
                path="controller",
            )
        angles = clip(command.fins, -self.max_angle, self.max_angle)
        return TorpedoControls(angles, clip(command.throttle, -1.0, 1.0))

    def lag(
        self, state: TorpedoControls, demanded: TorpedoControls, elapsed: ArrayLike
    ) -> TorpedoControls:
        return TorpedoControls(
            rate_limited_lag(state.fins, demanded.fins, self.max_rate, self.time_constant, elapsed),
            first_order_lag(
                state.throttle, demanded.throttle, self.throttle_time_constant, elapsed
            ),
        )

    def usage(self, demanded: TorpedoControls) -> jax.Array:
        return jnp.append(demanded.fins / self.max_angle, demanded.throttle)
