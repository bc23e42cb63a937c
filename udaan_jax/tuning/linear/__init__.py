"""The closed loop, linearised about hover: its poles, its margins and their gradients."""

from udaan_jax.tuning.linear.analysis import Analysis, analyse

__all__ = ["Analysis", "analyse"]
