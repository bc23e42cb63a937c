"""The Crazyflie's onboard estimate under motion capture, with its Kalman gains held steady."""

import dataclasses
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax.numpy as jnp
from equinox import field
from jaxtyping import Array, Float

from udaan_jax._core.arrays import E3, Key, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, NonNegative, Optional, Positive
from udaan_jax.estimation.filters import butterworth
from udaan_jax.estimation.navigation import Navigation
from udaan_jax.estimation.observer import Noise, Observer
from udaan_jax.manif import SO3, so3
from udaan_jax.vehicles import RigidState


class OnboardErrors(NamedTuple):
    """The estimate less the truth, in world axes, and the gyro filter's memory."""

    position: Vec3  # m
    velocity: Vec3  # m/s
    tilt: Float[Array, "2"]  # rad, about x and y
    gyro_filter: Float[Array, "2 3"]


class CrazyflieEstimator(Observer):
    """The errors and the lag of a Crazyflie's Kalman filter, and its gyro's low-pass filter.

    In flight that filter takes thrust to be the only force. Drag and a cable's pull reach it only
    as a miss in position, which it shares among position, velocity and tilt:

        δp' = δv - k_p δp        δv' = (f·b3) b3_believed - f - k_v δp        δθ' = -k_θ e3 × δp

    Here f is the specific force and b3 the thrust axis. A load's fields pass through unchanged.

    Attributes:
        position_gain: k_p.
        velocity_gain: k_v.
        tilt_gain: k_θ. It must be below k_p k_v / g, or the estimate is unstable.
        latency: The age of the pose and the velocity, taken to first order, so keep it short. The
            filter predicts at 100 Hz, from a gyro that is itself filtered.
        gyro_cutoff: Of a second-order Butterworth filter. It is off at zero, or past 1 / (2 dt).
        gravity: g, which is added to the acceleration to give f.
        noise: White noise on the estimate. That on the body rate comes before the gyro filter.

    Examples:
        ```python
        vehicle = uj.presets.crazyflie()
        law, observer = uj.CrazyflieLeeController(vehicle), uj.CrazyflieEstimator(latency=0.01)
        scenario = uj.Scenario(vehicle, law, uj.Setpoint([0, 0, 1]), observer=observer)
        ```
    """

    _: KW_ONLY
    position_gain: Scalar = field(default=3.5, converter=Positive("1/s"))
    velocity_gain: Scalar = field(default=14.0, converter=Positive("1/s^2"))
    tilt_gain: Scalar = field(default=1.4, converter=Positive("rad/(m s)"))
    latency: Scalar = field(default=0.015, converter=NonNegative("s"))
    gyro_cutoff: Scalar = field(default=80.0, converter=NonNegative("Hz"))
    gravity: Scalar = field(default=9.81, converter=NonNegative("m/s^2"))
    noise: Noise | None = field(default=None, converter=Optional(Instance(Noise, build=True)))

    def __check_init__(self) -> None:
        if not is_concrete(self):
            return
        # Routh's test. Without drag nothing drives these errors, so the loop's poles omit them.
        most = float(self.position_gain) * float(self.velocity_gain)
        if float(self.gravity) * float(self.tilt_gain) >= most:
            raise InputError(
                f"of {self.tilt_gain:g} makes the estimate itself unstable. Keep it below "
                f"position_gain * velocity_gain / gravity, {most / float(self.gravity):.3g}.",
                path="tilt_gain",
            )
        if float(self.latency) > 0.05:
            raise InputError(
                f"must be at most 0.05 s, got {self.latency:g}. It is in seconds: write 15 ms as "
                "0.015. Put a longer wait in the scenario's delay.",
                path="latency",
            )

    def init(self, state: RigidState, key: Key) -> OnboardErrors:
        Navigation.of(state)
        settled = jnp.stack([state.angular_velocity] * 2)
        return OnboardErrors(jnp.zeros(3), jnp.zeros(3), jnp.zeros(2), settled)

    def __call__(
        self, memory: OnboardErrors, state: RigidState, rates: RigidState, dt: float, key: Key
    ) -> tuple[RigidState, OnboardErrors]:
        miss, R = memory.position, state.orientation.matrix
        believed = so3.exp(jnp.append(memory.tilt, 0.0)) @ R
        felt = rates.velocity + self.gravity * E3
        unseen = believed[:, 2] * (R[:, 2] @ felt) - felt

        seen = dataclasses.replace(
            state,
            position=state.position + miss - self.latency * state.velocity,
            velocity=state.velocity + memory.velocity - self.latency * rates.velocity,
            orientation=SO3(so3.step(believed, -self.latency * state.angular_velocity)),
        )
        if self.noise is not None:
            seen, _ = self.noise(None, seen, rates, dt, key)
        gyro, filtered = butterworth(
            memory.gyro_filter, seen.angular_velocity, self.gyro_cutoff, dt
        )
        return dataclasses.replace(seen, angular_velocity=gyro), OnboardErrors(
            miss + dt * (memory.velocity - self.position_gain * miss),
            memory.velocity + dt * (unseen - self.velocity_gain * miss),
            memory.tilt - dt * self.tilt_gain * jnp.cross(E3, miss)[:2],
            filtered,
        )
