"""Control laws and observers."""

from udaan_jax.control.attitude import UnstableWarning
from udaan_jax.control.controller import Controller, Target
from udaan_jax.control.gains import Gains
from udaan_jax.control.observer import Noise, Observer, Unperturbed
from udaan_jax.control.payload import PayloadController
from udaan_jax.control.se3 import SE3Controller

__all__ = [
    "Controller",
    "Gains",
    "Noise",
    "Observer",
    "PayloadController",
    "SE3Controller",
    "Target",
    "Unperturbed",
    "UnstableWarning",
]
