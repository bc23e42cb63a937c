"""An error-state Kalman filter (Solà 2017) on an IMU, a magnetometer and position fixes."""

import dataclasses
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core import noise
from udaan_jax._core.arrays import Key, Mat3, Scalar, Vec3, choose
from udaan_jax._core.matrices import solve_definite
from udaan_jax._core.quantities import Instance, NonNegative
from udaan_jax.estimation.navigation import Navigation, strapdown
from udaan_jax.estimation.observer import Observer, Unperturbed
from udaan_jax.estimation.sensors import IMU, Inertial, Magnetometer, PositionFix
from udaan_jax.manif import SO3, so3
from udaan_jax.vehicles import RigidState

ErrorState = Float[Array, "15"]
Covariance = Float[Array, "15 15"]


class Estimate(NamedTuple):
    """What the filter believes."""

    navigation: Navigation
    bias: Inertial

    def corrected(self, error: ErrorState) -> "Estimate":
        """Add an error state: position, velocity, rotation in world axes, and the two biases."""
        (p, v, R), (b_a, b_g) = self
        d_p, d_v, d_theta, d_a, d_g = error.reshape(5, 3)
        turned = SO3(so3.exp(d_theta) @ R.matrix)
        return Estimate(Navigation(p + d_p, v + d_v, turned), Inertial(b_a + d_a, b_g + d_g))


class Interval(NamedTuple):
    """Integrals since the last fix, which are all that the covariance needs of the motion."""

    time: Scalar  # s
    impulse: Vec3  # m/s: ∫ R f dt
    rotation: Mat3  # s: ∫ R dt


class FilterMemory(NamedTuple):
    """The memory of a `KalmanFilter`."""

    step: jax.Array
    estimates: tuple[Estimate, ...]  # the j-th has used all fixes but the last j
    reading: Inertial  # the last one
    covariance: Unperturbed  # 15 x 15, of the first estimate at the last fix
    interval: Unperturbed
    true_bias: Unperturbed


