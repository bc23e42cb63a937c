"""Linear models: of a vehicle, and of its closed loop with the poles and margins of that."""

from udaan_jax._core.probes import break_point
from udaan_jax.analysis.analysis import Analysis, analyze
from udaan_jax.analysis.envelope import operating_points
from udaan_jax.analysis.linear_model import LinearModel
from udaan_jax.analysis.named_loops import Loop
from udaan_jax.analysis.open_loop import linearize
from udaan_jax.analysis.operating_point import Hovering, OperatingPoint, SteadyFlight
from udaan_jax.analysis.orbiting import Orbiting

__all__ = [
    "Analysis",
    "Hovering",
    "LinearModel",
    "Loop",
    "OperatingPoint",
    "Orbiting",
    "SteadyFlight",
    "analyze",
    "break_point",
    "linearize",
    "operating_points",
]
