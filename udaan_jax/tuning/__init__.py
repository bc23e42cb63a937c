"""Analysing a closed loop, tuning its gains, and identifying its model."""

from udaan_jax.analysis import Analysis, analyze
from udaan_jax.tuning.evidence import Evidence
from udaan_jax.tuning.result import TuneResult
from udaan_jax.tuning.tuner import tune

__all__ = ["Analysis", "Evidence", "TuneResult", "analyze", "tune"]
