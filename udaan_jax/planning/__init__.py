"""Trajectory optimisation: the flight of least time, energy or swing."""

from udaan_jax.planning.planner import plan
from udaan_jax.planning.result import PlanResult

__all__ = ["PlanResult", "plan"]
