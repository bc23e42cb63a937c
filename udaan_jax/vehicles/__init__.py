"""Vehicles, their actuators and the air round them."""

from udaan_jax.vehicles.actuators import Actuators
from udaan_jax.vehicles.articulated.aerial import AerialManipulator, ManipulatorCommand
from udaan_jax.vehicles.articulated.body import ArticulatedBody
from udaan_jax.vehicles.articulated.joint_path import JointPath
from udaan_jax.vehicles.articulated.links import Joint, Link
from udaan_jax.vehicles.articulated.mechanism import Mechanism, MechanismState
from udaan_jax.vehicles.articulated.states import ArticulatedState, FloatingState
from udaan_jax.vehicles.articulated.tasks import solve_tasks
from udaan_jax.vehicles.cables.chain import QuadrotorChainPayload
from udaan_jax.vehicles.cables.payload import PayloadState, QuadrotorPayload
from udaan_jax.vehicles.cables.pendulum import PendulumState, SphericalPendulum, Torque
from udaan_jax.vehicles.cables.point_mass_payload import PointMassPayload
from udaan_jax.vehicles.cables.slack import QuadrotorSlackPayload, SlackState
from udaan_jax.vehicles.cables.team_payloads import TeamPointPayload, TeamRigidPayload
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.commands import BodyRates, RotorThrusts, Wrench
from udaan_jax.vehicles.environment import Disturbance, Environment
from udaan_jax.vehicles.gravity import (
    CentralGravity,
    GravityField,
    InverseSquareGravity,
    UniformGravity,
)
from udaan_jax.vehicles.ground import Ground
from udaan_jax.vehicles.point_mass import Force, PointMass, PointState
from udaan_jax.vehicles.rotorcraft.battery import Battery
from udaan_jax.vehicles.rotorcraft.helicopter import BladePitch, Helicopter
from udaan_jax.vehicles.rotorcraft.propeller import Propeller
from udaan_jax.vehicles.rotorcraft.quadrotor import Quadrotor
from udaan_jax.vehicles.rotorcraft.rigid_body import RigidBody, RigidState
from udaan_jax.vehicles.rotorcraft.rotors import Rotors
from udaan_jax.vehicles.space.wheels import ReactionWheels
from udaan_jax.vehicles.tracking import AttitudeTracking, Tracking
from udaan_jax.vehicles.vehicle import State, Trim, Vehicle
from udaan_jax.vehicles.water.fins import Fins, TorpedoControls
from udaan_jax.vehicles.water.hull import Hull
from udaan_jax.vehicles.water.torpedo import Torpedo, TorpedoState
from udaan_jax.vehicles.wind import Gust, Turbulence
from udaan_jax.vehicles.wings.aerodynamics import Aerodynamics
from udaan_jax.vehicles.wings.controls import Servos, WingControls
from udaan_jax.vehicles.wings.fixed_wing import FixedWing, WingState
from udaan_jax.vehicles.wings.powerplant import Powerplant
from udaan_jax.vehicles.wings.quadplane import QuadPlane, QuadPlaneControls

__all__ = [
    "Actuators",
    "AerialManipulator",
    "Aerodynamics",
    "ArticulatedBody",
    "ArticulatedState",
    "AttitudeTracking",
    "Battery",
    "BladePitch",
    "BodyRates",
    "Capability",
    "CentralGravity",
    "Disturbance",
    "Environment",
    "Fins",
    "FixedWing",
    "FloatingState",
    "Force",
    "GravityField",
    "Ground",
    "Gust",
    "Helicopter",
    "Hull",
    "InverseSquareGravity",
    "Joint",
    "JointPath",
    "Link",
    "ManipulatorCommand",
    "Mechanism",
    "MechanismState",
    "PayloadState",
    "PendulumState",
    "PointMass",
    "PointMassPayload",
    "PointState",
    "Powerplant",
    "Propeller",
    "QuadPlane",
    "QuadPlaneControls",
    "Quadrotor",
    "QuadrotorChainPayload",
    "QuadrotorPayload",
    "QuadrotorSlackPayload",
    "ReactionWheels",
    "RigidBody",
    "RigidState",
    "RotorThrusts",
    "Rotors",
    "Servos",
    "SlackState",
    "SphericalPendulum",
    "State",
    "TeamPointPayload",
    "TeamRigidPayload",
    "Torpedo",
    "TorpedoControls",
    "TorpedoState",
    "Torque",
    "Tracking",
    "Trim",
    "Turbulence",
    "UniformGravity",
    "Vehicle",
    "WingControls",
    "WingState",
    "Wrench",
    "solve_tasks",
]
