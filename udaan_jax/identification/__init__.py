"""Fitting a scenario's numbers to flight logs, and checking it against them."""

from udaan_jax.identification.closed_loop.flights import LoggedFlight
from udaan_jax.identification.fit import fit_logs
from udaan_jax.identification.identify import identify
from udaan_jax.identification.log import FlightLog, LogWarning
from udaan_jax.identification.result import Identification, Prediction
from udaan_jax.identification.validation import Validation, validate

__all__ = [
    "FlightLog",
    "Identification",
    "LogWarning",
    "LoggedFlight",
    "Prediction",
    "Validation",
    "fit_logs",
    "identify",
    "validate",
]
