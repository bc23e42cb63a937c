"""Fitting a scenario's numbers to flight logs, by replaying their inputs in short windows."""

from udaan_jax.identification.fit import fit_logs
from udaan_jax.identification.identify import identify
from udaan_jax.identification.log import FlightLog, LogWarning
from udaan_jax.identification.result import Identification, Prediction

__all__ = ["FlightLog", "Identification", "LogWarning", "Prediction", "fit_logs", "identify"]
