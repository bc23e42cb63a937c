"""PX4's multicopter cascade: position, velocity, attitude and body rate.

It is written with z up. The law is the same in PX4's downward axes, so the gains are too.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Mat3, Scalar, Vec3
from udaan_jax._core.probes import break_point
from udaan_jax.control.controller import Target
from udaan_jax.control.firmware import px4_mixer
from udaan_jax.control.firmware.law import (
    ATTITUDE_LOOPS,
    POSITION_LOOPS,
    RATE_LOOPS,
    VELOCITY_LOOPS,
    when_due,
)
from udaan_jax.control.firmware.notch import Notches
from udaan_jax.control.firmware.px4_parameters import PX4Parameters, hover_reach
from udaan_jax.estimation import filters
from udaan_jax.manif import quaternion
from udaan_jax.manif.vectors import norm, unit
from udaan_jax.references import Reference
from udaan_jax.vehicles import RigidState, RotorThrusts
from udaan_jax.vehicles.actuators import clip

_DEGREE = math.pi / 180
_HOVER_LAG = 2.0  # s, of the hover-thrust estimate
_LARGE_RATE_ERROR = 400 * _DEGREE  # rad/s, at which the rate integral stops
_AXES = ("ROLL", "PITCH", "YAW")


class PositionLoop(NamedTuple):
    """The outer loop's memory, and its output."""

    integral: Vec3  # m, of the velocity error
    velocity: Vec3  # m/s, filtered
    acceleration: Vec3  # m/s^2, filtered
    thrust: Vec3  # normalised, world frame
    notches: tuple[jax.Array, ...]
    hover: Scalar | None  # the estimate of hover thrust, if it is on


class RateLoop(NamedTuple):
    """The inner loop's memory, and its output."""

    integral: Vec3  # rad, of the rate error
    yaw_torque: Scalar  # normalised, filtered
    blocked: jax.Array  # for each axis, the sign of the torque that the motors could not give
    thrusts: RotorThrusts


class Gyroscope(NamedTuple):
    """The filters on the measured body rate."""

    memory: jax.Array
    rate: Vec3  # rad/s
    acceleration: Vec3  # rad/s^2
    notches: tuple[jax.Array, ...]
    second_order: jax.Array | None  # the acceleration's filter, where it needs more memory


class PX4Memory(NamedTuple):
    """Each loop holds its output until it runs again."""

    call: jax.Array
    position: PositionLoop
    rate_setpoint: Vec3  # rad/s, from the attitude loop
    gyroscope: Gyroscope
    rate: RateLoop


