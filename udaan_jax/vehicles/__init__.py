"""Vehicles, their actuators and the air round them."""

from udaan_jax.vehicles.chain import QuadrotorChainPayload
from udaan_jax.vehicles.commands import RotorThrusts, Wrench
from udaan_jax.vehicles.environment import Disturbance, Environment
from udaan_jax.vehicles.helicopter import BladePitch, Helicopter
from udaan_jax.vehicles.mechanism import Mechanism, MechanismState
from udaan_jax.vehicles.payload import PayloadState, QuadrotorPayload
from udaan_jax.vehicles.pendulum import PendulumState, SphericalPendulum, Torque
from udaan_jax.vehicles.point_mass import Force, PointMass, PointState
from udaan_jax.vehicles.point_mass_payload import PointMassPayload
from udaan_jax.vehicles.propeller import Propeller
from udaan_jax.vehicles.quadrotor import Quadrotor
from udaan_jax.vehicles.rigid_body import RigidBody, RigidState
from udaan_jax.vehicles.rotors import Rotors
from udaan_jax.vehicles.slack import QuadrotorSlackPayload, SlackState
from udaan_jax.vehicles.team_payloads import TeamPointPayload, TeamRigidPayload
from udaan_jax.vehicles.vehicle import State, Trim, Vehicle
from udaan_jax.vehicles.wind import Gust, Turbulence

__all__ = [
    "BladePitch",
    "Disturbance",
    "Environment",
    "Force",
    "Gust",
    "Helicopter",
    "Mechanism",
    "MechanismState",
    "PayloadState",
    "PendulumState",
    "PointMass",
    "PointMassPayload",
    "PointState",
    "Propeller",
    "Quadrotor",
    "QuadrotorChainPayload",
    "QuadrotorPayload",
    "QuadrotorSlackPayload",
    "RigidBody",
    "RigidState",
    "RotorThrusts",
    "Rotors",
    "SlackState",
    "SphericalPendulum",
    "State",
    "TeamPointPayload",
    "TeamRigidPayload",
    "Torque",
    "Trim",
    "Turbulence",
    "Vehicle",
    "Wrench",
]