class KalmanFilter(Observer):
    """Estimates the airframe's pose, velocity and IMU biases. Other fields pass through unchanged.

    The estimate follows the IMU at every step. The covariance moves only at a fix, when the
    magnetometer is read too. The filter knows its sensors' noise, and starts with an error drawn
    from its own first covariance.

    A late fix gives exactly what rewinding to its time and replaying the IMU would. That replay is
    done in advance: one estimate is carried for each fix under way, and the controller sees the
    newest one whose fixes have all arrived.

    Attributes:
        imu: The accelerometer and the gyro.
        magnetometer: The sensor that gives the heading.
        fix: The sensor that gives the position.
        initial_velocity_error: The standard deviation of the first estimate's error in velocity.
        initial_orientation_error: That of its error in orientation, about each axis.

    Examples:
        ```python
        vehicle, observer = uj.Quadrotor(), uj.KalmanFilter(fix=uj.PositionFix(period=0.1))
        law, hover = uj.SE3Controller(vehicle), uj.Setpoint([0, 0, 1])
        scenario = uj.Scenario(vehicle, law, hover, observer=observer)
        ```
    """

    _: KW_ONLY
    imu: IMU = field(default_factory=IMU, converter=Instance(IMU, build=True))
    magnetometer: Magnetometer = field(
        default_factory=Magnetometer, converter=Instance(Magnetometer, build=True)
    )
    fix: PositionFix = field(
        default_factory=PositionFix, converter=Instance(PositionFix, build=True)
    )
    initial_velocity_error: Scalar = field(default=0.02, converter=NonNegative("m/s"))
    initial_orientation_error: Scalar = field(default=0.01, converter=NonNegative("rad"))

    def cycle(self, dt: float) -> int:
        return max(round(self.fix.period / dt), 1)

    def init(self, state: RigidState, key: Key) -> FilterMemory:
        motion = self.fix.noise, self.initial_velocity_error, self.initial_orientation_error
        deviation = _per_axis(*motion, self.imu.accelerometer_bias, self.imu.gyro_bias)
        error = jnp.concatenate([deviation[:9] * noise.normal(key, (9,)), jnp.zeros(6)])
        nothing = Inertial(jnp.zeros(3), jnp.zeros(3))
        estimate = Estimate(Navigation.of(state), nothing).corrected(error)
        return FilterMemory(
            step=jnp.zeros((), jnp.int32),
            estimates=(estimate,) * (self.fix.under_way + 1),
            reading=nothing,
            covariance=Unperturbed(jnp.diag(deviation**2)),
            interval=Unperturbed(Interval(jnp.zeros(()), jnp.zeros(3), jnp.zeros((3, 3)))),
            true_bias=Unperturbed(self.imu.init(noise.fold(key, 0))),
        )

    def __call__(
        self, memory: FilterMemory, state: RigidState, rates: RigidState, dt: float, key: Key
    ) -> tuple[RigidState, FilterMemory]:
        reading, true_bias = self.imu(memory.true_bias.value, state, rates, dt, key)
        elapsed = jnp.where(memory.step > 0, dt, 0.0)
        estimates = [self._predict(x, memory.reading, reading, elapsed) for x in memory.estimates]

        newest, so_far = estimates[0], memory.interval.value
        R = newest.navigation.orientation.matrix
        force = R @ (reading.accelerometer - newest.bias.accelerometer)
        interval = Interval(
            so_far.time + elapsed, so_far.impulse + elapsed * force, so_far.rotation + elapsed * R
        )
        position_miss = self.fix(state, noise.fold(key, 0)) - newest.navigation.position
        field_read = R @ self.magnetometer(state, noise.fold(key, 1))
        miss = jnp.concatenate([position_miss, field_read - self.magnetometer.magnetic_field])

        # The flights of a batch share the schedule, so between fixes this costs next to nothing.
        phase = memory.step % self.cycle(dt)
        error, covariance = jax.lax.cond(
            phase == 0,
            jax.checkpoint(lambda P: self._update(self._spread(P, interval), miss)),
            lambda P: (jnp.zeros(15), P),
            memory.covariance.value,
        )
        older = choose(phase == 0, estimates[:-1], estimates[1:])
        estimates = (newest.corrected(error), *older)
        interval = jax.tree.map(lambda x: jnp.where(phase == 0, 0.0, x), interval)

        known = self._arrived(estimates, phase, dt)
        Omega = reading.gyro - known.bias.gyro
        measured = dataclasses.replace(state, **known.navigation._asdict(), angular_velocity=Omega)
        held = map(Unperturbed, (covariance, interval, true_bias))
        return measured, FilterMemory(memory.step + 1, estimates, reading, *held)

    def _predict(self, x: Estimate, before: Inertial, after: Inertial, dt: Scalar) -> Estimate:
        before, after = (jax.tree.map(jnp.subtract, reading, x.bias) for reading in (before, after))
        navigation = strapdown(x.navigation, before, after, dt, self.imu.gravity)
        return Estimate(navigation, self.imu.expected(x.bias, dt))

    def _arrived(self, estimates: tuple[Estimate, ...], phase: jax.Array, dt: float) -> Estimate:
        """Return the estimate that lacks just the fixes still under way."""
        latency = round(self.fix.latency / dt)
        whole, part = divmod(latency, self.cycle(dt))
        if whole >= self.fix.under_way:
            return estimates[-1]
        return choose(phase < part, estimates[whole + 1], estimates[whole])

    def _spread(self, P: Covariance, interval: Interval) -> Covariance:
        """Carry the covariance over an interval, taking the error's dynamics at their mean.

        δp' = δv        δv' = -hat(R f) δθ - R δb_a        δθ' = -R δb_g
        """
        imu, T, S, G = self.imu, interval.time, -so3.hat(interval.impulse), -interval.rotation
        one, zero, fade = np.eye(3), np.zeros((3, 3)), jnp.exp(-T / imu.bias_time)
        transition = jnp.block(
            [
                [one, T * one, T / 2 * S, T / 2 * G, T / 6 * S @ G],
                [zero, one, S, G, S @ G / 2],
                [zero, zero, one, zero, G],
                [zero, zero, zero, fade * one, zero],
                [zero, zero, zero, zero, fade * one],
            ]
        )
        white = T * imu.accelerometer_noise**2, T * imu.gyro_noise**2
        renewed = 2 * jnp.tanh(T / imu.bias_time)  # keeps an unobserved bias at its variance
        drift = renewed * imu.accelerometer_bias**2, renewed * imu.gyro_bias**2
        half = jnp.diag(_per_axis(0.0, *white, *drift) / 2)  # the trapezoidal rule
        return transition @ (P + half) @ transition.T + half

    def _update(self, P: Covariance, miss: Float[Array, "6"]) -> tuple[ErrorState, Covariance]:
        """Return the error state that best explains `miss`, and the covariance that is left."""
        turning = so3.hat(self.magnetometer.magnetic_field)

        def observed(columns: jax.Array) -> jax.Array:  # multiplies by Hᵀ
            return jnp.concatenate([columns[:, :3], columns[:, 6:9] @ turning.T], axis=1)

        variance = _per_axis(self.fix.noise, self.magnetometer.noise) ** 2
        cross = observed(P).T
        K = solve_definite(observed(cross) + jnp.diag(variance), cross).T
        # Joseph's form, (I - KH) P (I - KH)ᵀ + K R Kᵀ, which rounding in K cannot spoil.
        P = P - K @ cross
        P = P - (observed(P) - K * variance[None]) @ K.T
        return K @ miss, (P + P.T) / 2


def _per_axis(*values: ArrayLike) -> jax.Array:
    return jnp.stack([value for value in values for _ in range(3)])
