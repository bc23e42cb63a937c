"""The PID cascade of the Crazyflie's firmware, its default: `stabilizer.controller = 1`.

The firmware counts pitch nose up. Every stage is odd, so that cancels and is left out here.
"""

import math
from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax._core.probes import break_point
from udaan_jax.control.controller import Target
from udaan_jax.control.firmware import law
from udaan_jax.control.firmware.crazyflie_motors import FULL_SCALE, RATE, CrazyflieController
from udaan_jax.control.firmware.law import UNLIMITED, calls_between, parameter, when_due
from udaan_jax.estimation import filters
from udaan_jax.manif import euler
from udaan_jax.references import Reference
from udaan_jax.vehicles import RigidState, RotorThrusts
from udaan_jax.vehicles.actuators import clip

_POSITION_RATE = 100  # Hz
_DERIVATIVE_CUTOFF = 20.0  # Hz, in the position and velocity stages
_OUTER_INTEGRAL = 5000.0
_ATTITUDE_INTEGRAL = np.array([20, 20, 360], np.float32)  # deg s
_RATE_INTEGRAL = np.array([33.3, 33.3, 166.7], np.float32)  # deg
_MOST_MOMENT = 32767  # counts
_AXES = ("roll", "pitch", "yaw")


class Stage(NamedTuple):
    """The memory of three PID controllers side by side."""

    integral: Vec3
    previous: Vec3  # the last measurement
    filter: jax.Array | None = None  # of the derivative


class OuterLoops(NamedTuple):
    """Position and velocity, in axes that turn with the heading, and what they ask for."""

    position: Stage
    velocity: Stage
    tilt: jax.Array  # deg, roll and pitch
    thrust: Scalar  # counts


class InnerLoops(NamedTuple):
    """Attitude and body rate, and what they ask for."""

    attitude: Stage
    rate: Stage
    moment: Vec3  # counts, about the body's axes


class PIDMemory(NamedTuple):
    """Each pair of loops holds its output until it runs again."""

    call: jax.Array
    outer: OuterLoops
    inner: InnerLoops


