"""Sensors, filters and navigation: from the true state to the one that a controller sees."""

from udaan_jax.estimation.crazyflie import CrazyflieEstimator
from udaan_jax.estimation.earth import Earth
from udaan_jax.estimation.gps import GPSEstimator
from udaan_jax.estimation.kalman import KalmanFilter
from udaan_jax.estimation.navigation import (
    DeadReckoning,
    attitude_from_fields,
    dead_reckon,
    strapdown,
)
from udaan_jax.estimation.observer import Noise, Observer, Unperturbed
from udaan_jax.estimation.sensors import IMU, DopplerLog, Inertial, Magnetometer, PositionFix

__all__ = [
    "IMU",
    "CrazyflieEstimator",
    "DeadReckoning",
    "DopplerLog",
    "Earth",
    "GPSEstimator",
    "Inertial",
    "KalmanFilter",
    "Magnetometer",
    "Noise",
    "Observer",
    "PositionFix",
    "Unperturbed",
    "attitude_from_fields",
    "dead_reckon",
    "strapdown",
]
