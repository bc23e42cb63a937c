"""Trajectories to follow."""

from udaan_jax.references.aerobatics import Flip, VerticalLoop
from udaan_jax.references.combinations import PathSequence, Shifted, TimeScaled
from udaan_jax.references.constant_speed import ConstantSpeed
from udaan_jax.references.function import FunctionPath
from udaan_jax.references.minimum_snap import MinimumSnap
from udaan_jax.references.moves import Line, PointToPoint
from udaan_jax.references.obstacles import Box, Cylinder, Obstacle, Sphere
from udaan_jax.references.orbit import Orbit
from udaan_jax.references.orientations import FacingForward, LeastYaw, Turning
from udaan_jax.references.polynomial import PiecewisePolynomial
from udaan_jax.references.reference import Reference
from udaan_jax.references.route import Route
from udaan_jax.references.sampled import fit_samples
from udaan_jax.references.waves import Circle, Helix, Lissajous, Setpoint

__all__ = [
    "Box",
    "Circle",
    "ConstantSpeed",
    "Cylinder",
    "FacingForward",
    "Flip",
    "FunctionPath",
    "Helix",
    "LeastYaw",
    "Line",
    "Lissajous",
    "MinimumSnap",
    "Obstacle",
    "Orbit",
    "PathSequence",
    "PiecewisePolynomial",
    "PointToPoint",
    "Reference",
    "Route",
    "Setpoint",
    "Shifted",
    "Sphere",
    "TimeScaled",
    "Turning",
    "VerticalLoop",
    "fit_samples",
]
