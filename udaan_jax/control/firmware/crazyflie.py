"""The Lee controller of the Crazyflie's firmware: group `ctrlLee`, `stabilizer.controller = 5`."""

import math
from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Mat3, Scalar, Vec3
from udaan_jax._core.calculus import derivatives
from udaan_jax._core.probes import break_point
from udaan_jax._core.quantities import Flag
from udaan_jax.control.firmware.crazyflie_motors import BUILDS, SIGNS, CrazyflieController
from udaan_jax.control.firmware.law import (
    RATE_LOOPS,
    mixer,
    parameter,
    when_due,
)
from udaan_jax.manif import so3
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.vehicles import RigidState, RotorThrusts, Wrench
from udaan_jax.vehicles.actuators import clip
from udaan_jax.vehicles.rotorcraft.flatness import heading

_IDLE = 0.01  # N; below this thrust both integrals are reset


class LeeTarget(NamedTuple):
    """The firmware's setpoint, for the airframe."""

    path: jax.Array  # rows of position, velocity, acceleration and jerk
    forward: Vec3  # the heading vector
    yaw_rate: Scalar  # rad/s


class LeeMemory(NamedTuple):
    """The integrals of the errors, and the wrench to hold until the law runs again."""

    call: jax.Array
    position: Vec3  # m s
    attitude: Vec3  # rad s
    held: Wrench


