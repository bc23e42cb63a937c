"""A rigid body under a wrench."""

import functools
from collections.abc import Mapping, Set
from dataclasses import KW_ONLY
from typing import ClassVar, cast

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core import dotted
from udaan_jax._core.arrays import E3, Mat3, Numbers, PyTree, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.matrices import inverse_definite
from udaan_jax._core.quantities import Inertia, Instance, NonNegative, Optional, Positive, Real
from udaan_jax.manif import SO3
from udaan_jax.manif.vectors import norm
from udaan_jax.references import Reference
from udaan_jax.vehicles.actuators import Actuators
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.commands import RotorThrusts, Wrench
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.ground import Ground
from udaan_jax.vehicles.rotorcraft.checks import check_hover, check_spin_up
from udaan_jax.vehicles.rotorcraft.flatness import Attitude, attitude_along
from udaan_jax.vehicles.rotorcraft.rotors import Rotors
from udaan_jax.vehicles.vehicle import State, Trim, Vehicle

_LOOPS = ("surge", "sway", "thrust", "roll", "pitch", "yaw")


class RigidState(State):
    """The pose of a rigid body and its rates."""

    position: Vec3  # m, world frame
    velocity: Vec3  # m/s, world frame
    orientation: SO3  # body to world
    angular_velocity: Vec3  # rad/s, body frame


