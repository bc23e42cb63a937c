"""The Crazyflie's onboard estimate under motion capture, with its Kalman gains held steady."""

import dataclasses
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax.numpy as jnp
from equinox import field
from jaxtyping import Array, Float

from udaan_jax._core.arrays import E3, Key, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, NonNegative, Optional, Positive, Real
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

        δp' = δv - k_p m        δv' = (f·b3) b3_believed - f - k_v m        δθ' = -k_θ e3 × m

    Here f is the specific force, b3 the thrust axis, and m = δp - h (b3 - e3) the miss. A load's
    fields pass through unchanged.

    Attributes:
        position_gain: k_p.
        velocity_gain: k_v.
        tilt_gain: k_θ. It must be below k_p k_v / g, or the estimate is unstable.
        latency: The age of the attitude, taken to second order, so keep it short. The filter
            predicts at 100 Hz, from a gyro that is itself filtered.
        velocity_lag: How much older the velocity and the position are, since each prediction
            takes them from the attitude of the one before.
        marker_height: h, of the point that motion capture tracks, above the centre of mass. The
            filter mistakes its swing for motion, which raises the gain of the position loop. The
            default is fitted, and is more than a ruler would measure.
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
    position_gain: Scalar = field(default=2.95, converter=Positive("1/s"))
    velocity_gain: Scalar = field(default=12.6, converter=Positive("1/s^2"))
    tilt_gain: Scalar = field(default=1.1, converter=Positive("rad/(m s)"))
    latency: Scalar = field(default=0.009, converter=NonNegative("s"))
    velocity_lag: Scalar = field(default=0.0057, converter=NonNegative("s"))
    marker_height: Scalar = field(default=0.065, converter=Real("m"))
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
        for name in ("latency", "velocity_lag"):
            if (age := float(getattr(self, name))) > 0.05:
                raise InputError(
                    f"must be at most 0.05 s, got {age:g}. It is in seconds: write 15 ms as "
                    "0.015. Put a longer wait in the scenario's delay.",
                    path=name,
                )
        if abs(height := float(self.marker_height)) > 0.5:
            raise InputError(
                f"must be within 0.5 m, got {height:g}. It is in metres: write 30 mm as 0.03.",
                path="marker_height",
            )

    def init(self, state: RigidState, key: Key) -> OnboardErrors:
        Navigation.of(state)
        settled = jnp.stack([state.angular_velocity] * 2)
        return OnboardErrors(jnp.zeros(3), jnp.zeros(3), jnp.zeros(2), settled)

    def __call__(
        self, memory: OnboardErrors, state: RigidState, rates: RigidState, dt: float, key: Key
    ) -> tuple[RigidState, OnboardErrors]:
        R, spin = state.orientation.matrix, state.angular_velocity
        miss = memory.position - self.marker_height * (R[:, 2] - E3)
        believed = so3.exp(jnp.append(memory.tilt, 0.0)) @ R
        felt = rates.velocity + self.gravity * E3
        thrust = R[:, 2] @ felt
        unseen, jerk = thrust * believed[:, 2] - felt, thrust * R @ jnp.cross(spin, E3)

        age = self.latency + self.velocity_lag
        turned = _since(self.latency, spin, rates.angular_velocity)
        seen = dataclasses.replace(
            state,
            position=state.position + memory.position - _since(age, state.velocity, rates.velocity),
            velocity=state.velocity + memory.velocity - _since(age, rates.velocity, jerk),
            orientation=SO3(so3.step(believed, -turned)),
        )
        if self.noise is not None:
            seen, _ = self.noise(None, seen, rates, dt, key)
        gyro, filtered = butterworth(
            memory.gyro_filter, seen.angular_velocity, self.gyro_cutoff, dt
        )
        return dataclasses.replace(seen, angular_velocity=gyro), OnboardErrors(
            memory.position + dt * (memory.velocity - self.position_gain * miss),
            memory.velocity + dt * (unseen - self.velocity_gain * miss),
            memory.tilt - dt * self.tilt_gain * jnp.cross(E3, miss)[:2],
            filtered,
        )


def _since(age: Scalar, rate: Vec3, its_rate: Vec3) -> Vec3:
    """Return the change over the last `age` seconds. First order alone would amplify a swing."""
    return age * (rate - age / 2 * its_rate)