class CrazyflieLeeController(CrazyflieController):
    """Lee's law as a Crazyflie runs it, at 500 Hz. The defaults are the firmware's.

        a = a_d + g e3 + Kpos_P e_p + Kpos_D e_v + Kpos_I ∫e_p        f = mass a·R e3
        τ = -KR e_R - Kw e_ω - KI ∫e_R + ω × Jω

    Position gains are per unit of mass, but attitude gains are not per unit of inertia. `mass`
    and `J_x`, `J_y`, `J_z` follow the model unless given; `mass` then includes its load.

    Attributes:
        jerk: Whether the setpoint has one, as the high-level commander's does and `cmdFullState`'s
            does not.

    Examples:
        ```python
        vehicle = uj.presets.crazyflie()
        law = uj.CrazyflieLeeController(vehicle, Kpos_Pz=9.0)
        scenario = uj.Scenario(vehicle, law, uj.Circle(radius=0.5, frequency=0.2))
        ```
    """

    _: KW_ONLY
    Kpos_Px: Scalar = parameter(7.0, "1/s^2", gain=True)  # position error, world x
    Kpos_Py: Scalar = parameter(7.0, "1/s^2", gain=True)  # position error, world y
    Kpos_Pz: Scalar = parameter(7.0, "1/s^2", gain=True)  # position error, world z
    Kpos_Dx: Scalar = parameter(4.0, "1/s", gain=True)  # velocity error, world x
    Kpos_Dy: Scalar = parameter(4.0, "1/s", gain=True)  # velocity error, world y
    Kpos_Dz: Scalar = parameter(4.0, "1/s", gain=True)  # velocity error, world z
    Kpos_Ix: Scalar = parameter(0.0, "1/s^3", gain=True)  # position integral, world x
    Kpos_Iy: Scalar = parameter(0.0, "1/s^3", gain=True)  # position integral, world y
    Kpos_Iz: Scalar = parameter(0.0, "1/s^3", gain=True)  # position integral, world z
    Kpos_P_limit: Scalar = parameter(100.0, "m")  # clips e_p on each axis
    Kpos_D_limit: Scalar = parameter(100.0, "m/s")  # clips e_v on each axis
    KR_x: Scalar = parameter(0.007, "N m/rad", gain=True)  # roll error
    KR_y: Scalar = parameter(0.007, "N m/rad", gain=True)  # pitch error
    KR_z: Scalar = parameter(0.008, "N m/rad", gain=True)  # yaw error
    Kw_x: Scalar = parameter(0.00115, "N m s/rad", gain=True)  # roll rate error
    Kw_y: Scalar = parameter(0.00115, "N m s/rad", gain=True)  # pitch rate error
    Kw_z: Scalar = parameter(0.002, "N m s/rad", gain=True)  # yaw rate error
    KI_x: Scalar = parameter(0.03, "N m/(rad s)", gain=True)  # roll integral
    KI_y: Scalar = parameter(0.03, "N m/(rad s)", gain=True)  # pitch integral
    KI_z: Scalar = parameter(0.03, "N m/(rad s)", gain=True)  # yaw integral
    J_x: Scalar | None = parameter(None, "kg m^2")  # inertia in roll
    J_y: Scalar | None = parameter(None, "kg m^2")  # inertia in pitch
    J_z: Scalar | None = parameter(None, "kg m^2")  # inertia in yaw
    mass: Scalar | None = parameter(None, "kg")  # turns the acceleration into thrust

    jerk: bool = field(default=True, converter=Flag(), static=True)

    number: ClassVar[int] = 5
    groups: ClassVar[tuple[str, ...]] = ("ctrlLee",)

    def _from_model(self) -> dict[str, Scalar]:
        moments = {f"J_{axis}": self.model.inertia[k, k] for k, axis in enumerate("xyz")}
        return {"mass": self.model.total_mass, **moments}

    def init(self, state: RigidState) -> LeeMemory:
        zero = jnp.zeros(3)
        return LeeMemory(jnp.zeros((), jnp.int32), zero, zero, Wrench(zero, zero))

    def target(self, reference: Reference, t: ArrayLike) -> LeeTarget:
        path = reference.derivatives(t, 3)
        yaw, yaw_rate = derivatives(reference.yaw, t, 1)
        path = jnp.concatenate([(path[0] + self._above_load())[None], path[1:]])
        path = path if self.jerk else jnp.concatenate([path[:3], jnp.zeros((1, 3))])
        return LeeTarget(path, heading(yaw), yaw_rate)

    def __call__(
        self, memory: LeeMemory, state: RigidState, target: LeeTarget, dt: float
    ) -> tuple[Wrench | RotorThrusts, LeeMemory]:
        wrench, memory = self.wrench(memory, state, target, dt)
        return self.mix(wrench), memory

    def wrench(
        self, memory: LeeMemory, state: RigidState, target: LeeTarget, dt: float
    ) -> tuple[Wrench, LeeMemory]:
        """Return the thrust and moment before mixing, and the next memory."""
        every = self.cycle(dt)
        R, mass = state.orientation.matrix, self.parameters()["mass"]
        e_p = clip(target.path[0] - state.position, -self.Kpos_P_limit, self.Kpos_P_limit)
        e_v = clip(target.path[1] - state.velocity, -self.Kpos_D_limit, self.Kpos_D_limit)
        position_integral = memory.position + every * dt * e_p
        a = target.path[2] + self.model.gravity * E3 + self._axes("Kpos_I") * position_integral
        a = a + self._axes("Kpos_P") * e_p + self._axes("Kpos_D") * e_v
        f = mass * a @ R[:, 2]

        b3 = jnp.where(f > 0, unit(a, E3), E3)
        b2 = unit(jnp.cross(b3, target.forward), R[:, 1])
        b1 = jnp.cross(b2, b3)
        turning = target.path[3] * jnp.where(f == 0, 0.0, mass / jnp.where(f == 0, 1.0, f))
        omega_d = jnp.array([-turning @ b2, turning @ b1, target.yaw_rate * b3[2]])

        idle, R_d = f < _IDLE, jnp.stack([b1, b2, b3], axis=1)
        moment, attitude_integral = self.moment(
            jnp.where(idle, 0.0, memory.attitude), state, R_d, R.T @ (R_d @ omega_d), every * dt
        )
        new = jnp.where(idle, 0.0, position_integral), attitude_integral, Wrench(f * E3, moment)
        position_integral, attitude_integral, wrench = when_due(memory.call, every, new, memory[1:])
        call = (memory.call + 1) % every
        return wrench, LeeMemory(call, position_integral, attitude_integral, wrench)

    def moment(
        self, integral: Vec3, state: RigidState, R_d: Mat3, omega_r: Vec3, dt: float
    ) -> tuple[Vec3, Vec3]:
        """@private Return the moment and the next ∫e_R. `omega_r` is in the body's axes."""
        omega = break_point(state.angular_velocity, *RATE_LOOPS)
        e_R = so3.attitude_error(state.orientation.matrix, R_d)
        integral = integral + dt * e_R
        feedback = self._axes("KR_") * e_R + self._axes("Kw_") * (omega - omega_r)
        gyroscopic = jnp.cross(omega, self._axes("J_") * omega)
        return gyroscopic - feedback - self._axes("KI_") * integral, integral

    def mix(self, wrench: Wrench) -> Wrench | RotorThrusts:
        """@private Share `wrench` among the motors, by the model's geometry or by the build's."""
        rotors = self.model.rotors
        if rotors is None:
            return wrench
        if self.build is None:
            return self._capped(mixer(rotors) @ jnp.concatenate([wrench.force[2:], wrench.moment]))
        build = BUILDS[self.build]
        levers = np.array([build.arm / math.sqrt(2)] * 2 + [build.torque_ratio], np.float32)
        return self._capped((wrench.force[2] + SIGNS @ (wrench.moment / levers)) / 4)

    def _axes(self, stem: str) -> Vec3:
        parameters = self.parameters()
        return jnp.array([parameters[stem + axis] for axis in "xyz"])
