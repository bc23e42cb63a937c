"""Fitting a scenario's numbers to flight logs, by replaying their inputs in short windows."""

from udaan_jax.tuning.identification.fit import fit_logs
from udaan_jax.tuning.identification.log import FlightLog, LogWarning
from udaan_jax.tuning.identification.result import Identification, Prediction

__all__ = ["FlightLog", "Identification", "LogWarning", "Prediction", "fit_logs"]
