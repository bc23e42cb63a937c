"""What an airframe can measure. Each sensor's noise is the same on its three axes."""

import math
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax.numpy as jnp
from equinox import field

from udaan_jax._core import noise
from udaan_jax._core.arrays import Key, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Positive, Real, Static
from udaan_jax.vehicles import RigidState

MAX_FIXES_UNDER_WAY = 16


class Inertial(NamedTuple):
    """An IMU's reading, or its bias, in body axes.

    Examples:
        ```python
        at_rest = uj.estimation.Inertial(jnp.array([0.0, 0.0, 9.81]), gyro=jnp.zeros(3))
        ```
    """

    accelerometer: Vec3  # m/s^2, specific force: +g along z at rest
    gyro: Vec3  # rad/s


class IMU(Part):
    """An accelerometer and a gyro at the centre of mass, read at every step.

    Each bias wanders as a Gauss-Markov process.

    Attributes:
        accelerometer_noise: The density of its white noise. One reading has the standard deviation
            `noise / √dt`.
        gyro_noise: Likewise, that of the gyro.
        accelerometer_bias: The standard deviation of its bias.
        gyro_bias: Likewise, that of the gyro.
        bias_time: The correlation time of both biases.
        gravity: What the accelerometer reads at rest.

    Examples:
        ```python
        observer = uj.KalmanFilter(imu=uj.IMU(gyro_noise=0.001, gyro_bias=0.01))
        ```
    """

    _: KW_ONLY
    accelerometer_noise: Scalar = field(default=0.01, converter=NonNegative("m/s^2/√Hz"))
    gyro_noise: Scalar = field(default=0.0005, converter=NonNegative("rad/s/√Hz"))
    accelerometer_bias: Scalar = field(default=0.05, converter=NonNegative("m/s^2"))
    gyro_bias: Scalar = field(default=0.005, converter=NonNegative("rad/s"))
    bias_time: Scalar = field(default=60.0, converter=Positive("s"))
    gravity: Scalar = field(default=9.81, converter=NonNegative("m/s^2"))

    def init(self, key: Key) -> Inertial:
        """Return the bias at switch-on."""
        a, g = noise.normal(key, (2, 3))
        return Inertial(self.accelerometer_bias * a, self.gyro_bias * g)

    def __call__(
        self, bias: Inertial, state: RigidState, rates: RigidState, dt: float, key: Key
    ) -> tuple[Inertial, Inertial]:
        """Return the reading, and the bias a step later."""
        a, g, a_drift, g_drift = noise.normal(key, (4, 3))
        force = state.orientation.matrix.T @ (rates.velocity + jnp.array([0, 0, self.gravity]))
        reading = Inertial(
            force + bias.accelerometer + self.accelerometer_noise / math.sqrt(dt) * a,
            state.angular_velocity + bias.gyro + self.gyro_noise / math.sqrt(dt) * g,
        )
        fresh, faded = jnp.sqrt(-jnp.expm1(-2 * dt / self.bias_time)), self.expected(bias, dt)
        return reading, Inertial(
            faded.accelerometer + self.accelerometer_bias * fresh * a_drift,
            faded.gyro + self.gyro_bias * fresh * g_drift,
        )

    def expected(self, bias: Inertial, dt: float | Scalar) -> Inertial:
        """@private Return the mean of the bias a time `dt` later."""
        fade = jnp.expm1(-dt / self.bias_time)
        return Inertial(*(b + fade * b for b in bias))


class Magnetometer(Part):
    """Reads the world's magnetic field in body axes. By default x is magnetic north.

    Attributes:
        magnetic_field: The Earth's field, in world axes.
        noise: The standard deviation of one reading.

    Examples:
        ```python
        compass = uj.Magnetometer(magnetic_field=[20, 0, -45], noise=1.0)
        observer = uj.KalmanFilter(magnetometer=compass)
        ```
    """

    _: KW_ONLY
    magnetic_field: Vec3 = field(default=(21.0, 0.0, -43.0), converter=Real("µT", (3,)))
    noise: Scalar = field(default=0.5, converter=Positive("µT"))

    def __call__(self, state: RigidState, key: Key) -> Vec3:
        """Return one reading."""
        true = state.orientation.matrix.T @ self.magnetic_field
        return true + self.noise * noise.normal(key, (3,))


class DopplerLog(Part):
    """A Doppler velocity log (DVL): the velocity over the ground in body axes, at every step.

    Examples:
        ```python
        log = uj.estimation.DopplerLog(noise=0.02, scale_error=0.005)
        observer = uj.estimation.DeadReckoning(doppler=log)
        ```
    """

    _: KW_ONLY
    noise: Scalar = field(default=0.01, converter=NonNegative("m/s"))  # deviation of one reading
    scale_error: Scalar = field(default=0.0, converter=Real())  # 0.01 reads 1% too fast

    def __call__(self, state: RigidState, key: Key) -> Vec3:
        """Return one reading."""
        true = state.orientation.matrix.T @ state.velocity
        return (1 + self.scale_error) * true + self.noise * noise.normal(key, (3,))


class PositionFix(Part):
    """The airframe's position, as motion capture or GPS gives it.

    Both times are static, and are rounded to whole steps.

    Attributes:
        noise: The standard deviation of one fix.
        period: The time between two fixes.
        latency: How long after it is taken a fix is known. It may be up to 16 periods.

    Examples:
        ```python
        observer = uj.KalmanFilter(fix=uj.PositionFix(noise=0.3, period=0.2, latency=0.1))
        ```
    """

    _: KW_ONLY
    noise: Scalar = field(default=0.01, converter=Positive("m"))
    period: float = field(default=0.02, converter=Static(float, "s"), static=True)
    latency: float = field(default=0.0, converter=Static(float, "s", zero=True), static=True)

    def __check_init__(self) -> None:
        if self.under_way > MAX_FIXES_UNDER_WAY:
            raise InputError(
                f"of {self.latency:g} s is over the limit of {MAX_FIXES_UNDER_WAY} periods "
                f"of {self.period:g} s. Both are in seconds: write 10 ms as 0.010.",
                path="latency",
            )

    @property
    def under_way(self) -> int:
        """@private The most fixes that have been taken and have not yet arrived."""
        return math.ceil(self.latency / self.period - 1e-6)

    def __call__(self, state: RigidState, key: Key) -> Vec3:
        """Return one fix."""
        return state.position + self.noise * noise.normal(key, (3,))
