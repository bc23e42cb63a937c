"""Inertial navigation: from an IMU's readings to attitude, velocity and position."""

import dataclasses
import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import noise
from udaan_jax._core.arrays import E3, Key, Mat3, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, Optional, Real
from udaan_jax.estimation.earth import Earth
from udaan_jax.estimation.observer import Observer, Unperturbed
from udaan_jax.estimation.sensors import IMU, DopplerLog, Inertial
from udaan_jax.manif import SO3, so3
from udaan_jax.vehicles import RigidState
from udaan_jax.vehicles.gravity import GravityField

FreeFall = Callable[[Vec3, Vec3], Vec3]  # the acceleration at a position and a velocity

MAX_GRAVITY = 1e3  # m/s^2, which is more than on the Sun
TOO_FAR_FOR_FLOAT32 = 1e5  # m, where it resolves a centimetre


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
    x: Navigation,
    before: Inertial,
    after: Inertial,
    dt: ArrayLike,
    gravity: ArrayLike | GravityField | None = None,
    *,
    earth: Earth | None = None,
    doppler: Vec3 | None = None,
) -> Navigation:
    """Integrate R' = R hat(ω) and v' = R f + g between two readings, to second order.

    Args:
        x: The `position`, `velocity` and `orientation` at the time of `before`, as a state or an
            earlier result has them.
        before: The IMU's reading at the start of the step.
        after: Its reading at the end.
        dt: The time between the two, in seconds.
        gravity: That of a still Earth: a field, or a uniform strength, which is 9.81 m/s² by
            default.
        earth: A turning Earth, in place of `gravity`. Then R' = R hat(ω) - hat(W) R, and g is its
            `acceleration`.
        doppler: A Doppler log's velocity ν over the ground, in m/s and body axes, at the time of
            `after`. Then v = R ν. NaN is a missing reading, which the accelerometer bridges.

    Examples:
        ```python
        reading = uj.estimation.Inertial(jnp.array([1.0, 0.0, 9.81]), jnp.zeros(3))
        x = uj.estimation.strapdown(uj.RigidBody().state(), reading, reading, 0.01)
        x.velocity  # [0.01, 0, 0]
        ```
    """
    free_fall = _free_fall(gravity, earth)
    R = x.orientation.matrix
    R_next = so3.step(R, dt / 2 * (before.gyro + after.gyro))
    if earth is not None:
        R_next = so3.compose(so3.exp(-earth.angular_velocity * dt), R_next)
    R_next = so3.renormalize(R_next)
    force = (R @ before.accelerometer + R_next @ after.accelerometer) / 2
    # Gravity taken half way makes this a leapfrog step, under which Schuler's swing does not grow.
    p = x.position + dt / 2 * x.velocity
    v = x.velocity + dt / 2 * (force + free_fall(p, x.velocity))
    velocity = _aided(x.velocity + dt * (force + free_fall(p, v)), R_next, doppler)
    return Navigation(x.position + dt / 2 * (x.velocity + velocity), velocity, SO3(R_next))


def dead_reckon(
    start: RigidState,
    readings: Inertial,
    dt: ArrayLike,
    gravity: ArrayLike | GravityField | None = None,
    *,
    earth: Earth | None = None,
    doppler: ArrayLike | None = None,
) -> Navigation:
    """Return rows of `position`, `velocity` and `orientation`, one for each of the `readings`.

    Args:
        start: The state at the first reading.
        readings: The IMU's readings, as two arrays of shape (n, 3).
        dt: The time between two readings, in seconds: one for all, or n - 1 of them.
        gravity: As for `strapdown`.
        earth: As for `strapdown`.
        doppler: As for `strapdown`, with a row for each reading.

    Examples:
        ```python
        readings = uj.estimation.Inertial(np.tile([1, 0, 9.81], (101, 1)), np.zeros((101, 3)))
        track = uj.estimation.dead_reckon(uj.RigidBody().state(), readings, 0.01)
        track.position[-1]  # [0.5, 0, 0]
        ```
    """
    readings = Inertial(*(jnp.asarray(rows, dtype=float) for rows in readings))
    shapes = [rows.shape for rows in readings]
    if shapes[0] != shapes[1] or shapes[0][1:] != (3,):
        raise InputError(f"readings must be two arrays of one shape (n, 3), got {shapes}.")
    steps, count = Real("s", None).convert(dt, "dt"), shapes[0][0]
    if steps.shape not in ((), (count - 1,)):
        raise InputError(f"must be one number or {count - 1}, got shape {steps.shape}.", path="dt")
    steps = jnp.append(jnp.broadcast_to(steps, (max(count - 1, 0),)), 0.0)[:count]
    first = Navigation.of(start)
    if earth is not None or isinstance(gravity, GravityField):
        _check_start(first.position, _free_fall(gravity, earth))
    if doppler is not None:
        doppler = jnp.asarray(doppler, dtype=float)
        if doppler.shape != shapes[0]:
            raise InputError(
                f"must have the readings' shape {shapes[0]}, got {doppler.shape}. "
                "Fill the rows between a slower log's readings with NaN.",
                path="doppler",
            )
        first = first._replace(
            velocity=_aided(first.velocity, first.orientation.matrix, doppler[0])
        )

    def step(
        x: Navigation, rows: tuple[jax.Array, Inertial, Inertial, Vec3 | None]
    ) -> tuple[Navigation, Navigation]:
        dt, before, after, log = rows
        return strapdown(x, before, after, dt, gravity, earth=earth, doppler=log), x

    following = jax.tree.map(lambda rows: jnp.roll(rows, -1, axis=0), (readings, doppler))
    return jax.lax.scan(step, first, (steps, readings, *following))[1]


