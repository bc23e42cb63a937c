"""Scenarios, batches, and the one time loop that flies them."""

from udaan_jax.simulation.batch import Batch, replace, sample, select
from udaan_jax.simulation.devices import use_all_cores
from udaan_jax.simulation.divergence import Divergence
from udaan_jax.simulation.engine import BackEnd, back_end, evaluate, rollout
from udaan_jax.simulation.loop import Sample, Simulation
from udaan_jax.simulation.offset import Offset
from udaan_jax.simulation.planning import Planning
from udaan_jax.simulation.prediction import Prediction, predict
from udaan_jax.simulation.results import Flight, Scores
from udaan_jax.simulation.scenario import Scenario
from udaan_jax.simulation.settings import Tuning
from udaan_jax.simulation.stepping import replay, start, step
from udaan_jax.simulation.uncertainty import Normal, Uniform
from udaan_jax.simulation.validation import ValidationRecord

__all__ = [
    "BackEnd",
    "Batch",
    "Divergence",
    "Flight",
    "Normal",
    "Offset",
    "Planning",
    "Prediction",
    "Sample",
    "Scenario",
    "Scores",
    "Simulation",
    "Tuning",
    "Uniform",
    "ValidationRecord",
    "back_end",
    "evaluate",
    "predict",
    "replace",
    "replay",
    "rollout",
    "sample",
    "select",
    "start",
    "step",
    "use_all_cores",
]
