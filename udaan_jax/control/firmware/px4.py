"""PX4's multicopter cascade: position, velocity, attitude and body rate.

It is written with z up. The law is the same in PX4's downward axes, so the gains are too.
"""

import math
from dataclasses import KW_ONLY
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Mat3, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Static
from udaan_jax.control.controller import Target, has
from udaan_jax.control.firmware import px4_mixer
from udaan_jax.control.firmware.law import FirmwareController, calls_between, parameter, when_due
from udaan_jax.estimation import filters
from udaan_jax.manif import quaternion
from udaan_jax.manif.vectors import norm, unit
from udaan_jax.references import Reference
from udaan_jax.vehicles import Capability, RigidState, Rotors, RotorThrusts, Vehicle
from udaan_jax.vehicles.actuators import clip

_DEGREE = math.pi / 180
_LONGEST_STEP = 0.02  # s, that the rate loop accepts
_LARGE_RATE_ERROR = 400 * _DEGREE  # rad/s, at which the rate integral stops
_AXES = ("ROLL", "PITCH", "YAW")


class PositionLoop(NamedTuple):
    """The outer loop's memory, and its output."""

    integral: Vec3  # m, of the velocity error
    velocity: Vec3  # m/s, when it last ran
    acceleration: Vec3  # m/s^2, filtered
    thrust: Vec3  # normalised, world frame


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


class PX4Memory(NamedTuple):
    """Each loop holds its output until it runs again."""

    call: jax.Array
    position: PositionLoop
    rate_setpoint: Vec3  # rad/s, from the attitude loop
    gyroscope: Gyroscope
    rate: RateLoop


def _rate(default: int, low: int, high: int) -> Any:
    converter = Static(int, "Hz", zero=low == 0)
    return field(default=default, converter=converter, static=True, metadata={"range": (low, high)})


