"""A multirotor that carries an arm."""

from collections.abc import Mapping
from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.arrays import Mat3, PyTree, Scalar, Vec3
from udaan_jax._core.calculus import derivatives, taylor
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Flag, Instance, Signal
from udaan_jax.manif import so3
from udaan_jax.references import Reference
from udaan_jax.vehicles.actuators import Actuators
from udaan_jax.vehicles.articulated import drives, dynamics, postures, tasks
from udaan_jax.vehicles.articulated.body import ArticulatedBody
from udaan_jax.vehicles.articulated.kinematics import Configuration, Kinematics
from udaan_jax.vehicles.articulated.spatial import Spatial
from udaan_jax.vehicles.commands import RotorThrusts, Wrench
from udaan_jax.vehicles.rotorcraft.checks import check_hover, check_spin_up
from udaan_jax.vehicles.rotorcraft.flatness import heading, specific_force, thrust_frame
from udaan_jax.vehicles.rotorcraft.rotors import Rotors
from udaan_jax.vehicles.vehicle import Trim

_LOOPS = ("thrust", "roll", "pitch", "yaw")
_REACHING_STEPS = 12


class ManipulatorCommand(Part):
    """The thrust of each rotor, and the effort of each joint.

    Examples:
        ```python
        uj.vehicles.ManipulatorCommand(uj.RotorThrusts([5, 5, 5, 5]), joints=[0.1, 0.0])
        ```
    """

    rotors: RotorThrusts = field(converter=Instance(RotorThrusts))  # N
    joints: jax.Array = field(converter=Signal("", (None,)))  # N m, or N if prismatic


class _RotorsAndDrives(Actuators):
    rotors: Rotors
    drives: Actuators

    def limit(self, command: PyTree) -> ManipulatorCommand:
        if not isinstance(command, ManipulatorCommand):
            raise InputError(
                f"returns {type(command).__name__}, but the vehicle takes a ManipulatorCommand.",
                path="controller",
            )
        thrusts, efforts = self.rotors.limit(command.rotors), self.drives.limit(command.joints)
        return ManipulatorCommand(thrusts, efforts)

    def init(self, demanded: PyTree) -> ManipulatorCommand:
        return ManipulatorCommand(self.rotors.init(demanded.rotors), demanded.joints)

    def lag(self, state: PyTree, demanded: PyTree, elapsed: ArrayLike) -> ManipulatorCommand:
        return ManipulatorCommand(
            self.rotors.lag(state.rotors, demanded.rotors, elapsed),
            self.drives.lag(state.joints, demanded.joints, elapsed),
        )

    def usage(self, demanded: PyTree) -> jax.Array:
        used = self.rotors.usage(demanded.rotors), self.drives.usage(demanded.joints)
        return jnp.concatenate([x for x in used if x is not None])


