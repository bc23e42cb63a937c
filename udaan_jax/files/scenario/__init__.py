"""Scenario files: TOML that mirrors the constructors."""

from udaan_jax.files.scenario.reading import load
from udaan_jax.files.scenario.writing import save

__all__ = ["load", "save"]
