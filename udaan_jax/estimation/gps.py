"""An estimate of GPS grade, at about the cost of white noise."""

import dataclasses
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax.numpy as jnp
from equinox import field
from jaxtyping import Array, Float

from udaan_jax._core import noise as draws
from udaan_jax._core.arrays import E3, Key, Scalar, Vec3
from udaan_jax._core.quantities import Instance, NonNegative, Optional, Positive, Real
from udaan_jax.estimation.navigation import Navigation
from udaan_jax.estimation.observer import Noise, Observer
from udaan_jax.manif import SO3, so3
from udaan_jax.vehicles import RigidState
from udaan_jax.vehicles.actuators import first_order_lag


class GPSErrors(NamedTuple):
    """Errors in world axes. The rows are position (m), velocity (m/s) and attitude (rad)."""

    wander: Float[Array, "3 3"]  # of the receiver's fixes, and of the attitude
    estimate: Float[Array, "2 3"]  # the estimate less the truth
    innovation: Float[Array, "2 3"]  # the fix less the estimate, as it has arrived


class GPSEstimator(Observer):
    """An inertial estimate that late, wandering GPS fixes correct through fixed gains.

        δp' = δv + k_p r_p        δv' = δθ × f + k_v r_v

    f is the specific force, and r the innovation: a fix less the estimate of the same time, which
    arrives through a first-order lag of `latency`. The errors of the fixes and the attitude's δθ
    are Gauss-Markov processes. A load's fields pass through unchanged.

    Attributes:
        position_error: The standard deviation of a fix's error in position, along each world axis.
        velocity_error: That of its error in velocity.
        orientation_error: That of δθ: tilt about x and y, and heading.
        position_time: The correlation time of the error in position.
        velocity_time: That of the error in velocity.
        orientation_time: That of δθ.
        position_gain: k_p.
        velocity_gain: k_v.
        latency: The age of a fix. The filter allows for it, as an autopilot's does.
        unknown_latency: A further age that the filter does not know of, taken to first order. It
            makes the estimate trail the motion, and so costs margin.
        gravity: g, which is added to the acceleration to give f.
        noise: White noise on the estimate, such as the gyro's.

    Examples:
        ```python
        vehicle, observer = uj.Quadrotor(), uj.GPSEstimator(position_error=[0.5, 0.5, 1.0])
        law, hover = uj.SE3Controller(vehicle), uj.Setpoint([0, 0, 10])
        scenario = uj.Scenario(vehicle, law, hover, observer=observer)
        ```
    """

    _: KW_ONLY
    position_error: Vec3 = field(default=(0.3, 0.3, 0.5), converter=NonNegative("m", (3,)))
    velocity_error: Vec3 = field(default=(0.05, 0.05, 0.08), converter=NonNegative("m/s", (3,)))
    orientation_error: Vec3 = field(
        default=(0.005, 0.005, 0.03), converter=NonNegative("rad", (3,))
    )
    position_time: Scalar = field(default=60.0, converter=Positive("s"))
    velocity_time: Scalar = field(default=1.0, converter=Positive("s"))
    orientation_time: Scalar = field(default=10.0, converter=Positive("s"))
    position_gain: Scalar = field(default=0.7, converter=Positive("1/s"))
    velocity_gain: Scalar = field(default=1.5, converter=Positive("1/s"))
    latency: Scalar = field(default=0.11, converter=NonNegative("s"))
    unknown_latency: Scalar = field(default=0.0, converter=Real("s"))
    gravity: Scalar = field(default=9.81, converter=NonNegative("m/s^2"))
    noise: Noise | None = field(default=None, converter=Optional(Instance(Noise, build=True)))

    def init(self, state: RigidState, key: Key) -> GPSErrors:
        Navigation.of(state)
        wander = self._deviations() * draws.normal(key, (3, 3))
        return GPSErrors(wander, wander[:2], jnp.zeros((2, 3)))

    def __call__(
        self, memory: GPSErrors, state: RigidState, rates: RigidState, dt: float, key: Key
    ) -> tuple[RigidState, GPSErrors]:
        wander, error, arrived = memory
        seen = dataclasses.replace(
            state,
            position=state.position + error[0],
            velocity=state.velocity + error[1],
            orientation=SO3(so3.exp(wander[2]) @ state.orientation.matrix),
        )
        if self.noise is not None:
            seen, _ = self.noise(None, seen, rates, dt, key)

        trailing = self.unknown_latency * jnp.stack([state.velocity, rates.velocity])
        arrived = first_order_lag(arrived, wander[:2] - trailing - error, self.latency, dt)
        leak = jnp.cross(wander[2], rates.velocity + self.gravity * E3)
        drift = error[1] + self.position_gain * arrived[0], leak + self.velocity_gain * arrived[1]

        times = jnp.stack([self.position_time, self.velocity_time, self.orientation_time])[:, None]
        fresh = jnp.sqrt(-jnp.expm1(-2 * dt / times)) * self._deviations()
        wander = wander + jnp.expm1(-dt / times) * wander + fresh * draws.normal(key, (3, 3))
        return seen, GPSErrors(wander, error + dt * jnp.stack(drift), arrived)

    def _deviations(self) -> Float[Array, "3 3"]:
        return jnp.stack([self.position_error, self.velocity_error, self.orientation_error])
