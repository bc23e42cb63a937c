"""The Mellinger controller of the Crazyflie's firmware: `ctrlMel`, `stabilizer.controller = 2`."""

from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E2, E3, Mat3, Scalar, Vec3
from udaan_jax._core.calculus import derivatives
from udaan_jax._core.probes import break_point
from udaan_jax.control.firmware.crazyflie_motors import CrazyflieController
from udaan_jax.control.firmware.law import RATE_LOOPS, parameter, when_due
from udaan_jax.manif import so3
from udaan_jax.manif.vectors import norm, unit
from udaan_jax.references import Reference
from udaan_jax.vehicles import RigidState, RotorThrusts
from udaan_jax.vehicles.actuators import clip
from udaan_jax.vehicles.rotorcraft.flatness import heading

_COMMANDER_RATE = 100  # Hz, at which the setpoint changes
_MOST_MOMENT = 32000  # counts


class MellingerTarget(NamedTuple):
    """The commander's setpoint, for the airframe."""

    path: jax.Array  # rows of position, velocity and acceleration
    forward: Vec3  # the heading vector
    angular_velocity: Vec3  # rad/s, from the trajectory alone


class MellingerMemory(NamedTuple):
    """The integrals, the last rate error, and the counts to hold until the law runs again."""

    call: jax.Array
    position: Vec3  # m s
    attitude: Vec3  # s
    rate_error: jax.Array  # rad/s, of roll and pitch
    thrust: Scalar  # counts
    moment: Vec3  # counts, about the body's axes


