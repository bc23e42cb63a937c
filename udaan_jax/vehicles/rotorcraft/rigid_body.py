"""A rigid body under a wrench."""

import functools
from collections.abc import Callable, Set
from dataclasses import KW_ONLY, replace
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core import dotted
from udaan_jax._core.arrays import E3, Mat3, Numbers, PyTree, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.matrices import inverse_definite
from udaan_jax._core.quantities import Inertia, Instance, NonNegative, Optional, Positive, Real
from udaan_jax.integrators import Integrator
from udaan_jax.manif import SO3
from udaan_jax.manif.vectors import norm
from udaan_jax.references import Reference
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.commands import Wrench
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.gravity import GravityField, UniformGravity
from udaan_jax.vehicles.ground import Ground
from udaan_jax.vehicles.rotorcraft.actuation import Actuated, pushing
from udaan_jax.vehicles.rotorcraft.checks import (
    check_depth,
    check_hover,
    check_spin_up,
    warn_if_too_buoyant,
)
from udaan_jax.vehicles.rotorcraft.flatness import Attitude, attitude_along
from udaan_jax.vehicles.rotorcraft.rotors import Rotors
from udaan_jax.vehicles.space.free_fall import check_free_fall, gradient_moment
from udaan_jax.vehicles.space.outline import box_outline
from udaan_jax.vehicles.space.wheels import ReactionWheels, WheelTorques
from udaan_jax.vehicles.vehicle import State, Trim
from udaan_jax.vehicles.water.hull import Hull


class RigidState(State):
    """The pose of a rigid body and its rates.

    Examples:
        ```python
        uj.Quadrotor().state(orientation=uj.SO3.from_angle_axis([0.3, 0, 0]))
        ```
    """

    position: Vec3  # m, world frame
    velocity: Vec3  # m/s, world frame
    orientation: SO3  # body to world
    angular_velocity: Vec3  # rad/s, body frame


class WheeledState(RigidState):
    """The state of a body with reaction wheels."""

    wheel_momentum: Float[Array, " wheels"]  # N m s, of each about its axis


