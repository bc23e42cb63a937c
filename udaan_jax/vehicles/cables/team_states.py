"""The states of teams. Fields of the vehicles and the cables have a row for each vehicle."""

import jax

from udaan_jax._core.arrays import Vec3
from udaan_jax.manif import S2, SO3
from udaan_jax.vehicles.vehicle import State


class TeamState(State):
    """Point masses with a point load. `position` and `velocity` follow from the rest."""

    position: jax.Array  # m, world frame
    velocity: jax.Array  # m/s, world frame
    payload_position: Vec3  # m, world frame, of the centre of mass
    payload_velocity: Vec3  # m/s, world frame
    cable_attitude: S2  # from each vehicle to the load
    cable_angular_velocity: jax.Array  # rad/s, world frame, normal to the cable


class QuadrotorTeamState(TeamState):
    """Quadrotors with a point load."""

    orientation: SO3  # body to world
    angular_velocity: jax.Array  # rad/s, each in its body frame


class RigidTeamState(TeamState):
    """Point masses with a rigid load."""

    payload_orientation: SO3  # load to world
    payload_angular_velocity: Vec3  # rad/s, load frame


class QuadrotorRigidTeamState(QuadrotorTeamState, RigidTeamState):
    """Quadrotors with a rigid load."""
