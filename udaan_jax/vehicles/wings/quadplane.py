"""A fixed wing with rotors to hover on, and how the two share the work."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax import _compiler
from udaan_jax._core.arrays import E1, E3, Mat3, Numbers, PyTree, Scalar, Vec3
from udaan_jax._core.calculus import derivatives
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Instance, Positive
from udaan_jax.manif import SO3, so3
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.vehicles.actuators import Actuators, clip
from udaan_jax.vehicles.commands import RotorThrusts, Wrench
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.rotorcraft.checks import check_hover, check_spin_up
from udaan_jax.vehicles.rotorcraft.rotors import Rotors
from udaan_jax.vehicles.vehicle import Trim
from udaan_jax.vehicles.wings import envelope
from udaan_jax.vehicles.wings.aerodynamics import airspeed_of
from udaan_jax.vehicles.wings.controls import Servos, WingControls
from udaan_jax.vehicles.wings.fixed_wing import TRIM_STEPS, FixedWing, WingState, turn_rate

_ROTOR_LOOPS = ("thrust", "roll", "pitch", "yaw")
_WAKING, _LIFTING = 0.15, 0.4  # of the transition speed: the propeller starts, and then the wing
_STALL_MARGIN = 1.3  # the least transition speed over the stall speed
_USABLE_ANGLE = 0.7  # of the stall angle


class QuadPlaneControls(Part):
    """The commands of the wing and of the rotors.

    Examples:
        ```python
        hover = uj.QuadPlaneControls(uj.WingControls(0, 0, 0, 0), uj.RotorThrusts([27.0] * 4))
        ```
    """

    wing: WingControls  # the surfaces and the propeller's throttle
    rotors: RotorThrusts  # the thrust of each lifting rotor


class Allocation(NamedTuple):
    """How a force is to be made at one airspeed."""

    attitude: Mat3  # in level axes that face the way the nose does
    wing_share: Scalar  # of the lift and the moments
    force_scale: Scalar  # N
    elevator: Scalar  # rad, which balances the angle of attack
    throttle: Scalar
    collective: Scalar  # N, from all the rotors


class _WingAndRotors(Actuators):
    servos: Servos
    rotors: Rotors

    def limit(self, command: QuadPlaneControls) -> QuadPlaneControls:
        if not isinstance(command, QuadPlaneControls):
            raise InputError(
                f"returns {type(command).__name__}, but a QuadPlane takes QuadPlaneControls.",
                path="controller",
            )
        return QuadPlaneControls(self.servos.limit(command.wing), self.rotors.limit(command.rotors))

    def init(self, demanded: QuadPlaneControls) -> QuadPlaneControls:
        return QuadPlaneControls(demanded.wing, self.rotors.init(demanded.rotors))

    def lag(
        self, state: QuadPlaneControls, demanded: QuadPlaneControls, elapsed: ArrayLike
    ) -> QuadPlaneControls:
        return QuadPlaneControls(
            self.servos.lag(state.wing, demanded.wing, elapsed),
            self.rotors.lag(state.rotors, demanded.rotors, elapsed),
        )

    def usage(self, demanded: QuadPlaneControls) -> jax.Array:
        """A motor is at rest for much of the flight by design, so that counts as 0 and not -1."""
        motors = jnp.append(demanded.wing.throttle, (self.rotors.usage(demanded.rotors) + 1) / 2)
        return jnp.concatenate([self.servos.usage(demanded.wing)[:3], motors])


def _lift_rotors() -> Rotors:
    return Rotors(arm_length=0.7, torque_ratio=0.04, max_thrust=60.0, time_constant=0.05)


class QuadPlane(FixedWing):
    """A `FixedWing` with `rotors` to hover on. It takes `QuadPlaneControls`.

    The propeller starts at 15% of `transition_speed`. From 40% the wing and its surfaces take over
    smoothly, until at that airspeed the rotors stop. The rotors' wash on the wing is not modelled.

    Attributes:
        rotors: The lifting rotors. By default there are four of 60 N, on arms of 0.7 m.
        transition_speed: It must be at least 1.3 times the stall speed.

    Examples:
        ```python
        vehicle = uj.QuadPlane(transition_speed=22.0)
        ```
    """

    _: KW_ONLY
    rotors: Rotors = field(default_factory=_lift_rotors, converter=Instance(Rotors))
    transition_speed: Scalar = field(default=20.0, converter=Positive("m/s"))

    def wrench(self, air_velocity: Numbers, angular_velocity: Numbers, command: PyTree) -> Wrench:
        velocity, Omega = (jnp.asarray(x, float) for x in (air_velocity, angular_velocity))
        rotors, thrusts = self.rotors, command.rotors
        parts = [super().wrench(velocity, Omega, command.wing), rotors.wrench(thrusts)]
        parts += [rotors.air_wrench(velocity, thrusts)]
        parts += [Wrench(jnp.zeros(3), rotors.inertial_moment(thrusts, Omega))]
        return jax.tree.map(lambda *x: sum(x), *parts)

    def actuator_model(self) -> Actuators:
        return _WingAndRotors(self.servos, self.rotors)

    def loops(self, command: QuadPlaneControls) -> dict[str, Scalar]:
        wrench = self.rotors.allocation()[2:] @ command.rotors.newtons
        return super().loops(command.wing) | dict(zip(_ROTOR_LOOPS, wrench, strict=True))

    def nudged(
        self, command: QuadPlaneControls, amounts: Mapping[str, ArrayLike]
    ) -> QuadPlaneControls:
        added = self.rotors.mixer() @ jnp.array([amounts.get(name, 0.0) for name in _ROTOR_LOOPS])
        rotors = RotorThrusts(command.rotors.newtons + added)
        return QuadPlaneControls(super().nudged(command.wing, amounts), rotors)

    def shares(self, airspeed: Scalar, climb_rate: Scalar) -> tuple[Scalar, Scalar]:
        """@private Return how far the propeller has come in, and then the wing, from 0 to 1."""
        level = _level_speed(airspeed, climb_rate) / self.transition_speed
        return _ramp(level, _WAKING, _LIFTING), _ramp(level, _LIFTING, 1.0)

    def facing(self, velocity: Vec3, acceleration: Vec3, yaw: jax.Array) -> tuple[Vec3, Scalar]:
        """@private Return the heading vector and its rate: `yaw`'s or, at speed, the course's."""
        moving, _ = self.shares(airspeed_of(velocity), velocity[2])
        asked = jnp.array([jnp.cos(yaw[0]), jnp.sin(yaw[0]), 0.0])
        course = unit(velocity * (1 - E3), asked)
        rate = yaw[1] + moving * (turn_rate(velocity, acceleration) - yaw[1])
        return unit(asked + moving * (course - asked), course), rate

    def allocate(self, force: Vec3, airspeed: Scalar, climb_rate: Scalar) -> Allocation:
        """@private Share out a `force`, given in level axes that face the way the nose does."""
        air, density = self.aerodynamics, self.air_density
        moving, share = self.shares(airspeed, climb_rate)
        level = jnp.maximum(_level_speed(airspeed, climb_rate), _WAKING * self.transition_speed)
        climb_angle, V = jnp.arctan(climb_rate / level), jnp.sqrt(level**2 + climb_rate**2)
        Q, slope = air.force_scale(V, density), so3.rotation_y(-share * climb_angle)
        forward, left, up = slope.T @ force
        up = jnp.maximum(up, 0.2 * self.mass * self.gravity)  # it never turns over to go down
        normal = jnp.sqrt(left**2 + up**2)

        (lift_0, lift_slope), most = air.trimmed_lift(), _USABLE_ANGLE * air.stall_angle
        lifting = clip((share * normal / Q - lift_0) / lift_slope, -most, most)
        pitch = (1 - share) * jnp.arctan(forward / normal) - moving * lifting
        alpha = -pitch - (1 - share) * climb_angle
        elevator = -(air.pitch_0 + air.pitch_alpha * alpha) / air.pitch_elevator
        elevator = moving * clip(elevator, -self.servos.max_angle[0], self.servos.max_angle[0])

        flow, zero = V * jnp.array([jnp.cos(alpha), 0.0, -jnp.sin(alpha)]), jnp.zeros(())
        on_wing = air.wrench(flow, jnp.zeros(3), WingControls(elevator, zero, zero, zero), density)
        rest = so3.rotation_y(-pitch) @ jnp.array([forward, 0.0, normal]) - moving * on_wing.force
        return Allocation(
            attitude=slope @ so3.rotation_x(jnp.arctan2(-left, up)) @ so3.rotation_y(pitch),
            wing_share=share,
            force_scale=Q,
            elevator=elevator,
            throttle=moving * self.powerplant.throttle_for(rest[0], V, density),
            collective=_ramp(1 - share, 0.0, 0.1) * rest[2],
        )

    def controls_for(self, allocation: Allocation, moment: Vec3) -> QuadPlaneControls:
        """@private Return the command that carries out an allocation and adds `moment`."""
        share, Q = allocation.wing_share, allocation.force_scale
        elevator, aileron, rudder = self.aerodynamics.surfaces_for(share * moment, Q)
        return QuadPlaneControls(
            WingControls(allocation.elevator + elevator, aileron, rudder, allocation.throttle),
            self.rotors.mix(Wrench(allocation.collective * E3, (1 - share) * moment)),
        )

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        """Return flight in calm air at any speed from a hover up. It is exact in steady motion."""
        yaw = jnp.stack(derivatives(reference.yaw, t, 1))
        return _compiled_trim(self, reference.derivatives(t, 2), yaw)

    def starting_trim(self, reference: Reference, disturbance: Disturbance) -> Trim:
        """Start at the trajectory's velocity over the ground, trimmed for the wind."""
        path, yaw = reference.derivatives(0.0, 2), jnp.stack(derivatives(reference.yaw, 0.0, 1))
        forward, _ = self.facing(path[1], path[2], yaw)
        in_air = path.at[1].add(-disturbance.wind)
        _, share = self.shares(airspeed_of(in_air[1]), in_air[1, 2])
        forward += share * (unit(in_air[1] * (1 - E3), forward) - forward)
        _, turning = self.facing(path[1], path[2], yaw)
        state, command = self._balanced(in_air, unit(forward, E1), turning)
        return Trim(replace(state, velocity=path[1]), command)

    def along_course(self, path: jax.Array) -> Trim:
        """@private Return the trim for rows of position and its two rates, facing the course."""
        course = jnp.arctan2(path[1, 1], path[1, 0] + 1e-3)
        return self._balanced(path, *self.facing(path[1], path[2], jnp.array([course, 0.0])))

    def check_flight(self, dt: float, integrator: str) -> None:
        super().check_flight(dt, integrator)
        check_hover(self.rotors, float(self.mass), float(self.gravity), lateral=False, about=None)
        check_spin_up(self.rotors, dt, "vehicle")
        if float(self.transition_speed) < _STALL_MARGIN * (stall := float(self.stall_speed)):
            raise InputError(
                f"of {float(self.transition_speed):.3g} m/s is too near the stall speed of "
                f"{stall:.3g} m/s, or below it. Make it at least {_STALL_MARGIN * stall:.3g} m/s.",
                path="vehicle.transition_speed",
            )

    def check_reference(self, reference: Reference, duration: float) -> None:
        time, motion = envelope.survey(reference, duration)
        on_wing = np.linalg.norm(motion[:, 0, :2], axis=1) >= float(self.transition_speed)
        stall_speed, gravity = float(self.stall_speed), float(self.gravity)
        envelope.check_stall(motion[on_wing], time[on_wing], stall_speed, gravity)

    def outline(self) -> dict[str, list[np.ndarray]]:
        hubs, angles = np.asarray(self.rotors.geometry(np)[0]), np.linspace(0, 2 * np.pi, 13)
        radius = 0.4 * np.linalg.norm(hubs, axis=1).max()
        disc, lines = radius * np.c_[np.cos(angles), np.sin(angles), 0 * angles], super().outline()
        booms = [np.stack([hub * [0, 1, 0], hub]) for hub in hubs]
        return lines | {"arms": lines["arms"] + booms, "rotors": [hub + disc for hub in hubs]}

    def _balanced(self, path: jax.Array, forward: Vec3, yaw_rate: Scalar) -> Trim:
        """Ask the allocation for more of whatever falls short, until nothing does."""
        position, velocity, acceleration = path
        frame, V = level_frame(forward), airspeed_of(velocity)
        needed = self.mass * (acceleration + self.gravity * E3)

        def flown(asked: jax.Array) -> tuple[Mat3, QuadPlaneControls]:
            allocation = self.allocate(asked[0], V, velocity[2])
            return frame @ allocation.attitude, self.controls_for(allocation, asked[1])

        def improved(_: int, asked: jax.Array) -> jax.Array:
            R, controls = flown(asked)
            Omega = yaw_rate * R[2]
            given = self.wrench(R.T @ velocity, Omega, controls)
            moment = jnp.cross(Omega, self.inertia @ Omega) - given.moment
            return asked + jnp.stack([frame.T @ (needed - R @ given.force), moment])

        first = jnp.stack([frame.T @ needed, jnp.zeros(3)])
        R, controls = flown(jax.lax.fori_loop(0, TRIM_STEPS, improved, first))
        return Trim(WingState(position, velocity, SO3(R), yaw_rate * R[2], V), controls)


def level_frame(forward: Vec3) -> Mat3:
    """Return the rotation about the vertical that takes x to the level unit vector `forward`."""
    return jnp.stack([forward, jnp.cross(E3, forward), E3], axis=1)


@jax.jit
def _compiled_trim(plane: QuadPlane, path: jax.Array, yaw: jax.Array) -> Trim:
    return _compiler.call(lambda: plane._balanced(path, *plane.facing(path[1], path[2], yaw)))


def _level_speed(airspeed: Scalar, climb_rate: Scalar) -> Scalar:
    return jnp.sqrt(jnp.maximum(airspeed**2 - climb_rate**2, 1e-6))


def _ramp(x: Scalar, start: float, end: float) -> Scalar:
    """Rise from 0 to 1 with no kink at either end."""
    u = clip((x - start) / (end - start), 0.0, 1.0)
    return u * u * (3 - 2 * u)
