"""Several vehicles that carry one load on taut cables: their members and their motion."""

import abc
import dataclasses
from collections.abc import Iterator, Mapping, Set
from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core.arrays import E3, PyTree, Scalar, Vec3, is_concrete, map_members, rows_of
from udaan_jax._core.errors import InputError
from udaan_jax._core.matrices import solve_definite
from udaan_jax._core.quantities import Converter, NonNegative, Optional, Positive, Static
from udaan_jax.manif import s2
from udaan_jax.manif.vectors import norm
from udaan_jax.vehicles.actuators import Actuators
from udaan_jax.vehicles.cables.cable import dots, force_on_load
from udaan_jax.vehicles.cables.loads import Load
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.ground import Ground
from udaan_jax.vehicles.point_mass import PointMass, PointState
from udaan_jax.vehicles.rotorcraft.quadrotor import Quadrotor
from udaan_jax.vehicles.rotorcraft.rigid_body import RigidState
from udaan_jax.vehicles.vehicle import Vehicle

MAX_VEHICLES = 32


class _Members(Converter[tuple[PyTree, ...]]):
    def convert(self, value: object, name: str) -> tuple[PyTree, ...]:
        members = tuple(value) if isinstance(value, list | tuple) else (value,)
        if not 1 <= len(members) <= MAX_VEHICLES:
            raise InputError(
                f"must hold 1 to {MAX_VEHICLES} vehicles, got {len(members)}.", path=name
            )
        for i, member in enumerate(members):
            if (
                not isinstance(member, Quadrotor | PointMass)
                or Capability.LOAD in member.capabilities
            ):
                raise InputError(
                    f"must be a Quadrotor or a PointMass with no load of its own, got "
                    f"{type(member).__name__}. For equal vehicles give one, and count.",
                    path=f"{name}.{i}",
                )
        if len({isinstance(member, PointMass) for member in members}) > 1:
            raise InputError("must be all of the kind Quadrotor or all PointMass.", path=name)
        return members


class _EachMember(Actuators):
    """The members' actuators side by side. Commands and states are tuples."""

    members: tuple[Vehicle, ...]

    def limit(self, command: PyTree, /) -> tuple[PyTree, ...]:
        return map_members(lambda x, own: x.limit(own), self.members, command)

    def init(self, demanded: PyTree, /) -> tuple[PyTree, ...]:
        return map_members(lambda x, own: x.actuator_model().init(own), self.members, demanded)

    def lag(self, state: PyTree, demanded: PyTree, elapsed: ArrayLike, /) -> tuple[PyTree, ...]:
        return map_members(lambda x, *own: x.lag(*own, elapsed), self.members, state, demanded)

    def output(self, state: PyTree, /) -> tuple[PyTree, ...]:
        return map_members(lambda x, own: x.actuator_model().output(own), self.members, state)

    def usage(self, demanded: PyTree, /) -> Float[Array, " actuators"] | None:
        usages = map_members(lambda x, own: x.actuator_model().usage(own), self.members, demanded)
        limited = [usage for usage in usages if usage is not None]
        return jnp.concatenate(limited) if limited else None


class _Response(NamedTuple):
    """Accelerations, gravity aside, and the tensions that go with them."""

    load: jax.Array  # linear in world axes, then for a rigid load angular in its own
    attachments: jax.Array
    vehicles: jax.Array
    angular: list[Vec3]  # each vehicle's Ω', or None for point masses
    tension: jax.Array