class PX4Controller(FirmwareController):
    """PX4's cascade with its loop rates, filters, limits and anti-windup. The defaults are PX4's.

    Rate gains give torque without units, so they depend on the `model`'s rotors as they do on a
    real airframe. `MPC_THR_HOVER` follows the model unless given. Each loop runs on the whole
    number of calls nearest its rate: `position_rate`, `IMU_INTEG_RATE` and `IMU_GYRO_RATEMAX`.
    """

    _: KW_ONLY
    MPC_XY_P: Scalar = parameter(0.95, "1/s", 0, 2, gain=True)
    MPC_Z_P: Scalar = parameter(1.0, "1/s", 0.1, 1.5, gain=True)
    MPC_XY_VEL_P_ACC: Scalar = parameter(1.8, "1/s", 1.2, 5, gain=True)
    MPC_XY_VEL_I_ACC: Scalar = parameter(0.4, "1/s^2", 0, 60, gain=True)
    MPC_XY_VEL_D_ACC: Scalar = parameter(0.2, "", 0.1, 2, gain=True)
    MPC_Z_VEL_P_ACC: Scalar = parameter(4.0, "1/s", 2, 15, gain=True)
    MPC_Z_VEL_I_ACC: Scalar = parameter(2.0, "1/s^2", 0.2, 3, gain=True)
    MPC_Z_VEL_D_ACC: Scalar = parameter(0.0, "", 0, 2, gain=True)
    MPC_VELD_LP: Scalar = parameter(5.0, "Hz")
    MPC_XY_VEL_MAX: Scalar = parameter(12.0, "m/s", 0, 20)
    MPC_Z_VEL_MAX_UP: Scalar = parameter(3.0, "m/s", 0.5, 8)
    MPC_Z_VEL_MAX_DN: Scalar = parameter(1.5, "m/s", 0.5, 4)
    MPC_TILTMAX_AIR: Scalar = parameter(45.0, "deg", 20, 89)
    MPC_THR_HOVER: Scalar | None = parameter(None, "", 0.1, 0.8)
    MPC_THR_MIN: Scalar = parameter(0.12, "", 0.05, 0.5)
    MPC_THR_MAX: Scalar = parameter(1.0, "", 0, 1)
    MPC_THR_XY_MARG: Scalar = parameter(0.3, "", 0, 0.5)
    MPC_ACC_DECOUPLE: int = field(
        default=1, converter=Static(int, zero=True), static=True, metadata={"range": (0, 1)}
    )
    MC_ROLL_P: Scalar = parameter(6.5, "1/s", 0, 12, gain=True)
    MC_PITCH_P: Scalar = parameter(6.5, "1/s", 0, 12, gain=True)
    MC_YAW_P: Scalar = parameter(2.8, "1/s", 0, 5, gain=True)
    MC_YAW_WEIGHT: Scalar = parameter(0.4, "", 0, 1)
    MC_ROLLRATE_MAX: Scalar = parameter(220.0, "deg/s", 0, 1800)
    MC_PITCHRATE_MAX: Scalar = parameter(220.0, "deg/s", 0, 1800)
    MC_YAWRATE_MAX: Scalar = parameter(200.0, "deg/s", 0, 1800)
    MC_ROLLRATE_P: Scalar = parameter(0.15, "s/rad", 0.01, 0.5, gain=True)
    MC_ROLLRATE_I: Scalar = parameter(0.2, "1/rad", gain=True)
    MC_ROLLRATE_D: Scalar = parameter(0.003, "s^2/rad", 0, 0.01, gain=True)
    MC_ROLLRATE_K: Scalar = parameter(1.0, "", 0.01, 5)
    MC_ROLLRATE_FF: Scalar = parameter(0.0, "s/rad")
    MC_PITCHRATE_P: Scalar = parameter(0.15, "s/rad", 0.01, 0.6, gain=True)
    MC_PITCHRATE_I: Scalar = parameter(0.2, "1/rad", gain=True)
    MC_PITCHRATE_D: Scalar = parameter(0.003, "s^2/rad", gain=True)
    MC_PITCHRATE_K: Scalar = parameter(1.0, "", 0.01, 5)
    MC_PITCHRATE_FF: Scalar = parameter(0.0, "s/rad")
    MC_YAWRATE_P: Scalar = parameter(0.2, "s/rad", 0, 0.6, gain=True)
    MC_YAWRATE_I: Scalar = parameter(0.1, "1/rad", gain=True)
    MC_YAWRATE_D: Scalar = parameter(0.0, "s^2/rad", gain=True)
    MC_YAWRATE_K: Scalar = parameter(1.0, "", 0, 5)
    MC_YAWRATE_FF: Scalar = parameter(0.0, "s/rad")
    MC_RR_INT_LIM: Scalar = parameter(0.3, "")
    MC_PR_INT_LIM: Scalar = parameter(0.3, "")
    MC_YR_INT_LIM: Scalar = parameter(0.3, "")
    MC_YAW_TQ_CUTOFF: Scalar = parameter(2.0, "Hz")
    IMU_GYRO_CUTOFF: Scalar = parameter(40.0, "Hz")
    IMU_DGYRO_CUTOFF: Scalar = parameter(30.0, "Hz")
    THR_MDL_FAC: Scalar = parameter(0.0, "", 0, 1)
    IMU_GYRO_RATEMAX: int = _rate(400, 0, 2000)  # Hz, the rate loop; 0 is every call
    IMU_INTEG_RATE: int = _rate(200, 100, 1000)  # Hz, the attitude loop
    position_rate: int = field(default=100, converter=Static(int, "Hz"), static=True)

    firmware: ClassVar[str] = "PX4 a048a8e8 (main, 2025-03-21)"

    def __check_init__(self) -> None:
        if has(self.model, Capability.MULTIROTOR) and self.model.rotors is None:
            raise InputError(
                "needs rotors, since PX4 commands a share of their full thrust. "
                "Give the vehicle Rotors(...).",
                path="model",
            )

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        super().check_vehicle(vehicle, dt)
        if dt > _LONGEST_STEP:
            raise InputError(
                f"of {dt:g} s is too long: PX4's rate loop runs at least every "
                f"{_LONGEST_STEP} s. Use 0.0025 for its default of 400 Hz.",
                path="dt",
            )

    def _from_model(self) -> dict[str, jax.Array]:
        weight = self.model.total_mass * self.model.gravity
        return {"MPC_THR_HOVER": px4_mixer.hover_setpoint(self._rotors, weight, self.THR_MDL_FAC)}

    def cycle(self, dt: float) -> int:
        return math.lcm(*self._schedule(dt))

    def init(self, state: RigidState) -> PX4Memory:
        zero, omega = jnp.zeros(3), state.angular_velocity
        stopped = RotorThrusts(jnp.zeros(self._rotors.count))
        return PX4Memory(
            call=jnp.zeros((), jnp.int32),
            position=PositionLoop(zero, state.velocity, zero, zero),
            rate_setpoint=zero,
            gyroscope=Gyroscope(jnp.stack([omega, omega]), omega, zero),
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
        gyroscope = self._filtered(memory.gyroscope, state.angular_velocity, dt)
        thrust = norm(position.thrust)
        rate = self._rate_loop(memory.rate, gyroscope, rate_setpoint, thrust, inner * dt)
        rate = when_due(call, inner, rate, memory.rate)
        call = (call + 1) % self.cycle(dt)
        return rate.thrusts, PX4Memory(call, position, rate_setpoint, gyroscope, rate)

    def _position_loop(
        self, memory: PositionLoop, state: RigidState, target: Target, dt: float
    ) -> PositionLoop:
        """Run v_sp = v_ff + P (p_sp - p), then a_sp = a_ff + P e_v + I ∫e_v - D v'."""
        g, hover = self.model.gravity, self.parameters()["MPC_THR_HOVER"]
        P, I, D = (self._world(f"VEL_{term}_ACC") for term in "PID")  # noqa: E741
        wanted = target.velocity + self._world("P") * (target.position - state.position)
        climb = clip(wanted[2:], -self.MPC_Z_VEL_MAX_DN, self.MPC_Z_VEL_MAX_UP)
        e_v = jnp.concatenate([_shortened(wanted[:2], self.MPC_XY_VEL_MAX), climb]) - state.velocity
        change = (state.velocity - memory.velocity) / dt
        v_dot = filters.first_order(memory.acceleration, change, self.MPC_VELD_LP, dt)
        a = target.acceleration + P * e_v + I * memory.integral - D * v_dot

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
        integral = jnp.append(integral[:2], _within(integral[2], I[2], g))
        return PositionLoop(integral, state.velocity, v_dot, jnp.append(sideways, lift))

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
        return clip(2 * P * q_e[1:] + target.yaw_rate * R[2], -limit, limit)

    def _rate_loop(
        self, memory: RateLoop, gyroscope: Gyroscope, setpoint: Vec3, thrust: Scalar, dt: float
    ) -> RateLoop:
        """Run u = K (P e + I ∫e - D ω') + FF ω_sp, and share it among the motors."""
        K, P, I, D, FF = (self._body(f"MC_{{}}RATE_{x}") for x in (*"KPID", "FF"))  # noqa: E741
        error = setpoint - gyroscope.rate
        u = K * (P * error + I * memory.integral - D * gyroscope.acceleration) + FF * setpoint
        yaw = filters.first_order(memory.yaw_torque, u[2], self.MC_YAW_TQ_CUTOFF, dt)
        motors, short = px4_mixer.allocate(self._rotors, jnp.array([thrust, u[0], u[1], yaw]))

        error = jnp.where(memory.blocked * error > 0, 0.0, error)
        fading = jnp.maximum(1 - (error / _LARGE_RATE_ERROR) ** 2, 0.0)
        limit = jnp.array([self.MC_RR_INT_LIM, self.MC_PR_INT_LIM, self.MC_YR_INT_LIM])
        integral = _within(memory.integral + dt * fading * error, K * I, limit)
        blocked = (short > 1e-4).astype(jnp.int32) - (short < -1e-4)
        thrusts = px4_mixer.thrusts(self._rotors, motors, self.THR_MDL_FAC)
        return RateLoop(integral, yaw, blocked, thrusts)

    def _filtered(self, old: Gyroscope, measured: Vec3, dt: float) -> Gyroscope:
        rate, memory = filters.butterworth(old.memory, measured, self.IMU_GYRO_CUTOFF, dt)
        change = (rate - old.rate) / dt
        acceleration = filters.first_order(old.acceleration, change, self.IMU_DGYRO_CUTOFF, dt)
        return Gyroscope(memory, rate, acceleration)

    def _schedule(self, dt: float) -> list[int]:
        rates = self.position_rate, self.IMU_INTEG_RATE, self.IMU_GYRO_RATEMAX
        return [calls_between(rate, dt) for rate in rates]

    def _world(self, name: str) -> Vec3:
        return jnp.array([getattr(self, f"MPC_{axis}_{name}") for axis in ("XY", "XY", "Z")])

    def _body(self, pattern: str) -> Vec3:
        return jnp.array([getattr(self, pattern.format(axis)) for axis in _AXES])

    @property
    def _rotors(self) -> Rotors:
        assert self.model.rotors is not None
        return self.model.rotors


def _shortened(v: jax.Array, longest: Scalar) -> jax.Array:
    too_long = v @ v > longest**2
    return v * jnp.where(too_long, longest * jax.lax.rsqrt(jnp.where(too_long, v @ v, 1.0)), 1.0)


def _root(x: Scalar) -> Scalar:
    return jnp.sqrt(jnp.maximum(x, 1e-12))


def _within(integral: jax.Array, gain: jax.Array, limit: jax.Array) -> jax.Array:
    """Hold `gain` times `integral` to ±`limit`."""
    most = jnp.where(gain > 0, limit / jnp.where(gain > 0, gain, 1.0), jnp.inf)
    return clip(integral, -most, most)
