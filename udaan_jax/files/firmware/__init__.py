"""A controller's gains as the parameter files of real autopilots, and back."""

from udaan_jax.files.firmware.parameters import export, load_parameters

__all__ = ["export", "load_parameters"]