class CrazyflieMellingerController(CrazyflieController):
    """Mellinger's law as a Crazyflie runs it, at 500 Hz. The defaults are the firmware's.

        F = mass (a_d + g e3) + kp e_p + kd e_v + ki ∫e_p        thrust = massThrust F·R e3
        M = -kR e_R + kw e_ω - ki_m ∫e_R + kd_omega_rp e_ω'

    Position gains are forces, attitude gains are in motor counts, and e_R is twice Lee's. `mass`
    follows the model unless given, and then includes its load.

    Examples:
        ```python
        vehicle = uj.presets.crazyflie()
        law = uj.CrazyflieMellingerController(vehicle, kp_xy=0.5)
        scenario = uj.Scenario(vehicle, law, uj.Circle(radius=0.5, frequency=0.2))
        ```
    """

    _: KW_ONLY
    kp_xy: Scalar = parameter(0.4, "N/m", gain=True)  # horizontal position error
    kd_xy: Scalar = parameter(0.2, "N s/m", gain=True)  # horizontal velocity error
    ki_xy: Scalar = parameter(0.05, "N/(m s)", gain=True)  # horizontal position integral
    i_range_xy: Scalar = parameter(2.0, "m s")  # the limit of that integral
    kp_z: Scalar = parameter(1.25, "N/m", gain=True)  # height error
    kd_z: Scalar = parameter(0.4, "N s/m", gain=True)  # vertical velocity error
    ki_z: Scalar = parameter(0.05, "N/(m s)", gain=True)  # height integral
    i_range_z: Scalar = parameter(0.4, "m s")  # the limit of that integral
    kR_xy: Scalar = parameter(70000.0, "counts", gain=True)  # roll and pitch error
    kw_xy: Scalar = parameter(20000.0, "counts s", gain=True)  # roll and pitch rate error
    ki_m_xy: Scalar = parameter(0.0, "counts/s", gain=True)  # roll and pitch integral
    i_range_m_xy: Scalar = parameter(1.0, "s")  # the limit of that integral
    kd_omega_rp: Scalar = parameter(200.0, "counts s^2", gain=True)  # roll and pitch, on e_ω'
    kR_z: Scalar = parameter(60000.0, "counts", gain=True)  # yaw error
    kw_z: Scalar = parameter(12000.0, "counts s", gain=True)  # yaw rate error
    ki_m_z: Scalar = parameter(500.0, "counts/s", gain=True)  # yaw integral
    i_range_m_z: Scalar = parameter(1500.0, "s")  # the limit of that integral
    massThrust: Scalar = parameter(132000.0, "counts/N")  # turns thrust into counts
    mass: Scalar | None = parameter(None, "kg")  # in the feed-forward

    number: ClassVar[int] = 2
    groups: ClassVar[tuple[str, ...]] = ("ctrlMel",)
    in_counts: ClassVar[bool] = True

    def _from_model(self) -> dict[str, Scalar]:
        return {"mass": self.model.total_mass}

    def init(self, state: RigidState) -> MellingerMemory:
        zero = jnp.zeros(3)
        return MellingerMemory(jnp.zeros((), jnp.int32), zero, zero, zero[:2], zero[0], zero)

    def target(self, reference: Reference, t: ArrayLike) -> MellingerTarget:
        # The setpoint moves in steps, and those reach the kd_omega_rp term unfiltered.
        t = jnp.floor(jnp.asarray(t) * _COMMANDER_RATE + 0.02) / _COMMANDER_RATE
        position, velocity, acceleration, jerk = reference.derivatives(t, 3)
        yaw, yaw_rate = derivatives(reference.yaw, t, 1)
        lift = acceleration + self.model.gravity * E3
        b1, b2, b3 = _attitude(lift, heading(yaw)).T
        turning = jerk / jnp.maximum(norm(lift), 1e-6)
        omega = jnp.array([-turning @ b2, turning @ b1, b3[2] * yaw_rate])
        path = jnp.stack([position + self._above_load(), velocity, acceleration])
        return MellingerTarget(path, heading(yaw), omega)

    def __call__(
        self, memory: MellingerMemory, state: RigidState, target: MellingerTarget, dt: float
    ) -> tuple[RotorThrusts, MellingerMemory]:
        every = self.cycle(dt)
        new = when_due(memory.call, every, self._law(memory, state, target, every * dt), memory)
        new = new._replace(call=(memory.call + 1) % every)
        return self._from_counts(new.thrust, new.moment), new

    def _law(
        self, memory: MellingerMemory, state: RigidState, target: MellingerTarget, dt: float
    ) -> MellingerMemory:
        R, gain = state.orientation.matrix, self._axes
        e_p, e_v = target.path[0] - state.position, target.path[1] - state.velocity
        position = clip(memory.position + dt * e_p, -gain("i_range"), gain("i_range"))
        F = self.parameters()["mass"] * (target.path[2] + self.model.gravity * E3)
        F = F + gain("kp") * e_p + gain("kd") * e_v + gain("ki") * position
        thrust = self.massThrust * F @ R[:, 2]

        e_R = 2 * so3.attitude_error(R, _attitude(F, target.forward))
        e_w = target.angular_velocity - break_point(state.angular_velocity, *RATE_LOOPS)
        attitude = clip(memory.attitude - dt * e_R, -gain("i_range_m"), gain("i_range_m"))
        damping = jnp.append(self.kd_omega_rp * (e_w[:2] - memory.rate_error) / dt, 0.0)
        M = -gain("kR") * e_R + gain("kw") * e_w + gain("ki_m") * attitude + damping
        M = clip(M, -_MOST_MOMENT, _MOST_MOMENT)
        position, attitude, M = (jnp.where(thrust > 0, x, 0.0) for x in (position, attitude, M))
        return MellingerMemory(memory.call, position, attitude, e_w[:2], thrust, M)

    def _axes(self, stem: str) -> Vec3:
        return jnp.array([getattr(self, f"{stem}_{axis}") for axis in ("xy", "xy", "z")])


def _attitude(force: Vec3, forward: Vec3) -> Mat3:
    b3 = unit(force, E3)
    b2 = unit(jnp.cross(b3, forward), E2)
    return jnp.stack([jnp.cross(b2, b3), b2, b3], axis=1)