class CrazyfliePIDController(CrazyflieController):
    """Position and velocity at 100 Hz, then attitude and rate at 500 Hz, in degrees and counts.

    Each stage gives kp e + ki ∫e - kd y' + kff s, for a setpoint s and a measurement y. Only the
    trajectory's position and yaw are used, so the vehicle trails it. The defaults are the
    firmware's. The groups `pid_attitude` and `pid_rate` share their names, so these start with
    `attitude_` and `rate_` here.

    Examples:
        ```python
        vehicle = uj.presets.crazyflie()
        law = uj.CrazyfliePIDController(vehicle, xKp=2.5, yKp=2.5)
        scenario = uj.Scenario(vehicle, law, uj.Setpoint([0, 0, 1]))
        ```
    """

    _: KW_ONLY
    xKp: Scalar = parameter(2.0, "1/s", gain=True)  # forward position, P
    xKi: Scalar = parameter(0.0, "1/s^2", gain=True)  # forward position, I
    xKd: Scalar = parameter(0.0, "", gain=True)  # forward position, D
    xKff: Scalar = parameter(0.0, "1/s", -UNLIMITED)  # forward position, feed-forward
    yKp: Scalar = parameter(2.0, "1/s", gain=True)  # sideways position, P
    yKi: Scalar = parameter(0.0, "1/s^2", gain=True)  # sideways position, I
    yKd: Scalar = parameter(0.0, "", gain=True)  # sideways position, D
    yKff: Scalar = parameter(0.0, "1/s", -UNLIMITED)  # sideways position, feed-forward
    zKp: Scalar = parameter(2.0, "1/s", gain=True)  # vertical position, P
    zKi: Scalar = parameter(0.5, "1/s^2", gain=True)  # vertical position, I
    zKd: Scalar = parameter(0.0, "", gain=True)  # vertical position, D
    zKff: Scalar = parameter(0.0, "1/s", -UNLIMITED)  # vertical position, feed-forward
    xVelMax: Scalar = parameter(1.0, "m/s")  # the forward setpoint is held to 1.1 times this
    yVelMax: Scalar = parameter(1.0, "m/s")  # likewise, the sideways one
    zVelMax: Scalar = parameter(1.0, "m/s")  # likewise, the vertical one; at least 0.5 is used
    rLimit: Scalar = parameter(20.0, "deg")  # the limit of the roll setpoint
    pLimit: Scalar = parameter(20.0, "deg")  # the limit of the pitch setpoint
    thrustBase: Scalar = parameter(36000.0, "counts", 0, FULL_SCALE)  # the thrust at no error
    thrustMin: Scalar = parameter(20000.0, "counts", 0, FULL_SCALE)  # the least thrust
    vxKp: Scalar = parameter(25.0, "deg s/m", gain=True)  # forward velocity, P
    vxKi: Scalar = parameter(1.0, "deg/m", gain=True)  # forward velocity, I
    vxKd: Scalar = parameter(0.0, "deg s^2/m", gain=True)  # forward velocity, D
    vxKFF: Scalar = parameter(0.0, "deg s/m", -UNLIMITED)  # forward velocity, feed-forward
    vyKp: Scalar = parameter(25.0, "deg s/m", gain=True)  # sideways velocity, P
    vyKi: Scalar = parameter(1.0, "deg/m", gain=True)  # sideways velocity, I
    vyKd: Scalar = parameter(0.0, "deg s^2/m", gain=True)  # sideways velocity, D
    vyKFF: Scalar = parameter(0.0, "deg s/m", -UNLIMITED)  # sideways velocity, feed-forward
    vzKp: Scalar = parameter(25.0, "kilocounts s/m", gain=True)  # vertical velocity, P
    vzKi: Scalar = parameter(15.0, "kilocounts/m", gain=True)  # vertical velocity, I
    vzKd: Scalar = parameter(0.0, "kilocounts s^2/m", gain=True)  # vertical velocity, D
    vzKFF: Scalar = parameter(0.0, "kilocounts s/m", -UNLIMITED)  # vertical velocity, feed-forward
    attitude_roll_kp: Scalar = parameter(6.0, "1/s", gain=True)  # roll angle, P
    attitude_roll_ki: Scalar = parameter(3.0, "1/s^2", gain=True)  # roll angle, I
    attitude_roll_kd: Scalar = parameter(0.0, "", gain=True)  # roll angle, D
    attitude_roll_kff: Scalar = parameter(0.0, "1/s", -UNLIMITED)  # roll angle, feed-forward
    attitude_pitch_kp: Scalar = parameter(6.0, "1/s", gain=True)  # pitch angle, P
    attitude_pitch_ki: Scalar = parameter(3.0, "1/s^2", gain=True)  # pitch angle, I
    attitude_pitch_kd: Scalar = parameter(0.0, "", gain=True)  # pitch angle, D
    attitude_pitch_kff: Scalar = parameter(0.0, "1/s", -UNLIMITED)  # pitch angle, feed-forward
    attitude_yaw_kp: Scalar = parameter(6.0, "1/s", gain=True)  # yaw angle, P
    attitude_yaw_ki: Scalar = parameter(1.0, "1/s^2", gain=True)  # yaw angle, I
    attitude_yaw_kd: Scalar = parameter(0.35, "", gain=True)  # yaw angle, D
    attitude_yaw_kff: Scalar = parameter(0.0, "1/s", -UNLIMITED)  # yaw angle, feed-forward
    rate_roll_kp: Scalar = parameter(250.0, "counts s/deg", gain=True)  # roll rate, P
    rate_roll_ki: Scalar = parameter(500.0, "counts/deg", gain=True)  # roll rate, I
    rate_roll_kd: Scalar = parameter(2.5, "counts s^2/deg", gain=True)  # roll rate, D
    rate_roll_kff: Scalar = parameter(0.0, "counts s/deg", -UNLIMITED)  # roll rate, feed-forward
    rate_pitch_kp: Scalar = parameter(250.0, "counts s/deg", gain=True)  # pitch rate, P
    rate_pitch_ki: Scalar = parameter(500.0, "counts/deg", gain=True)  # pitch rate, I
    rate_pitch_kd: Scalar = parameter(2.5, "counts s^2/deg", gain=True)  # pitch rate, D
    rate_pitch_kff: Scalar = parameter(0.0, "counts s/deg", -UNLIMITED)  # pitch rate, feed-forward
    rate_yaw_kp: Scalar = parameter(120.0, "counts s/deg", gain=True)  # yaw rate, P
    rate_yaw_ki: Scalar = parameter(16.7, "counts/deg", gain=True)  # yaw rate, I
    rate_yaw_kd: Scalar = parameter(0.0, "counts s^2/deg", gain=True)  # yaw rate, D
    rate_yaw_kff: Scalar = parameter(0.0, "counts s/deg", -UNLIMITED)  # yaw rate, feed-forward

    number: ClassVar[int] = 1
    groups: ClassVar[tuple[str, ...]] = ("posCtlPid", "velCtlPid", "pid_attitude", "pid_rate")
    in_counts: ClassVar[bool] = True

    @classmethod
    def key(cls, name: str) -> str:
        stage, _, rest = name.partition("_")
        group = "velCtlPid" if name.startswith("v") else "posCtlPid"
        return f"pid_{stage}.{rest}" if rest else f"{group}.{name}"

    def cycle(self, dt: float) -> int:
        return math.lcm(calls_between(_POSITION_RATE, dt), calls_between(RATE, dt))

    def init(self, state: RigidState) -> PIDMemory:
        """Start as the firmware does on a change of mode, so that a derivative may kick."""
        zero, at_rest = jnp.zeros(3), jnp.zeros((2, 3))
        position, velocity = Stage(zero, state.position, at_rest), Stage(zero, zero, at_rest)
        outer = OuterLoops(position, velocity, jnp.zeros(2), jnp.zeros(()))
        inner = InnerLoops(Stage(zero, _degrees(state.orientation.matrix)), Stage(zero, zero), zero)
        return PIDMemory(jnp.zeros((), jnp.int32), outer, inner)

    def target(self, reference: Reference, t: ArrayLike) -> Target:
        target = super().target(reference, t)
        return target._replace(position=target.position + self._above_load())

    def __call__(
        self, memory: PIDMemory, state: RigidState, target: Target, dt: float
    ) -> tuple[RotorThrusts, PIDMemory]:
        slow, fast = calls_between(_POSITION_RATE, dt), calls_between(RATE, dt)
        angles = _degrees(state.orientation.matrix)
        outer = self._outer_loops(memory.outer, state, target, jnp.radians(angles[2]), slow * dt)
        outer = when_due(memory.call, slow, outer, memory.outer)
        wanted = jnp.append(outer.tilt, _wrapped(jnp.degrees(target.yaw)))
        inner = self._inner_loops(memory.inner, wanted, angles, state.angular_velocity, fast * dt)
        inner = when_due(memory.call, fast, inner, memory.inner)
        memory = PIDMemory((memory.call + 1) % self.cycle(dt), outer, inner)
        return self._from_counts(outer.thrust, inner.moment), memory

    def _outer_loops(
        self, memory: OuterLoops, state: RigidState, target: Target, yaw: Scalar, dt: float
    ) -> OuterLoops:
        c, s = jnp.cos(yaw), jnp.sin(yaw)
        turn = jnp.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
        gains = self._gains("{}K{}", "xyz", "ff")
        pull, position = _pid(
            gains, memory.position, turn @ target.position, turn @ state.position, dt
        )
        most = 1.1 * jnp.array([self.xVelMax, self.yVelMax, jnp.maximum(self.zVelMax, 0.5)])
        wanted = clip(break_point(pull, *law.POSITION_LOOPS), -most, most)
        gains = self._gains("v{}K{}", "xyz", "FF")
        u, velocity = _pid(gains, memory.velocity, wanted, turn @ state.velocity, dt)
        u = break_point(u, *law.VELOCITY_LOOPS)
        limit = jnp.array([self.rLimit, self.pLimit])
        tilt = clip(jnp.array([-u[1], u[0]]), -limit, limit)
        thrust = self.thrustBase + clip(1000 * u[2], -_MOST_MOMENT, _MOST_MOMENT)
        return OuterLoops(position, velocity, tilt, clip(thrust, self.thrustMin, FULL_SCALE))

    def _inner_loops(
        self, memory: InnerLoops, wanted: Vec3, angles: Vec3, omega: Vec3, dt: float
    ) -> InnerLoops:
        gains = self._gains("attitude_{}_k{}", _AXES, "ff")
        rate, attitude = _pid(
            gains, memory.attitude, wanted, angles, dt, _ATTITUDE_INTEGRAL, wraps=True
        )
        rate = break_point(rate, *law.ATTITUDE_LOOPS)
        measured = jnp.degrees(break_point(omega, *law.RATE_LOOPS))
        gains = self._gains("rate_{}_k{}", _AXES, "ff")
        u, stage = _pid(gains, memory.rate, rate, measured, dt, _RATE_INTEGRAL)
        return InnerLoops(attitude, stage, clip(u, -_MOST_MOMENT, _MOST_MOMENT))

    def _gains(self, pattern: str, axes: str | tuple[str, ...], forward: str) -> jax.Array:
        """Return rows of kp, ki, kd and kff."""
        names = [[pattern.format(axis, term) for axis in axes] for term in (*"pid", forward)]
        return jnp.array([[getattr(self, name) for name in row] for row in names])

    def _loop_rates(self) -> dict[str, int]:
        return {"the Crazyflie's position loop": _POSITION_RATE} | super()._loop_rates()


