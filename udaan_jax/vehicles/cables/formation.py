"""How a team shares its load's weight and keeps apart, at rest and along a trajectory."""

import dataclasses
import warnings
from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Mat3, Numbers, PyTree, Scalar, is_concrete
from udaan_jax._core.calculus import unit_derivatives
from udaan_jax._core.errors import InputError
from udaan_jax._core.matrices import inverse_definite
from udaan_jax._core.quantities import NonNegative, Positive
from udaan_jax.manif import S2, SO3
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.vehicles.cables.cable import for_each, refuse_contradiction
from udaan_jax.vehicles.cables.loads import leibniz
from udaan_jax.vehicles.cables.team import Team
from udaan_jax.vehicles.placement import about_local_origin
from udaan_jax.vehicles.point_mass import Force
from udaan_jax.vehicles.rotorcraft.checks import check_spin_up
from udaan_jax.vehicles.rotorcraft.flatness import Attitude, specific_force, thrust_attitude
from udaan_jax.vehicles.vehicle import Trim, Vehicle

_OF_EACH = ("cable_attitude", "cable_angular_velocity", "orientation", "angular_velocity")


class TeamMotion(NamedTuple):
    """A team's motion along a trajectory. Rows are successive time derivatives."""

    path: jax.Array  # of the load: position to acceleration
    axes: jax.Array  # the load's, to two derivatives
    cables: jax.Array  # (3, n, 3): each cable's direction, to two derivatives
    forces: jax.Array  # N, world frame: each vehicle's thrust, with no derivatives
    attitudes: Attitude | None  # each field with a row for each quadrotor


class Formation(Team):
    """A team with a rule for sharing the wrench that its load needs.

    Each cable's pull is the least-squares solution, weighted by `shares`, plus a squeeze that puts
    no wrench on the load and keeps the vehicles apart.

    Attributes:
        spread: About how far the cables lean outward in hover.
        shares: The vehicles' parts in the load, in proportion. By default they are equal.
    """

    _: KW_ONLY
    spread: Scalar = field(default=0.6, converter=NonNegative("rad"))
    shares: jax.Array = field(default=1.0, converter=Positive("", None))

    states: ClassVar[tuple[type, type]]  # with point masses, and with quadrotors

    def __check_init__(self) -> None:
        self._check_each("shares")
        if is_concrete(self.spread) and float(self.spread) >= 1.5:
            raise InputError(
                f"must be under 1.5 rad, got {float(self.spread):g}: level cables hold up "
                "nothing. It is in radians: write 30° as 0.52.",
                path="spread",
            )

    def allocate(self, wrench: jax.Array) -> jax.Array:
        """Return the least pulls, one row a cable, that give `wrench`. Both are in load axes."""
        P = self.load.grasp()
        weighted = P * jnp.broadcast_to(self.shares, P.shape[:1])[:, None, None]
        gram = jnp.einsum("nik,njk->ij", weighted, P)
        return jnp.einsum("nik,i->nk", weighted, inverse_definite(gram) @ wrench)

    def squeeze(self) -> jax.Array:
        """Return the pulls, in load axes and per unit of gravity, that keep the vehicles apart."""
        pulls = jnp.tan(self.spread) * self._bearing(jnp.eye(3))[:, 2:] * self.load.outward()
        return pulls - self.allocate(jnp.einsum("nik,nk->i", self.load.grasp(), pulls))

    @about_local_origin
    def state(self, **fields: Numbers) -> PyTree:
        """Build a state. Cables that are left out lean as in hover; one row stands for all."""
        fields = for_each(fields, (*_OF_EACH, "velocity"), len(self.quadrotors))
        given = _at_rest(self, jnp.eye(3)).given(fields)
        state = _completed(self, given, tuple(sorted(fields)))
        refuse_contradiction(given, state, fields.keys() & {"position", "velocity"})
        return state

    def plan(self, reference: Reference, t: ArrayLike) -> TeamMotion:
        """@private Return the motion that carries the load along `reference`: the flatness map."""
        path, (R, moment) = reference.derivatives(t, 6), self.load.along(reference, t)
        a = specific_force(path, self.gravity)
        force = leibniz(lambda R, a: R.T @ a, R, self.payload_mass * a)
        pulls = jax.vmap(self.allocate)(jnp.concatenate([force, moment], axis=1))
        pulls = leibniz(lambda R, y: y @ R.T, R, pulls.at[0].add(self.gravity * self.squeeze()))

        def direction(pull: jax.Array) -> jax.Array:
            return jnp.stack(unit_derivatives(-pull, unit(-pull[0], -E3)))

        q = jax.vmap(direction, 1, 1)(pulls)
        at_attachments = a[:3, None] + self.load.attachments @ R[2:].mT
        at_vehicles = at_attachments - self.lengths[None, :, None] * q[2:]
        u = pulls[:3] + self.masses[None, :, None] * at_vehicles
        attitudes = None
        if self.tilts:
            attitudes = jax.vmap(lambda u: thrust_attitude(u, reference, t), 1)(u)
        return TeamMotion(path[:3], R[:3], q[:3], u[0], attitudes)

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        path, R, q, forces, attitudes = self.plan(reference, t)
        state = self._assemble(path, R, q, attitudes)
        if attitudes is None:
            return Trim(state, tuple(Force(force) for force in forces))
        commands = (
            member.wrench_for(forces[i], Attitude(*(rows[i] for rows in attitudes)))
            for i, member in enumerate(self.quadrotors)
        )
        return Trim(state, tuple(commands))

    def check_flight(self, dt: float, integrator: str) -> None:
        pulls, positions = map(np.asarray, _hover(self))
        for i, member in enumerate(self.quadrotors):
            if pulls[i, 2] <= 0:
                raise InputError(
                    f"would have cable {i} pull the load down. Lower its share, or "
                    "move vehicle.attachments more evenly round the centre of mass.",
                    path="vehicle.shares",
                )
            if self.tilts:
                check_spin_up(member.rotors, dt, f"vehicle.quadrotors.{i}")
                borne = float(np.linalg.norm(pulls[i] + float(member.mass) * E3))
                try:
                    member.check_lift(borne)
                except ValueError:
                    raise InputError(
                        f"is too weak to hover: with its share of the load "
                        f"it needs {borne * float(self.gravity):.4g} N. Raise its rotors' "
                        "max_thrust, or lower vehicle.payload_mass, spread or its entry in shares.",
                        path=f"vehicle.quadrotors.{i}",
                    ) from None
        _warn_if_touching(self.quadrotors, positions)

    def _bearing(self, R: Mat3) -> jax.Array:
        """Return the pulls, in load axes and per unit of gravity, that hold the load still at R."""
        no_moment = jnp.zeros(len(self.load.mass_matrix()) - 3)
        return self.allocate(jnp.concatenate([self.payload_mass * R[2], no_moment]))

    def _assemble(self, path: PyTree, R: PyTree, q: PyTree, attitudes: Attitude | None) -> PyTree:
        """Return the state from rows of the load's position, its axes and the cables."""
        fields = self.load.pose(R[0], R[1])
        if attitudes is not None:
            fields["orientation"] = SO3(attitudes.orientation)
            fields["angular_velocity"] = attitudes.angular_velocity
        unknown, cables = jnp.zeros(q[0].shape), (S2(q[0]), jnp.cross(q[0], q[1]))
        kind = self.states[self.tilts]
        return self.constrain(kind(unknown, unknown, path[0], path[1], *cables, **fields))