class Team(Vehicle):
    """Vehicles tied by their centres of mass to a load (Lee, Sreenath and Kumar 2013; Lee 2014).

    With u_i the force on vehicle i, G_i the wrench on the load of a unit force along cable i, z_i
    the centripetal acceleration of its attachment, and a the load's acceleration plus g e3:

        c_i = m_i (q_i·z_i + l_i |ω_i|²) - q_i·u_i
        (M_L + Σ m_i G_i G_iᵀ) a = outside wrench - Σ c_i G_i
        T_i = m_i G_i·a + c_i                ω_i' = q_i × (a_i - u_i / m_i) / l_i

    A command is a tuple of the members' commands. Cables are rods: where a tension is negative,
    a real one would be slack.

    Attributes:
        quadrotors: A `Quadrotor` or a `PointMass` for each vehicle, or one to stand for `count`
            equal ones.
        count: The number of vehicles. By default a single one stands for three, or for one at each
            attachment of a rigid load.
        payload_mass: The mass of the load.
        cable_length: One length, or one for each cable.
        payload_drag: The drag on the load, for each unit of its airspeed.
    """

    quadrotors: tuple[PyTree, ...] = field(default_factory=Quadrotor, converter=_Members())
    _: KW_ONLY
    count: int | None = field(default=None, converter=Optional(Static(int)), static=True)
    payload_mass: Scalar = field(default=0.2, converter=Positive("kg"))
    cable_length: jax.Array = field(default=1.0, converter=Positive("m", None))
    payload_drag: Scalar = field(default=0.0, converter=NonNegative("N s/m"))

    translation_invariant: ClassVar[bool] = True

    def __post_init__(self) -> None:
        members = _Members().convert(self.quadrotors, "quadrotors")
        alone = not isinstance(self.quadrotors, list | tuple)
        if self.count is None:
            self.count = self._default_count() if alone else len(members)
        self.count = count = Static(int).convert(self.count, "count")
        if count > MAX_VEHICLES:
            raise InputError(f"must be at most {MAX_VEHICLES}, got {self.count}.", path="count")
        self.quadrotors = members * count if len(members) == 1 else members

    def __check_init__(self) -> None:
        _Members().convert(self.quadrotors, "quadrotors")
        if self.count != len(self.quadrotors):
            raise InputError(
                f"is {self.count}, but quadrotors holds {len(self.quadrotors)}. "
                "Give count only to repeat one vehicle.",
                path="count",
            )
        self._check_each("cable_length")
        gravities = [member.gravity for member in self.quadrotors]
        if is_concrete(gravities) and np.ptp(gravities) > 0:
            raise InputError(
                "must all have the same gravity, which the load shares.", path="quadrotors"
            )

    @property
    def capabilities(self) -> Set[str]:
        return {Capability.LOAD, Capability.TEAM}

    @property
    @abc.abstractmethod
    def load(self) -> Load:
        """@private The load's mechanics."""

    @property
    def gravity(self) -> Scalar:
        """The members' gravity, in m/s^2."""
        return self.quadrotors[0].gravity

    @property
    def masses(self) -> jax.Array:
        """@private Each vehicle's mass."""
        return jnp.stack([member.mass for member in self.quadrotors])

    @property
    def lengths(self) -> jax.Array:
        """@private Each cable's length."""
        return jnp.broadcast_to(self.cable_length, (len(self.quadrotors),))

    @property
    def total_mass(self) -> Scalar:
        """The mass of vehicles and load together."""
        return self.masses.sum() + self.payload_mass

    @property
    def tilts(self) -> bool:
        """@private Whether the members have an attitude, which point masses do not."""
        return Capability.RIGID_BODY in self.quadrotors[0].capabilities

    def steered_point(self, state: PyTree) -> Vec3:
        return state.payload_position

    def rates(self, state: PyTree, command: PyTree, disturbance: Disturbance) -> PyTree:
        response, weight = self._respond(state, command, disturbance), self.gravity * E3
        across = response.attachments - response.vehicles
        turning = {}
        if self.tilts:
            turning["orientation"] = state.angular_velocity
            turning["angular_velocity"] = jnp.stack(response.angular)
        return state.changing(
            position=state.velocity,
            velocity=response.vehicles - weight[None],
            payload_position=state.payload_velocity,
            payload_velocity=response.load[:3] - weight,
            cable_attitude=state.cable_angular_velocity,
            cable_angular_velocity=jnp.cross(state.cable_attitude.vector, across)
            / self.lengths[:, None],
            **turning,
            **self.load.turning(state, response.load),
        )

    def tension(self, state: PyTree, command: PyTree, disturbance: Disturbance) -> jax.Array:
        return self._respond(state, command, disturbance).tension

    def constrain(self, state: PyTree) -> PyTree:
        q, lengths = state.cable_attitude.vector, self.lengths[:, None]
        omega = s2.project_tangent(q, state.cable_angular_velocity)
        points, velocities = self.load.attachment_motion(state)
        return dataclasses.replace(
            state,
            position=points - lengths * q,
            velocity=velocities - lengths * jnp.cross(omega, q),
            cable_angular_velocity=omega,
        )

    def skeleton(self, state: PyTree) -> list[jax.Array]:
        """Return each cable as a polyline and, for a rigid load, the ring of its attachments."""
        points, _ = self.load.attachment_motion(state)
        cables = list(jnp.stack([state.position, points], axis=1))
        ring = jnp.concatenate([points, points[:1]])
        return [*cables, ring] if hasattr(state, "payload_orientation") else cables

    def separation(self, state: PyTree) -> Scalar:
        """Return the least distance between two vehicles, in metres; infinite for a team of one."""
        first, second = np.triu_indices(len(self.quadrotors), 1)
        return norm(state.position[first] - state.position[second]).min(initial=jnp.inf)

    def actuator_model(self) -> Actuators:
        return _EachMember(self.quadrotors)

    def loops(self, command: PyTree) -> dict[str, Scalar]:
        return {
            f"{i}.{name}": x
            for i, (member, own) in enumerate(self._paired(command))
            for name, x in member.loops(own).items()
        }

    def nudged(self, command: PyTree, amounts: Mapping[str, ArrayLike]) -> tuple[PyTree, ...]:
        return tuple(
            member.nudged(own, {x: amounts.get(f"{i}.{x}", 0.0) for x in member.loops(own)})
            for i, (member, own) in enumerate(self._paired(command))
        )

    def limit(self, command: PyTree) -> tuple[PyTree, ...]:
        self._paired(command)  # refuses one of the wrong length
        return super().limit(command)

    def express(self, command: PyTree, like: PyTree) -> tuple[PyTree, ...]:
        return tuple(member.express(*own) for member, *own in self._paired(command, like))

    def check_ground(self, ground: Ground, dt: float, integrator: str) -> None:
        ground.check_body(dt, integrator, self.payload_mass)
        for member in self.quadrotors:
            member.check_ground(ground, dt, integrator)

    def _respond(self, state: PyTree, command: PyTree, disturbance: Disturbance) -> _Response:
        load, m = self.load, self.masses
        q, omega = state.cable_attitude.vector, state.cable_angular_velocity
        self._paired(command)
        responses = map_members(
            lambda x, *own: x.airframe_response(*own, disturbance),
            self.quadrotors,
            self._own_states(state),
            command,
        )
        forces, angular = zip(*responses, strict=True)
        u = jnp.stack(forces)
        on_load = force_on_load(state, disturbance, self.payload_mass, self.payload_drag)
        outside = load.free_wrench(state, on_load)

        G = load.wrenches(state, q)
        c = m * (dots(q, load.centripetal(state)) + self.lengths * dots(omega, omega)) - dots(q, u)
        a = solve_definite(load.mass_matrix() + G.T @ (m[:, None] * G), outside - c @ G)
        T = m * (G @ a) + c
        vehicles = (u + T[:, None] * q) / m[:, None]
        return _Response(a, load.attachment_accelerations(state, a), vehicles, list(angular), T)

    def _own_states(self, state: PyTree) -> list[RigidState] | list[PointState]:
        if not self.tilts:
            return [PointState(*own) for own in rows_of((state.position, state.velocity))]
        fields = state.position, state.velocity, state.orientation, state.angular_velocity
        return [RigidState(*own) for own in rows_of(fields)]

    def _paired(self, *commands: PyTree) -> Iterator[tuple[PyTree, ...]]:
        for command in commands:
            if not isinstance(command, tuple) or len(command) != self.count:
                got = f"{len(command)}" if isinstance(command, tuple) else type(command).__name__
                raise InputError(
                    f"returns {got}, but the team takes a tuple of {self.count} "
                    "commands, one for each vehicle.",
                    path="controller",
                )
        return zip(self.quadrotors, *commands, strict=True)

    def _default_count(self) -> int:
        return 3

    def _check_each(self, name: str) -> None:
        if (shape := getattr(self, name).shape) not in ((), (self.count,)):
            raise InputError(
                f"must be one number, or one for each of the {self.count} vehicles, "
                f"got shape {shape}.",
                path=name,
            )
