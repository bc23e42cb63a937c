"""Control laws and observers."""

from udaan_jax.control.adaptive import L1Controller
from udaan_jax.control.attitude import UnstableWarning
from udaan_jax.control.chain import ChainController
from udaan_jax.control.controller import Controller, Target
from udaan_jax.control.cooperative import CooperativeController
from udaan_jax.control.crazyflie import CrazyflieLeeController
from udaan_jax.control.gains import Gains
from udaan_jax.control.kalman import KalmanFilter
from udaan_jax.control.navigation import DeadReckoning, attitude_from_fields, dead_reckon, strapdown
from udaan_jax.control.observer import Noise, Observer, Unperturbed
from udaan_jax.control.open_loop import OpenLoop
from udaan_jax.control.payload import PayloadController
from udaan_jax.control.pendulum import PendulumController
from udaan_jax.control.point_mass import PointMassController, PointMassPayloadController
from udaan_jax.control.pose import PoseController
from udaan_jax.control.px4 import PX4Controller
from udaan_jax.control.se3 import SE3Controller
from udaan_jax.control.sensors import IMU, Inertial, Magnetometer, PositionFix

__all__ = [
    "IMU",
    "ChainController",
    "Controller",
    "CooperativeController",
    "CrazyflieLeeController",
    "DeadReckoning",
    "Gains",
    "Inertial",
    "KalmanFilter",
    "L1Controller",
    "Magnetometer",
    "Noise",
    "Observer",
    "OpenLoop",
    "PX4Controller",
    "PayloadController",
    "PendulumController",
    "PointMassController",
    "PointMassPayloadController",
    "PoseController",
    "PositionFix",
    "SE3Controller",
    "Target",
    "Unperturbed",
    "UnstableWarning",
    "attitude_from_fields",
    "dead_reckon",
    "strapdown",
]
