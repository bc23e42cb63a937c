"""The loops inside a wing's autopilot, and their starting gains."""

from dataclasses import KW_ONLY
from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jaxtyping import Array, Float

from udaan_jax._core.arrays import Scalar, Vec3
from udaan_jax._core.parts import Part
from udaan_jax._core.probes import break_point
from udaan_jax._core.quantities import NonNegative, Positive
from udaan_jax._core.roles import role
from udaan_jax.control.guidance.look_ahead import LookAhead
from udaan_jax.vehicles import FixedWing, WingState
from udaan_jax.vehicles.actuators import clip, first_order_lag

_GAIN = role("gain")
_LEAST_AIRSPEED = 3.0  # m/s, below which a reading is not divided by
_AILERON_SHARE = 0.3  # of its travel, the most that the integral may take


class EnergyMemory(NamedTuple):
    """The filtered airspeed, and what the two integrals add."""

    airspeed: Scalar  # m/s
    throttle_integral: Scalar
    pitch_integral: Scalar  # rad, nose up


class TotalEnergy(Part):
    """Total-energy control (Lambregts 1983): throttle adds energy, and pitch shares it out.

        e_γ = (ḣ_d - ḣ) / V        ḣ_d = the trajectory's climb rate + height_gain (h_d - h)
        e_a = (speed_gain (V_d - V) - V') / g

    The throttle has a PI law on e_γ + e_a, and the pitch has one on e_γ - e_a.

    Attributes:
        height_gain: The climb rate asked for each unit of error in height.
        speed_gain: The acceleration asked for each unit of error in airspeed.
        throttle_kp: The throttle's proportional gain.
        throttle_ki: Its integral gain.
        pitch_kp: The pitch's proportional gain.
        pitch_ki: Its integral gain.
        max_climb_rate: The most that an error in height may ask for, up or down.
        max_pitch: The most that the pitch may differ from that of the trim.
        filter_time: The time constant of the filter that V' is taken through.

    Examples:
        ```python
        gains = {"throttle_kp": 0.5, "throttle_ki": 0.3, "pitch_kp": 0.3, "pitch_ki": 0.5}
        energy = uj.TotalEnergy(height_gain=0.3, speed_gain=0.3, **gains)
        law = uj.WingController(uj.presets.aerosonde(), airspeed=25.0, energy=energy)
        ```
    """

    _: KW_ONLY
    height_gain: Scalar = field(converter=NonNegative("1/s"), metadata=_GAIN)
    speed_gain: Scalar = field(converter=NonNegative("1/s"), metadata=_GAIN)
    throttle_kp: Scalar = field(converter=NonNegative(), metadata=_GAIN)
    throttle_ki: Scalar = field(converter=NonNegative("1/s"), metadata=_GAIN)
    pitch_kp: Scalar = field(converter=NonNegative(), metadata=_GAIN)
    pitch_ki: Scalar = field(converter=NonNegative("1/s"), metadata=_GAIN)
    max_climb_rate: Scalar = field(default=2.0, converter=Positive("m/s"))
    max_pitch: Scalar = field(default=0.45, converter=Positive("rad"))
    filter_time: Scalar = field(default=0.2, converter=Positive("s"))

    def __call__(
        self,
        memory: EnergyMemory,
        state: WingState,
        *,
        height: Scalar,
        climb_rate: Scalar,
        airspeed: Scalar,
        throttle: Scalar,
        pitch: Scalar,
        gravity: Scalar,
        dt: float,
    ) -> tuple[Scalar, Scalar, EnergyMemory]:
        """@private Return the trim's `throttle` and `pitch` with feedback added, and the memory."""
        V, most = state.airspeed, self.max_climb_rate
        correction = break_point(self.height_gain * (height - state.position[2]), "height")
        e_gamma = climb_rate + clip(correction, -most, most) - state.velocity[2]
        e_gamma /= jnp.maximum(V, _LEAST_AIRSPEED)
        filtered = first_order_lag(memory.airspeed, V, self.filter_time, dt)
        e_a = (self.speed_gain * (airspeed - V) - (filtered - memory.airspeed) / dt) / gravity
        total, balance = e_gamma + e_a, e_gamma - e_a

        power = clip(
            memory.throttle_integral + dt * self.throttle_ki * total, -throttle, 1 - throttle
        )
        held = clip(
            memory.pitch_integral + dt * self.pitch_ki * balance, -self.max_pitch, self.max_pitch
        )
        nose_up = clip(self.pitch_kp * balance + held, -self.max_pitch, self.max_pitch)
        throttle = throttle + self.throttle_kp * total + power
        return throttle, pitch - nose_up, EnergyMemory(filtered, power, held)