@eqx.filter_jit
def _at_rest(team: Formation, R: Mat3) -> PyTree:
    q = unit(-(team._bearing(R) + team.squeeze()) @ R.T, -E3)
    still, level = jnp.zeros(q.shape), jnp.broadcast_to(jnp.eye(3), (len(q), 3, 3))
    attitudes = Attitude(level, still, still) if team.tilts else None
    return team._assemble(jnp.zeros((2, 3)), (R, jnp.zeros((3, 3))), (q, still), attitudes)


@eqx.filter_jit
def _hover(team: Formation) -> tuple[jax.Array, jax.Array]:
    return team._bearing(jnp.eye(3)) + team.squeeze(), _at_rest(team, jnp.eye(3)).position


@eqx.filter_jit
def _completed(team: Formation, state: PyTree, given: tuple[str, ...]) -> PyTree:
    """Work out the fields that are not `given` from those that are."""
    if "payload_orientation" in given and "cable_attitude" not in given:
        resting = _at_rest(team, state.payload_orientation.matrix)
        state = dataclasses.replace(state, cable_attitude=resting.cable_attitude)
    points, velocities = team.load.attachment_motion(state)
    if {"position", "payload_position"} <= set(given) and "cable_attitude" not in given:
        state = dataclasses.replace(state, cable_attitude=S2(unit(points - state.position, -E3)))
    if {"velocity", "payload_velocity"} <= set(given) and "cable_angular_velocity" not in given:
        turning = jnp.cross(state.cable_attitude.vector, velocities - state.velocity)
        state = dataclasses.replace(state, cable_angular_velocity=turning / team.lengths[:, None])
    implied = team.constrain(state)
    moved = {
        f"payload_{name}": (getattr(state, name) - getattr(implied, name)).mean(axis=0)
        for name in ("position", "velocity")
        if name in given and f"payload_{name}" not in given
    }
    return team.constrain(dataclasses.replace(state, **moved))


def _warn_if_touching(members: tuple[Vehicle, ...], positions: np.ndarray) -> None:
    rotors = [getattr(member, "rotors", None) for member in members]
    reach = [0 if x is None else np.linalg.norm(x.geometry(np)[0], axis=1).max() for x in rotors]
    for i, j in zip(*np.triu_indices(len(members), 1), strict=True):
        if (apart := np.linalg.norm(positions[i] - positions[j])) < reach[i] + reach[j]:
            message = (
                f"Vehicles {i} and {j} hover {apart:.2g} m apart, so their rotors would touch. "
                "Raise vehicle.spread or vehicle.cable_length."
            )
            return warnings.warn(message, stacklevel=2)
