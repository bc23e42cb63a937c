"""Flight logs: Crazyflie SD-card files, PX4 ULog and CSV."""

from udaan_jax.files.logs.load import load_log

__all__ = ["load_log"]