class AerialManipulator(ArticulatedBody):
    """A floating `ArticulatedBody` with `rotors` round its base's origin.

    It takes a `ManipulatorCommand`. Its trim keeps the arm at `home`, and is exact at rest and at
    a steady velocity without drag. Its `contacts` are its landing gear, or a hand that touches.

    Attributes:
        rotors: The rotors, which are fixed to the base.
        floating: It must be true.

    Examples:
        ```python
        base = uj.Link(mass=1.5, inertia=[0.02, 0.02, 0.04])
        arm = uj.Link(parent="base", joint=uj.Joint(), mass=0.2, center_of_mass=[0, 0, -0.1])
        vehicle = uj.AerialManipulator({"base": base, "arm": arm}, rotors=uj.Rotors())
        ```
    """

    _: KW_ONLY
    rotors: Rotors = field(converter=Instance(Rotors, build=True))
    floating: bool = field(default=True, converter=Flag(), static=True)

    def __check_init__(self) -> None:
        if not self.floating:
            raise InputError("must be true for a body with rotors.", path="floating")
        if taken := [name for name in self.joints if name in _LOOPS]:
            raise InputError(f"have a joint named {taken[0]}, as a loop is. Rename it.", "links")

    @property
    def steered_link(self) -> str:
        return self.hand or self.order[-1]

    def applied(self, now: Kinematics, command: PyTree, wind: Vec3) -> tuple[jax.Array, Spatial]:
        efforts, drag = super().applied(now, command.joints, wind)
        rotors, R, (velocity, Omega) = self.rotors, now.rotations[0], (now.u[:3], now.u[3:6])
        lift = rotors.wrench(command.rotors)
        force, moment = lift.force, lift.moment + rotors.inertial_moment(command.rotors, Omega)
        if rotors.hub_drag is not None or rotors.rolling_drag is not None:
            edgewise = rotors.air_wrench((velocity - wind) @ R, command.rotors)
            force, moment = force + edgewise.force, moment + edgewise.moment
        return efforts, drag + Spatial(R @ moment, R @ force)

    def actuator_model(self) -> Actuators:
        return _RotorsAndDrives(self.rotors, super().actuator_model())

    def loops(self, command: PyTree) -> dict[str, Scalar]:
        asked = dotted.put(self.rotors, "efficiency", None).wrench(command.rotors)
        of_rotors = dict(zip(_LOOPS, [asked.force[2], *asked.moment], strict=True))
        return of_rotors | super().loops(command.joints)

    def nudged(self, command: PyTree, amounts: Mapping[str, ArrayLike]) -> PyTree:
        added = self.rotors.mixer() @ jnp.array([amounts.get(name, 0.0) for name in _LOOPS])
        thrusts = RotorThrusts(command.rotors.newtons + added)
        return ManipulatorCommand(thrusts, super().nudged(command.joints, amounts))

    def motion(self, reference: Reference, t: ArrayLike, floor: ArrayLike = 0.0) -> postures.Motion:
        force = specific_force(reference.derivatives(t, 4), self.gravity)

        def orientation(s: Scalar) -> Mat3:
            forward = heading(reference.yaw(s))
            return thrust_frame(taylor(force, s - t), forward, reference.orientation(s))

        return postures.carried(self, reference, t, orientation)

    def manoeuvre(self, reference: Reference, t: ArrayLike) -> Trim:
        """@private Return the trim in which the arm makes up for the tilt of the base.

        The centre of mass keeps the place from the hand that it has at `home`, and so is flat.
        """
        rest, hand, rows = self.rest, self.steered_link, reference.derivatives(t, 4)
        force = specific_force(rows, self.gravity)

        def placed(q: jax.Array, R: Mat3) -> tuple[Vec3, Vec3]:
            now = self.kinematics(rest._replace(coordinates=q, orientation=R))
            return now.position(hand) - dynamics.as_one_body(now)[0], now.position(hand)

        def configuration(s: Scalar) -> Configuration:
            def improved(_: int, q: jax.Array) -> jax.Array:
                return q + inverse @ (R.T @ wanted - placed(q, jnp.eye(3))[0])

            R = thrust_frame(taylor(force, s), heading(jnp.zeros(())), jnp.eye(3))
            q = jax.lax.fori_loop(0, _REACHING_STEPS, improved, rest.coordinates)
            return Configuration(q, taylor(rows, s) - placed(q, R)[1], R)

        J, wanted = jax.jacfwd(lambda q: (placed(q, jnp.eye(3))[0],) * 2, has_aux=True)(
            rest.coordinates
        )
        inverse = tasks.damped_inverse(J, 0.01)
        at, rate, change = derivatives(configuration, 0.0, 2)
        u, u_dot = (
            jnp.concatenate([x.position, so3.vee(at.orientation.T @ x.orientation), x.coordinates])
            for x in (rate, change)
        )
        return self.trim_in(postures.Motion(at, u, u_dot))

    def command_for(self, now: Kinematics, needed: jax.Array) -> ManipulatorCommand:
        thrusts = self.rotors.mix(Wrench(needed[:3] @ now.rotations[0], needed[3:6]))
        friction = drives.friction(self.joint_parts, now.u[6:])
        return ManipulatorCommand(thrusts, needed[6:] + friction)

    def check_flight(self, dt: float, integrator: str) -> None:
        super().check_flight(dt, integrator)
        weighs, center = (float(self.mass), float(self.gravity)), np.asarray(self.center_of_mass)
        check_hover(self.rotors, *weighs, lateral=False, about=center)  # pyright: ignore
        check_spin_up(self.rotors, dt, "vehicle")
