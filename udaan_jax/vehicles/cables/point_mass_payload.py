"""One point mass with a load on a taut cable: a team of one, without the team's leading axis."""

import dataclasses
from collections.abc import Set
from dataclasses import KW_ONLY

import jax
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Numbers, PyTree, Scalar, Vec3
from udaan_jax._core.quantities import NonNegative, Positive
from udaan_jax.references import Reference
from udaan_jax.vehicles.cables.cable import for_each
from udaan_jax.vehicles.cables.team_payloads import TeamPointPayload
from udaan_jax.vehicles.cables.team_states import TeamState
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.ground import Ground
from udaan_jax.vehicles.point_mass import PointMass
from udaan_jax.vehicles.vehicle import Trim

_OF_EACH = ("position", "velocity", "cable_attitude", "cable_angular_velocity")


class PointMassPayload(PointMass):
    """A `QuadrotorPayload` with no attitude, commanded by a `Force`.

    Attributes:
        payload_mass: The mass of the load.
        cable_length: The distance from the vehicle to the load.
        payload_drag: The drag on the load, for each unit of its airspeed.

    Examples:
        ```python
        vehicle = uj.PointMassPayload(mass=1.0, payload_mass=0.3, cable_length=0.8)
        ```
    """

    _: KW_ONLY
    payload_mass: Scalar = field(default=0.2, converter=Positive("kg"))
    cable_length: Scalar = field(default=1.0, converter=Positive("m"))
    payload_drag: Scalar = field(default=0.0, converter=NonNegative("N s/m"))

    @property
    def capabilities(self) -> Set[str]:
        return super().capabilities | {Capability.LOAD, Capability.ONE_CABLE}

    def team(self) -> TeamPointPayload:
        """Return the same vehicle as a team of one."""
        return TeamPointPayload(
            [PointMass(mass=self.mass, gravity=self.gravity, drag=self.drag)],
            payload_mass=self.payload_mass,
            cable_length=self.cable_length,
            payload_drag=self.payload_drag,
        )

    def state(self, **fields: Numbers) -> PyTree:
        return _alone(self.team().state(**for_each(fields, _OF_EACH, 1)))

    def steered_point(self, state: TeamState) -> Vec3:
        return state.payload_position

    def rates(self, state: TeamState, command: PyTree, disturbance: Disturbance) -> TeamState:
        return _alone(self.team().rates(in_team(state), (command,), disturbance))

    def tension(self, state: TeamState, command: PyTree, disturbance: Disturbance) -> Scalar:
        return self.team().tension(in_team(state), (command,), disturbance)[0]

    def constrain(self, state: TeamState) -> TeamState:
        return _alone(self.team().constrain(in_team(state)))

    def check_ground(self, ground: Ground, dt: float, integrator: str) -> None:
        self.team().check_ground(ground, dt, integrator)

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        state, (command,) = self.team().trim(reference, t)
        return Trim(_alone(state), command)


def in_team(state: TeamState) -> TeamState:
    """Return a `PointMassPayload`'s state as that of its team of one."""
    return _indexed(state, None)


def _alone(state: TeamState) -> TeamState:
    return _indexed(state, 0)


def _indexed(state: TeamState, index: int | None) -> TeamState:
    fields = {name: getattr(state, name) for name in _OF_EACH}
    return dataclasses.replace(state, **jax.tree.map(lambda x: x[index], fields))
