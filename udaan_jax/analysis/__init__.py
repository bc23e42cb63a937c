"""The closed loop, linearised about hover: its poles, its margins and their gradients."""

from udaan_jax.analysis.analysis import Analysis, analyze

__all__ = ["Analysis", "analyze"]
