"""Inertial navigation: from an IMU's readings to attitude, velocity and position."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Key, Mat3, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance
from udaan_jax.estimation.observer import Observer, Unperturbed
from udaan_jax.estimation.sensors import IMU, Inertial
from udaan_jax.manif import SO3, so3
from udaan_jax.vehicles import RigidState


class Navigation(NamedTuple):
    """What integrating an IMU gives."""

    position: Vec3  # m, world frame
    velocity: Vec3  # m/s, world frame
    orientation: SO3  # body to world

    @staticmethod
    def of(state: RigidState) -> "Navigation":
        """Take these fields from the state of a vehicle with one airframe."""
        if jnp.shape(getattr(state, "position", 0.0)) != (3,) or not hasattr(state, "orientation"):
            raise InputError(
                "carries one IMU, so it needs a vehicle with one airframe, not a "
                f"{type(state).__name__}. Use Noise.",
                path="observer",
            )
        return Navigation(state.position, state.velocity, state.orientation)


def strapdown(
    x: Navigation, before: Inertial, after: Inertial, dt: ArrayLike, gravity: ArrayLike = 9.81
) -> Navigation:
    """Integrate R' = R hat(Ω) and v' = R f - g e3 between two readings, to second order."""
    R = x.orientation.matrix
    R_next = so3.renormalize(so3.step(R, dt / 2 * (before.gyro + after.gyro)))
    force = (R @ before.accelerometer + R_next @ after.accelerometer) / 2
    velocity = x.velocity + dt * (force - jnp.array([0, 0, gravity]))
    return Navigation(x.position + dt / 2 * (x.velocity + velocity), velocity, SO3(R_next))


def dead_reckon(
    start: RigidState, readings: Inertial, dt: float, gravity: ArrayLike = 9.81
) -> Navigation:
    """Integrate rows of `readings`, `dt` apart, from the state `start` at the first of them."""
    readings = Inertial(*(jnp.asarray(rows, dtype=float) for rows in readings))
    shapes = [rows.shape for rows in readings]
    if shapes[0] != shapes[1] or shapes[0][1:] != (3,):
        raise InputError(f"readings must be two arrays of one shape (n, 3), got {shapes}.")

    def step(x: Navigation, pair: tuple[Inertial, Inertial]) -> tuple[Navigation, Navigation]:
        return strapdown(x, *pair, dt, gravity), x

    following = Inertial(*(jnp.roll(rows, -1, axis=0) for rows in readings))
    return jax.lax.scan(step, Navigation.of(start), (readings, following))[1]


def attitude_from_fields(accelerometer: Vec3, magnetometer: Vec3, magnetic_field: Vec3) -> Mat3:
    """Return the attitude of a body that is not accelerating, by TRIAD (Black 1964).

    Gravity alone sets the tilt. The world's `magnetic_field`, as read, sets only the heading.
    """
    in_world = so3.from_two_vectors(jnp.array([0.0, 0.0, 1.0]), magnetic_field)
    return so3.compose(in_world, so3.inverse(so3.from_two_vectors(accelerometer, magnetometer)))


class Reckoning(NamedTuple):
    """The memory of `DeadReckoning`."""

    started: jax.Array
    estimate: Navigation
    reading: Inertial  # the last one
    bias: Unperturbed  # the true one


class DeadReckoning(Observer):
    """Integrates an IMU from the true first state. Nothing corrects it, so it drifts."""

    imu: IMU = field(default_factory=IMU, converter=Instance(IMU, build=True))

    def init(self, state: RigidState, key: Key) -> Reckoning:
        nothing = Inertial(jnp.zeros(3), jnp.zeros(3))
        bias = Unperturbed(self.imu.init(key))
        return Reckoning(jnp.array(False), Navigation.of(state), nothing, bias)

    def __call__(
        self, memory: Reckoning, state: RigidState, rates: RigidState, dt: float, key: Key
    ) -> tuple[RigidState, Reckoning]:
        reading, bias = self.imu(memory.bias.value, state, rates, dt, key)
        elapsed = jnp.where(memory.started, dt, 0.0)
        x = strapdown(memory.estimate, memory.reading, reading, elapsed, self.imu.gravity)
        measured = dataclasses.replace(state, **x._asdict(), angular_velocity=reading.gyro)
        return measured, Reckoning(jnp.array(True), x, reading, Unperturbed(bias))