class WingAttitude(Part):
    """Radians of surface for each radian of error, or each rad/s beyond a coordinated turn's rates.

    The gains are positive whichever way the surfaces are signed.

    Attributes:
        roll_kp: Aileron for the error in bank.
        roll_ki: Aileron for the integral of that error.
        roll_kd: Aileron for the roll rate.
        pitch_kp: Elevator for the error in pitch.
        pitch_kd: Elevator for the pitch rate.
        yaw_kd: Rudder for the yaw rate: the yaw damper.

    Examples:
        ```python
        roll = {"roll_kp": 0.5, "roll_ki": 0.1, "roll_kd": 0.02}
        attitude = uj.WingAttitude(**roll, pitch_kp=1.0, pitch_kd=0.15, yaw_kd=0.08)
        law = uj.WingController(uj.presets.aerosonde(), airspeed=25.0, attitude=attitude)
        ```
    """

    _: KW_ONLY
    roll_kp: Scalar = field(converter=NonNegative(), metadata=_GAIN)
    roll_ki: Scalar = field(converter=NonNegative("1/s"), metadata=_GAIN)
    roll_kd: Scalar = field(converter=NonNegative("s"), metadata=_GAIN)
    pitch_kp: Scalar = field(converter=NonNegative(), metadata=_GAIN)
    pitch_kd: Scalar = field(converter=NonNegative("s"), metadata=_GAIN)
    yaw_kd: Scalar = field(converter=NonNegative("s"), metadata=_GAIN)

    def __call__(
        self,
        integral: Scalar,
        state: WingState,
        bank: Scalar,
        pitch: Scalar,
        model: FixedWing,
        dt: float,
    ) -> tuple[Float[Array, "3"], Scalar]:
        """@private Return what to add to the elevator, aileron and rudder, and the integral."""
        (phi, theta), air = bank_and_pitch(state), model.aerodynamics
        bank = break_point(bank, "bank")
        p, q, r = state.angular_velocity - turn_rates(state, model.gravity)
        most = _AILERON_SHARE * model.servos.max_angle[1]
        integral = clip(integral + dt * self.roll_ki * (bank - phi), -most, most)
        about_axes = [
            self.pitch_kp * (pitch - theta) - self.pitch_kd * q,
            self.roll_kp * (bank - phi) + integral - self.roll_kd * p,
            -self.yaw_kd * r,
        ]
        signs = jnp.sign(jnp.array([-air.pitch_elevator, air.roll_aileron, -air.yaw_rudder]))
        return signs * jnp.array(about_axes), integral


def bank_and_pitch(state: WingState) -> tuple[Scalar, Scalar]:
    """Return the roll, right wing down, and the pitch, nose down."""
    x, y, z = state.orientation.matrix[2]
    return jnp.arctan2(y, z), jnp.arctan2(-x, jnp.sqrt(y * y + z * z + 1e-12))


def turn_rates(state: WingState, gravity: Scalar) -> Vec3:
    """Return the body rates of a coordinated turn at the present bank, up to 60°."""
    up = state.orientation.matrix[2]
    slope = up[1] / jnp.maximum(up[2], 0.5)
    return -gravity * slope / jnp.maximum(state.airspeed, _LEAST_AIRSPEED) * up


def attitude_frequency(model: FixedWing, airspeed: Scalar) -> Scalar:
    """Return the pace of the attitude loops, in rad/s: V / span, or less if the servos lag."""
    lag = model.servos.time_constant.max() + 0.02  # s, with an allowance for delay
    return jnp.minimum(airspeed / model.aerodynamics.span, 0.5 / lag)


def roll_damping(model: FixedWing, airspeed: Scalar) -> Scalar:
    """Return the moment with which the air resists each rad/s of roll."""
    air = model.aerodynamics
    return -air.force_scale(airspeed, model.air_density) * air.span**2 * air.roll_p / (2 * airspeed)


@jax.jit
def starting_gains(model: FixedWing, V: Scalar) -> tuple[LookAhead, TotalEnergy, WingAttitude]:
    """Return gains that make each loop some times slower than the one inside it."""
    air, omega = model.aerodynamics, attitude_frequency(model, V)
    arms = jnp.array(
        [air.span * air.roll_aileron, air.chord * air.pitch_elevator, air.span * air.yaw_rudder]
    )
    roll, pitch, yaw = jnp.abs(air.force_scale(V, model.air_density) * arms) / jnp.diag(
        model.inertia
    )
    banking = omega / 3  # rad/s
    damping = jnp.maximum(roll_damping(model, V) / model.inertia[0, 0], 0.0)
    added = jnp.maximum(0.3 * omega, omega - damping)
    roll_kp = banking * (damping + added) / roll
    attitude = WingAttitude(
        roll_kp=roll_kp,
        roll_ki=roll_kp * banking / 10,
        roll_kd=added / roll,
        pitch_kp=0.7 * omega**2 / pitch,
        pitch_kd=0.7 * omega / pitch,
        yaw_kd=0.25 * omega / yaw,
    )
    slow = jnp.minimum(0.75 * model.gravity / V, omega / 20)  # 1/s, below the phugoid
    throttle = model.throttle_to_climb(V)
    energy = TotalEnergy(
        height_gain=slow,
        speed_gain=slow,
        throttle_kp=0.5 * throttle,
        throttle_ki=2.3 * slow * throttle,
        pitch_kp=jnp.asarray(0.3),
        pitch_ki=1.7 * slow,
    )
    return LookAhead(12 * jnp.pi / banking), energy, attitude