class RigidBody(Actuated):
    """A body that can be pushed and turned in every direction.

        m v' = R f - m g e3        R' = R hat(Ω)        J Ω' = M - Ω × J Ω

    The state's `position` is that of the centre of mass.

    Attributes:
        mass: That of the body, without any load.
        inertia: Three principal moments or a matrix, about the centre of mass and in body axes.
        gravity: g, the acceleration of free fall.
        drag: The drag for each unit of airspeed v, along each body axis.
        rotors: Without them it takes any `Wrench` at once. They must span all six directions.
        quadratic_drag: The drag for each unit of |v| v, along each body axis.
        center_of_mass: Where it lies, in body axes, from the point that the rotors are placed
            round.
        feet: The points that can touch the ground, in body axes from the centre of mass. Without
            any, that centre does.
        hull: It adds buoyancy and added mass.
        gravity_field: It takes the place of `gravity`, and its gradient turns the body.
        wheels: They give the moment, which leaves the force to the rotors. With wheels and no
            rotors, nothing pushes the body.

    Examples:
        ```python
        body = uj.RigidBody(mass=2.0, inertia=[0.02, 0.03, 0.04])
        body.state(position=[0, 0, 1], angular_velocity=[0, 0, 0.5])
        ```
    """

    _: KW_ONLY
    mass: Scalar = field(default=0.9, converter=Positive("kg"))
    inertia: Mat3 = field(default=(0.0023, 0.0023, 0.004), converter=Inertia())
    gravity: Scalar = field(default=9.81, converter=NonNegative("m/s^2"))
    drag: Vec3 = field(default=0.0, converter=NonNegative("N s/m", (3,)))
    rotors: Rotors | None = field(default=None, converter=Optional(Instance(Rotors)))
    quadratic_drag: Vec3 | None = field(
        default=None, converter=Optional(NonNegative("N s^2/m^2", (3,)))
    )
    center_of_mass: Vec3 | None = field(default=None, converter=Optional(Real("m", (3,))))
    feet: jax.Array | None = field(default=None, converter=Optional(Real("m", (None, 3))))
    hull: Hull | None = field(default=None, converter=Optional(Instance(Hull, build=True)))
    gravity_field: GravityField | None = field(
        default=None, converter=Optional(Instance(GravityField))
    )
    wheels: ReactionWheels | None = field(
        default=None, converter=Optional(Instance(ReactionWheels, build=True))
    )

    translation_invariant: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if not self.fully_actuated and (parts := self._optional_parts()):
            raise InputError(
                f"is not modelled for a {type(self).__name__}. Make the vehicle a RigidBody.",
                path=parts[0],
            )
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
        pushes = Capability.MOMENTS if self._falls_freely else pushes
        return super().capabilities | {Capability.RIGID_BODY, pushes}

    @property
    def adrift(self) -> tuple[str, ...]:
        return super().adrift + (() if self.wheels is None else ("wheel_momentum",))

    @property
    def apparent_inertia(self) -> Mat3:
        """@private The inertia, with that of the fluid which turns with it."""
        hull = self.hull
        return self.inertia if hull is None else self.inertia + jnp.diag(hull.added_inertia)

    @property
    def total_mass(self) -> Scalar:
        """The mass that the rotors must hold up."""
        return self.mass

    def state(self, **fields: Numbers) -> RigidState:
        return self._state(jnp.zeros(3), jnp.zeros(3), SO3(), jnp.zeros(3)).given(fields)

    def rates(self, state: PyTree, command: PyTree, disturbance: Disturbance) -> PyTree:
        of_wheels = {}
        if self.wheels is not None:
            driven = self.mix(command) if isinstance(command, Wrench) else command
            moment = disturbance.moment + self.wheels.in_body_axes(driven.newton_meters)
            command, disturbance = pushing(driven), disturbance._replace(moment=moment)
            of_wheels = {"wheel_momentum": -driven.newton_meters}
        force, angular_acceleration = self.airframe_response(state, command, disturbance)
        acceleration = force / self.mass + self.gravity_at(state.position)
        if self.hull is not None:
            R, share = state.orientation.matrix, self.mass / (self.mass + self.hull.added_mass)
            acceleration = R @ (share * (R.T @ acceleration))
        return state.changing(
            position=state.velocity,
            velocity=acceleration,
            orientation=state.angular_velocity,
            angular_velocity=angular_acceleration,
            **of_wheels,
        )

    def advance(
        self,
        state: PyTree,
        command: Callable[[ArrayLike], PyTree],
        disturbance: Disturbance,
        dt: float,
        integrator: Integrator,
    ) -> PyTree:
        if (wheels := self.wheels) is None:
            return super().advance(state, command, disturbance, dt, integrator)

        def delivered(elapsed: ArrayLike) -> WheelTorques:
            driven = self.mix(x) if isinstance(x := command(elapsed), Wrench) else x
            torques = wheels.with_room(driven.newton_meters, state.wheel_momentum, dt)
            return replace(driven, newton_meters=torques)

        return super().advance(state, delivered, disturbance, dt, integrator)

    def gravity_at(self, position: Vec3) -> Vec3:
        """@private Return the acceleration of free fall there, in world axes."""
        if self.gravity_field is None:
            return -(self.gravity * E3)
        return self.gravity_field.acceleration(position)

    def airframe_response(
        self, state: RigidState, command: PyTree, disturbance: Disturbance
    ) -> tuple[Vec3, Vec3]:
        """Return the world-frame force on the airframe, gravity and cables aside, and Ω'."""
        R, Omega, J = state.orientation.matrix, state.angular_velocity, self.apparent_inertia
        applied = self.wrench(command)
        air = self.air_wrench(R.T @ (state.velocity - disturbance.wind), command)
        moment = applied.moment + air.moment + disturbance.moment - jnp.cross(Omega, J @ Omega)
        if self.rotors is not None and self.rotors.inertia is not None:
            thrusts = self.mix(command) if isinstance(command, Wrench) else command
            moment = moment + self.rotors.inertial_moment(thrusts, Omega)
        force = R @ (applied.force + air.force) + disturbance.force
        if self._optional_parts():
            ambient = self.ambient_wrench(state, disturbance.wind)
            force, moment = force + R @ ambient.force, moment + ambient.moment
        if disturbance.ground is not None:
            motion = state.position, state.velocity, R, Omega
            push, turn = disturbance.ground.wrench(motion, self.mass, self.feet)
            force, moment = force + push, moment + turn
        return force, inverse_definite(J) @ moment

    def ambient_wrench(self, state: PyTree, current: Vec3) -> Wrench:
        """@private Return what the hull, the gravity gradient and the wheels' spin add."""
        R, Omega = state.orientation.matrix, state.angular_velocity
        added = Wrench(jnp.zeros(3), jnp.zeros(3))
        if self.hull is not None:
            gravity = R.T @ self.gravity_at(state.position)
            added = self.hull.wrench(R.T @ (state.velocity - current), Omega, gravity)
        moment = added.moment
        if self.gravity_field is not None:
            moment = moment + gradient_moment(self.gravity_field, state.position, R, self.inertia)
        if self.wheels is not None:
            moment = moment - jnp.cross(Omega, self.wheels.in_body_axes(state.wheel_momentum))
        return Wrench(added.force, moment)

    def compensated(self, wrench: Wrench, state: RigidState, path: jax.Array) -> Wrench:
        """@private Return what has the effect that `wrench` would have with no optional parts.

        A hull is taken to be in still water. Its drag and added mass are those on the `path`, as
        rows of position, velocity and acceleration, so that the drag still damps an error.
        """
        if not self._optional_parts():
            return wrench
        R, ambient = state.orientation.matrix, self.ambient_wrench(state, jnp.zeros(3))
        force = jnp.zeros(3) if self._falls_freely else wrench.force - ambient.force
        if self.hull is not None and not self._falls_freely:
            _, velocity, acceleration = path @ R
            force = force + self.hull.added_mass * acceleration - self._drag_force(velocity)
        return Wrench(force, wrench.moment - ambient.moment)

    def air_wrench(self, airspeed: Vec3, command: PyTree) -> Wrench:
        """Return what the air does to a body that moves through it at `airspeed` (body axes)."""
        drag, rotors = self._drag_force(airspeed), self.rotors
        if rotors is None or (rotors.hub_drag is None and rotors.rolling_drag is None):
            return Wrench(drag, jnp.zeros(3))
        thrusts = self.mix(command) if isinstance(command, Wrench) else command
        on_rotors = rotors.air_wrench(airspeed, thrusts, self.center_of_mass)  # pyright: ignore
        return Wrench(on_rotors.force + drag, on_rotors.moment)

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        x, v, a = path = reference.derivatives(t, 2)
        attitude = attitude_along(reference.orientation, t)
        R, Omega, _ = attitude
        state, force = self._state(x, v, SO3(R), Omega), self.mass * R.T @ (a - self.gravity_at(x))
        return Trim(state, self.compensated(Wrench(force, self.moment_for(attitude)), state, path))

    def moment_for(self, attitude: Attitude) -> Vec3:
        """Return the moment that turns the body as `attitude` does."""
        J, Omega = self.apparent_inertia, attitude.angular_velocity
        return J @ attitude.angular_acceleration + jnp.cross(Omega, J @ Omega)

    def check_flight(self, dt: float, integrator: str) -> None:
        if self.gravity_field is None:  # in a field, the weight depends on the trajectory
            self.check_lift(float(self.total_mass))
        check_spin_up(self.rotors, dt, "vehicle")

    def check_reference(self, reference: Reference, duration: float) -> None:
        if self._falls_freely and self.hull is None:
            check_free_fall(reference, duration, self.gravity_field or UniformGravity(self.gravity))

    def ground_clearance(self, state: RigidState | None) -> float:
        feet = np.zeros((1, 3)) if self.feet is None else np.asarray(self.feet)
        if state is None:
            return 0.0 if Capability.LOAD in self.capabilities else -float(feet[:, 2].min())
        lowest = state.position[2] + (feet @ state.orientation.matrix[2]).min()
        return max(float(self.steered_point(state)[2] - lowest), 0.0)

    def check_ground(self, ground: Ground, dt: float, integrator: str) -> None:
        ground.check_body(dt, integrator, self.mass, self.inertia, self.feet)
        if Capability.LOAD in self.capabilities:
            ground.check_body(dt, integrator, dotted.get(self, "payload_mass"))

    def check_lift(self, mass: float) -> None:
        """@private Refuse rotors that cannot hold up `mass` in a level hover."""
        if self.rotors is not None and self.hull is not None:
            check_depth(self.rotors, self.hull, mass, float(self.gravity), self.center_of_mass)
        elif self.rotors is not None:
            lateral, gravity = self.fully_actuated, float(self.gravity)
            check_hover(self.rotors, mass, gravity, lateral=lateral, about=self.center_of_mass)
        elif self.hull is not None:
            warn_if_too_buoyant(self.hull, mass)

    @property
    def outline(self) -> Callable[[], dict[str, list[np.ndarray]]] | None:
        """@private What draws a body that falls freely. Any other is drawn by its rotors."""
        return (
            functools.partial(box_outline, self.mass, self.inertia) if self._falls_freely else None
        )

    def _optional_parts(self) -> list[str]:
        return [x for x in ("hull", "gravity_field", "wheels") if getattr(self, x) is not None]

    def _state(self, x: Vec3, v: Vec3, R: SO3, Omega: Vec3) -> RigidState:
        if (wheels := self.wheels) is None:
            return RigidState(x, v, R, Omega)
        return WheeledState(x, v, R, Omega, jnp.broadcast_to(wheels.momentum, (wheels.count,)))

    def _drag_force(self, airspeed: Vec3) -> Vec3:
        drag = self.drag
        if self.quadratic_drag is not None:
            drag = drag + self.quadratic_drag * norm(airspeed)
        return -drag * airspeed
