"""Rotations and directions, with right derivatives at every singular point."""

from udaan_jax.manif import quaternion, s2, so3, validation, vectors
from udaan_jax.manif._types import S2, SO3, TS2, TSO3

__all__ = ["S2", "SO3", "TS2", "TSO3", "quaternion", "s2", "so3", "validation", "vectors"]