class PX4Controller(PX4Parameters):
    """PX4's cascade with its loop rates, filters, limits and anti-windup. The defaults are PX4's.

    Rate gains give torque without units, so they depend on the `model`'s rotors as they do on a
    real airframe. `MPC_THR_HOVER` follows the model unless given. Each loop runs on the whole
    number of calls nearest its rate: `position_rate`, `IMU_INTEG_RATE` and `IMU_GYRO_RATEMAX`.

    Examples:
        ```python
        vehicle = uj.presets.x500()
        law = uj.PX4Controller(vehicle, MPC_XY_P=1.2, MC_ROLL_P=7.0)
        scenario = uj.Scenario(vehicle, law, uj.Circle(radius=2.0, frequency=0.1), dt=0.0025)
        ```
    """

    def cycle(self, dt: float) -> int:
        return math.lcm(*self._schedule(dt))

    def init(self, state: RigidState) -> PX4Memory:
        zero, omega = jnp.zeros(3), state.angular_velocity
        stopped = RotorThrusts(jnp.zeros(self._rotors.count))
        hover = self._model_hover_thrust() if self.MPC_USE_HTE else None
        at_rest = self._velocity_notch.init(state.velocity)
        notches = self._gyro_notch.init(omega)
        # Up to 1.11, the filter on the angular acceleration was of the second order too.
        old = self.onboard is not None and self.onboard.older_than(1, 12)
        second_order = jnp.zeros((2, 3)) if old else None
        return PX4Memory(
            call=jnp.zeros((), jnp.int32),
            position=PositionLoop(zero, state.velocity, zero, zero, at_rest, hover),
            rate_setpoint=zero,
            gyroscope=Gyroscope(jnp.stack([omega, omega]), omega, zero, notches, second_order),
            rate=RateLoop(zero, jnp.zeros(()), jnp.zeros(3, jnp.int32), stopped),
        )

    def target(self, reference: Reference, t: ArrayLike) -> Target:
        target = super().target(reference, t)
        return target._replace(position=target.position + self._above_load())

    def __call__(
        self, memory: PX4Memory, state: RigidState, target: Target, dt: float
    ) -> tuple[RotorThrusts, PX4Memory]:
        call, (outer, middle, inner) = memory.call, self._schedule(dt)
        position = self._position_loop(memory.position, state, target, outer * dt)
        position = when_due(call, outer, position, memory.position)
        rate_setpoint = self._attitude_loop(state.orientation.matrix, position.thrust, target)
        rate_setpoint = when_due(call, middle, rate_setpoint, memory.rate_setpoint)
        omega = break_point(state.angular_velocity, *RATE_LOOPS)
        gyroscope = self._filtered(memory.gyroscope, omega, dt)
        thrust = norm(position.thrust)
        rate = self._rate_loop(memory.rate, gyroscope, rate_setpoint, thrust, inner * dt)
        rate = when_due(call, inner, rate, memory.rate)
        call = (call + 1) % self.cycle(dt)
        return rate.thrusts, PX4Memory(call, position, rate_setpoint, gyroscope, rate)

    def _position_loop(
        self, memory: PositionLoop, state: RigidState, target: Target, dt: float
    ) -> PositionLoop:
        """Run v_sp = v_ff + P (p_sp - p), then a_sp = a_ff + P e_v + I ∫e_v - D v'."""
        g, P, I, D = self.model.gravity, *(self._world(f"VEL_{x}_ACC") for x in "PID")  # noqa: E741
        hover = self.parameters()["MPC_THR_HOVER"] if memory.hover is None else memory.hover
        v, notches = self._velocity_notch(memory.notches, state.velocity, dt)
        if self.MPC_VEL_LP:
            v = filters.first_order(memory.velocity, v, jnp.asarray(self.MPC_VEL_LP), dt)
        change = (v - memory.velocity) / dt
        v_dot = filters.first_order(memory.acceleration, change, self.MPC_VELD_LP, dt)
        e_v = self._velocity_setpoint(state.position, target) - v
        feedback = P * e_v + I * memory.integral - D * v_dot
        a = target.acceleration + break_point(feedback, *VELOCITY_LOOPS)

        upward = g if self.MPC_ACC_DECOUPLE else jnp.maximum(g + a[2], 1e-3)
        lean = _shortened(a[:2] / upward, jnp.tan(self.MPC_TILTMAX_AIR * _DEGREE))
        least = self.MPC_THR_MIN * jax.lax.rsqrt(1 + lean @ lean)
        asked = hover * (1 + a[2] / g)
        lift = jnp.where(asked < least, least, asked)

        # Vertical thrust comes first, less a margin that is kept for the horizontal.
        most, sideways = self.MPC_THR_MAX, lift * lean
        kept = _shortened(sideways, self.MPC_THR_XY_MARG)
        lift = clip(lift, 0.0, _root(most**2 - kept @ kept))
        sideways = _shortened(sideways, _root(most**2 - lift**2))

        # Anti-windup: back-calculation sideways, and a halt vertically.
        given = sideways * g / hover
        short = jnp.where(a[:2] @ a[:2] > given @ given, a[:2] - given, 0.0)
        stuck = jnp.where(e_v[2] < 0, asked <= self.MPC_THR_MIN, asked >= most)
        error = jnp.append(e_v[:2] - 2 * short / P[0], jnp.where(stuck, 0.0, e_v[2]))
        integral = memory.integral + dt * error
        vertical, estimate = integral[2], None
        if memory.hover is not None:
            estimate = self._hover_estimate(memory.hover, lift, v_dot[2], dt)
            # The integral takes up the change, so that thrust does not jump.
            per_gain = jnp.where(I[2] > 0, 1 / jnp.where(I[2] > 0, I[2], 1.0), 0.0)
            vertical = vertical + (a[2] + g) * (hover / estimate - 1) * per_gain
        integral = jnp.append(integral[:2], _within(vertical, I[2], g))
        return PositionLoop(integral, v, v_dot, jnp.append(sideways, lift), notches, estimate)

    def _velocity_setpoint(self, position: Vec3, target: Target) -> Vec3:
        """At the speed limit the position term has priority, and the feed-forward is shortened."""
        pull = break_point(self._world("P") * (target.position - position), *POSITION_LOOPS)
        climb = clip(pull[2] + target.velocity[2], -self.MPC_Z_VEL_MAX_DN, self.MPC_Z_VEL_MAX_UP)
        first, second, most = pull[:2], target.velocity[:2], self.MPC_XY_VEL_MAX
        whole, room = first + second, most**2 - first @ first
        # The share s of the second at which |first + s second| reaches the limit.
        along, square = first @ second, second @ second
        share = (_root(along**2 + square * room) - along) / jnp.where(square > 1e-9, square, 1.0)
        limited = jnp.where(room > 0, first + share * second, _shortened(first, most))
        return jnp.append(jnp.where(whole @ whole > most**2, limited, whole), climb)

    def _hover_estimate(self, hover: Scalar, lift: Scalar, a_z: Scalar, dt: float) -> Scalar:
        """Move towards the h that explains a_z = g (lift / h - 1).

        PX4 does so with a Kalman filter, whose gain falls as it settles. This gain is fixed.
        """
        estimate = hover + dt / _HOVER_LAG * (lift - hover * (1 + a_z / self.model.gravity))
        nominal, reach = self.parameters()["MPC_THR_HOVER"], hover_reach(self.onboard)
        return clip(clip(estimate, nominal - reach, nominal + reach), 0.1, 0.9)

    def _attitude_loop(self, R: Mat3, thrust: Vec3, target: Target) -> Vec3:
        """Return the rate setpoint 2 P vec(q_e), for all the tilt error and a share of yaw's."""
        b3 = unit(thrust, E3)
        b1 = unit(
            jnp.cross(jnp.array([-jnp.sin(target.yaw), jnp.cos(target.yaw), 0.0]), b3), R[:, 0]
        )
        q = quaternion.from_matrix(R.T @ jnp.stack([b1, jnp.cross(b3, b1), b3], axis=1))
        # q is a tilt, then a twist about z. Upside down there is no twist to speak of.
        inverted = q[0] ** 2 + q[3] ** 2 < 1e-6
        half_twist = jnp.arctan2(jnp.where(inverted, 0.0, q[3]), jnp.where(inverted, 1.0, q[0]))
        weight = self.MC_YAW_WEIGHT
        undone = (weight - 1) * half_twist
        q_e = quaternion.multiply(q, jnp.array([jnp.cos(undone), 0.0, 0.0, jnp.sin(undone)]))
        P = self._body("MC_{}_P") / jnp.array([1.0, 1.0, jnp.where(weight > 1e-4, weight, 1.0)])
        limit = self._body("MC_{}RATE_MAX") * _DEGREE
        feedback = break_point(2 * P * q_e[1:], *ATTITUDE_LOOPS)
        return clip(feedback + target.yaw_rate * R[2], -limit, limit)

    def _rate_loop(
        self, memory: RateLoop, gyroscope: Gyroscope, setpoint: Vec3, thrust: Scalar, dt: float
    ) -> RateLoop:
        """Run u = K (P e + I ∫e - D ω') + FF ω_sp, and share it among the motors."""
        K, P, I, D, FF = (self._body(f"MC_{{}}RATE_{x}") for x in (*"KPID", "FF"))  # noqa: E741
        error = setpoint - gyroscope.rate
        u = K * (P * error + I * memory.integral - D * gyroscope.acceleration) + FF * setpoint
        yaw = filters.first_order(memory.yaw_torque, u[2], self.MC_YAW_TQ_CUTOFF, dt)
        wrench = jnp.array([thrust, u[0], u[1], yaw])
        motors, short = px4_mixer.allocate(self._rotors, wrench, self.MC_AIRMODE)

        error = jnp.where(memory.blocked * error > 0, 0.0, error)
        fading = jnp.maximum(1 - (error / _LARGE_RATE_ERROR) ** 2, 0.0)
        limit = jnp.array([self.MC_RR_INT_LIM, self.MC_PR_INT_LIM, self.MC_YR_INT_LIM])
        integral = _within(memory.integral + dt * fading * error, K * I, limit)
        blocked = (short > 1e-4).astype(jnp.int32) - (short < -1e-4)
        thrusts = px4_mixer.thrusts(self._rotors, motors, self.THR_MDL_FAC)
        return RateLoop(integral, yaw, blocked, thrusts)

    def _filtered(self, old: Gyroscope, measured: Vec3, dt: float) -> Gyroscope:
        notched, notches = self._gyro_notch(old.notches, measured, dt)
        rate, memory = filters.butterworth(old.memory, notched, self.IMU_GYRO_CUTOFF, dt)
        change = (rate - old.rate) / dt
        inner, cutoff = None, self.IMU_DGYRO_CUTOFF
        if old.second_order is None:
            acceleration = filters.first_order(old.acceleration, change, cutoff, dt)
        else:
            acceleration, inner = filters.butterworth(old.second_order, change, cutoff, dt)
        return Gyroscope(memory, rate, acceleration, notches, inner)

    @property
    def _gyro_notch(self) -> Notches:
        first = self.IMU_GYRO_NF0_FRQ, self.IMU_GYRO_NF0_BW
        return Notches(first, (self.IMU_GYRO_NF1_FRQ, self.IMU_GYRO_NF1_BW))

    @property
    def _velocity_notch(self) -> Notches:
        return Notches((self.MPC_VEL_NF_FRQ, self.MPC_VEL_NF_BW))

    def _world(self, name: str) -> Vec3:
        return jnp.array([getattr(self, f"MPC_{axis}_{name}") for axis in ("XY", "XY", "Z")])

    def _body(self, pattern: str) -> Vec3:
        return jnp.array([getattr(self, pattern.format(axis)) for axis in _AXES])


def _shortened(v: jax.Array, longest: Scalar) -> jax.Array:
    too_long = v @ v > longest**2
    return v * jnp.where(too_long, longest * jax.lax.rsqrt(jnp.where(too_long, v @ v, 1.0)), 1.0)


def _root(x: Scalar) -> Scalar:
    return jnp.sqrt(jnp.maximum(x, 1e-12))


def _within(integral: jax.Array, gain: jax.Array, limit: jax.Array) -> jax.Array:
    """Hold `gain` times `integral` to ±`limit`."""
    most = jnp.where(gain > 0, limit / jnp.where(gain > 0, gain, 1.0), jnp.inf)
    return clip(integral, -most, most)
