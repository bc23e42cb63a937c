"""Control laws and observers."""

from udaan_jax.control.adaptive import L1Controller
from udaan_jax.control.attitude import UnstableWarning
from udaan_jax.control.controller import Controller, Target
from udaan_jax.control.gains import Gains
from udaan_jax.control.kalman import KalmanFilter
from udaan_jax.control.navigation import DeadReckoning, attitude_from_fields, dead_reckon, strapdown
from udaan_jax.control.observer import Noise, Observer, Unperturbed
from udaan_jax.control.payload import PayloadController
from udaan_jax.control.se3 import SE3Controller
from udaan_jax.control.sensors import IMU, Inertial, Magnetometer, PositionFix

__all__ = [
    "IMU",
    "Controller",
    "DeadReckoning",
    "Gains",
    "Inertial",
    "KalmanFilter",
    "L1Controller",
    "Magnetometer",
    "Noise",
    "Observer",
    "PayloadController",
    "PositionFix",
    "SE3Controller",
    "Target",
    "Unperturbed",
    "UnstableWarning",
    "attitude_from_fields",
    "dead_reckon",
    "strapdown",
]
