"""Paths to follow."""

from udaan_jax.references.function import FunctionPath
from udaan_jax.references.polynomial import PiecewisePolynomial
from udaan_jax.references.reference import Reference
from udaan_jax.references.waves import Circle, Helix, Lissajous, Setpoint

__all__ = [
    "Circle",
    "FunctionPath",
    "Helix",
    "Lissajous",
    "PiecewisePolynomial",
    "Reference",
    "Setpoint",
]