class RigidBody(Vehicle):
    """A body that can be pushed and turned in every direction.

        m v' = R f - m g e3        R' = R hat(Ω)        J Ω' = M - Ω × J Ω

    Without `rotors` it takes any `Wrench` at once. With them, they must span all six directions.

    `position` and `inertia` are those of the centre of mass. `center_of_mass` says where that lies,
    in body axes, from the point that the rotors are placed round. `feet` are the points, in body
    axes from the centre of mass, that can touch the ground. Without any, that centre does.
    """

    _: KW_ONLY
    mass: Scalar = field(default=0.9, converter=Positive("kg"))
    inertia: Mat3 = field(default=(0.0023, 0.0023, 0.004), converter=Inertia())  # body frame
    gravity: Scalar = field(default=9.81, converter=NonNegative("m/s^2"))
    drag: Vec3 = field(default=0.0, converter=NonNegative("N s/m", (3,)))  # body axes
    rotors: Rotors | None = field(default=None, converter=Optional(Instance(Rotors)))
    quadratic_drag: Vec3 | None = field(
        default=None, converter=Optional(NonNegative("N s^2/m^2", (3,)))
    )  # body axes
    center_of_mass: Vec3 | None = field(default=None, converter=Optional(Real("m", (3,))))
    feet: jax.Array | None = field(default=None, converter=Optional(Real("m", (None, 3))))

    fully_actuated: ClassVar[bool] = True
    translation_invariant: ClassVar[bool] = True

    def __check_init__(self) -> None:
        rotors = self.rotors
        if rotors is None and self.center_of_mass is not None:
            raise InputError(
                "is measured from the rotors, and there are none. Give rotors, or "
                "use environment.moment for a steady moment.",
                path="center_of_mass",
            )
        checked = self.fully_actuated and rotors is not None and is_concrete(rotors)
        if rotors is not None and checked and (missing := rotors.uncontrolled(lateral=True)):
            raise InputError(
                f"cannot give {missing} without tilting the body. Give six or more "
                "with axes that are not parallel, or make the vehicle a Quadrotor.",
                path="rotors",
            )

    @property
    def capabilities(self) -> Set[str]:
        pushes = Capability.FULL_WRENCH if self.fully_actuated else Capability.THRUST_AND_MOMENTS
        return super().capabilities | {Capability.RIGID_BODY, pushes}

    @property
    def total_mass(self) -> Scalar:
        """The mass that the rotors must hold up."""
        return self.mass

    @property
    def response_time(self) -> Scalar:
        """The time constant of the slowest actuator, in seconds."""
        if self.rotors is None:
            return jnp.zeros(())
        return functools.reduce(jnp.maximum, map(jnp.max, self.rotors.time_constants()))

    def state(self, **fields: Numbers) -> RigidState:
        return RigidState(jnp.zeros(3), jnp.zeros(3), SO3(), jnp.zeros(3)).given(fields)

    def rates(self, state: PyTree, command: PyTree, disturbance: Disturbance) -> PyTree:
        force, angular_acceleration = self.airframe_response(state, command, disturbance)
        return state.changing(
            position=state.velocity,
            velocity=force / self.mass - self.gravity * E3,
            orientation=state.angular_velocity,
            angular_velocity=angular_acceleration,
        )

    def airframe_response(
        self, state: RigidState, command: PyTree, disturbance: Disturbance
    ) -> tuple[Vec3, Vec3]:
        """Return the world-frame force on the airframe, gravity and cables aside, and Ω'."""
        R, Omega, J = state.orientation.matrix, state.angular_velocity, self.inertia
        applied = self.wrench(command)
        air = self.air_wrench(R.T @ (state.velocity - disturbance.wind), command)
        moment = applied.moment + air.moment + disturbance.moment - jnp.cross(Omega, J @ Omega)
        if self.rotors is not None and self.rotors.inertia is not None:
            thrusts = self.mix(command) if isinstance(command, Wrench) else command
            moment = moment + self.rotors.inertial_moment(thrusts, Omega)
        force = R @ (applied.force + air.force) + disturbance.force
        if disturbance.ground is not None:
            motion = state.position, state.velocity, R, Omega
            push, turn = disturbance.ground.wrench(motion, self.mass, self.feet)
            force, moment = force + push, moment + turn
        return force, inverse_definite(J) @ moment

    def air_wrench(self, airspeed: Vec3, command: PyTree) -> Wrench:
        """Return what the air does to a body that moves through it at `airspeed` (body axes)."""
        drag, rotors = self.drag, self.rotors
        if self.quadratic_drag is not None:
            drag = drag + self.quadratic_drag * norm(airspeed)
        if rotors is None or (rotors.hub_drag is None and rotors.rolling_drag is None):
            return Wrench(-drag * airspeed, jnp.zeros(3))
        thrusts = self.mix(command) if isinstance(command, Wrench) else command
        on_rotors = rotors.air_wrench(airspeed, thrusts, self.center_of_mass)  # pyright: ignore
        return Wrench(on_rotors.force - drag * airspeed, on_rotors.moment)

    def power(self, actuation: RotorThrusts, airspeed: Vec3 | None = None) -> jax.Array:
        """Return the watts that the rotors take together. See `Rotors.power`."""
        if self.rotors is None:
            raise InputError(
                "must be given to work out power: it depends on their radius.", path="rotors"
            )
        return self.rotors.power(actuation, airspeed).sum(axis=-1)

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        x, v, a = reference.derivatives(t, 2)
        attitude = attitude_along(reference.orientation, t)
        R, Omega, _ = attitude
        force = self.mass * R.T @ (a + self.gravity * E3)
        return Trim(RigidState(x, v, SO3(R), Omega), Wrench(force, self.moment_for(attitude)))

    def moment_for(self, attitude: Attitude) -> Vec3:
        """Return the moment that turns the body as `attitude` does."""
        J, Omega = self.inertia, attitude.angular_velocity
        return J @ attitude.angular_acceleration + jnp.cross(Omega, J @ Omega)

    def wrench(self, command: PyTree) -> Wrench:
        """Return the force and moment that a delivered `command` puts on the body."""
        if isinstance(command, RotorThrusts) and self.rotors is not None:
            return self.rotors.wrench(command, self.center_of_mass)
        if not isinstance(command, Wrench):
            raise self._refusal(command)
        if self.fully_actuated:
            return command
        return Wrench(jnp.array([0.0, 0.0, command.force[2]]), command.moment)

    def mix(self, wrench: Wrench) -> PyTree:
        """Return the rotor thrusts for `wrench` or, with ideal rotors, the wrench itself."""
        if self.rotors is None:
            return wrench
        return self.rotors.mix(wrench, lateral=self.fully_actuated, about=self.center_of_mass)

    def unmix(self, command: PyTree) -> Wrench:
        """@private Return the wrench that `command` asks for: what sound rotors would give."""
        if self.rotors is None or not isinstance(command, RotorThrusts):
            return self.wrench(command)
        return dotted.put(self.rotors, "efficiency", None).wrench(command, self.center_of_mass)

    def actuator_model(self) -> Actuators:
        return super().actuator_model() if self.rotors is None else self.rotors

    def limit(self, command: PyTree) -> PyTree:
        if self.rotors is None:
            return super().limit(self.wrench(command))
        thrusts = self.mix(command) if isinstance(command, Wrench) else command
        if not isinstance(thrusts, RotorThrusts):
            raise self._refusal(command)
        return super().limit(thrusts)

    def loops(self, command: PyTree) -> dict[str, Scalar]:
        wrench = self.unmix(command)
        values = dict(zip(_LOOPS, [*wrench.force, *wrench.moment], strict=True))
        return {name: values[name] for name in _LOOPS[0 if self.fully_actuated else 2 :]}

    def nudged(self, command: PyTree, amounts: Mapping[str, ArrayLike]) -> PyTree:
        added = jnp.array([amounts.get(name, 0.0) for name in _LOOPS])
        change = Wrench(added[:3], added[3:]) if isinstance(command, Wrench) else self._share(added)
        return jax.tree.map(jnp.add, command, change)

    def _share(self, wrench: Float[Array, "6"]) -> PyTree:
        """Return the change of command that adds `wrench`, whatever the limits."""
        lateral = self.fully_actuated
        mixer = cast(Rotors, self.rotors).mixer(lateral=lateral, about=self.center_of_mass)
        return RotorThrusts(mixer @ wrench[0 if lateral else 2 :])

    def express(self, command: PyTree, like: PyTree) -> PyTree:
        jax.eval_shape(self.limit, like)
        if not isinstance(like, RotorThrusts):
            return self.unmix(command) if isinstance(command, RotorThrusts) else command
        return self.mix(command) if isinstance(command, Wrench) else command

    def check_flight(self, dt: float, integrator: str) -> None:
        self.check_lift(float(self.total_mass))
        check_spin_up(self.rotors, dt, "vehicle")

    def check_ground(self, ground: Ground, dt: float, integrator: str) -> None:
        ground.check_body(dt, integrator, self.mass, self.inertia, self.feet)
        if Capability.LOAD in self.capabilities:
            ground.check_body(dt, integrator, dotted.get(self, "payload_mass"))

    def check_lift(self, mass: float) -> None:
        """@private Refuse rotors that cannot hold up `mass` in a level hover."""
        if self.rotors is not None:
            lateral, gravity = self.fully_actuated, float(self.gravity)
            check_hover(self.rotors, mass, gravity, lateral=lateral, about=self.center_of_mass)

    def _refusal(self, command: object) -> InputError:
        accepted = "a Wrench, as it has no rotors" if self.rotors is None else "RotorThrusts"
        accepted += "" if self.rotors is None else " or a Wrench"
        return InputError(
            f"returns {type(command).__name__}, but the vehicle takes {accepted}.",
            path="controller",
        )