def _free_fall(gravity: ArrayLike | GravityField | None, earth: Earth | None) -> FreeFall:
    if earth is not None:
        if gravity is not None:
            raise InputError("cannot be given with earth. Write Earth(gravity=...).", "gravity")
        return Instance(Earth).convert(earth, "earth").acceleration
    if isinstance(gravity, GravityField):
        return lambda position, _: gravity.acceleration(position)
    if isinstance(gravity, Earth):
        raise InputError("must be a number or a field. Pass an Earth as earth=...", "gravity")
    return lambda *_: -jnp.array([0, 0, 9.81 if gravity is None else gravity])


def _aided(velocity: Vec3, R: Mat3, doppler: Vec3 | None) -> Vec3:
    """Return the velocity that the Doppler log gives, or `velocity` if it gives none."""
    if doppler is None:
        return velocity
    doppler = jnp.asarray(doppler, dtype=float)
    missing = jnp.isnan(doppler).any()
    # The inner choice keeps the unused branch's gradient finite.
    return jnp.where(missing, velocity, so3.rotate(R, jnp.where(missing, 0.0, doppler)))


def _check_start(position: Vec3, free_fall: FreeFall) -> None:
    """Catch the two slips of ECEF axes: a local position, and too few digits."""
    pull = free_fall(jnp.asarray(position, dtype=float), jnp.zeros(3))
    if is_concrete(pull) and not np.linalg.norm(np.asarray(pull, float)) < MAX_GRAVITY:
        raise InputError(
            "is deep inside the attracting body. Count it from the centre of the gravity field, "
            "or move that center, or give the Earth a latitude for local axes.",
            path="start.position",
        )
    coarse = is_concrete(position) and np.abs(np.asarray(position)).max() >= TOO_FAR_FOR_FLOAT32
    if coarse and pull.dtype == np.float32:
        warnings.warn(
            "start.position is so far from the origin that float32 loses the steps. "
            "Use local axes, or set JAX_ENABLE_X64=1.",
            stacklevel=3,
        )


def attitude_from_fields(accelerometer: Vec3, magnetometer: Vec3, magnetic_field: Vec3) -> Mat3:
    """Return the attitude of a body that is not accelerating, by TRIAD (Black 1964).

    Gravity alone sets the tilt, and the magnetic field only the heading. The result maps body axes
    to world axes. Only directions matter, so any units serve.

    Args:
        accelerometer: The specific force in body axes, which points up.
        magnetometer: The magnetic field in body axes.
        magnetic_field: The same field in world axes.

    Examples:
        ```python
        uj.estimation.attitude_from_fields([0, 0, 9.81], [0, -21, -43], [21, 0, -43])  # faces y
        ```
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
    """Integrates an IMU from the true first state. Nothing corrects its position, so it drifts.

    Attributes:
        imu: The accelerometer and the gyro.
        earth: With one, the IMU reads that Earth's turn and gravity in place of its own `gravity`,
            and the integration allows for both. The vehicle's own motion is not affected.
        doppler: With this log, the velocity comes from it and not from the accelerometer.

    Examples:
        ```python
        vehicle, observer = uj.Quadrotor(), uj.estimation.DeadReckoning(uj.IMU(gyro_bias=0.001))
        law, hover = uj.SE3Controller(vehicle), uj.Setpoint([0, 0, 1])
        scenario = uj.Scenario(vehicle, law, hover, observer=observer)
        ```
    """

    imu: IMU = field(default_factory=IMU, converter=Instance(IMU, build=True))
    _: KW_ONLY
    earth: Earth | None = field(default=None, converter=Optional(Instance(Earth, build=True)))
    doppler: DopplerLog | None = field(
        default=None, converter=Optional(Instance(DopplerLog, build=True))
    )

    def init(self, state: RigidState, key: Key) -> Reckoning:
        nothing = Inertial(jnp.zeros(3), jnp.zeros(3))
        bias = Unperturbed(self.imu.init(key))
        return Reckoning(jnp.array(False), Navigation.of(state), nothing, bias)

    def __call__(
        self, memory: Reckoning, state: RigidState, rates: RigidState, dt: float, key: Key
    ) -> tuple[RigidState, Reckoning]:
        reading, bias = self.imu(memory.bias.value, state, rates, dt, key)
        earth, gravity = self.earth, self.imu.gravity if self.earth is None else None
        if earth is not None:
            R, fall = state.orientation.matrix, earth.acceleration(state.position, state.velocity)
            reading = Inertial(
                reading.accelerometer - R.T @ (fall + self.imu.gravity * E3),
                reading.gyro + R.T @ earth.angular_velocity,
            )
        log = None if self.doppler is None else self.doppler(state, noise.fold(key, 1))
        elapsed = jnp.where(memory.started, dt, 0.0)
        x = strapdown(
            memory.estimate, memory.reading, reading, elapsed, gravity, earth=earth, doppler=log
        )
        rate = reading.gyro
        if earth is not None:
            rate = rate - x.orientation.matrix.T @ earth.angular_velocity
        measured = dataclasses.replace(state, **x._asdict(), angular_velocity=rate)
        return measured, Reckoning(jnp.array(True), x, reading, Unperturbed(bias))
