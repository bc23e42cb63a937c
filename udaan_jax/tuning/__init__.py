"""Tuning a closed loop's gains within its margins, and judging them."""

from udaan_jax.analysis import Analysis, analyze
from udaan_jax.tuning.evidence import Evidence
from udaan_jax.tuning.price import Tradeoff, tradeoff
from udaan_jax.tuning.result import TuneResult
from udaan_jax.tuning.standard import judge
from udaan_jax.tuning.training import train
from udaan_jax.tuning.tuner import tune
from udaan_jax.tuning.verdict import Check, Verdict

__all__ = [
    "Analysis",
    "Check",
    "Evidence",
    "Tradeoff",
    "TuneResult",
    "Verdict",
    "analyze",
    "judge",
    "tradeoff",
    "train",
    "tune",
]
