"""Figures and playback. Importing this loads Matplotlib, which `import udaan_jax` does not.

Each function draws on the axes that it is given, or on new ones, and returns them.
"""

from udaan_jax.plots.flights import (
    plot_bands,
    plot_comparison,
    plot_error,
    plot_flight,
    plot_path,
    plot_tension,
)
from udaan_jax.plots.identification import plot_correlations, plot_predictions
from udaan_jax.plots.landscape import plot_landscape
from udaan_jax.plots.loops import plot_bode, plot_nyquist
from udaan_jax.plots.playback import Playback
from udaan_jax.plots.stability import plot_analysis, plot_margins, plot_poles
from udaan_jax.plots.tradeoff import plot_tradeoff
from udaan_jax.plots.tuning import plot_tuning

__all__ = [
    "Playback",
    "plot_analysis",
    "plot_bands",
    "plot_bode",
    "plot_comparison",
    "plot_correlations",
    "plot_error",
    "plot_flight",
    "plot_landscape",
    "plot_margins",
    "plot_nyquist",
    "plot_path",
    "plot_poles",
    "plot_predictions",
    "plot_tension",
    "plot_tradeoff",
    "plot_tuning",
]
