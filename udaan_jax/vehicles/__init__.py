"""Vehicles, their actuators and the air round them."""

from udaan_jax.vehicles.commands import RotorThrusts, Wrench
from udaan_jax.vehicles.environment import Disturbance, Environment
from udaan_jax.vehicles.payload import PayloadState, QuadrotorPayload
from udaan_jax.vehicles.propeller import Propeller
from udaan_jax.vehicles.quadrotor import Quadrotor
from udaan_jax.vehicles.rigid_body import RigidBody, RigidState
from udaan_jax.vehicles.rotors import Rotors
from udaan_jax.vehicles.vehicle import State, Trim, Vehicle
from udaan_jax.vehicles.wind import Gust, Turbulence

__all__ = [
    "Disturbance",
    "Environment",
    "Gust",
    "PayloadState",
    "Propeller",
    "Quadrotor",
    "QuadrotorPayload",
    "RigidBody",
    "RigidState",
    "RotorThrusts",
    "Rotors",
    "State",
    "Trim",
    "Turbulence",
    "Vehicle",
    "Wrench",
]
