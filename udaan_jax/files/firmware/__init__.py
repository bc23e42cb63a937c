"""A controller's gains as the parameter files of real autopilots, and back."""

from udaan_jax.files.firmware.exporting import export
from udaan_jax.files.firmware.starting import load_parameters

__all__ = ["export", "load_parameters"]