def _pid(
    gains: jax.Array,
    memory: Stage,
    setpoint: Vec3,
    measured: Vec3,
    dt: float,
    most_integral: ArrayLike = _OUTER_INTEGRAL,
    *,
    wraps: bool = False,
) -> tuple[Vec3, Stage]:
    """Run one stage. Saturation never halts its integral. With `wraps`, the third axis is a yaw."""
    error, fall = setpoint - measured, memory.previous - measured
    if wraps:
        error, fall = (jnp.append(x[:2], _wrapped(x[2])) for x in (error, fall))
    derivative, inner = fall / dt, None
    if memory.filter is not None:
        cutoff = jnp.asarray(_DERIVATIVE_CUTOFF)
        derivative, inner = filters.butterworth(memory.filter, derivative, cutoff, dt)
    most = jnp.asarray(most_integral)
    integral = clip(memory.integral + error * dt, -most, most)
    kp, ki, kd, kff = gains
    output = kp * error + ki * integral + kd * derivative + kff * setpoint
    return output, Stage(integral, measured, inner)


def _degrees(R: Mat3) -> Vec3:
    """Return roll, pitch and yaw."""
    return jnp.degrees(euler.from_matrix(R, "ZYX")[::-1])


def _wrapped(degrees: Scalar) -> Scalar:
    return degrees - 360 * jnp.floor(degrees / 360 + 0.5)
